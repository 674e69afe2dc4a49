"""Where a vertex may go: anywhere, along the line that it lies on, or nowhere."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.mesh import CellGroup, EdgeGroup, Mesh
from mefisto.modules.geometry.curves import evaluate_carriers, evaluate_sides, find_bends
from mefisto.modules.geometry.edges import project_onto_sides
from mefisto.modules.geometry.topology import next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex

ALIGNED = 1e-5  # of a side's length: files often round their coordinates to six digits
SMOOTH = 0.05  # radians; a file's curved sides only approximate their curve, and meet at a kink


def describe_side_role(mesh: Mesh, a: int, b: int, beside: Array) -> str:
    """Say what the side from a to b marks, between the cells `beside` it; empty if nothing."""
    roles = ["is on the boundary"] * (len(beside) == 1)
    key = side_keys(np.array([a]), np.array([b]))
    for edges in mesh.edge_groups:
        if (side_keys(edges.sides[:, 0], edges.sides[:, 1]) == key).any():
            roles.append(f"belongs to the group {_group_label(edges)}")
    for group in mesh.cell_groups:
        if np.isin(beside, group.cells).sum() == 1:
            roles.append(f"bounds the group {_group_label(group)}")
    if not roles and find_bends(mesh.bends, np.array([[a, b]]))[0] >= 0:
        roles.append("follows a curve")
    return " and ".join(roles)


def move_vertex(mesh: Mesh, vertex: int, fan: Array, target: Array) -> Mesh:
    """Move a vertex, whose cells are `fan`, to the target.

    One on the boundary or on a group's line goes to the nearest point of that line.
    """
    rails = _find_rails(mesh, vertex, fan)
    if len(rails):
        fractions = np.array([_project_on_rail(mesh, rail, target) for rail in rails])
        feet = evaluate_sides(mesh, rails, fractions[:, None])[:, 0]
        ahead = int(np.argmin(abs(as_complex(feet - target))))
        target = feet[ahead]
        mesh = _update_spans(mesh, rails[[ahead, 1 - ahead]], fractions[ahead], target)
    vertices = mesh.vertices.copy()
    vertices[vertex] = target
    return dataclasses.replace(mesh, vertices=vertices)


def _group_label(group: CellGroup | EdgeGroup) -> str:
    """Name a group for a message, by its name or else its number."""
    return excerpt(group.name) if group.name else str(group.number)


def _find_rails(mesh: Mesh, vertex: int, fan: Array) -> Array:
    """Find the two sides (2, 2) that a vertex slides on, each starting from it; none if free.

    Raises BadInput if the vertex must stay.
    """
    for group in mesh.edge_groups:
        if vertex in group.vertices:
            raise BadInput(
                f"it marks the point of the group {_group_label(group)}, so it must stay."
            )
    starts, ends = mesh.cells[fan], next_corners(mesh.cells[fan])
    others = np.where(starts == vertex, ends, np.where(ends == vertex, starts, -1))
    roles = {
        other: describe_side_role(mesh, vertex, other, fan[(others == other).any(axis=1)])
        for other in np.unique(others[others >= 0]).tolist()
    }
    rails = np.array([[vertex, other] for other, role in roles.items() if role]).reshape(-1, 2)
    if len(rails) and not (len(rails) == 2 and _is_one_line(mesh, rails)):
        raise BadInput(
            "it is at a corner or at the end of a curve, so it must stay. If the sides there "
            "stand for one smooth curve, give that as a [[curve]]."
        )
    if len(set(filter(None, roles.values()))) > 1:
        raise BadInput("it is at the end of a group, so it must stay.")
    return rails


def _is_one_line(mesh: Mesh, rails: Array) -> bool:
    """Test whether the two rails continue one another, as one straight line or smooth curve."""
    if _are_polynomials(mesh, rails):
        one, other = as_complex(evaluate_sides(mesh, rails, np.zeros(1), 1))[:, 0]
        return bool(abs(np.angle(-one / other)) < SMOOTH)
    middles = evaluate_sides(mesh, rails, np.array([0.5]))[:, 0]
    gaps = [
        _extend_to_point(mesh, rail, middle)[1]
        for rail, middle in zip(rails, middles[::-1], strict=True)
    ]
    lengths = abs(np.diff(as_complex(mesh.vertices[rails])))
    tangents = as_complex(evaluate_sides(mesh, rails, np.array([0.01]), 1))[:, 0]
    onwards = (tangents[0] * tangents[1].conj()).real < 0  # unlike the faces at a crack's tip
    return bool(onwards and np.max(gaps) <= ALIGNED * lengths.max())


def _are_polynomials(mesh: Mesh, rails: Array) -> bool:
    """Test whether both rails are curved by polynomials, as a file's curved sides are."""
    bend_rows = find_bends(mesh.bends, rails)
    return bool(
        (bend_rows >= 0).all() and (mesh.bends.carriers[bend_rows] >= len(mesh.bends.curves)).all()
    )


