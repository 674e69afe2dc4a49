"""A product that is at hand: in memory, in a file, or as the bytes of a stream's member."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mefisto.interfaces.container import npz
from mefisto.interfaces.container.buffers import Buffer
from mefisto.interfaces.container.codec import content_key, encode
from mefisto.interfaces.container.kinds import SECTION
from mefisto.interfaces.container.record import Origin, Product
from mefisto.pipelines.engine.graph import OPTIONS


@dataclass
class Held:
    kind: str
    name: str  # for messages
    origin: Origin
    source: npz.Source | None = None
    _value: Any = None

    @classmethod
    def of_source(cls, source: npz.Source, name: str) -> Self:
        """The arrays are read only when they are needed, or if the content must give the key."""
        header = npz.peek(source, name)
        held = cls(header.product.kind, name, header.origin, source)
        if held.kind.startswith(SECTION):
            return cls.of_section(held.value, name, header.origin.case)
        if header.edited:
            held.origin = held.value.origin
        return held

    @classmethod
    def of_value(cls, value: Product, name: str, origin: Origin) -> Self:
        return cls(value.kind, name, origin, None, dataclasses.replace(value, origin=origin))

    @classmethod
    def of_section(cls, section: Product, name: str, case: str) -> Self:
        options = {section.kind: encode(section, {})} if section.kind in OPTIONS else {}
        return cls.of_value(
            section, name, Origin(key=content_key(section), options=options, case=case)
        )

    @property
    def value(self) -> Any:
        if self._value is None:
            assert self.source is not None
            self._value = npz.load(self.source, self.name)
        return self._value

    def content(self) -> list[Buffer]:
        """As the pieces of a file: unchanged, if it came as one."""
        if self.source is None:
            return npz.pieces_of(self.value)
        return [self.source.read_bytes() if isinstance(self.source, Path) else self.source]
