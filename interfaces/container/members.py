"""One array as a member of an uncompressed archive, with its CRC."""

import io
import math
import struct
import zipfile
from typing import Any

import numpy as np
from zlib_ng.zlib_ng import crc32

from mefisto.interfaces.container.buffers import BufferReader
from mefisto.interfaces.container.codec import raw_bytes
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.container.spill import allocate_on_disk, release_pages

CHUNK = 1 << 20  # stays in the cache between its copy and its CRC
ALIGNMENT = 16  # bytes of the widest item
LOCAL_HEADER, ZIP64_FIELD = 30, 20  # their lengths
PADDING = 0xD935  # the extra field that aligns a member


def write_array(archive: zipfile.ZipFile, name: str, array: Array) -> None:
    """Write an array as an `.npy` member, aligned so that an archive in memory can lend it.

    `zipfile` would take the CRC with zlib, in ten times the time, so the member is written to the
    archive's file here, and then entered in its directory.
    """
    file: Any = archive.fp
    member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, so the same inputs give the same bytes
    member.create_system, member.external_attr = 3, 0o644 << 16
    member.header_offset = file.tell()
    gap = (
        -(file.tell() + LOCAL_HEADER + len(member.filename.encode()) + ZIP64_FIELD + 6) % ALIGNMENT
    )
    member.extra = struct.pack(f"<3H{gap}x", PADDING, 2 + gap, ALIGNMENT)
    head, content = io.BytesIO(), raw_bytes(array)
    description = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(head, description)
    member.CRC = crc32(head.getvalue())
    for start in range(0, len(content), CHUNK):
        member.CRC = crc32(content[start : start + CHUNK], member.CRC)
        release_pages(array)
    member.file_size = member.compress_size = head.tell() + len(content)
    file.write(member.FileHeader(zip64=True) + head.getvalue())
    for start in range(0, len(content), CHUNK):
        file.write(content[start : start + CHUNK])
        release_pages(array)
    archive.filelist.append(member)
    archive.start_dir = file.tell()


def is_aligned_member(start: bytes) -> bool:
    """Tell whether the first bytes of an archive have the extra field that `write_array` adds."""
    extra = LOCAL_HEADER + int.from_bytes(start[26:28], "little")  # it follows the member's name
    return start.startswith(b"PK\3\4") and start[extra : extra + 2] == struct.pack("<H", PADDING)


def read_array(archive: zipfile.ZipFile, name: str, spill: bool = False) -> Array:
    """Read an array and verify its CRC, trusting its claimed size no further than the file's.

    `zipfile` would copy the items twice more, so they are read from the archive's file itself.
    """
    require(f"{name}.npy" in archive.namelist(), f"it has no array {name}")
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as opened:
        old = np.lib.format.read_magic(opened) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(opened)
        ahead = opened.tell()
    claimed = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biufcU" or claimed != member.file_size - ahead:
        raise EOFError
    file: Any = archive.fp
    file.seek(member.header_offset + LOCAL_HEADER - 4)
    file.seek(sum(struct.unpack("<2H", file.read(4))), 1)  # past the name and the extra fields
    crc, shape = crc32(file.read(ahead)), shape[::-1] if by_columns else shape
    if claimed > CHUNK and not spill and _can_lend(file):
        array = np.frombuffer(file.read_view(claimed), dtype).reshape(shape)
        crc = crc32(raw_bytes(array), crc)
    else:
        array = (allocate_on_disk if spill and claimed > CHUNK else np.empty)(shape, dtype)
        crc = _read_into(array, file, crc)
    if crc != member.CRC:
        raise EOFError
    return array.T if by_columns else array


def _can_lend(file: Any) -> bool:
    """Tell whether an array can be a view of the file: writable memory, aligned at this place."""
    if not isinstance(file, BufferReader) or file.content.readonly:
        return False
    return bool((np.frombuffer(file.content, np.uint8).ctypes.data + file.tell()) % ALIGNMENT == 0)


def _read_into(array: Array, file: Any, crc: int) -> int:
    """Fill an array from a file, chunk by chunk, and return the updated CRC."""
    content = raw_bytes(array)
    for start in range(0, len(content), CHUNK):
        part = content[start : start + CHUNK]
        if file.readinto(part) != len(part):
            raise EOFError
        crc = crc32(part, crc)
        release_pages(array)
    return crc
