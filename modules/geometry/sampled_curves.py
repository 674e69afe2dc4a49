"""Tell the straight sides that sample a curve from those of a polygon that is meant."""

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import find_bends
from mefisto.modules.geometry.validity import as_complex

MAX_SAMPLED_TURN = np.radians(37)  # a sharper turn is more likely a corner than a sample
MIN_TURN = 1e-3  # radians; sides that turn less are in line
SAME_CORNER = 1e-3  # of the mesh's extent: a curve's corner this near a vertex is that vertex


def find_sampled_corners(
    mesh: Mesh, pairs: Array, drawn: tuple[Point, ...] | None, min_turn: float = MIN_TURN
) -> Array:
    """Find the vertices where three corners in a row turn gently the same way.

    `pairs` (sides, 2) are distinct sides, on the boundary or inside. The corners in `drawn` are
    meant as corners, and with None all are.
    """
    if drawn is None or not len(pairs):
        return np.empty(0, int)
    z = as_complex(mesh.vertices)
    pairs = pairs[find_bends(mesh.bends, pairs) < 0]
    steps = np.vstack([pairs, pairs[:, ::-1]])  # each side in both senses
    following = _link_steps(steps)
    chords = z[steps[:, 1]] - z[steps[:, 0]]
    turns = np.where(following >= 0, np.angle(chords[following] / chords), 0)
    precision = mesh.precision + 4 * np.spacing(abs(z).max())
    noise = 2 * precision * (1 / abs(chords) + 1 / abs(chords[following]))
    is_corner = abs(turns) > np.maximum(min_turn, noise)
    is_gentle = is_corner & (abs(turns) < MAX_SAMPLED_TURN)
    for corner in drawn:
        is_gentle &= abs(z[steps[:, 1]] - complex(*corner)) > SAME_CORNER * mesh.extent

    ahead = following  # the next step that ends in a corner, found by doubling the stride
    for _ in range(len(steps).bit_length()):
        ahead = np.where((ahead >= 0) & ~is_corner[ahead], ahead[ahead], ahead)
    senses, ahead = np.append(np.sign(turns) * is_gentle, 0), np.append(ahead, -1)
    first = np.flatnonzero(abs(senses + senses[ahead] + senses[ahead[ahead]]) == 3)
    return np.unique(steps[np.concatenate([first, ahead[first], ahead[ahead[first]]]), 1])


def _link_steps(steps: Array) -> Array:
    """Give each directed side the one that continues it, or -1 where a line ends or branches."""
    count, numbers = len(steps), np.arange(len(steps))
    degrees = np.bincount(steps[:, 0])
    leaving = np.bincount(steps[:, 0], numbers).astype(int)  # the sum of their numbers
    back = (numbers + count // 2) % max(count, 1)
    return np.where(degrees[steps[:, 1]] == 2, leaving[steps[:, 1]] - back, -1)
