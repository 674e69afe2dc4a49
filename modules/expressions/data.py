"""The functions that `[data]` brings.

In an expression one is `_KEY(...)`, and its derivative by its first argument `_KEY_0(...)`. What a
key stands for is looked up in the bindings that are in force, which belong to one thread.

A symbolic parameter is a datum of no coordinate, `_KEY(0)`: its degree and its slopes are zero.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Protocol

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput

CELL_CENTRE = ("_centre_x", "_centre_y")  # the names of the middle of the cell that a point is in
PARAMETER_KEY = "p"  # how the key of a symbolic parameter begins; any other is hexadecimal

Bounds = tuple[Array, Array, Array]  # the least value, the greatest, and the height of any kinks


class DataCallable(Protocol):
    """A function given by data, which can be evaluated, differentiated and bounded."""

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        """A derivative `by` some arguments. Where it has none it is NaN, and the text says why."""

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Bound a derivative over the boxes where each argument lies between two values."""


Bindings = Mapping[str, DataCallable]  # by key

_in_force: ContextVar[Bindings] = ContextVar("bindings", default=MappingProxyType({}))


@contextmanager
def binding(functions: Bindings) -> Iterator[None]:
    """Let the expressions that are evaluated within call these data functions, and no others."""
    token = _in_force.set(functions)
    try:
        yield
    finally:
        _in_force.reset(token)


def bindings_in_force() -> Bindings:
    """Return the data functions that expressions may call here."""
    return _in_force.get()


def is_data_call(op: str) -> bool:
    """Tell whether an operation calls a data function."""
    return op.startswith("_")


def is_varying_data_call(op: str) -> bool:
    """Tell whether an operation calls a data function that is no symbolic parameter."""
    return is_data_call(op) and not op.startswith(PARAMETER_KEY, 1)


def call_data_function(op: str, arguments: Sequence[Array]) -> tuple[Array, str]:
    """Evaluate a data function or its derivative. Return the values, and why any are NaN."""
    function, by = find_data_function(op, len(arguments))
    return function(arguments, by)


def bound(op: str, ranges: Sequence[tuple[Array, Array]]) -> Bounds:
    """Bound a datum over the boxes where each argument lies between two values."""
    function, by = find_data_function(op, len(ranges))
    return function.bound(ranges, by)


def find_data_function(op: str, count: int) -> tuple[DataCallable, tuple[int, ...]]:
    """Find the function that an operation calls, and by which of its arguments it is derived."""
    key, *by = op[1:].split("_")
    function = _in_force.get().get(key)
    if function is None or not set(by) <= set(map(str, range(count))):
        raise BadInput("this uses [data] that is not at hand: give the case file too.")
    return function, tuple(map(int, by))
