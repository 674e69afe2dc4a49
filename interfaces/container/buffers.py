"""Files in memory that, unlike `BytesIO`, copy nothing: fresh memory is what a pipe waits for."""

import io
from typing import Any

Buffer = bytes | memoryview


class BufferReader(io.RawIOBase):
    """A read-only file over a buffer."""

    def __init__(self, content: Buffer) -> None:
        self.content, self._place = memoryview(content), 0

    def seekable(self) -> bool:
        """Return True: any position can be reached."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to a position, never before the start, and return it."""
        self._place = max(offset + (0, self._place, len(self.content))[whence], 0)
        return self._place

    def read(self, size: int | None = -1) -> bytes:
        """Return a copy of the next `size` bytes, or of all the rest."""
        return bytes(self.read_view(len(self.content) if size is None or size < 0 else size))

    def readinto(self, buffer: Any) -> int:
        """Copy the next bytes into a buffer, and return their count."""
        part = self.read_view(len(buffer))
        buffer[: len(part)] = part
        return len(part)

    def read_view(self, size: int) -> memoryview:
        """Return the next `size` bytes as a view, without copying them."""
        part = self.content[self._place : self._place + size]
        self._place += len(part)
        return part


class BufferCollector(io.RawIOBase):
    """A file that keeps each write by reference. A piece may be written over, but only whole."""

    def __init__(self) -> None:
        self.by_place: dict[int, Buffer] = {}
        self._place = 0

    def seekable(self) -> bool:
        """Return True: `zipfile` seeks to where its directory goes."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to a position, from the start or from the present one, and return it."""
        self._place = offset + (0, self._place)[whence]
        return self._place

    def write(self, piece: Any) -> int:
        """Keep a piece at the present position, and return its length."""
        if len(piece):
            assert len(self.by_place.get(self._place, piece)) == len(piece)
            self.by_place[self._place] = piece
            self._place += len(piece)
        return len(piece)
