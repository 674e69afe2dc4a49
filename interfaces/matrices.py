"""The elemental matrices."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from mefisto.interfaces.container.record import (
    Indices,
    Numbers,
    Product,
    Record,
    require,
    require_finite,
    require_shape,
    require_within,
)

Role = Literal["stiffness", "damping", "mass"]  # by the order of the derivative in time
ROLES: tuple[Role, ...] = get_args(Role)


@dataclass(frozen=True)
class FrequencyTerm(Record):
    """A part of a matrix that depends on the frequency: `values` times that frequency's weight."""

    role: Role
    weights: Numbers  # (frequencies,)
    rows: tuple[Indices, ...]  # in each batch, the cells that it touches, once each
    values: tuple[Numbers, ...]  # a row for each of those


@dataclass(frozen=True)
class Matrices(Product):
    """The element matrices: an array for each of the points' `blocks`, a row per cell or part.

    A row holds the cell's matrix row by row, test function by test function: only the lower
    triangle if it is symmetric, so that entry (i, j ≤ i) is at i (i + 1)/2 + j. Terms on edges and
    at points are added to the cells that they lie in.

    The mass and the damping have no arrays unless the model has them and the analysis uses them.
    On a modal basis the damping alone may be unsymmetric: its rows are then longer.
    """

    kind = "matrices"

    symmetric: bool
    stiffness: tuple[Numbers, ...]  # each (cells, n (n + 1)/2) or (cells, n²)
    mass: tuple[Numbers, ...] = ()
    damping: tuple[Numbers, ...] = ()
    additions: tuple[FrequencyTerm, ...] = ()

    def of(self, role: Role) -> tuple[Numbers, ...]:
        """Return the arrays of the stiffness, the damping or the mass."""
        return {"stiffness": self.stiffness, "damping": self.damping, "mass": self.mass}[role]

    def check(self) -> None:
        """Check that the matrices are finite, and that all are of the same batches and cells."""
        for role in filter(self.of, ROLES):
            require(len(self.of(role)) == len(self.stiffness), f"its {role} lacks a batch")
            for values, like in zip(self.of(role), self.stiffness, strict=True):
                require_shape("stiffness", like, None, None)
                require_shape(role, values, len(like), None if role == "damping" else like.shape[1])
                require_finite(role, values)
        for addition in self.additions:
            arrays = self.of(addition.role)
            require(
                len(addition.rows) == len(addition.values) == len(arrays),
                "an addition lacks a batch",
            )
            for rows, values, like in zip(addition.rows, addition.values, arrays, strict=True):
                require_shape("additions.values", values, rows.size, like.shape[1])
                require_within("additions.rows", rows, len(like))

    def summary(self) -> dict[str, Any]:
        """Return which matrices there are, their size, symmetry and type of number."""
        arrays = [values for role in ROLES for values in self.of(role)]
        return {
            "cells": sum(len(values) for values in self.stiffness),
            "matrices": list(filter(self.of, ROLES)),
            "numbers": sum(values.size for values in arrays),
            "symmetric": self.symmetric,
            "complex": any(values.dtype.kind == "c" for values in arrays),
        }
