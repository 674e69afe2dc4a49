"""The normal and the curvature of edges, and the nearest point on them."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.topology import half_edge_ends, is_boundary_side
from mefisto.modules.geometry.validity import as_complex

MAX_SMOOTH_ANGLE = 0.01  # radians; two sides that meet at a smaller angle are one smooth edge


def compute_edge_frames(mesh: Mesh, sides: Sides, halves: Array, fractions: Array) -> Array:
    """Compute the true outward normal and the curvature (halves, points, 3) along half-edges.

    Where one of them runs smoothly into another or into the boundary, both get the same frame at
    their common vertex. Two normals that differ by rounding would otherwise both hold there.
    """
    pairs = half_edge_ends(mesh, halves)
    tangent, bending = _compute_tangents(mesh, pairs, fractions)
    boundary = np.setdiff1d(sides.halves[is_boundary_side(sides), 0], halves)
    away, joint_bending = _smooth_joints(mesh, np.vstack([pairs, half_edge_ends(mesh, boundary)]))
    for end, sign in (0, 1), (1, -1):
        tangent[:, fractions == end] = sign * away[: len(pairs), end, None]
        bending[:, fractions == end] = joint_bending[: len(pairs), end, None]
    normal = -1j * tangent
    result = np.stack([normal.real, normal.imag, -(bending * normal.conj()).real], axis=-1)
    result[..., :2][abs(result[..., :2]) < 1e-12] = 0
    return result


def find_directions(mesh: Mesh, pairs: Array) -> Array:
    """Give the complex unit tangents (sides, 2) into true sides, from each of their ends.

    Where two run smoothly into each other, theirs are exactly opposite.
    """
    return _smooth_joints(mesh, pairs)[0]


def find_nearest_sides(mesh: Mesh, pairs: Array, points: Array) -> tuple[Array, Array, Array]:
    """Find for each point the nearest of these sides, the fraction along it, and the distance."""
    starts = as_complex(mesh.vertices[pairs[:, 0]])
    chords = as_complex(mesh.vertices[pairs[:, 1]]) - starts
    targets, nearest = as_complex(points), np.empty(len(points), int)
    step = max(1, 2_000_000 // len(pairs))
    for first in range(0, len(points), step):
        local = (targets[first : first + step, None] - starts) / chords
        gaps = abs((local - local.real.clip(0, 1)) * chords)
        nearest[first : first + step] = gaps.argmin(axis=1)
    fraction = project_onto_sides(mesh, pairs[nearest], points)
    feet = as_complex(evaluate_sides(mesh, pairs[nearest], fraction[:, None]))[:, 0]
    return nearest, fraction, abs(targets - feet)


def project_onto_sides(mesh: Mesh, pairs: Array, points: Array) -> Array:
    """Project each point onto its own side, and return the fraction of the way along it."""
    targets, fraction = as_complex(points), np.full(len(points), 0.5)
    for _ in range(10 if len(mesh.bends.sides) else 1):
        here, speed = (
            as_complex(evaluate_sides(mesh, pairs, fraction[:, None], k))[:, 0] for k in (0, 1)
        )
        with np.errstate(all="ignore"):
            fraction = (fraction + np.nan_to_num(((targets - here) / speed).real)).clip(0, 1)
    return fraction


def _compute_tangents(mesh: Mesh, pairs: Array, fractions: Array) -> tuple[Array, Array]:
    """Compute the unit tangent and its derivative by length, as complex numbers."""
    inside = fractions
    speed = as_complex(evaluate_sides(mesh, pairs, inside, 1))
    if (stalled := ~(abs(speed) > 0) | ~np.isfinite(speed)).any():  # as s^2 or sqrt(s) is at 0
        inside = np.where(stalled, fractions + 1e-7 * np.sign(0.5 - fractions), fractions)
        speed = as_complex(evaluate_sides(mesh, pairs, inside, 1))
    tangent = speed / abs(speed)
    across = (as_complex(evaluate_sides(mesh, pairs, inside, 2)) / tangent).imag
    return tangent, 1j * tangent * across / abs(speed) ** 2


def _smooth_joints(mesh: Mesh, pairs: Array) -> tuple[Array, Array]:
    """Return the direction into each side and its bending at both ends (sides, 2).

    Both are averaged where two sides run smoothly into each other.
    """
    tangent, bending = _compute_tangents(mesh, pairs, np.array([0.0, 1.0]))
    away, bending = (tangent * [1, -1]).ravel(), bending.ravel()
    # A file's sides only approximate their curve, so they meet at a fraction of their own turn.
    bends = find_bends(mesh.bends, pairs)
    from_file = np.append(mesh.bends.carriers >= len(mesh.bends.curves), False)[bends]
    tolerance = np.repeat(from_file * abs(np.angle(tangent[:, 1] / tangent[:, 0])) / 4, 2)
    vertices = pairs.ravel()
    order = np.argsort(vertices, kind="stable")
    smooth_away, smooth_bending = away.copy(), bending.copy()
    for apart in range(1, 5):
        a, b = order[:-apart], order[apart:]
        smooth = abs(np.angle(-away[a] / away[b])) < MAX_SMOOTH_ANGLE + tolerance[a] + tolerance[b]
        a, b = (ends[smooth & (vertices[a] == vertices[b])] for ends in (a, b))
        mean = (away[a] - away[b]) / abs(away[a] - away[b])
        smooth_away[a], smooth_away[b] = mean, -mean
        smooth_bending[a] = smooth_bending[b] = (bending[a] + bending[b]) / 2
    return smooth_away.reshape(-1, 2), smooth_bending.reshape(-1, 2)
