"""The cells and the edges that a place selects."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mefisto.interfaces.case.terms import Name, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, format_point, listing, suggestion
from mefisto.interfaces.files import fold_name
from mefisto.interfaces.mesh import CellGroup, EdgeGroup, Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.geometry.cell_maps import find_true_centres
from mefisto.modules.geometry.cutting.crossings import PathIntervals
from mefisto.modules.geometry.level_sets import (
    evaluate_comparison,
    evaluate_condition,
    list_comparisons,
)
from mefisto.modules.geometry.stretches import drop_stubs, find_stretches
from mefisto.modules.geometry.topology import find_sides, is_boundary_side
from mefisto.modules.geometry.validity import as_complex

Group = TypeVar("Group", CellGroup, EdgeGroup)

BOUNDARY = "boundary"
UNCUT_ADVICE = "This mesh was not cut along it: name its file in mesh.file, and it will be."
NEGLIGIBLE = 1e-4  # of both a side and its place: so short a stretch is not cut off


@dataclass(frozen=True)
class SelectedEdges:
    """The sides of a place, each seen from one of its cells or, if nothing chooses, from both."""

    sides: Array  # (sides,) rising
    halves: Array  # (sides, 2) the half-edges that see it; the second is -1 if only one does
    groups: tuple[Array, ...]  # the sides of each group that was named
    vertices: Array  # a node group's nodes that are on none of its sides
    points: Array  # (count, 2) likewise, those that are not vertices
    stretches: PathIntervals | None = (
        None  # if some of `sides` pass only in part: the parts that pass
    )
    breaks: Sequence[tuple[int, float]] = ()  # then, each side and fraction at which the place ends


def rounding_tolerance(mesh: Mesh) -> float:
    """Return how far apart two coordinates may be and still be meant as the same."""
    return 1e-9 * mesh.extent + 8 * float(np.spacing(abs(mesh.vertices).max()))


def position_tolerance(mesh: Mesh) -> float:
    """Return how far from a border a point may be and still lie on it, by its file's digits too."""
    return rounding_tolerance(mesh) + 1.5 * mesh.precision


def meets_condition(mesh: Mesh, where: str, points: Array) -> Array:
    """Tell which points (..., 2) meet a condition. Those that are on its border count as equal."""
    z, slack = as_complex(points), position_tolerance(mesh)
    return evaluate_condition(
        where, z, {test: evaluate_comparison(test, z, slack) for test in list_comparisons(where)}
    )


def has_named_groups(mesh: Mesh, place: Place) -> bool:
    """Tell whether the mesh has every group that a place names."""
    try:
        for name in place.cells:
            _find_groups(name, mesh.cell_groups, "cell", mesh)
        for name in set(place.edges) - {BOUNDARY}:
            _find_groups(name, mesh.edge_groups, "edge", mesh)
    except BadInput:
        return False
    return True


def select_cells(mesh: Mesh, place: Place, *, may_be_empty: bool = False) -> Array:
    """Select the cells of a place, by group and by the condition at their centres, sorted.

    On edges, `where` narrows the edges and not these. An empty place raises BadInput, unless that
    is allowed or the place is a part's.
    """
    cells = np.arange(len(mesh.cells))
    if place.cells:
        chosen = np.zeros(len(mesh.cells), bool)
        for name in place.cells:
            for group in _find_groups(name, mesh.cell_groups, "cell", mesh):
                chosen[group.cells] = True
        cells = cells[chosen]
    if place.where and place.key == "in":
        cells = cells[evaluate_condition(place.where, as_complex(find_true_centres(mesh, cells)))]
    if not len(cells) and not (may_be_empty or place.part):
        raise empty_place_error(mesh, place)
    return cells


