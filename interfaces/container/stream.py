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
    """Each member comes in pieces. A stage that failed gives its exit status, and no members."""
    names = []
    _widen(file)
    for name, content in members:
        _write_member(file, name, content)
        names.append(name)
    manifest = {"format": "mefisto-stream", "version": VERSION, "members": names, "status": status}
    _write_member(file, MANIFEST, [json.dumps(manifest).encode()])
    file.write(bytes(2 * tarfile.BLOCKSIZE))
    file.flush()


def _widen(pipe: BinaryIO) -> None:
    """With the usual 64 kB, two stages would wake each other sixteen times as often."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # it may be no pipe
            fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, 1 << 20)


def _write_member(file: BinaryIO, name: str, pieces: Sequence[Buffer]) -> None:
    member = tarfile.TarInfo(name)
    member.size = sum(map(len, pieces))
    for part in member.tobuf(tarfile.GNU_FORMAT), *pieces, bytes(-member.size % tarfile.BLOCKSIZE):
        file.write(part)


def read_stream(file: BinaryIO, name: str) -> dict[str, memoryview]:
    """The members by name. Nothing is unpacked to disk, and no size is taken on trust."""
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
    """Only what arrives takes memory. numpy asks for large pages, which are far quicker to fill."""
    try:
        room = np.empty(size, np.uint8).data
    except (MemoryError, ValueError):
        arrived = sum(map(len, iter(partial(file.read, CHUNK), b"")))
        if arrived >= size >= 0:
            raise
        return memoryview(b"")
    return room[: file.readinto(room)]


def _check_manifest(content: bytes, members: list[str], name: str) -> None:
    try:
        manifest = json.loads(content)
        newer, status = manifest["version"] > VERSION, int(manifest["status"])
        whole = sorted(manifest["members"]) == sorted(members)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise BadInput(f"{name} has a damaged manifest.") from None
    if newer:
        raise BadInput(f"{name} comes from a newer MEFISTO than this one: upgrade to read it.")
    if status:
        raise FailedUpstream(status if 0 < status < 256 else 2)
    if not whole:
        raise BadInput(f"{name} does not hold the files that its manifest lists.")
