"""Machine code in the user's cache folder, so that a read-only installation compiles once too."""

import hashlib
import json
import os
import sys
from binascii import a2b_base64, b2a_base64
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mefisto.modules.runtime.jit.sources import KernelSource, MachineCode

CHECKSUM_BYTES = 32  # bytes of SHA-256 at the head of a file: damaged code must never be run


def make_cache_name(kernel: KernelSource, *particulars: Any) -> str:
    """Name a kernel's file by a hash of its source, the translator, Python and `particulars`."""
    identity = (kernel.digest, _hash_translator(), sys.version_info[:2], particulars)
    return f"{kernel.function.__name__}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}"


def load_code(name: str) -> MachineCode | None:
    """Load machine code from the cache, or return None if it is missing or damaged."""
    with suppress(OSError):
        data = (_find_folder() / name).read_bytes()
        if data[:CHECKSUM_BYTES] == hashlib.sha256(data[CHECKSUM_BYTES:]).digest():
            header, entry, content = data[CHECKSUM_BYTES:].split(b"\n", 2)
            return MachineCode(**json.loads(header), content=content, entry=a2b_base64(entry))
    return None


def save_code(name: str, code: MachineCode) -> None:
    """Save machine code in the cache. If that fails, the next run compiles the kernel again."""
    header = {key: value for key, value in vars(code).items() if not isinstance(value, bytes)}
    data = json.dumps(header).encode() + b"\n" + b2a_base64(code.entry, newline=True) + code.content
    with suppress(OSError):
        partial = _find_folder() / f".{name}.{os.getpid()}"
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(_find_folder() / name)


@cache
def _hash_translator() -> str:
    """Hash the source files that turn a kernel into machine code."""
    here = Path(__file__).parent
    sources = [
        (here / f"{name}.py").read_bytes()
        for name in ("translation", "entry", "primitives", "simd/intrinsics")
    ]
    return hashlib.sha256(b"".join(sources)).hexdigest()


@cache
def _find_folder() -> Path:
    """Find or make a writable cache folder: the user's, or else a private temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("MEFISTO_CACHE") or Path(home, "mefisto"))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    import tempfile

    if sys.platform != "win32":  # code from a folder that others can write to is never run
        folder = Path(tempfile.gettempdir(), f"mefisto-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="mefisto-"))
