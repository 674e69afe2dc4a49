"""A record as JSON and named arrays, and back, guided by the types of its fields."""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from mefisto.interfaces.container.record import (
    UNSTORED,
    Array,
    Record,
    Stored,
    array_fields,
    as_declared_type,
    field_types,
    is_array,
    require,
)
from mefisto.interfaces.errors import BadInput

_PLAIN = {str, int, float, bool, NoneType}


def encode(value: Any, arrays: dict[str, Array], path: str = "", *, keyed: bool = False) -> Any:
    """Encode a value as JSON. Its arrays go to `arrays`, named by their path, and leave a null."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        arrays[path] = np.ascontiguousarray(value)
        return None
    if isinstance(value, Record):
        return _encode_record(value, arrays, path, keyed)
    if isinstance(value, dict):
        return {
            name: encode(item, arrays, _join_path(path, name), keyed=keyed)
            for name, item in value.items()
        }
    if isinstance(value, tuple | list):
        return [
            encode(item, arrays, _join_path(path, i), keyed=keyed) for i, item in enumerate(value)
        ]
    return value.item() if isinstance(value, np.generic) else value


def _encode_record(record: Record, arrays: dict[str, Array], path: str, keyed: bool) -> Any:
    """Encode a record's fields as a JSON object.

    A field at its default is no part of a key, so adding one leaves old files' keys alone.
    """
    kind: type = type(record)
    encoded = {}
    for name, default in _encoded_defaults(kind, keyed).items():
        value, field_arrays = getattr(record, name), dict[str, Array]()
        if value is None and name in array_fields(kind):
            continue  # a null stands for an array, so one that is absent is left out
        item = encode(value, field_arrays, _join_path(path, name), keyed=keyed)
        if item != default or any(array.size for array in field_arrays.values()):
            encoded[name] = item
            arrays |= field_arrays
    return encoded


@cache
def _encoded_defaults(record: Any, keyed: bool) -> dict[str, Any]:
    """Map each field that is encoded to the JSON at which it is left out, if there is one."""
    defaults = {}
    for field in dataclasses.fields(record):
        default = field.default_factory() if callable(field.default_factory) else field.default
        if field.name not in UNSTORED and (field.compare or not keyed):
            never = not keyed or default is dataclasses.MISSING
            defaults[field.name] = dataclasses.MISSING if never else encode(default, {}, keyed=True)
    return defaults


def decode(hint: Any, stored: Any, array_at: Callable[[str], Array], path: str = "") -> Any:
    """Rebuild the value of type `hint` that `encode` turned into `stored`, or raise BadInput."""
    origin, arguments = get_origin(hint), get_args(hint)
    misfit = f"its field {path} is not of the right type"
    if is_array(hint):
        array = array_at(path)
        require(hint == Stored or np.can_cast(array.dtype, arguments[-1], "same_kind"), misfit)
        return as_declared_type(array, hint)
    if hint is Any:
        return stored
    if origin in (Union, UnionType):
        options = [option for option in arguments if option is not NoneType]
        if stored is None and len(options) < len(arguments) and not is_array(options[0]):
            return None
        fitting = [option for option in options if option is type(stored)]
        return decode((fitting or options)[0], stored, array_at, path)
    if origin is Literal:
        require(stored in arguments, misfit)
        return stored
    if origin is tuple:
        require(isinstance(stored, list), misfit)
        items = [arguments[0]] * len(stored) if arguments[-1] is ... else arguments
        require(len(items) == len(stored), misfit)
        return tuple(
            decode(items[i], item, array_at, _join_path(path, i)) for i, item in enumerate(stored)
        )
    if origin is dict:
        require(isinstance(stored, dict), misfit)
        return {
            name: decode(arguments[1], item, array_at, _join_path(path, name))
            for name, item in stored.items()
        }
    if issubclass(hint, Record):
        require(isinstance(stored, dict), misfit)
        return _decode_record(hint, stored, array_at, path)
    require(type(stored) is hint or (hint is float and type(stored) is int), misfit)
    return hint(stored)


def _decode_record(
    record: type[Record], stored: dict[str, Any], array_at: Callable[[str], Array], path: str
) -> Record:
    """Rebuild a record and check it.

    A field that the file lacks takes its default: so a later version may add fields. A key that
    is no field is refused, since its value would be lost in silence.
    """
    hints, values = field_types(record), {}
    for name in stored.keys() - hints.keys():
        raise BadInput(
            f"it has a field {_join_path(path, name):.80} that this version of MEFISTO does not "
            "know. If a newer one wrote it, upgrade"
        )
    for field in dataclasses.fields(record):
        needed = field.default is field.default_factory is dataclasses.MISSING
        if field.name in hints and (field.name in stored or needed):
            values[field.name] = decode(
                hints[field.name], stored.get(field.name), array_at, _join_path(path, field.name)
            )
    value = record(**values)
    value.check()
    return value


def _join_path(path: str, name: str | int) -> str:
    """Append a name or an index to a dotted path."""
    return f"{path}.{name}" if path else str(name)


def digest(*parts: Any) -> str:
    """Return a short digest of plain values."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def content_key(value: Record) -> str:
    """Return a digest of everything in a record but its labels and its origin."""
    arrays: dict[str, Array] = {}
    fields = encode(value, arrays, keyed=True)
    contents = [
        (name, array.dtype.str, array.shape, hashlib.sha256(raw_bytes(array)).hexdigest())
        for name, array in arrays.items()
    ]
    return digest(fields, contents)


def raw_bytes(array: Array) -> memoryview:
    """View a contiguous array as bytes, without a copy."""
    return array.reshape(-1).view(np.uint8).data
