"""Symbolic parameters: data that are the same everywhere, and whose value is bound at a solve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import PARAMETER_KEY, Bounds


def parameter_key(name: str) -> str:
    """Return the key under which a symbolic parameter is bound. It spells the name's bytes."""
    return PARAMETER_KEY + name.encode().hex()


def parameter_symbol(name: str) -> tree.Expr:
    """Build the expression that stands for a symbolic parameter."""
    return tree.apply(f"_{parameter_key(name)}", tree.ZERO)


@dataclass(frozen=True)
class ParameterValue:
    """The value of a symbolic parameter in one solve, as a function that expressions may call."""

    value: float

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        return np.asarray(0.0 if by else self.value)[()], ""

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Give the value as both bounds, with no kinks."""
        value, _ = self((), by)
        return value, value, 0 * value
