"""The keys of a sweep, and their values."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.pipelines.engine.settings import parse_settings

SweepAxes = dict[str, list[Any]]
GridPoint = tuple[int, ...]  # for each key, the place of its value

MAX_POINTS = 1_000_000


def parse_axes(texts: Iterable[str]) -> SweepAxes:
    """Parse `KEY=VALUE,VALUE` texts. A comma within brackets or quotes is part of a value."""
    axes: SweepAxes = {}
    for text in texts:
        key, equals, listed = (part.strip() for part in text.partition("="))
        values = [item.strip() for item in _split_values(listed)]
        if not (key and equals and all(values)):
            raise BadInput(
                f"--over takes KEY=VALUE,VALUE,... with none empty, not {excerpt(text)}."
            )
        if key in axes:
            raise BadInput(f"--over {key} is given twice. List all its values in one.")
        axes[key] = [_parse_value(item) for item in values]
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise BadInput(f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}.")
    return axes


def values_at(axes: SweepAxes, point: GridPoint) -> dict[str, Any]:
    """Give each key's value at a point of the grid."""
    return {key: axes[key][index] for key, index in zip(axes, point, strict=True)}


def format_settings(values: dict[str, Any]) -> str:
    """Format some settings as "key = value, ..."."""
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def _split_values(text: str) -> Iterator[str]:
    """Split a text at the commas that are outside brackets and quotes."""
    depth, quote, start = 0, "", 0
    for place, letter in enumerate(text):
        if quote or letter in "\"'":
            quote = "" if letter == quote else quote or letter
        elif letter == "," and not depth:
            yield text[start:place]
            start = place + 1
        else:
            depth += (letter in "([{") - (letter in ")]}")
    if depth or quote:
        raise BadInput(f"--over: a bracket or a quote in {excerpt(text)} is not matched.")
    yield text[start:]


def _parse_value(text: str) -> Any:
    """Parse a value as `--set` does. What JSON cannot hold, an infinity or a NaN, stays text."""
    value = parse_settings([f"value={text}"])["value"]
    try:
        json.dumps(value, allow_nan=False)
    except ValueError:
        return text
    return value
