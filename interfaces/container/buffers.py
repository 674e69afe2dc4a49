"""Files in memory that, unlike `BytesIO`, copy nothing: fresh memory is what a pipe waits for."""

import io
from typing import Any

Buffer = bytes | memoryview


class Window(io.RawIOBase):
    """Reads a buffer as a file."""

    def __init__(self, content: Buffer) -> None:
        self.content, self._place = memoryview(content), 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(offset + (0, self._place, len(self.content))[whence], 0)
        return self._place

    def read(self, size: int | None = -1) -> bytes:
        return bytes(self.taken(len(self.content) if size is None or size < 0 else size))

    def readinto(self, room: Any) -> int:
        part = self.taken(len(room))
        room[: len(part)] = part
        return len(part)

    def taken(self, size: int) -> memoryview:
        """As `read`, but the very memory."""
        part = self.content[self._place : self._place + size]
        self._place += len(part)
        return part


class Pieces(io.RawIOBase):
    """Keeps what is written to it, by reference. A piece may be written over, but only whole."""

    def __init__(self) -> None:
        self.by_place: dict[int, Buffer] = {}
        self._place = 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place)[whence]
        return self._place

    def write(self, piece: Any) -> int:
        if len(piece):
            assert len(self.by_place.get(self._place, piece)) == len(piece)
            self.by_place[self._place] = piece
            self._place += len(piece)
        return len(piece)
