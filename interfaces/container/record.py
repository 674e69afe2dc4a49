"""What all interface values have in common: typed arrays, a kind, and where they came from."""

from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, ClassVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from mefisto.interfaces.errors import BadInput

Array = NDArray[Any]
Reals = Annotated[Array, "float64"]
Numbers = Annotated[Array, "float64", "complex128"]
Indices = Annotated[Array, "int32"]
Offsets = Annotated[Array, "int64"]
Codes = Annotated[Array, "int8"]
Flags = Annotated[Array, "bool"]
Stored = Annotated[Array, "any"]  # keeps whatever type its maker gave it
UNSTORED = ("origin", "resident")  # of the fields: one is in the header, one stays in memory


def field_types(record: type) -> dict[str, Any]:
    """Return the stored fields of a record, with their types."""
    return _cached_field_types(record)


@cache
def _cached_field_types(record: type) -> dict[str, Any]:
    """Resolve a record's type hints once, without its class variables and its origin."""
    hints = get_type_hints(record, include_extras=True)
    return {
        name: hint
        for name, hint in hints.items()
        if get_origin(hint) is not ClassVar and name not in UNSTORED
    }


def array_fields(record: type) -> dict[str, tuple[Any, bool]]:
    """Return the fields that are arrays: the type of each, and whether it must be there."""
    return _cached_array_fields(record)


@cache
def _cached_array_fields(record: type) -> dict[str, tuple[Any, bool]]:
    """Pick out a record's array fields once."""
    kinds = ((name, hint, array_hint(hint)) for name, hint in field_types(record).items())
    return {name: (kind, kind is hint) for name, hint, kind in kinds if kind}


def is_array(hint: Any) -> bool:
    """Tell whether a type hint is one of the annotated array types."""
    return get_origin(hint) is Annotated


def array_hint(hint: Any) -> Any:
    """Return the type of a field that is an array, or may be one; None for any other field."""
    options = get_args(hint) if get_origin(hint) is Union else (hint,)
    return next(filter(is_array, options), None)


def as_declared_type(array: Any, hint: Any) -> Array:
    """Return the array, contiguous and of the one type that kernels are compiled for."""
    dtypes, array = hint.__metadata__, np.asarray(array)
    dtype = dtypes[-1] if array.dtype.kind == "c" else dtypes[0]
    return np.ascontiguousarray(array, None if dtype == "any" else dtype)


@dataclass(frozen=True)
class Record:
    """A frozen dataclass of arrays, plain values, other records, and tuples and dicts of those.

    A field with `compare=False`, such as a label for messages, is left out of keys.
    """

    def __post_init__(self) -> None:
        for name, (kind, is_needed) in array_fields(type(self)).items():
            if is_needed or getattr(self, name) is not None:
                object.__setattr__(self, name, as_declared_type(getattr(self, name), kind))

    def check(self) -> None:
        """Refuse arrays that do not fit together. Called on every record read from a file."""


@dataclass(frozen=True)
class Origin(Record):
    """Where a product came from."""

    key: str = ""  # names the product; the same key means the same content
    recipe: str = ""  # a digest of the program and of the keys of the direct inputs
    inputs: dict[str, str] = field(default_factory=dict)  # the key of every ancestor, by kind
    options: dict[str, Any] = field(default_factory=dict)  # the solver's sections among those
    case: str = ""  # the case file's name, for messages
    warnings: tuple[str, ...] = ()
    seal: str = ""  # a digest of the content as it was made; another content means an edit


@dataclass
class StoredFields:
    """A product as its file has it, before it is decoded: what a migration changes."""

    fields: dict[str, Any]  # the header's JSON, with null for each array
    former_names: dict[str, str] = field(default_factory=dict)  # by present name, that in the file

    def rename(self, old: str, new: str) -> None:
        """Rename one of the product's own fields, with any arrays that it holds."""
        if old in self.fields:
            self.fields[new] = self.fields.pop(old)
            self.former_names[new] = self.former_names.pop(old, old)

    def locate_array(self, path: str) -> str:
        """Give the name in the file of the array that is now at `path`."""
        name, dot, rest = path.partition(".")
        return self.former_names.get(name, name) + dot + rest


@dataclass(frozen=True)
class Product(Record):
    """The value of an interface file."""

    kind: ClassVar[str]
    version: ClassVar[int] = 1

    origin: Origin = field(default=Origin(), kw_only=True, compare=False, repr=False)

    @classmethod
    def upgrade(cls, stored: StoredFields, version: int) -> None:
        """Migrate the fields of a file from `version` to the next, in place.

        A kind whose `version` is above 1 overrides this, for each of its earlier versions.
        """
        raise NotImplementedError(f"no migration of {cls.kind} from version {version}")

    def summary(self) -> dict[str, Any]:
        """Return the sizes and facts that a stage or `show` prints."""
        return {}

    def failures(self) -> tuple[str, ...]:
        """Return a sentence for each check that failed. The product stands, with exit status 1."""
        return ()


def require(condition: Any, message: str) -> None:
    """Raise BadInput with a message unless a condition holds."""
    if not condition:
        raise BadInput(message)


def require_shape(name: str, array: Array, *shape: int | None) -> None:
    """Refuse an array of another shape. `None` stands for any length."""
    fits = array.ndim == len(shape) and all(
        wanted in (None, got) for wanted, got in zip(shape, array.shape, strict=True)
    )
    require(fits, f"its array {name} has the shape {array.shape}")


def require_within(name: str, indices: Array, count: int, least: int = 0) -> None:
    """Refuse indices below `least`, or not below `count`."""
    fits = indices.size == 0 or (least <= indices.min() and indices.max() < count)
    require(fits, f"its array {name} holds an index out of range")


def require_finite(name: str, array: Array) -> None:
    """Refuse an array that holds an infinity or a NaN."""
    require(np.isfinite(array).all(), f"its array {name} is not finite")
