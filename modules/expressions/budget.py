"""A bound on exact arithmetic, whose numbers grow until a small file could take hours.

The work is counted, not timed, so every machine gives the same verdict.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mefisto.interfaces.errors import BadInput

MAX_DIGITS = 4000  # Python prints no more than 4,300
FRACTION_COST = 15  # the worth of an operation on fractions
_MAX_BITS = MAX_DIGITS * math.log2(10)
_DOUBLING_BITS = 250  # bits at which an operation costs twice the least

_remaining: ContextVar[float] = ContextVar("effort", default=float("inf"))


@contextmanager
def limit_arithmetic(max_operations: int) -> Iterator[None]:
    """Limit the exact arithmetic done within a block.

    The unit is an operation on small whole numbers, five million to the second or so.
    """
    token = _remaining.set(max_operations)
    try:
        yield
    finally:
        _remaining.reset(token)


def spend_budget(operations: int, bits: int = 0, by: int | None = None) -> None:
    """Charge some products to the budget, and raise BadInput if it runs out.

    The factors have `bits` and `by` bits. By default they are equally long.
    """
    _remaining.set(
        _remaining.get()
        - operations * (1 + bits * (bits if by is None else by) / _DOUBLING_BITS**2)
    )
    if _remaining.get() < 0 or bits > _MAX_BITS:
        raise BadInput(
            "needs too much exact arithmetic. Give its numbers with fewer digits, or as fractions "
            'such as "1/3", and give fewer polynomials and relations.'
        )
