"""Nested dissection (George, 1973) of the blocks, by `coordinate_bisection`.

An equation belongs to the smallest part that holds all its blocks, so the order is valid whatever
the cuts, and ties between distant cells need no care.
"""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import BlockPattern
from mefisto.modules.linalg.ordering.coordinate_bisection import AXES, DIRECTIONS, bisect_blocks
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import empty_aligned, octets, prefetch

LEAF_EQUATIONS = 24  # a part with about this many equations is not cut
PREFETCH_DISTANCE = (
    8  # blocks: in a mesh from a file they lie anywhere, so each is asked for before its turn
)


def nested_dissection(
    pattern: BlockPattern, projections: Array, point: Array, late: Array
) -> tuple[Array, Array]:
    """Order the equations by nested dissection.

    Returns the new number of each equation, and where each separator and each leaf begins.
    `projections`, from `project_blocks`, places the blocks, and is overwritten. Equations at the
    same `point` follow one another. Those marked `late` come last in their part, where their pivots
    have filled in.
    """
    starts, members = pattern.flat()
    spans = _find_hub_spans(pattern, starts, members, projections, point)
    order = np.arange(pattern.blocks, dtype=np.int32)
    leaf = max(2, round(LEAF_EQUATIONS * pattern.blocks / pattern.equations))
    parts = bisect_blocks(projections, order, spans, leaf)
    del spans

    home = np.full((pattern.equations, 2), -1, np.int32)
    met = np.empty(pattern.equations + 1, np.int32)  # the last is written to, and not counted
    parent, begins = np.empty(len(parts), np.int32), np.zeros(2 * len(parts) + 2, np.int32)
    _find_blocks(parts, order, starts, members, home, met, parent)
    numbers = np.empty(pattern.equations, np.int32)
    _number_by_parts(parts, parent, home, met[:-1], late, begins, numbers)
    return numbers, begins[::2][np.diff(begins[::2], prepend=-1) > 0]


def project_blocks(groups: Sequence[Array], dof_point: Array, xy: Array) -> Array:
    """Compute the greatest projection (blocks, directions) of each block's points on each axis."""
    origin, size = xy[0], float(xy.max() - xy.min()) or 1.0
    projections = empty_aligned(DIRECTIONS * sum(map(len, groups)), np.float32).reshape(
        -1, DIRECTIONS
    )
    ends = np.cumsum([len(dofs) for dofs in groups])
    for dofs, rows in zip(groups, np.split(projections, ends), strict=False):
        _project(dofs, dof_point, xy, origin[0], origin[1], 1 / size, AXES, rows)
    return projections


def _find_hub_spans(
    pattern: BlockPattern, starts: Array, members: Array, projections: Array, point: Array
) -> Array:
    """Find, for each hub, the least and then the greatest projections of its blocks."""
    degree = np.zeros(pattern.equations + 1, np.int32)
    _count_blocks(members, degree)
    first = np.r_[True, point[1:] != point[:-1]]
    hubs = np.flatnonzero(first & (degree[:-1] >= 3))
    if 8 * len(hubs) < pattern.blocks:  # the unknowns are on the sides
        hubs = np.flatnonzero(first & (degree[:-1] >= 2))
    hub_of = degree
    hub_of[:] = -1
    hub_of[hubs] = np.arange(len(hubs), dtype=np.int32)
    spans = empty_aligned(2 * DIRECTIONS * len(hubs), np.float32).reshape(-1, 2 * DIRECTIONS)
    spans[:] = np.repeat(np.array([np.inf, -np.inf], np.float32), DIRECTIONS)
    _widen_spans(starts, members, hub_of, projections, spans)
    return spans


@compiled
def _project(
    dofs: Array,
    dof_point: Array,
    xy: Array,
    x: float,
    y: float,
    scale: float,
    axes: Array,
    projections: Array,
) -> None:
    """Write each block's greatest projections, measured from (x, y) and scaled."""
    cosines, sines, size = octets(axes, 0)[0], octets(axes, 0)[1], dofs.shape[1]
    for block in range(len(dofs)):
        greatest, later = cosines, at(dofs, min(block + PREFETCH_DISTANCE, len(dofs) - 1) * size)
        for i in range(size):
            prefetch(
                dof_point, at(dofs, min(block + 2 * PREFETCH_DISTANCE, len(dofs) - 1) * size)[i]
            )
            prefetch(xy, 2 * dof_point[later[i]])
            place = at(xy, 2 * dof_point[at(dofs, block * size)[i]])
            projection = cosines * ((place[0] - x) * scale) + sines * ((place[1] - y) * scale)
            greatest = max(greatest, projection) if i else projection
        octets(projections, 0)[block] = greatest


@compiled
def _count_blocks(members: Array, degree: Array) -> None:
    """Count, into `degree`, the blocks that hold each equation."""
    for k in range(len(members)):
        degree[members[k]] += 1


@compiled
def _widen_spans(
    starts: Array, members: Array, hub_of: Array, projections: Array, spans: Array
) -> None:
    """Widen each hub's span to take in the projections of all its blocks."""
    for block in range(len(projections)):
        projection = octets(projections, 0)[block]
        for k in range(starts[block], starts[block + 1]):
            hub = hub_of[at(members, k)[0]]
            if hub >= 0:
                span = octets(spans, 2 * DIRECTIONS * hub)
                span[0], span[1] = min(span[0], projection), max(span[1], projection)


@compiled
def _find_blocks(
    parts: Array,
    order: Array,
    starts: Array,
    members: Array,
    home: Array,
    met: Array,
    parent: Array,
) -> None:
    """Note each equation's first leaf and last block, and the order in which they are `met`."""
    count = 0
    for part in range(len(parts)):
        begin, end = parts[part, 0], parts[part, 1]
        if part and parts[part - 1, 1] == end:
            # Until it has a parent, a part points to the one before all that it holds.
            left = parent[part - 1]
            parent[part] = parent[left]
            parent[left] = parent[part - 1] = part
            continue
        parent[part] = part - 1
        for place in range(begin, end):
            block, last = order[place], len(order) - 1
            prefetch(starts, order[min(place + 3 * PREFETCH_DISTANCE, last)])
            prefetch(members, starts[order[min(place + 2 * PREFETCH_DISTANCE, last)]])
            later = order[min(place + PREFETCH_DISTANCE, last)]
            for k in range(starts[later], starts[later + 1]):
                prefetch(home, 2 * members[k])
            for k in range(starts[block], starts[block + 1]):
                equation = members[k]
                if equation >= 0:  # with no branch on the rest, which could not be foreseen
                    extent = at(home, 2 * equation)
                    first, at(met, count)[0] = extent[0], equation
                    count += first < 0
                    extent[0], extent[1] = part if first < 0 else first, place


@compiled
def _number_by_parts(
    parts: Array, parent: Array, home: Array, met: Array, late: Array, begins: Array, numbers: Array
) -> None:
    """Number the equations part by part, and within a part in the order that they were `met`.

    So a smaller part meets a separator in one stretch.
    """
    for equation in range(len(home)):
        part = home[equation, 0]
        while parts[part, 1] <= home[equation, 1]:
            part = parent[part]
        numbers[equation] = 2 * part + late[equation] + 1
        begins[numbers[equation] + 1] += 1
    for k in range(1, len(begins)):
        begins[k] += begins[k - 1]
    for k in range(len(met)):
        group = numbers[met[k]]
        numbers[met[k]] = begins[group]
        begins[group] += 1
