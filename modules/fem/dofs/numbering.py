"""Number the degrees of freedom: those at vertices, then on sides, then each cell's own."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, listing
from mefisto.interfaces.mesh import CORNERS, Mesh, Shape
from mefisto.interfaces.points import CODES, Sides
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.reference import corner_weights


class Slot(NamedTuple):
    """One degree of freedom of a vertex, a side or a cell."""

    where: tuple[Fraction, ...]  # nothing; the fraction along the side; the reference point
    unknown: int
    code: int


@dataclass(frozen=True)
class DofNumbering:
    """The cells' dofs by shape, the points, and each dof's point, unknown and code."""

    dofs: dict[Shape, Array]
    xy: Array
    point: Array
    unknown: Array
    code: Array


def number_dofs(
    mesh: Mesh, sides: Sides, cells: dict[Shape, Array], elements: dict[Shape, list[Element]]
) -> DofNumbering:
    """Number the degrees of freedom of a mesh, given each unknown's element on each shape.

    Raises BadInput if neighbours cannot share their dofs, or if there are 2³¹ or more.
    """
    locations = {shape: _locate_dofs(of_shape) for shape, of_shape in elements.items()}
    at_vertices, on_sides = _find_shared_slots(locations, elements)
    private = {
        shape: sorted(slot for entity, _, slot in located if entity == "cell")
        for shape, located in locations.items()
    }
    vertices = mesh.vertices.view(complex)[:, 0]
    # Each family: its slots, and the positions (entities, points) of its distinct points.
    families = [(at_vertices, vertices[:, None][:, : bool(at_vertices)])]
    fractions = np.array([float(t) for (t,) in _list_points(on_sides)])
    start, end = (
        vertices.take(ends)[:, None] for ends in sides.ends.T[:, : None if on_sides else 0]
    )
    families.append((on_sides, start + fractions * (end - start)))
    for shape, slots in private.items():
        weights = corner_weights(shape, np.array(_list_points(slots), float).reshape(-1, 2))
        corners = mesh.cells[cells[shape][: None if slots else 0], : CORNERS[shape]]
        families.append((slots, vertices.take(corners) @ weights.T))
    starts = np.cumsum([0] + [len(slots) * len(xy) for slots, xy in families]).tolist()
    if starts[-1] >= 2**31:
        raise BadInput(f"the model has {starts[-1]:,} unknowns, and the limit is {2**31 - 1:,}.")

    dofs = {}
    for (shape, shape_cells), first in zip(cells.items(), starts[2:], strict=False):
        whole = len(shape_cells) == len(mesh.cells)
        corners, edges = (
            (table if whole else table[shape_cells]).T for table in (mesh.cells, sides.of_cells)
        )
        columns = []
        for entity, index, slot in locations[shape]:
            if entity == "vertex":
                column = corners[index] * len(at_vertices) + at_vertices.index(slot)
            elif entity == "side":
                forwards = corners[index] < corners[(index + 1) % CORNERS[shape]]
                direct, mirrored = (
                    np.int32(on_sides.index(version)) for version in (slot, _mirror(slot))
                )
                column = (
                    starts[1] + edges[index] * len(on_sides) + np.where(forwards, direct, mirrored)
                )
            else:
                slots = private[shape]
                column = (
                    first
                    + np.arange(len(shape_cells), dtype=np.int32) * len(slots)
                    + slots.index(slot)
                )
            columns.append(column)
        dofs[shape] = np.column_stack(columns)
    return DofNumbering(dofs, *_describe_dofs(families))


def _locate_dofs(elements: list[Element]) -> list[tuple[str, int, Slot]]:
    """List each of a cell's dofs as its kind of entity, that entity's index, and its slot there."""
    locations = []
    for unknown, element in enumerate(elements):
        for dof, seat in zip(element.dofs, dof_layout(element).locations, strict=True):
            code = CODES.index(dof.code)
            if element.discontinuous or seat.entity == "inside":
                locations.append(("cell", 0, Slot(tuple(map(Fraction, dof.at)), unknown, code)))
            else:
                where = (seat.fraction,) if seat.entity == "side" else ()
                locations.append((seat.entity, seat.number, Slot(where, unknown, code)))
    return locations


def _mirror(slot: Slot) -> Slot:
    """Return the same slot of a side, as seen from the side's other end."""
    return slot._replace(where=tuple(1 - t for t in slot.where))


def _find_shared_slots(
    locations: dict[Shape, list[tuple[str, int, Slot]]], elements: dict[Shape, list[Element]]
) -> list[list[Slot]]:
    """Find the slots of a vertex and those of a side, which neighbouring cells share.

    Raises BadInput unless every vertex, and every side either way round, has the same.
    """
    shared = []
    for entity in "vertex", "side":
        by_entity: dict[tuple[Shape, int], list[Slot]] = defaultdict(list)
        for shape, slots in locations.items():
            for kind, index, slot in slots:
                by_entity[shape, index] += [slot] * (kind == entity)
        versions = [
            sorted(by_entity[shape, i]) for shape in locations for i in range(CORNERS[shape])
        ]
        first = versions[0]
        for other in [*versions, sorted(map(_mirror, first))]:
            if other != first:
                unknown = min(set(first) ^ set(other)).unknown
                names = dict.fromkeys(of_shape[unknown].name for of_shape in elements.values())
                raise BadInput(
                    f"the element {listing(names)} does not have the same unknowns on "
                    f"every {entity}"
                    + ", seen from either end" * (entity == "side")
                    + ", so neighbours cannot share them. Mend it, or make it discontinuous."
                )
        shared.append(first)
    return shared


def _list_points(slots: list[Slot]) -> list[tuple[Fraction, ...]]:
    """List the distinct positions of some slots, in order."""
    return list(dict.fromkeys(slot.where for slot in slots))


def _describe_dofs(families: list[tuple[list[Slot], Array]]) -> tuple[Array, Array, Array, Array]:
    """Return each point's position, and each degree of freedom's point, unknown and code."""
    first, point, unknown, code = 0, [], [], []
    for slots, xy in families:
        distinct = _list_points(slots)
        local = np.array([distinct.index(slot.where) for slot in slots], np.int32)
        point.append(
            (first + len(distinct) * np.arange(len(xy), dtype=np.int32)[:, None] + local).ravel()
        )
        unknown.append(np.tile(np.array([slot.unknown for slot in slots], np.int8), len(xy)))
        code.append(np.tile(np.array([slot.code for slot in slots], np.int8), len(xy)))
        first += xy.size
    positions = np.concatenate([xy.ravel() for _, xy in families]).view(float).reshape(-1, 2)
    return positions, np.concatenate(point), np.concatenate(unknown), np.concatenate(code)
