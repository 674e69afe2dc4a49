"""The forms that a key's value may take: how each is checked, and what an editor is told of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic_core import CoreSchema, core_schema

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class ValueValidator:
    """A validator with its JSON Schema.

    It stands for pydantic's PlainValidator, which takes as long again to build a serialiser.
    """

    function: Callable[[Any], Any]  # gives the value to keep, or raises ValueError
    json_schema: Json = field(default_factory=dict)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.function)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> Json:
        return dict(self.json_schema)


NUMBER: Json = {"type": ["number", "string"]}  # a string is an expression
_TEXT: Json = {"type": "string"}
_NAME: Json = {"type": ["string", "integer"]}


def _array_schema(item: Json, least: int, most: int | None = None) -> Json:
    """Build the JSON Schema of a list of `least` to `most` items."""
    return {"type": "array", "items": item, "minItems": least} | (
        {"maxItems": most} if most else {}
    )


def _is_number(value: Any) -> bool:
    """Tell whether a value is a number that a float can hold, or the text of an expression."""
    return isinstance(value, float | str) or (type(value) is int and abs(value) < 10**300)


def _are_numbers(value: Any, *lengths: int) -> bool:
    """Tell whether a value is a list of numbers with one of these lengths."""
    return isinstance(value, list) and len(value) in lengths and all(map(_is_number, value))


def _check_number(value: Any) -> Any:
    """Accept a number or an expression."""
    if not _is_number(value):
        raise ValueError("must be a number, or an expression in quotes")
    return value


def _number_list_validator(form: str, *lengths: int) -> ValueValidator:
    """Make the validator of a list of numbers, which `form` describes in its error."""

    def check(value: Any) -> Any:
        if not _are_numbers(value, *lengths):
            commas = isinstance(value, list) and len(value) > max(lengths)
            raise ValueError(
                f"must be {form}" + "; write decimals with a point, not a comma" * commas
            )
        return value

    return ValueValidator(check, _array_schema(NUMBER, min(lengths), max(lengths)))


def _check_names(value: Any) -> tuple[str | int, ...]:
    """Accept a name, a number or a list of those, and return a tuple."""
    names = value if isinstance(value, list) else [value]
    if not names or not all(type(name) in (str, int) for name in names):
        raise ValueError("must be a name or a number, or a list of those")
    return tuple(names)


def _check_element(value: Any) -> Any:
    """Accept an element's name or file, or a table of those by unknown."""
    names = value.values() if isinstance(value, dict) else [value]
    if not all(isinstance(name, str) for name in names):
        raise ValueError("must be an element's name or file, or a table of those by unknown")
    return value


def _check_dof_points(value: Any) -> Any:
    """Accept "vertices", "midsides", "center" or a list of points."""
    listed = isinstance(value, list) and all(_are_numbers(point, 2) for point in value)
    if not (listed or value in ("vertices", "midsides", "center")):
        raise ValueError('must be "vertices", "midsides", "center" or a list of points [x, y]')
    return value


def _check_expected(value: Any) -> Any:
    """Accept a number, or a pair [real, imag], which becomes a complex expression."""
    return f"({value[0]}) + ({value[1]})*1j" if _are_numbers(value, 2) else _check_number(value)


def _check_hertz(value: Any) -> Any:
    """Accept a frequency, a list of them, or a range with `from`, `to` and `count`."""
    if isinstance(value, dict):
        parts = list(value.values()) if value.keys() == {"from", "to", "count"} else []
    else:
        parts = value if isinstance(value, list) else [value]
    if not parts or not all(map(_is_number, parts)):
        raise ValueError("must be a number, a list, or { from = 20, to = 200, count = 91 }")
    return value


_BY_UNKNOWN = {"type": "object", "additionalProperties": _TEXT}
_RANGE = {
    "type": "object",
    "properties": dict.fromkeys(("from", "to", "count"), NUMBER),
    "required": ["from", "to", "count"],
    "additionalProperties": False,
}

Number = Annotated[float | str, ValueValidator(_check_number, NUMBER)]
Pair = Annotated[list[float | str], _number_list_validator("two numbers", 2)]
Point = Annotated[list[float | str], _number_list_validator("a point [x, y]", 2)]
Corner = Annotated[
    list[float | str], _number_list_validator("a point [x, y], or [x, y, radius]", 2, 3)
]
Box = Annotated[list[float | str], _number_list_validator("four numbers [x0, y0, x1, y1]", 4)]
Names = Annotated[
    tuple[str | int, ...], ValueValidator(_check_names, {"anyOf": [_NAME, _array_schema(_NAME, 1)]})
]
ElementNames = Annotated[
    str | dict[str, str], ValueValidator(_check_element, {"anyOf": [_TEXT, _BY_UNKNOWN]})
]
Expected = Annotated[
    float | str, ValueValidator(_check_expected, {"anyOf": [NUMBER, _array_schema(NUMBER, 2, 2)]})
]
Hertz = Annotated[
    Any, ValueValidator(_check_hertz, {"anyOf": [NUMBER, _array_schema(NUMBER, 1), _RANGE]})
]
DofPoints = Annotated[str | list[list[float | str]], ValueValidator(_check_dof_points)]
