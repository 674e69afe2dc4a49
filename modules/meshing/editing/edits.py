"""The retouching of a mesh by hand. Vertices and cells keep their numbers; new ones come last."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.modules.elements.reference import corner_weights, lattice
from mefisto.modules.geometry.curves import blend_side_offsets
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.refinement.grading import halve_cells
from mefisto.modules.geometry.validity import as_complex, is_folded
from mefisto.modules.meshing.editing.sliding import describe_side_role, move_vertex

PROBES = 12  # along each side of a curved cell, in looking for a fold


@dataclass(frozen=True)
class Move:
    """An edit that moves a vertex to a point."""

    vertex: int
    to: Point

    def __str__(self) -> str:
        return f"moving vertex {self.vertex} to {format_point(self.to)}"


@dataclass(frozen=True)
class Swap:
    """An edit that flips the diagonal between two triangles."""

    ends: tuple[int, int]

    def __str__(self) -> str:
        return f"swapping the side from vertex {self.ends[0]} to {self.ends[1]}"


@dataclass(frozen=True)
class Split:
    """An edit that refines some cells."""

    cells: tuple[int, ...]

    def __str__(self) -> str:
        return f"splitting cell{'s' * (len(self.cells) > 1)} {', '.join(map(str, self.cells))}"


Edit = Move | Swap | Split


def apply_edits(mesh: Mesh, edits: Sequence[Edit]) -> Mesh:
    """Apply the edits in order. None changes the domain, or the extent of a group."""
    for change in edits:
        with about(str(change)):
            if isinstance(change, Move):
                mesh = _move(mesh, change.vertex, change.to)
            elif isinstance(change, Swap):
                mesh = _swap(mesh, *change.ends)
            else:
                _require_in_range(change.cells, len(mesh.cells), "cell")
                mesh = halve_cells(mesh, np.unique(change.cells))
    return mesh


def _move(mesh: Mesh, vertex: int, to: Point) -> Mesh:
    """Move a vertex, and refuse if that folds a cell."""
    _require_in_range([vertex], len(mesh.vertices), "vertex")
    fan = find_cells_at_vertices(mesh, np.array([vertex]))
    changed = move_vertex(mesh, vertex, fan, np.array(to, float))
    _refuse_folds(mesh, changed, fan, "Keep the vertex between its neighbours.")
    return changed


def _swap(mesh: Mesh, a: int, b: int) -> Mesh:
    """Flip the side a-b: the triangles (a, b, c) and (b, a, d) become (a, d, c) and (b, c, d)."""
    _require_in_range([a, b], len(mesh.vertices), "vertex")
    pair = np.intersect1d(
        find_cells_at_vertices(mesh, np.array([a])), find_cells_at_vertices(mesh, np.array([b]))
    )
    if a == b or not len(pair):
        raise BadInput("no side joins these vertices. Give the two ends of a diagonal.")
    if (mesh.cells[pair, 3] >= 0).any():
        raise BadInput(
            "only the diagonal between two triangles can be swapped, and a quad is here."
        )
    if role := describe_side_role(mesh, a, b, pair):
        raise BadInput(f"this side {role}, so it must stay. Swap an inner diagonal.")
    rows = [row[row.index(a) :] + row[: row.index(a)] for row in mesh.cells[pair, :3].tolist()]
    if rows[0][1] != b:
        rows, pair = rows[::-1], pair[::-1]
    c, d = rows[0][2], rows[1][1]
    cells = mesh.cells.copy()
    cells[pair, :3] = [[a, d, c], [b, c, d]]
    changed = dataclasses.replace(mesh, cells=cells)
    _refuse_folds(mesh, changed, pair, "The two triangles must form a convex quadrilateral.")
    return changed


def _require_in_range(numbers: Sequence[int], count: int, what: str) -> None:
    """Refuse a number of a vertex or a cell that is not from 0 to `count` - 1."""
    for number in numbers:
        if not 0 <= number < count:
            raise BadInput(f"there is no {what} {number}: they count from 0 to {count - 1}.")


def _refuse_folds(before: Mesh, after: Mesh, cells: Array, remedy: str) -> None:
    """Refuse an edit that folds one of these cells, with straight sides or with true ones.

    A curve that crossed a cell already is no reason to refuse: the edit may be its cure.
    """
    if (faulty := is_folded(after.vertices, after.cells[cells])).any():
        raise BadInput(f"this would fold or flatten cell {cells[faulty][0]}. {remedy}")
    if (faulty := _flag_inverted(after, cells)).any() and not _flag_inverted(before, cells).any():
        raise BadInput(
            f"this would fold cell {cells[faulty][0]} over its curved side. Leave the curve more "
            "room."
        )


def _flag_inverted(mesh: Mesh, cells: Array) -> Array:
    """Flag the cells whose true shape turns over somewhere: its Jacobian is not positive."""
    result = np.zeros(len(cells), bool)
    for shape, corners in CORNERS.items():
        chosen = (mesh.cells[cells, 3] < 0) == (corners == 3)
        starts = lattice(shape, PROBES - 1)
        reference = np.vstack([starts + step for step in ([0, 0], [1, 0], [0, 1])]) / PROBES
        straight = (
            corner_weights(shape, reference) @ mesh.vertices[mesh.cells[cells[chosen], :corners]]
        )
        here, along, across = np.split(
            as_complex(straight + blend_side_offsets(mesh, shape, cells[chosen], reference)),
            3,
            axis=1,
        )
        result[chosen] = (((along - here).conj() * (across - here)).imag <= 0).any(axis=1)
    return result
