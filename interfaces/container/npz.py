"""The interface file: an uncompressed `.npz` of plain arrays and one JSON header."""

import dataclasses
import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mefisto import __version__
from mefisto.interfaces.container.buffers import Buffer, BufferCollector, BufferReader
from mefisto.interfaces.container.codec import content_key, decode, digest, encode
from mefisto.interfaces.container.kinds import find_product_class
from mefisto.interfaces.container.members import is_aligned_member, read_array, write_array
from mefisto.interfaces.container.record import Array, Origin, Product, StoredFields, require
from mefisto.interfaces.errors import BadInput, NoSolution

FORMAT = "mefisto"
HEADER = "header"

Source = Path | Buffer


@dataclass(frozen=True)
class Header:
    """What a file says of itself, which can be read without its arrays."""

    product: type[Product]
    version: int
    program: str
    origin: Origin
    fields: dict[str, Any]
    edited: bool  # whether the content is other than what a stage made


def dump(value: Product, file: BinaryIO | BufferCollector, *, derived: bool = True) -> None:
    """Write a product. Only one that a stage has just `derived` is sealed anew."""
    arrays: dict[str, Array] = {}
    fields = encode(value, arrays)
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            write_array(archive, name, array)
        origin = value.origin
        if derived:
            origin = dataclasses.replace(origin, seal=_compute_seal(archive, fields))
        header = {
            "format": FORMAT,
            "kind": value.kind,
            "version": value.version,
            "program": __version__,
            "origin": encode(origin, {}),
            "fields": fields,
        }
        write_array(archive, HEADER, np.array(json.dumps(header)))


def dump_to_buffers(value: Product) -> list[Buffer]:
    """Serialise a product as a list of buffers that share its arrays' memory."""
    with BufferCollector() as file:
        dump(value, file)
        return list(file.by_place.values())


def has_signature(path: Path) -> bool:
    """Tell whether a file begins as `dump` begins one, though it may be cut off or damaged."""
    with suppress(OSError), path.open("rb") as file:
        return is_aligned_member(file.read(1024))
    return False


def read_header(source: Source, name: str) -> Header:
    """Read a file's header without its arrays. `name` stands for the file in messages."""
    with _open_archive(source, name) as archive:
        return _parse_header(archive)


def load(source: Source, name: str) -> Product:
    """Read, migrate and check a product. One that was edited is keyed by its content."""
    with _open_archive(source, name) as archive:
        header = _parse_header(archive)
        stored = StoredFields(header.fields)
        for version in range(header.version, header.product.version):
            header.product.upgrade(stored, version)
        spill = stored.fields.get("spilled") is True
        try:
            value: Product = decode(
                header.product,
                stored.fields,
                lambda path: read_array(archive, stored.locate_array(path), spill),
            )
        except BadInput as error:
            raise BadInput(f"is not a sound {header.product.kind} file: {error}") from None
    origin = header.origin
    if header.edited:
        origin = dataclasses.replace(origin, key=content_key(value), recipe="")
    return dataclasses.replace(value, origin=origin)


@contextmanager
def _open_archive(source: Source, name: str) -> Iterator[zipfile.ZipFile]:
    """Open an archive, and turn whatever is wrong with it into one sentence."""
    try:
        file = source.open("rb") if isinstance(source, Path) else BufferReader(source)
    except OSError as error:
        raise BadInput(f"{name} cannot be read: {(error.strerror or '').lower()}.") from None
    with file:
        try:
            require(file.read(2) == b"PK", "is not a MEFISTO interface file")
            size = file.seek(0, io.SEEK_END)
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
                stored = all(member.compress_type == zipfile.ZIP_STORED for member in members)
                require(stored, "is compressed, which an interface file never is")
                if sum(member.file_size for member in members) > size:
                    raise EOFError
                yield archive
        except BadInput as error:
            raise BadInput(f"{name} {error}.") from None
        except (MemoryError, NoSolution):
            raise
        except Exception:  # zipfile, json and numpy have a dozen ways to say so
            raise BadInput(f"{name} is cut off or damaged: make it again.") from None


def _parse_header(archive: zipfile.ZipFile) -> Header:
    """Parse an archive's header, refusing a foreign file or one from a newer version."""
    foreign = "is not a MEFISTO interface file"
    require(f"{HEADER}.npy" in archive.namelist(), foreign)
    text = read_array(archive, HEADER)
    require(text.dtype.kind == "U" and text.size == 1 and text.item().startswith("{"), foreign)
    header = json.loads(text.item())
    require(header.get("format") == FORMAT, foreign)
    kind, version, program = header["kind"], header["version"], str(header.get("program", "?"))
    product = find_product_class(kind)
    if product is None or version > product.version:
        raise BadInput(
            f"is a {kind:.40} file of version {version}, from a newer MEFISTO ({program:.20}) "
            f"than this one ({__version__}): upgrade to read it"
        )
    origin = decode(Origin, header.get("origin", {}), lambda path: np.empty(0), "origin")
    fields = header.get("fields", {})
    return Header(
        product, version, program, origin, fields, origin.seal != _compute_seal(archive, fields)
    )


def _compute_seal(archive: zipfile.ZipFile, fields: Any) -> str:
    """Digest the fields and the arrays' CRCs, by which a later edit is noticed.

    The archive has a CRC of each array anyway, so this costs nothing more.
    """
    members = [member for member in archive.infolist() if member.filename != f"{HEADER}.npy"]
    return digest(fields, sorted((member.filename, member.CRC) for member in members))
