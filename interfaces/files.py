"""Reading text as people save it, and writing files whole or not at all."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from stat import S_ISBLK, S_ISCHR
from typing import BinaryIO

from charset_normalizer import from_bytes

from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.protection import Recogniser, require_replaceable

ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# In TOML's double quotes, a backslash and the letter after it may have become one character.
_BACKSLASHES = str.maketrans(
    {"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"}
)


def read_bytes(path: Path) -> bytes:
    """Read a whole file, or raise BadInput to say why it cannot be read."""
    try:
        mode = path.stat().st_mode
        if S_ISCHR(mode) or S_ISBLK(mode):  # which may have no end
            raise ValueError("it is a device, not a file")
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise BadInput(f"{path} cannot be read: {cause.lower()}.") from None


def resolve_path(folder: Path, name: str) -> Path:
    """Find the file that a name means, if need be as Windows and macOS would take it.

    They part folders with a backslash, or ignore letter case and how an accent is composed. Where
    no file fits, or several do, the name stays as it was written.
    """
    written = folder / name
    with suppress(OSError, ValueError):
        if written.exists():
            return written
        path = folder
        for part in Path(name.translate(_BACKSLASHES)).parts:
            if not (path / part).exists():
                (part,) = (
                    entry for entry in os.listdir(path) if fold_name(entry) == fold_name(part)
                )
            path /= part
        return path
    return written


def fold_name(name: str) -> str:
    """Normalise a name, so that letter case and the composition of accents do not count."""
    return unicodedata.normalize("NFD", name).casefold()


def decode_text(content: bytes) -> str:
    """Decode UTF-8, Latin-1, or UTF-16 or UTF-32 with its mark, to plain line ends and NFC."""
    # With one letter to look at, no language is guessed: the first encoding that fits is taken.
    match = from_bytes(
        content, 1, 1, 100.0, ENCODINGS, preemptive_behaviour=False, language_threshold=1.1
    ).best()
    return unicodedata.normalize("NFC", str(match).replace("\r\n", "\n").replace("\r", "\n"))


def read_text(path: Path) -> str:
    """Read a text file in whichever common encoding it has."""
    return decode_text(read_bytes(path))


def require_parent_folder(path: Path) -> None:
    """Refuse a path whose folder does not exist, before the work and not after it."""
    if not path.parent.is_dir():
        raise BadInput(f"{path} cannot be written: there is no folder {path.parent}.")


@contextmanager
def write_atomically(path: Path, is_ours: Recogniser | None = None) -> Iterator[BinaryIO]:
    """Write under a temporary name, which takes the place of `path` only once all went well.

    Raises BadInput if the case reads `path`, or if `is_ours` does not recognise the file there.
    """
    require_replaceable(path, is_ours)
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
    except OSError as error:
        misplaced = FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError
        kind = BadInput if isinstance(error, misplaced) else NoSolution
        raise kind(f"{path} cannot be written: {(error.strerror or str(error)).lower()}.") from None
