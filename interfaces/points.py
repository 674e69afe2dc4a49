"""The interpolation points, the unknowns that they carry (PRNO), and the curved cells."""

from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from mefisto.interfaces.case.element import Code
from mefisto.interfaces.container.record import (
    Array,
    Codes,
    Indices,
    Product,
    Reals,
    Record,
    require_shape,
    require_within,
)
from mefisto.interfaces.mesh import Shape
from mefisto.interfaces.sparse import Sparse

CODES: tuple[Code, ...] = get_args(Code)


@dataclass(frozen=True)
class Sides(Record):
    """The sides of a mesh, each once, with their half-edges.

    Side k of a cell starts at its vertex k, and `4*cell + k` is the number of that half-edge.
    """

    ends: Indices  # (sides, 2) vertices, the lower first; the rows are sorted
    halves: Indices  # (sides, 2) its half-edges; on the boundary the second is -1
    of_cells: Indices  # (cells, 4) the sides of each cell; a triangle's last is -1

    def check(self) -> None:
        """Check that the sides and the cells refer to each other within range."""
        require_shape("sides.ends", self.ends, None, 2)
        require_shape("sides.halves", self.halves, len(self.ends), 2)
        require_shape("sides.of_cells", self.of_cells, None, 4)
        require_within("sides.halves", self.halves, self.of_cells.size, -1)
        require_within("sides.of_cells", self.of_cells, len(self.ends), -1)


@dataclass(frozen=True)
class CellBatch(Record):
    """The cells of one shape."""

    shape: Shape
    cells: Indices  # (count,) their numbers in the mesh, rising
    dofs: Indices  # (count, n) unknown by unknown, each in the order of its element
    curved: Indices  # (curved,) rows of `cells`, rising
    bulges: Reals  # (curved, nodes, 2) from the straight cell to the true one, on a regular lattice

    def check(self) -> None:
        """Check that each cell has a row of dofs, and each curved one its bulges."""
        require_shape("batches.dofs", self.dofs, len(self.cells), None)
        require_shape("batches.bulges", self.bulges, len(self.curved), None, 2)
        require_within("batches.curved", self.curved, len(self.cells))


@dataclass(frozen=True)
class Joint(Record):
    """Where a macro-element stands among the dofs (NUME_DDL_GENE)."""

    name: str
    dofs: Indices  # (n,) its external unknowns in the outer axes, then its modes
    modes: int
    skin: Indices  # the cells that stand for it in the mesh
    turn: Sparse  # (coordinates, n) from those to its own coordinates
    links: Indices  # (links, 2) if dualised: its copy of a dof that it shares, and that dof

    def check(self) -> None:
        """Check that the dofs fit the rotation, and that the links are pairs."""
        require_shape("joints.dofs", self.dofs, self.turn.width)
        require_shape("joints.links", self.links, None, 2)


@dataclass(frozen=True)
class Points(Product):
    """The nodes and the dof map of every cell. Degrees of freedom are numbered point by point."""

    kind = "points"

    unknowns: tuple[str, ...]
    vectors: dict[str, tuple[str, ...]]  # such as {"u": ("ux", "uy")}
    derivatives: tuple[int, ...]  # by unknown, the highest order that the equation takes of it
    order: int  # the degree of the curved cells' geometry
    xy: Reals  # (points, 2)
    dof_point: Indices  # (dofs,) rising
    dof_unknown: Codes  # (dofs,) an index in `unknowns`
    dof_code: Codes  # (dofs,) an index in CODES: 0 for a value
    batches: tuple[CellBatch, ...]
    sides: Sides
    seams: Indices  # (count,) the sides across which derivative unknowns are not shared
    straightened: bool = False  # whether the case asked that curves be taken for polygons
    joints: tuple[Joint, ...] = ()  # one for each part
    # (count,) the dofs of the parts' skins that are internal, and so have no equation
    idle: Indices = field(default_factory=lambda: np.empty(0))

    @property
    def dofs(self) -> int:
        """The number of degrees of freedom."""
        return len(self.dof_point)

    def joints_by_size(self) -> list[list[int]]:
        """Group the joints' indices by their number of dofs, the smallest first."""
        sizes = [len(joint.dofs) for joint in self.joints]
        return [
            [k for k, count in enumerate(sizes) if count == size] for size in sorted(set(sizes))
        ]

    def blocks(self) -> list[Array]:
        """Return the dofs (count, n) of each batch of cells, and then of the parts of each size."""
        parts = ([self.joints[k].dofs for k in alike] for alike in self.joints_by_size())
        return [*(batch.dofs for batch in self.batches), *map(np.array, parts)]

    def check(self) -> None:
        """Check that every index of a point, unknown, dof, cell or side is in range."""
        require_shape("xy", self.xy, None, 2)
        require_shape("dof_point", self.dof_point, None)
        require_shape("dof_unknown", self.dof_unknown, self.dofs)
        require_shape("dof_code", self.dof_code, self.dofs)
        require_within("dof_point", self.dof_point, len(self.xy))
        require_within("dof_unknown", self.dof_unknown, len(self.unknowns))
        require_within("dof_code", self.dof_code, len(CODES))
        require_within("seams", self.seams, len(self.sides.ends))
        require_within("idle", self.idle, self.dofs)
        for joint in self.joints:
            require_within("joints.skin", joint.skin, len(self.sides.of_cells))
            require_within("joints.dofs", np.append(joint.dofs, joint.links), self.dofs)
        for batch in self.batches:
            require_within("batches.cells", batch.cells, len(self.sides.of_cells))
            require_within("batches.dofs", batch.dofs, self.dofs)

    def summary(self) -> dict[str, Any]:
        """Return the unknowns, the counts of points, dofs and curved cells, and the map's order."""
        return {
            "unknowns": list(self.unknowns),
            "points": len(self.xy),
            "dofs": self.dofs,
            "curved_cells": sum(len(batch.curved) for batch in self.batches),
            "order": self.order,
        }
