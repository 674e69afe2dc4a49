"""The mesh of a case with parts, and the places on it that the case may act on."""

import dataclasses
from typing import Any

import numpy as np

from mefisto.interfaces.case.part_metadata import OWN
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import CellGroup, Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.geometry.places import BOUNDARY
from mefisto.modules.geometry.topology import ends_of_halves, on_boundary, sides_of
from mefisto.modules.substructuring.merge_meshes import Graft, grafted, with_edge_group
from mefisto.modules.substructuring.placed_parts import own_cells, parts_in, placed_parts
from mefisto.modules.substructuring.shared_vertices import Body, is_among, joined_nodes, outline_of

PARTIAL = -1  # the number of the group that stands for the boundary, as far as the skins reach


def with_skins(own: Mesh | None, parts: Parts) -> Mesh:
    base, bodies, joinable = Mesh(np.empty((0, 2)), np.empty((0, 4))), [], [np.empty(0, int)]
    if own:
        names = {each.name for each in parts.placements}
        for name in [g.name for g in own.cell_groups] + [g.name for g in own.edge_groups]:
            if name.partition(".")[0] in names:
                raise BadInput(f"{excerpt(name)} names a group and a part: rename the part.")
        everywhere = CellGroup(OWN, None, np.arange(len(own.cells)))
        base = dataclasses.replace(own, cell_groups=(*own.cell_groups, everywhere))
        halves = _boundary(sides_of(own))
        joinable = [np.unique(ends_of_halves(own, halves))]
        bodies.append(Body("the mesh", outline_of(own, halves), own.vertices[joinable[0]]))
    placed = placed_parts(parts, len(base.cells))
    for part in placed:
        nodes = part.macro.interior.mesh.vertices[part.macro.exterior.vertices]
        bodies.append(Body(f"the part {excerpt(part.name)}", part.outline, part.axes.placed(nodes)))
    firsts = joined_nodes(bodies)[bool(own) :]
    numbers = np.r_[joinable[0], np.full(sum(map(len, firsts)), -1)]  # of each node's vertex
    seen, count, grafts = len(joinable[0]), len(base.vertices), []
    meshes = [with_boundary(m.interior.mesh, m.interior.points.sides) for m in parts.macros]
    for part, first, placement in zip(placed, firsts, parts.placements, strict=True):
        mesh, exterior = meshes[placement.source], part.macro.exterior
        vertices, cells = np.full(len(mesh.vertices) + 1, -1), np.full(len(mesh.cells), -1)
        vertices[exterior.vertices], cells[exterior.skin] = numbers[first], part.skin
        used = np.unique(mesh.cells[exterior.skin])
        fresh = used[(used >= 0) & (vertices[used] < 0)]
        vertices[fresh] = count + np.arange(len(fresh))
        numbers[seen : seen + len(first)] = vertices[exterior.vertices]
        seen, count = seen + len(first), count + len(fresh)
        grafts.append(Graft(part.name, part.axes, mesh, cells, vertices))
    joined = grafted(base, grafts)
    sides = sides_of(joined)
    open_sides = sides.ends[on_boundary(sides)]
    outline = np.concatenate([body.outline for body in bodies])
    true = is_among(joined.vertices[open_sides].mean(axis=1), _middles(outline), _near(outline))
    return with_edge_group(joined, BOUNDARY, open_sides[true], PARTIAL)


def whole_outline(mesh: Mesh, sides: Sides, parts: Parts | None) -> Array:
    """The boundary of the case's own cells and of its parts, less the joints."""
    halves = _boundary(sides)
    outline = outline_of(mesh, halves[halves // 4 < own_cells(mesh, parts)])
    if not parts:
        return outline
    theirs = np.concatenate([part.outline for part in parts_in(mesh, parts)])
    inner = mesh.vertices[sides.ends[~on_boundary(sides)]].mean(axis=1)
    return np.concatenate([outline, theirs[~is_among(_middles(theirs), inner, _near(theirs))]])


def whole_summary(mesh: Mesh, parts: Parts | None) -> dict[str, Any]:
    """That of the mesh with every part's cells, without making it."""
    facts, missing = mesh.summary(), dict[int, dict[str, Any]]()
    for each in parts.placements if parts else ():
        assert parts
        macro = parts.macros[each.source]
        whole = macro.exterior.facts
        if each.source not in missing:
            cells = macro.interior.mesh.cells[macro.exterior.skin]
            skin = Mesh(macro.interior.mesh.vertices, cells).summary()
            skin["vertices"] = len(np.unique(cells[cells >= 0]))
            missing[each.source] = {k: whole[k] - skin[k] for k in skin if k != "min_angle"}
        facts |= {key: facts[key] + more for key, more in missing[each.source].items()}
        facts["min_angle"] = min(facts["min_angle"], whole["min_angle"])
    return facts


def with_boundary(mesh: Mesh, sides: Sides) -> Mesh:
    """A part's mesh with a group for its boundary, which an outer mesh would not show."""
    return with_edge_group(mesh, BOUNDARY, sides.ends[on_boundary(sides)])


def _boundary(sides: Sides) -> Array:
    return np.asarray(sides.halves[on_boundary(sides), 0])


def _middles(outline: Array) -> Array:
    return np.asarray(outline[:, ::2].mean(axis=1))


def _near(outline: Array) -> float:
    return 0.002 * float(np.hypot(*(outline[:, 2] - outline[:, 0]).T).min())
