"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mefisto.interfaces.errors import BadInput, NoSolution


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as fault:
        cause = getattr(fault, "strerror", None) or str(fault)
        raise BadInput(f"{path} cannot be read: {cause.lower()}.") from None


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 with its mark, or else Latin-1; with plain line ends and composed accents."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write under a temporary name, which takes the place of `path` only once all went well."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            with path.open("wb") as device:  # such as /dev/null, which must not be replaced
                yield device
            return
        try:
            with temporary.open("wb") as file:
                yield file
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as fault:
        misplaced = FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError
        kind = BadInput if isinstance(fault, misplaced) else NoSolution
        raise kind(f"{path} cannot be written: {(fault.strerror or str(fault)).lower()}.") from None