def select_edges(
    mesh: Mesh,
    sides: Sides,
    place: Place,
    *,
    with_nodes: bool = False,
    may_be_empty: bool = False,
    negligible: float = NEGLIGIBLE,
) -> SelectedEdges:
    """Select the sides that pass, wholly or in more than a negligible part.

    Unless a node group's lone nodes count, a place with no side is refused.
    """
    groups, vertices, points = [], [np.empty(0, int)], [np.empty((0, 2))]
    for name in dict.fromkeys(place.edges):
        if name == BOUNDARY and all(group.name != BOUNDARY for group in mesh.edge_groups):
            groups.append(np.flatnonzero(is_boundary_side(sides)))
            continue
        named = _find_groups(name, mesh.edge_groups, "edge", mesh)
        group_sides = find_sides(sides, np.vstack([group.sides for group in named]))
        if (group_sides < 0).any():
            raise BadInput(f"the group {excerpt(str(name))} has an edge that is no cell's side.")
        groups.append(group_sides)
        vertices += [group.vertices for group in named]
        points += [group.points for group in named]
    chosen = np.unique(np.concatenate(groups))
    lone, loose = np.unique(np.concatenate(vertices)), np.vstack(points)
    halves = sides.halves[chosen]
    if place.cells:
        seen = (halves >= 0) & np.isin(halves // 4, select_cells(mesh, place))
        halves = -np.sort(-np.where(seen, halves, -1), axis=1)
        chosen, halves = chosen[seen.any(axis=1)], halves[seen.any(axis=1)]
    stretches, breaks = None, list[tuple[int, float]]()
    if place.where:
        stretches = find_stretches(mesh, sides, chosen, place.where, position_tolerance(mesh))
        stretches = drop_stubs(mesh, sides.ends[chosen], stretches)
        stretches, breaks = _drop_negligible(mesh, sides, chosen, stretches, negligible)
        kept, rows = np.unique(stretches.rows, return_inverse=True)
        chosen, halves, stretches = chosen[kept], halves[kept], PathIntervals(rows, stretches.spans)
        lone = lone[meets_condition(mesh, place.where, mesh.vertices[lone])]
        loose = loose[meets_condition(mesh, place.where, loose)]
    has_nodes = with_nodes and len(lone) + len(loose)
    if not (len(chosen) or may_be_empty or place.part or has_nodes):
        raise empty_place_error(mesh, place)
    named_sides = tuple(np.intersect1d(group, chosen) for group in groups)
    return SelectedEdges(
        chosen, halves, named_sides, lone, loose, stretches if breaks else None, breaks
    )


def select_whole_edges(
    mesh: Mesh, sides: Sides, place: Place, *, with_nodes: bool = False
) -> SelectedEdges:
    """Select the sides of a fix or a tie, which cannot act on a part of one."""
    edges = select_edges(mesh, sides, place, with_nodes=with_nodes)
    for side, fraction in edges.breaks[:1]:
        start, end = mesh.vertices[sides.ends[side]]
        remedy = UNCUT_ADVICE
        if any("." in group.name for group in mesh.edge_groups):
            remedy = "A part's sides cannot be cut here: end it at a vertex, or give the part one."
        raise BadInput(
            f"{format_place(place)} ends inside a side, near "
            f"{format_point(start + fraction * (end - start))}. {remedy}"
        )
    return edges


def _drop_negligible(
    mesh: Mesh, sides: Sides, chosen: Array, stretches: PathIntervals, negligible: float
) -> tuple[PathIntervals, list[tuple[int, float]]]:
    """Keep the stretches that count, and list the sides and fractions at which one ends early."""
    owners = chosen[stretches.rows]
    lengths = abs(np.diff(as_complex(mesh.vertices[sides.ends[owners]])))
    shares = np.diff(stretches.spans)
    least = negligible * np.minimum(1, (shares * lengths).sum() / lengths)
    counts = shares > least
    rows, ends = np.nonzero(counts & (np.minimum(stretches.spans, 1 - stretches.spans) > least))
    breaks = zip(owners[rows].tolist(), stretches.spans[rows, ends].tolist(), strict=True)
    return stretches.select(counts[:, 0]), list(breaks)


def format_place(place: Place) -> str:
    """Write a place as its keys in the case file, for a message."""
    keys = {"on": place.edges, "in": place.cells, "where": [place.where] if place.where else []}
    parts = [
        f"{key} = {listing(excerpt(name) if isinstance(name, str) else name for name in names)}"
        for key, names in keys.items()
        if names
    ]
    return ", ".join(parts)


def _find_groups(name: Name, groups: Sequence[Group], what: str, mesh: Mesh) -> list[Group]:
    """Find the groups with a name or number, or raise BadInput with a suggestion.

    Text matches names first, even if it is written as a number. An integer matches numbers first.
    """
    text = unicodedata.normalize("NFC", str(name))
    by_name = [group for group in groups if unicodedata.normalize("NFC", group.name) == text]
    by_number = [
        group for group in groups if group.number is not None and str(group.number) == text
    ]
    if matches := (by_number or by_name) if isinstance(name, int) else (by_name or by_number):
        return _require_complete(text, matches)
    alike = [group for group in groups if text and fold_name(group.name) == fold_name(text)]
    if len({group.name for group in alike}) == 1:
        return _require_complete(text, alike)
    known = [group.name for group in groups if group.name] + [BOUNDARY] * (what == "edge")
    raise BadInput(
        f"the mesh has no {what} group {excerpt(text)}.{suggestion(text, known)} "
        f"{_describe_groups(mesh)}"
    )


def _require_complete(name: str, groups: list[Group]) -> list[Group]:
    """Refuse groups that their file does not give whole."""
    for group in groups:
        if group.fault:
            raise BadInput(f"the group {excerpt(name)} cannot be used: {group.fault}")
    return groups


def empty_place_error(mesh: Mesh, place: Place) -> BadInput:
    """Make the refusal of a place that selects nothing."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    return BadInput(
        f"{format_place(place)} selects no {'side' if place.edges else 'cell'}. The mesh spans x "
        f"from {low[0]:.10g} to {high[0]:.10g} and y from {low[1]:.10g} to {high[1]:.10g}. "
        f"{_describe_groups(mesh)}"
    )


def _describe_groups(mesh: Mesh) -> str:
    """List the mesh's edge and cell groups, for a message."""
    on = dict.fromkeys([*(group.name or group.number for group in mesh.edge_groups), BOUNDARY])
    within = [group.name or group.number for group in mesh.cell_groups]
    return f"Its edge groups (on) are: {listing(on)}. Its cell groups (in) are: {listing(within)}."
