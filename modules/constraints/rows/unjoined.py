"""Refuse cells that touch or overlap without being joined, unless the case accounts for it."""

import numpy as np

from mefisto.interfaces.case.terms import Condition, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.outline import SLANT, are_on_sides
from mefisto.modules.geometry.places import select_edges
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE
from mefisto.modules.geometry.topology import half_edge_ends
from mefisto.modules.geometry.validity import as_complex


def require_joined(space: Space, conditions: tuple[Condition, ...]) -> None:
    """Refuse the first unjoined place of the mesh that no tie or relation accounts for."""
    unjoined = space.mesh.unjoined
    if unjoined.meant:
        return
    if not (unjoined.by_curves and space.points.straightened):
        overlapping = _drop_joined(space, conditions, unjoined.overlapping)
        if len(overlapping):
            remedy = "Give mesh.order = 1, or mend" if unjoined.by_curves else "Mend"
            raise BadInput(
                f"{'the curved sides of ' * unjoined.by_curves}cells overlap near "
                f"{format_point(overlapping[0])}, and are not joined there. {remedy} the mesh. If "
                "they are separate bodies, give mesh.merge = false."
            )
    touching = _drop_joined(space, conditions, unjoined.touching)
    if len(touching):
        raise BadInput(
            f"cells touch at {format_point(touching[0])} without being joined, so nothing would "
            "pass between them. Give mesh.merge = true to join the nodes that coincide, a [[tie]] "
            "between the two faces if their nodes do not (hanging vertices), or "
            "mesh.merge = false if a crack is meant."
        )


def _drop_joined(space: Space, conditions: tuple[Condition, ...], points: Array) -> Array:
    """Keep the points (count, 2) that lie on both faces of no tie, and at no relation's point."""
    mesh, sides = space.cells.drawn, space.points.sides
    for condition in conditions:
        if not len(points):
            break
        if condition.kind == "tie":
            face, opposite = _find_faces(mesh, sides, condition)
            points = points[
                ~(are_on_sides(mesh, face, points) & are_on_sides(mesh, opposite, points))
            ]
        elif condition.kind == "relation":
            for probe in condition.probes:
                if probe.place.at is not None:
                    points = points[
                        np.hypot(*(points - probe.place.at).T) > POINT_TOLERANCE * mesh.extent
                    ]
    return points


def _find_faces(mesh: Mesh, sides: Sides, tie: Condition) -> tuple[Array, Array]:
    """Find the sides (count, 2) of a tie's `on` and of its `to`.

    A tie with no `to` may hold both faces of a joint, and those run in opposite directions.
    """

    def find_pairs(place: Place) -> Array:
        return half_edge_ends(mesh, select_edges(mesh, sides, place).halves[:, 0])

    face = find_pairs(tie.probes[0].place)
    if tie.to is not None:
        return face, find_pairs(tie.to)
    forwards = (np.diff(as_complex(mesh.vertices[face]))[:, 0] * SLANT).real > 0
    return face[forwards], face[~forwards]
