"""Machine code in the user's cache folder, so that a read-only installation compiles once too."""

import hashlib
import json
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mefisto.modules.runtime.jit.sources import Code, Recipe

SEAL = 32  # bytes of SHA-256 at the head of a file: damaged code must never be run


def name_of(kernel: Recipe, *particulars: Any) -> str:
    whole = (kernel.digest, _translator(), sys.version_info[:2], particulars)
    return f"{kernel.function.__name__}-{hashlib.sha256(repr(whole).encode()).hexdigest()[:24]}"


def find(name: str) -> Code | None:
    with suppress(OSError):
        whole = (_folder() / name).read_bytes()
        if whole[:SEAL] == hashlib.sha256(whole[SEAL:]).digest():
            header, _, content = whole[SEAL:].partition(b"\n")
            return Code(**json.loads(header), content=content)
    return None


def keep(name: str, code: Code) -> None:
    """With nowhere to keep it, the kernel is compiled again by the next run."""
    header = {key: value for key, value in vars(code).items() if key != "content"}
    whole = json.dumps(header).encode() + b"\n" + code.content
    with suppress(OSError):
        partial = _folder() / f".{name}.{os.getpid()}"
        partial.write_bytes(hashlib.sha256(whole).digest() + whole)
        partial.replace(_folder() / name)


@cache
def _translator() -> str:
    here = Path(__file__).parent
    sources = [
        (here / f"{name}.py").read_bytes()
        for name in ("translation", "primitives", "simd/intrinsics")
    ]
    return hashlib.sha256(b"".join(sources)).hexdigest()


@cache
def _folder() -> Path:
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
        if (facts := folder.lstat()).st_uid == os.getuid() and not facts.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="mefisto-"))
