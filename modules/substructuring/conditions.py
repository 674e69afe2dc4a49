"""What the macro-elements add to an outer case's conditions."""

import dataclasses
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Condition
from mefisto.interfaces.constraints import ConstraintRows
from mefisto.interfaces.container.record import Array, field_types
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points, Sides
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.geometry.topology import find_sides
from mefisto.modules.substructuring.axes import Axes
from mefisto.modules.substructuring.placed_parts import list_placed_parts


def collect_passed_conditions(
    mesh: Mesh, points: Points, parts: Parts, first: int
) -> tuple[list[Condition], list[tuple[Any, ConstraintRows]]]:
    """Collect the conditions that the parts pass to the outer case, and their rows of C.

    The conditions are numbered from `first`.
    """
    conditions, blocks = list[Condition](), []
    for part, joint in zip(list_placed_parts(mesh, parts), points.joints, strict=True):
        exterior, inner = part.macro.exterior, part.macro.interior.constraints
        if not len(exterior.passed):
            continue
        matrix = exterior.binding.csr() @ joint.turn.csr()[: len(exterior.dofs)]
        matrix = Sparse(points.dofs, matrix.indptr, joint.dofs[matrix.indices], matrix.data).csr()
        cells = np.full(len(part.macro.interior.mesh.cells) + 1, -1)
        cells[exterior.skin] = part.skin
        ends = part.vertices_in(mesh)[part.macro.interior.points.sides.ends]
        rows = ConstraintRows(
            **{
                name: getattr(inner.rows, name)[exterior.passed]
                for name in field_types(ConstraintRows)
            }
        )
        rows = move_rows(rows, part.axes, cells, ends, points.sides)
        offset = first + len(conditions)
        index = np.where(rows.condition < 0, len(inner.conditions), rows.condition)
        blocks.append((matrix, dataclasses.replace(rows, condition=offset + index)))
        conditions += [
            dataclasses.replace(c, entry=-offset - n - 1, label=f"{c.label} of {part.name}")
            for n, c in enumerate([*inner.conditions, Condition("tie", 0, (), label="a seam")])
        ]
    return conditions, blocks


def collect_passed_values(
    parts: Parts, cases: tuple[str, ...], rows: ConstraintRows, first: int
) -> tuple[Array, Array]:
    """Return the indices of the rows that the parts passed on, and their values (cases, rows)."""
    macros = [parts.macros[placement.source] for placement in parts.placements]
    values = np.hstack(
        [
            macro.load_case_weights(cases, parts.combinations) @ macro.exterior.values
            for macro in macros
        ]
    )
    return np.concatenate(find_passed_rows(parts, rows, first)), values


def find_passed_rows(parts: Parts, rows: ConstraintRows, first: int) -> list[Array]:
    """Find, for each part, which of a case's rows it passed on. Those that yield were put last."""
    macros = [parts.macros[placement.source] for placement in parts.placements]
    yielding = [macro.interior.constraints.rows.yields[macro.exterior.passed] for macro in macros]
    ranks = np.argsort(np.argsort(np.concatenate(yielding), kind="stable"))
    indices = np.flatnonzero(rows.condition >= first)[ranks]
    return np.split(indices, np.cumsum([len(flags) for flags in yielding])[:-1])


def build_link_rows(points: Points) -> Any:
    """Build a row of C for each dualised link: a part's copy of a dof, less that dof."""
    pairs = np.vstack([joint.links for joint in points.joints])
    starts, signs = 2 * np.arange(len(pairs) + 1), np.tile([1.0, -1.0], len(pairs))
    return Sparse(points.dofs, starts, pairs.ravel(), signs).csr()


def move_rows(
    rows: ConstraintRows, axes: Axes, cells: Array, ends: Array, sides: Sides
) -> ConstraintRows:
    """Move the records of a part's constraint rows into the outer axes and the outer mesh.

    `cells` are the outer numbers of a part's cells, then -1; `ends` those of its sides' ends.
    """
    pairs, frame = ends[rows.side], rows.frame.copy()
    frame[:, :2], frame[:, 2:4] = (
        axes.place_points(frame[:, :2]),
        axes.rotate_vectors(frame[:, 2:4]),
    )
    known = (rows.side >= 0) & (pairs >= 0).all(axis=1)
    side = np.where(known, find_sides(sides, pairs.clip(0)), -1)
    return dataclasses.replace(rows, cell=cells[rows.cell], side=side, frame=frame)
