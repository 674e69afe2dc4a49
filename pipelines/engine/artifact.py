"""A product that is at hand: in memory, in a file, or as the bytes of a stream's member."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mefisto.interfaces.container import npz
from mefisto.interfaces.container.buffers import Buffer
from mefisto.interfaces.container.codec import content_key, encode
from mefisto.interfaces.container.kinds import SECTION
from mefisto.interfaces.container.record import Origin, Product
from mefisto.interfaces.errors import BadInput

SOLVER_SECTIONS = ("case.method", "case.storage")  # which travel with what is made from them


@dataclass
class Artifact:
    """A product with its origin. One that comes from a file or a stream is loaded on first use."""

    kind: str
    name: str  # for messages
    origin: Origin
    source: npz.Source | None = None
    _value: Any = None

    @classmethod
    def from_source(cls, source: npz.Source, name: str) -> Self:
        """Wrap an interface file or a stream's member, reading only its header if possible.

        The arrays are read when they are needed, or at once if the content must give the key.
        """
        header = npz.read_header(source, name)
        artifact = cls(header.product.kind, name, header.origin, source)
        if artifact.kind.startswith(SECTION):
            return cls.from_section(artifact.value, name, header.origin.case)
        if header.edited:
            artifact.origin = artifact.value.origin
        return artifact

    @classmethod
    def from_value(cls, value: Product, name: str, origin: Origin) -> Self:
        """Wrap a product that is in memory, and stamp it with its origin."""
        stamped = object.__new__(type(value))  # `replace` would convert every array again
        vars(stamped).update(vars(value), origin=origin)
        return cls(value.kind, name, origin, None, stamped)

    @classmethod
    def from_section(cls, section: Product, name: str, case: str) -> Self:
        """Wrap a section of a case, whose key is the digest of its content."""
        options = {section.kind: encode(section, {})} if section.kind in SOLVER_SECTIONS else {}
        return cls.from_value(
            section, name, Origin(key=content_key(section), options=options, case=case)
        )

    @property
    def value(self) -> Any:
        """The product itself, loaded on first use."""
        if self._value is None:
            assert self.source is not None
            self._value = npz.load(self.source, self.name)
        return self._value

    def is_intact(self) -> bool:
        """Load the product, and tell whether its file is still what its header said."""
        try:
            return bool(self.value.origin.key == self.origin.key)
        except BadInput:
            return False

    def content(self) -> list[Buffer]:
        """Serialise the product as the pieces of a file: unchanged, if it came as one."""
        if self.source is None:
            return npz.dump_to_buffers(self.value)
        return [self.source.read_bytes() if isinstance(self.source, Path) else self.source]
