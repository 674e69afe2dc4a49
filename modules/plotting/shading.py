"""The true outlines of sides, and the shading of the cells within them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.topology import half_edge_ends


def sample_true_sides(mesh: Mesh, pairs: Array) -> Array:
    """Sample sides as lines (sides, points, 2), which follow the exact curves."""
    bent = np.count_nonzero(find_bends(mesh.bends, pairs) >= 0)
    steps = int(np.clip(4000 // len(pairs), 2, 32)) if bent else 1
    return evaluate_sides(mesh, pairs, np.linspace(0, 1, steps + 1))


def shade_cells(axes: Axes, mesh: Mesh, sides: Sides, cells: Array, **style: object) -> PathPatch:
    """Fill the loops around some cells, which takes no longer for a million than for a few."""
    from scipy.sparse import csgraph, csr_array

    inside = np.zeros(len(mesh.cells) + 1, bool)
    inside[cells] = True
    member = inside[sides.halves // 4]
    pairs = half_edge_ends(mesh, sides.halves[member & ~member[:, ::-1]])
    by_start, by_end = pairs.argsort(axis=0, kind="stable").T.astype(np.int32)
    following = csr_array((np.ones(len(pairs)), (by_end, by_start)), (len(pairs),) * 2)
    firsts = np.unique(csgraph.connected_components(following)[1], return_index=True)[1]
    lines = sample_true_sides(mesh, pairs)
    loops = [lines[csgraph.depth_first_order(following, first, True, False)] for first in firsts]
    path = Path.make_compound_path(*(Path(loop.reshape(-1, 2)) for loop in loops))
    patch = PathPatch(path, linewidth=0, **style)
    patch.set_in_layout(False)
    axes.add_artist(patch)
    return patch