def _project_on_rail(mesh: Mesh, rail: Array, target: Array) -> float:
    """Find the fraction of a side at which it is nearest to the target.

    It samples ever closer, since Newton's method strays for a target that is far from a curve.
    """
    if find_bends(mesh.bends, rail[None])[0] < 0:
        return float(project_onto_sides(mesh, rail[None], target[None])[0])
    best = 0.5
    for reach in 0.5 / 16 ** np.arange(7):
        trials = (best + reach * np.linspace(-1, 1, 33)).clip(0, 1)
        best = trials[
            abs(as_complex(evaluate_sides(mesh, rail[None], trials)[0] - target)).argmin()
        ]
    return float(best)


def _extend_to_point(mesh: Mesh, rail: Array, point: Array) -> tuple[float, float]:
    """Continue a side behind its start; return the fraction nearest to a point, and the gap."""
    fraction = np.zeros(1)
    with np.errstate(all="ignore"):
        for _ in range(12):
            here, speed = (
                as_complex(evaluate_sides(mesh, rail[None], fraction, k))[0] for k in (0, 1)
            )
            gap = complex(*point) - here
            fraction = fraction + (gap / speed).real
            if not abs((gap / speed).real[0]) > 1e-14:
                break
    return float(fraction[0]), float(abs(gap[0]))


def _update_spans(mesh: Mesh, rails: Array, fraction: float, point: Array) -> Mesh:
    """Update the curved rails for a slide: the first gives up its part up to `fraction`."""
    bends, bend_rows = mesh.bends, find_bends(mesh.bends, rails)
    spans, carriers, polynomials = bends.spans.copy(), bends.carriers.copy(), bends.polynomials
    ends = (bends.sides[bend_rows[bend_rows >= 0], 0] != rails[0, 0]).astype(int)
    fractions = np.array([fraction, _extend_to_point(mesh, rails[1], point)[0]])[bend_rows >= 0]
    rows = bend_rows[bend_rows >= 0]
    spans[rows, ends] += fractions * (spans[rows, 1 - ends] - spans[rows, ends])
    if _are_polynomials(mesh, rails):
        polynomials = np.concatenate([polynomials, _refit_polynomial(mesh, rails, fraction)[None]])
        carriers[rows[1]] = len(bends.curves) + len(polynomials) - 1
        spans[rows[1]] = ends[1], 1 - ends[1]
    changed = dataclasses.replace(bends, carriers=carriers, spans=spans, polynomials=polynomials)
    with np.errstate(all="ignore"):
        reached = evaluate_carriers(changed, carriers[rows], spans[rows, ends][:, None])[:, 0]
    lengths = abs(np.diff(as_complex(mesh.vertices[rails])))
    if not (abs(as_complex(reached - point)) <= 10 * ALIGNED * lengths.max()).all():
        raise BadInput("its curve cannot be followed so far. Move the vertex in smaller steps.")
    return dataclasses.replace(mesh, bends=changed)


def _refit_polynomial(mesh: Mesh, rails: Array, fraction: float) -> Array:
    """Place the nodes of a polynomial from the vertex's new place to the second rail's far end."""
    ahead, behind = abs(np.diff(as_complex(mesh.vertices[rails])))[:, 0]
    along = np.linspace(-fraction * ahead, behind, mesh.bends.polynomials.shape[1])
    fractions = np.stack([-along / ahead, along / behind]).clip(0, 1)
    on_first, on_second = evaluate_sides(mesh, rails, fractions)
    return np.asarray(np.where(along[:, None] < 0, on_first, on_second))
