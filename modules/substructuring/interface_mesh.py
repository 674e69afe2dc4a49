"""The mesh of a case with parts, and the places on it that the case may act on."""

import dataclasses
from typing import Any

import numpy as np

from mefisto.interfaces.case.part_metadata import OWN_CELLS
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import CellGroup, Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.geometry.places import BOUNDARY
from mefisto.modules.geometry.search.coincident_points import is_among
from mefisto.modules.geometry.topology import build_sides, half_edge_ends, is_boundary_side
from mefisto.modules.substructuring.merge_meshes import (
    PlacedMesh,
    add_edge_group,
    merge_part_meshes,
)
from mefisto.modules.substructuring.placed_parts import (
    count_own_cells,
    list_placed_parts,
    place_parts,
)
from mefisto.modules.substructuring.shared_vertices import (
    TOUCHING,
    BodyOutline,
    match_shared_nodes,
    sample_outline,
)

PARTIAL = -1  # the number of the group that stands for the boundary, as far as the skins reach


def build_interface_mesh(outer: Mesh | None, parts: Parts) -> Mesh:
    """Build the mesh of a case with parts: its own cells if any, then the skin of each part."""
    base, bodies, joinable = Mesh(np.empty((0, 2)), np.empty((0, 4))), [], [np.empty(0, int)]
    if outer:
        names = {entry.name for entry in parts.placements}
        for name in [g.name for g in outer.cell_groups] + [g.name for g in outer.edge_groups]:
            if name.partition(".")[0] in names:
                raise BadInput(f"{excerpt(name)} names a group and a part: rename the part.")
        base = name_own_cells(outer)
        half_edges = _boundary_half_edges(build_sides(outer))
        joinable = [np.unique(half_edge_ends(outer, half_edges))]
        bodies.append(
            BodyOutline("the mesh", sample_outline(outer, half_edges), outer.vertices[joinable[0]])
        )
    placed = place_parts(parts, len(base.cells))
    for part in placed:
        nodes = part.macro.interior.mesh.vertices[part.macro.exterior.vertices]
        bodies.append(
            BodyOutline(
                f"the part {excerpt(part.name)}", part.outline, part.axes.place_points(nodes)
            )
        )
    firsts = match_shared_nodes(bodies)[bool(outer) :]
    numbers = np.r_[joinable[0], np.full(sum(map(len, firsts)), -1)]  # of each node's vertex
    seen, count, grafts = len(joinable[0]), len(base.vertices), []
    meshes = [add_boundary_group(m.interior.mesh, m.interior.points.sides) for m in parts.macros]
    for part, first, placement in zip(placed, firsts, parts.placements, strict=True):
        mesh, exterior = meshes[placement.source], part.macro.exterior
        vertices, cells = np.full(len(mesh.vertices) + 1, -1), np.full(len(mesh.cells), -1)
        vertices[exterior.vertices], cells[exterior.skin] = numbers[first], part.skin
        used = np.unique(mesh.cells[exterior.skin])
        fresh = used[(used >= 0) & (vertices[used] < 0)]
        vertices[fresh] = count + np.arange(len(fresh))
        numbers[seen : seen + len(first)] = vertices[exterior.vertices]
        seen, count = seen + len(first), count + len(fresh)
        grafts.append(PlacedMesh(part.name, part.axes, mesh, cells, vertices))
    joined = merge_part_meshes(base, grafts)
    sides = build_sides(joined)
    open_sides = sides.ends[is_boundary_side(sides)]
    outline = np.concatenate([body.outline for body in bodies])
    on_outline = is_among(
        joined.vertices[open_sides].mean(axis=1),
        _chord_midpoints(outline),
        _matching_tolerance(outline),
    )
    return add_edge_group(joined, BOUNDARY, open_sides[on_outline], PARTIAL)


def name_own_cells(own_mesh: Mesh) -> Mesh:
    """Give a case's own mesh the group by which places tell it from the parts."""
    everywhere = CellGroup(OWN_CELLS, None, np.arange(len(own_mesh.cells)))
    return dataclasses.replace(own_mesh, cell_groups=(*own_mesh.cell_groups, everywhere))


def find_joined_sides(own_mesh: Mesh, parts: Parts) -> Array:
    """Find the ends (sides, 2) of the sides at which a case's own mesh meets a part."""
    sides = build_sides(own_mesh)
    ends = sides.ends[is_boundary_side(sides)]
    starts, stops = own_mesh.vertices[ends.T]
    outline = np.concatenate([part.outline for part in place_parts(parts, len(own_mesh.cells))])
    near = TOUCHING * np.hypot(*(stops - starts).T).min()
    return np.asarray(ends[is_among((starts + stops) / 2, _chord_midpoints(outline), near)])


def find_whole_outline(mesh: Mesh, sides: Sides, parts: Parts | None) -> Array:
    """Find the boundary (sides, 3, 2) of the case's own cells and its parts, less the joints."""
    half_edges = _boundary_half_edges(sides)
    outline = sample_outline(mesh, half_edges[half_edges // 4 < count_own_cells(mesh, parts)])
    if not parts:
        return outline
    part_outlines = np.concatenate([part.outline for part in list_placed_parts(mesh, parts)])
    inner = mesh.vertices[sides.ends[~is_boundary_side(sides)]].mean(axis=1)
    return np.concatenate(
        [
            outline,
            part_outlines[
                ~is_among(
                    _chord_midpoints(part_outlines), inner, _matching_tolerance(part_outlines)
                )
            ],
        ]
    )


def summarise_whole_mesh(mesh: Mesh, parts: Parts | None) -> dict[str, Any]:
    """Summarise the mesh that has every part's cells, without building it."""
    facts, missing = mesh.summary(), dict[int, dict[str, Any]]()
    for placement in parts.placements if parts else ():
        assert parts
        macro = parts.macros[placement.source]
        whole = macro.exterior.facts
        if placement.source not in missing:
            cells = macro.interior.mesh.cells[macro.exterior.skin]
            skin = Mesh(macro.interior.mesh.vertices, cells).summary()
            skin["vertices"] = len(np.unique(cells[cells >= 0]))
            missing[placement.source] = {k: whole[k] - skin[k] for k in skin if k != "min_angle"}
        facts |= {key: facts[key] + more for key, more in missing[placement.source].items()}
        facts["min_angle"] = min(facts["min_angle"], whole["min_angle"])
    return facts


def add_boundary_group(mesh: Mesh, sides: Sides) -> Mesh:
    """Add to a part's mesh an edge group for its boundary, which an outer mesh would not show."""
    return add_edge_group(mesh, BOUNDARY, sides.ends[is_boundary_side(sides)])


def _boundary_half_edges(sides: Sides) -> Array:
    """List the half-edges on the boundary."""
    return np.asarray(sides.halves[is_boundary_side(sides), 0])


def _chord_midpoints(outline: Array) -> Array:
    """Return the midpoint of the chord of each side of an outline."""
    return np.asarray(outline[:, ::2].mean(axis=1))


def _matching_tolerance(outline: Array) -> float:
    """Return the distance within which two midpoints of an outline's sides are the same."""
    return 0.002 * float(np.hypot(*(outline[:, 2] - outline[:, 0]).T).min())
