"""The elemental matrices."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.record import Numbers, Product, require_finite, require_shape


@dataclass(frozen=True)
class Matrices(Product):
    """One array for each batch of the points, with a row for each cell.

    A row holds the cell's matrix row by row, test function by test function: only the lower
    triangle if it is symmetric, so that entry (i, j ≤ i) is at i (i + 1)/2 + j. Terms on edges and
    at points are added to the cells that they lie in.
    """

    kind = "matrices"

    symmetric: bool
    stiffness: tuple[Numbers, ...]  # each (cells, n (n + 1)/2) or (cells, n²)

    def check(self) -> None:
        for values in self.stiffness:
            require_shape("stiffness", values, None, None)
            require_finite("stiffness", values)

    def summary(self) -> dict[str, Any]:
        return {
            "cells": sum(len(values) for values in self.stiffness),
            "numbers": sum(values.size for values in self.stiffness),
            "symmetric": self.symmetric,
            "complex": any(values.dtype.kind == "c" for values in self.stiffness),
        }
