"""A bound on exact arithmetic, whose numbers grow until a small file could take hours.

The work is counted, not timed, so every machine gives the same verdict.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mefisto.interfaces.errors import BadInput

MOST_DIGITS = 4000  # Python prints no more than 4,300
FRACTION = 15  # the worth of an operation on fractions
_MOST_BITS = MOST_DIGITS * math.log2(10)
_SMALL = 250  # bits at which an operation costs twice the least

_left: ContextVar[float] = ContextVar("effort", default=float("inf"))


@contextmanager
def bounded_effort(most: int) -> Iterator[None]:
    """`most` counts operations on small whole numbers, five million to the second or so."""
    token = _left.set(most)
    try:
        yield
    finally:
        _left.reset(token)


def spend(operations: int, bits: int = 0, by: int | None = None) -> None:
    """For products of numbers of so many `bits`, `by` others as long unless that is given."""
    _left.set(_left.get() - operations * (1 + bits * (bits if by is None else by) / _SMALL**2))
    if _left.get() < 0 or bits > _MOST_BITS:
        raise BadInput(
            "needs too much exact arithmetic. Give its numbers with fewer digits, or as fractions "
            'such as "1/3", and give fewer polynomials and relations.'
        )
