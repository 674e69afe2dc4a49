"""Interface files in a pipe: a tar stream that ends with a manifest."""

import json
import sys
import tarfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from mefisto.interfaces.container.buffers import Buffer
from mefisto.interfaces.errors import BadInput, MefistoError

MANIFEST = "manifest.json"
VERSION = 1
CHUNK = 1 << 20


class FailedUpstream(MefistoError):
    """An earlier stage of the pipe failed, and has said why."""

    def __init__(self, status: int) -> None:
        super().__init__()
        self.status = status


def write_stream(
    file: BinaryIO, members: Iterable[tuple[str, Sequence[Buffer]]], status: int = 0
) -> None:
    """Write named members, each given in pieces, and then the manifest.

    A stage that failed gives its exit status, and no members.
    """
    names = []
    _enlarge_pipe(file)
    for name, content in members:
        _write_member(file, name, content)
        names.append(name)
    manifest = {"format": "mefisto-stream", "version": VERSION, "members": names, "status": status}
    _write_member(file, MANIFEST, [json.dumps(manifest).encode()])
    file.write(bytes(2 * tarfile.BLOCKSIZE))
    file.flush()


def _enlarge_pipe(pipe: BinaryIO) -> None:
    """Enlarge a pipe's buffer to a megabyte, on Linux.

    With the usual 64 kB, two stages would wake each other sixteen times as often.
    """
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # it may be no pipe
            fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, 1 << 20)


def _write_member(file: BinaryIO, name: str, pieces: Sequence[Buffer]) -> None:
    """Write one tar member: its header, its pieces and its padding."""
    member = tarfile.TarInfo(name)
    member.size = sum(map(len, pieces))
    for part in member.tobuf(tarfile.GNU_FORMAT), *pieces, bytes(-member.size % tarfile.BLOCKSIZE):
        file.write(part)


def read_stream(file: BinaryIO, name: str) -> dict[str, memoryview]:
    """Read a stream's members by name. Nothing goes to disk, and no size is taken on trust.

    Raise BadInput if it is cut off or foreign, and FailedUpstream if an earlier stage failed.
    """
    members: dict[str, memoryview] = {}
    cut = BadInput(
        f"{name} is cut off: it has no manifest at its end. Did a stage before this die?"
    )
    while True:
        block = file.read(tarfile.BLOCKSIZE)
        if not block and not members:
            raise BadInput(
                f"{name} is empty. Give a case file, or pipe another stage into this one."
            )
        try:
            member = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
        except tarfile.TarError:
            raise (
                cut if members else BadInput(f"{name} is not the output of a MEFISTO stage.")
            ) from None
        content = _read_up_to(file, member.size)
        if len(content) != member.size:
            raise cut
        file.read(-member.size % tarfile.BLOCKSIZE)
        if member.isfile() and member.name.removeprefix("./") == MANIFEST:
            break
        if member.isfile():
            members[member.name.removeprefix("./")] = content
    while file.read(CHUNK):  # so that the stage before never writes into a closed pipe
        pass
    _check_manifest(bytes(content), list(members), name)
    return members


def _read_up_to(file: Any, size: int) -> memoryview:
    """Read at most `size` bytes.

    Only what arrives takes memory. numpy asks for large pages, which are far quicker to fill.
    """
    try:
        buffer = np.empty(size, np.uint8).data
    except (MemoryError, ValueError):
        arrived = sum(map(len, iter(partial(file.read, CHUNK), b"")))
        if arrived >= size >= 0:
            raise
        return memoryview(b"")
    return buffer[: file.readinto(buffer)]


def _check_manifest(content: bytes, members: list[str], name: str) -> None:
    """Refuse a manifest that is damaged, newer, reports a failure or lists other members."""
    try:
        manifest = json.loads(content)
        newer, status = manifest["version"] > VERSION, int(manifest["status"])
        is_complete = sorted(manifest["members"]) == sorted(members)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise BadInput(f"{name} has a damaged manifest.") from None
    if newer:
        raise BadInput(f"{name} comes from a newer MEFISTO than this one: upgrade to read it.")
    if status:
        raise FailedUpstream(status if 0 < status < 256 else 2)
    if not is_complete:
        raise BadInput(f"{name} does not hold the files that its manifest lists.")
