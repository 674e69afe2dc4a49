"""What a stage keeps from one call to the next, such as a compiled form."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

T = TypeVar("T")


class Memo:
    """The last result of each function, reused while its arguments are the same objects.

    Products are immutable, so identity is a sufficient test, and costs nothing. A store in memory
    keeps a `Memo` between solves. A single run gives each stage an empty one.
    """

    def __init__(self) -> None:
        self._calls: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return `function(*arguments)`, computing it only if an argument is a new object."""
        earlier, result = self._calls.pop(function, (None, None))
        if earlier is None or [*map(id, earlier)] != [*map(id, arguments)]:
            earlier = result = None  # a large result goes before its successor is made
            result = function(*arguments)
        self._calls[function] = arguments, result
        return cast(T, result)
