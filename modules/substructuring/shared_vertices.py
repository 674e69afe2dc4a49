"""Where parts meet: the vertices that they share, and the refusal of any other contact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.search.coincident_points import find_coincident_pairs, is_among
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE
from mefisto.modules.geometry.topology import half_edge_ends
from mefisto.modules.geometry.validity import as_complex

TOUCHING = 0.01  # of a side's length: a narrower gap is taken for a mistake
PIECES = 8  # of a curved side


@dataclass(frozen=True)
class BodyOutline:
    """The outline of a placed part, or of the case's own mesh, and the nodes where it may join."""

    label: str
    outline: Array  # (sides, 3, 2) anticlockwise round the body
    nodes: Array  # (count, 2) the vertices at which it may be joined


def sample_outline(mesh: Mesh, half_edges: Array) -> Array:
    """Sample the start, the middle and the end of some half-edges: (sides, 3, 2)."""
    return evaluate_sides(mesh, half_edge_ends(mesh, half_edges), np.array([0, 0.5, 1]))


def outline_box(outline: Array) -> Array:
    """Find the bounding box (2, 2) of an outline, with a margin for what counts as touching."""
    sag = np.hypot(*(outline[:, 1] - outline[:, ::2].mean(axis=1)).T).max()
    margin = TOUCHING * np.hypot(*(outline[:, 2] - outline[:, 0]).T).max() + sag
    return np.array([outline.min(axis=(0, 1)) - margin, outline.max(axis=(0, 1)) + margin])


def find_box_overlaps(boxes: Array, others: Array) -> Array:
    """Tell whether each of the boxes meets each of the others: (boxes, others)."""
    meet = (boxes[:, None, 0] <= others[:, 1]) & (boxes[:, None, 1] >= others[:, 0])
    return np.asarray(meet.all(axis=2))


def match_shared_nodes(bodies: Sequence[BodyOutline]) -> list[Array]:
    """Find, for each body's nodes, the first node that coincides, counted through the bodies.

    Raises `BadInput` if bodies overlap, or touch anywhere but at such nodes.
    """
    outlines = np.concatenate([body.outline for body in bodies])
    shortest = np.hypot(*(outlines[:, 2] - outlines[:, 0]).T).min()
    near = min(POINT_TOLERANCE * np.ptp(outlines, axis=(0, 1)).max(), TOUCHING * shortest / 10)
    near += 8 * np.spacing(abs(outlines).max())
    ends = np.cumsum([len(body.nodes) for body in bodies])
    firsts = np.split(np.arange(ends[-1]), ends[:-1])
    boxes = np.array([outline_box(body.outline) for body in bodies])
    for later, earlier in zip(
        *np.nonzero(np.tril(find_box_overlaps(boxes, boxes), -1)), strict=True
    ):
        one, other = bodies[later], bodies[earlier]
        matched, partners = find_coincident_pairs(one.nodes, other.nodes, near)
        for twice in np.bincount(matched)[matched] > 1, np.bincount(partners)[partners] > 1:
            if twice.any():
                raise BadInput(
                    f"{other.label} and {one.label} meet at the mouth of a crack, at "
                    f"{format_point(one.nodes[matched[twice.argmax()]])}, where two nodes "
                    "coincide. Put the whole crack inside one of them."
                )
        firsts[later][matched] = np.minimum(firsts[later][matched], firsts[earlier][partners])
        _require_apart(one, other, boxes[earlier], one.nodes[matched], near)
        _require_apart(other, one, boxes[later], one.nodes[matched], near)
    return firsts


def _require_apart(
    one: BodyOutline, other: BodyOutline, box: Array, shared: Array, near: float
) -> None:
    """Refuse a vertex of one body that is on or in the other, unless they share it."""
    starts = one.outline[:, 0]
    sides = one.outline[((starts >= box[0]) & (starts <= box[1])).all(axis=1)]
    if not len(sides):
        return
    loose = sides[~is_among(sides[:, 0], shared, near), 0]
    start, chord, length = _straighten(other.outline)
    step = max(1, 500_000 // len(start))
    for first in range(0, len(loose), step):
        local = (as_complex(loose[first : first + step])[:, None] - start) / chord
        gaps = abs((local - local.real.clip(0, 1)) * chord)
        if (touching := (gaps <= TOUCHING * length).any(axis=1)).any():
            raise BadInput(
                f"{one.label} touches {other.label} at "
                f"{format_point(loose[first + touching.argmax()])}, but they have no external "
                "nodes that coincide there, so a crack would be left. Make that edge external in "
                "[condense], with the same nodes on both sides; or move them apart."
            )
    ends = as_complex(sides)
    inside = ends[:, 1] + 1j * TOUCHING * (ends[:, 2] - ends[:, 0])
    for first in range(0, len(inside), step):
        away = start - inside[first : first + step, None]
        if (within := abs(np.angle((away + chord) * away.conj()).sum(axis=1)) > np.pi).any():
            raise BadInput(
                f"{one.label} and {other.label} overlap, as at "
                f"{format_point(sides[first + within.argmax(), 1])}. Check `rotate`, which turns a "
                "part about the origin, and `translate`, which comes after it."
            )


def _straighten(outline: Array) -> tuple[Array, Array, Array]:
    """Cut an outline into straight pieces: complex starts and chords, and their sides' lengths."""
    a, middle, b = as_complex(outline).T[..., None]
    sag, length = middle - (a + b) / 2, abs(b - a)
    count = PIECES if (abs(sag) > TOUCHING * length / 10).any() else 1
    t = np.linspace(0, 1, count + 1)
    points = a + t * (b - a) + 4 * t * (1 - t) * sag
    return points[:, :-1].ravel(), np.diff(points).ravel(), np.repeat(length, count)
