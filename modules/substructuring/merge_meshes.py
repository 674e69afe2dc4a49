"""A mesh with cells of placed parts added to it, and their groups under longer names."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CellGroup, Curve, CurvedSides, EdgeGroup, Mesh
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import number
from mefisto.modules.geometry.curves import evaluate_carriers
from mefisto.modules.geometry.topology import next_corners, side_keys
from mefisto.modules.substructuring.axes import Axes


@dataclass(frozen=True)
class PlacedMesh:
    """A part's mesh, with its axes and the numbers that its cells and vertices take when merged."""

    name: str
    axes: Axes
    mesh: Mesh
    cells: Array  # the new number of each of its cells, or -1 to leave it out
    vertices: Array  # likewise, and then one more -1


def merge_part_meshes(base: Mesh, grafts: Sequence[PlacedMesh]) -> Mesh:
    """Merge cells of placed parts into a base mesh, which keeps its numbers.

    A part's groups replace any of the same name.
    """
    vertices = np.empty((max(len(base.vertices), *(g.vertices.max() + 1 for g in grafts)), 2))
    cells = np.empty((max(len(base.cells), *(g.cells.max() + 1 for g in grafts)), 4), np.int32)
    cell_groups, edge_groups, bends = list[CellGroup](), list[EdgeGroup](), [base.bends]
    for graft in grafts[::-1]:  # so that the first to have a vertex says where it is
        used = np.flatnonzero(graft.vertices >= 0)
        vertices[graft.vertices[used]] = graft.axes.place_points(graft.mesh.vertices[used])
    vertices[: len(base.vertices)], cells[: len(base.cells)] = base.vertices, base.cells
    for graft in grafts:
        kept = np.flatnonzero(graft.cells >= 0)
        corners = graft.mesh.cells[kept]
        cells[graft.cells[kept]] = graft.vertices[corners]
        sides = side_keys(corners, next_corners(corners))[corners >= 0]
        cell_groups += _rename_cell_groups(graft)
        edge_groups += _rename_edge_groups(graft, sides)
        bends.append(_place_bends(graft, sides))
    cell_names, edge_names = ({g.name for g in groups} for groups in (cell_groups, edge_groups))
    return Mesh(
        vertices,
        cells,
        (*(g for g in base.cell_groups if g.name not in cell_names), *cell_groups),
        (*(g for g in base.edge_groups if g.name not in edge_names), *edge_groups),
        _merge_bends(bends),
    )


def group_aliases(group: CellGroup | EdgeGroup) -> list[str]:
    """List all the names by which a case may call a group: its name and its number."""
    numbered = group.number is not None and group.number >= 0
    return list(dict.fromkeys([group.name] * bool(group.name) + [str(group.number)] * numbered))


def _rename_cell_groups(graft: PlacedMesh) -> Iterator[CellGroup]:
    """Yield a group of all a part's merged cells, then its cell groups as "part.name"."""
    yield CellGroup(graft.name, None, np.sort(graft.cells[graft.cells >= 0]))
    for group in graft.mesh.cell_groups:
        cells = np.sort(graft.cells[group.cells])
        for name in group_aliases(group):
            yield CellGroup(f"{graft.name}.{name}", None, cells[cells >= 0])


def _rename_edge_groups(graft: PlacedMesh, kept: Array) -> Iterator[EdgeGroup]:
    """Yield a part's edge groups as "part.name", with only the sides whose keys are `kept`."""
    for group in graft.mesh.edge_groups:
        sides = graft.vertices[group.sides[np.isin(side_keys(*group.sides.T), kept)]]
        lone, points = graft.vertices[group.vertices], graft.axes.place_points(group.points)
        for name in group_aliases(group):
            yield EdgeGroup(f"{graft.name}.{name}", None, sides, lone[lone >= 0], points)


def _place_bends(graft: PlacedMesh, kept: Array) -> CurvedSides:
    """Move a part's curved sides, those whose keys are `kept`, into the outer axes."""
    bends, axes = graft.mesh.bends, graft.axes
    if not len(bends.sides):
        return CurvedSides()
    chosen, curves = np.isin(side_keys(*bends.sides.T), kept), []
    for curve in bends.curves:
        x, y = axes.components(parse(curve.x), parse(curve.y))
        dx, dy = map(number, axes.translate)
        curves.append(Curve(format_expression(x + dx), format_expression(y + dy)))
    return CurvedSides(
        graft.vertices[bends.sides[chosen]],
        bends.carriers[chosen],
        bends.spans[chosen],
        tuple(curves),
        axes.place_points(bends.polynomials),
    )


def _merge_bends(several: list[CurvedSides]) -> CurvedSides:
    """Merge the curved sides of meshes. A shared side keeps the shape that the first gives it."""
    several = [bends for bends in several if len(bends.sides)]
    if not several:
        return CurvedSides()
    nodes = max((b.polynomials.shape[1] for b in several if len(b.polynomials)), default=3)
    all_curves = sum(len(bends.curves) for bends in several)
    curves, polynomials, carriers = list[Curve](), list[Array](), []
    for bends in several:
        curve_count, count = len(bends.curves), len(bends.polynomials)
        skipped = all_curves + sum(map(len, polynomials)) - curve_count
        carriers.append(
            bends.carriers + np.where(bends.carriers < curve_count, len(curves), skipped)
        )
        steps = np.tile(np.linspace(0, 1, nodes), (count, 1))
        polynomials.append(evaluate_carriers(bends, curve_count + np.arange(count), steps))
        curves += bends.curves
    sides, spans = np.vstack([b.sides for b in several]), np.vstack([b.spans for b in several])
    first = np.unique(side_keys(*sides.T), return_index=True)[1]
    return CurvedSides(
        sides[first],
        np.concatenate(carriers)[first],
        spans[first],
        tuple(curves),
        np.concatenate(polynomials),
    )


def add_edge_group(mesh: Mesh, name: str, sides: Array, number: int | None = None) -> Mesh:
    """Add an edge group to a mesh, unless the mesh already has one of that name."""
    if any(group.name == name for group in mesh.edge_groups):
        return mesh
    group = EdgeGroup(name, number, sides)
    return dataclasses.replace(mesh, edge_groups=(*mesh.edge_groups, group))
