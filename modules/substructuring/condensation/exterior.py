"""The external nodes of a macro-element, and what of its mesh an outer case needs."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.sections import Condensation
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point
from mefisto.interfaces.macro import Parts
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import BOUNDARY, rounding_tolerance, select_edges
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE
from mefisto.modules.geometry.topology import find_sides, is_boundary_side
from mefisto.modules.substructuring.external_only import find_internal_groups, require_external


@dataclass(frozen=True)
class ExternalNodes:
    """The interface of a macro-element. The fields are those of the same names in `Exterior`."""

    dofs: Array
    vertices: Array
    skin: Array
    internal: tuple[str, ...]


def find_external_nodes(space: Space, parts: Parts | None, asked: Condensation) -> ExternalNodes:
    """Find the external dofs and vertices that [condense] names, and the cells that touch them."""
    mesh, points = space.mesh, space.points
    sides, corners = np.zeros(len(points.sides.ends), bool), np.zeros(len(mesh.vertices), bool)
    nodes = np.reshape(asked.nodes, (-1, 2))
    if asked.edges:
        require_external(space, parts, [("condense.on", Place(edges=asked.edges))])
        with about("condense.on"):
            edges = select_edges(mesh, points.sides, Place(edges=asked.edges), with_nodes=True)
        sides[edges.sides] = corners[points.sides.ends[edges.sides]] = True
        corners[edges.vertices] = True
        nodes = np.vstack([nodes, edges.points])
    shared = _list_shared_dofs(space)
    external = np.zeros(points.dofs, bool)
    for node in nodes:
        at_vertices, dofs = _find_node(space, shared, node)
        corners[at_vertices] = external[dofs] = True
    for entity, (dofs, owners) in shared.items():
        external[dofs[(corners if entity == "vertex" else sides)[owners]]] = True
    if external[points.idle].any():
        place = points.xy[points.dof_point[points.idle[external[points.idle].argmax()]]]
        raise BadInput(f"condense.at: the node at {format_point(place)} is internal to a part.")
    if not external.any():
        raise BadInput("[condense]: the elements have no unknown on those edges and nodes.")
    skin = np.asarray(np.append(corners, False)[mesh.cells].any(axis=1))
    for batch in points.batches:
        skin[batch.cells] |= external[batch.dofs].any(axis=1)
    is_external_side: Array = np.logical_and(*corners[points.sides.ends].T)
    dofs, owners = shared["side"]
    is_external_side[owners[~external[dofs]]] = False
    internal = find_internal_groups(space, parts) | _find_partly_internal_groups(
        space, is_external_side, corners
    )
    dofs, vertices, cells = map(np.flatnonzero, (external, corners, skin))
    return ExternalNodes(dofs, vertices, cells, tuple(sorted(internal)))


def _list_shared_dofs(space: Space) -> dict[str, tuple[Array, Array]]:
    """List the dofs that cells share at vertices and on sides, each with its vertex or side."""
    by_entity = {entity: [np.empty((2, 0), int)] for entity in ("vertex", "side")}
    tables = {"vertex": space.mesh.cells, "side": space.points.sides.of_cells}
    for batch in space.points.batches:
        for unknown in space.unknowns:
            element = space.functions(unknown, batch.shape).element
            cell_dofs = batch.dofs[:, space.columns(unknown, batch.shape)]
            for dofs, location in zip(cell_dofs.T, dof_layout(element).locations, strict=True):
                if location.entity != "inside" and not element.discontinuous:
                    owners = tables[location.entity][batch.cells, location.number]
                    by_entity[location.entity].append(np.array([dofs, owners]))
    return {entity: tuple(np.hstack(pairs)) for entity, pairs in by_entity.items()}


def _find_node(
    space: Space, shared: dict[str, tuple[Array, Array]], node: Array
) -> tuple[Array, Array]:
    """Find the vertices and the side dofs at a point; raise `BadInput` if there is no node."""
    mesh, points = space.mesh, space.points
    near = POINT_TOLERANCE * mesh.extent + rounding_tolerance(mesh)
    vertices = np.flatnonzero(np.hypot(*(mesh.vertices - node).T) <= near)
    dofs = shared["side"][0]
    places = np.vstack([mesh.vertices, points.xy[points.dof_point[dofs]]])
    gaps = np.hypot(*(places - node).T)
    if gaps.min() > near:
        raise BadInput(
            f"condense.at: there is no node at {format_point(node)} on a cell's side. The nearest "
            f"is at {format_point(places[gaps.argmin()])}."
        )
    return vertices, dofs[gaps[len(mesh.vertices) :] <= near]


def _find_partly_internal_groups(space: Space, is_external_side: Array, corners: Array) -> set[str]:
    """Name the edge groups that have a side or a node which is not external."""
    sides, names = space.points.sides, set[str]()
    for group in space.mesh.edge_groups:
        if not (
            is_external_side[find_sides(sides, group.sides)].all() and corners[group.vertices].all()
        ):
            names |= {group.name, str(group.number)}
    named = any(group.name == BOUNDARY for group in space.mesh.edge_groups)
    return names | (
        {BOUNDARY} if not (named or is_external_side[is_boundary_side(sides)].all()) else set()
    )
