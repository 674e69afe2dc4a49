"""Fixed values along edges that keep their true totals, which the values at the nodes may not.

A value that the nodes can follow is met at them. For one that is stepped or narrow, as in
projection-based interpolation (Demkowicz, 2006), a vertex takes the limit along each side, and the
side's nodes make up its moments, within its range. Where the sides differ at a vertex, one value
must hold there, and the inner nodes then bring the flow that this takes from their side.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.case.analysis import Stations
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions.calculus import CURVATURE
from mefisto.modules.expressions.intervals import bound
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.dofs.pressures import list_velocities
from mefisto.modules.fem.quadrature.boxes import Boxes, enclose, integrate_bounds, refine_boxes
from mefisto.modules.fem.quadrature.in_time import sample_fix
from mefisto.modules.geometry.edges import project_onto_sides

FRAME_NAMES = ("x", "y", "nx", "ny", CURVATURE)  # the columns of `ConstraintRows.frame`
NUDGE = 1e-4  # of a side: how far from a vertex a limit is taken
MIN_DEFECT = 1e-3  # of the value's range on a side: a mean error below this is left as it is
MAX_SLOPE = 2.0  # in whole ranges of the value from one node to the next: a steeper ramp is a step
MIN_STEP = 0.01  # of the value's range on a side
TOLERANCE = 1e-8  # of the total, for each piece of a side
MAX_SPLITS = 64  # for each side, on average


class SideNodes(NamedTuple):
    """The rows of some fixed sides that have equally many nodes, in order along each side."""

    rows: Array  # (sides, nodes)
    fractions: Array  # (nodes,) how far along a side each lies, from 0 to 1

    def tabulate(self, fractions: Array) -> Array:
        """Evaluate the nodes' Lagrange polynomials (..., nodes) at some fractions (...)."""
        powers = np.arange(len(self.fractions))
        inverse = np.linalg.inv(self.fractions[:, None] ** powers)
        return np.asarray(fractions[..., None] ** powers @ inverse)

    @property
    def weights(self) -> Array:
        """The weights (nodes,) of Newton and Cotes' rule on the unit interval."""
        nodes, weights = quadrature.interval_rule(len(self.fractions))
        return np.asarray(weights @ self.tabulate(nodes))

    def measure(self, frame: Array) -> Array:
        """Give the length (sides, nodes) that each node stands for, by Newton and Cotes' rule."""
        lengths = np.linalg.norm(np.diff(frame[self.rows, :2], axis=1), axis=2).sum(axis=1)
        return np.outer(lengths, self.weights)


def group_by_side(
    mesh: Mesh, points: Points, constraints: Constraints, chosen: Array
) -> Iterator[SideNodes]:
    """Group those of the `chosen` rows that fix values alone, at evenly spaced nodes of sides."""
    rows = constraints.rows
    is_fix = np.array([condition.kind == "fix" for condition in constraints.conditions] + [False])
    is_fix[rows.condition[rows.derivative.any(axis=1)]] = False
    chosen = chosen[is_fix[rows.condition[chosen]] & (rows.side[chosen] >= 0)]
    if not len(chosen):
        return
    along = project_onto_sides(mesh, points.sides.ends[rows.side[chosen]], rows.frame[chosen, :2])
    keys = np.column_stack([rows.condition, rows.cell, rows.side])[chosen]
    order = np.lexsort((along, *keys.T[::-1]))
    counts = np.unique(keys, axis=0, return_counts=True)[1]
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 1]):
        members = order[starts[counts == count, None] + np.arange(count)]
        fractions = np.linspace(0, 1, count)
        is_even = abs(along[members] - fractions).max(axis=1) < 0.02
        yield SideNodes(chosen[members[is_even]], fractions)


def fit_edge_values(
    sides: SideNodes, constraints: Constraints, value: Expr, stations: Stations | None, g: Array
) -> Array:
    """Correct g (rows, stations) in place, on the sides where a value is stepped or narrow.

    The result is the rows of those sides, and of the sides where the polynomial overshoots a kink.
    """
    rows, features = constraints.rows, list_features([value], ("x", "y"))
    corners = rows.frame[sides.rows, :2].T
    box = {n: enclose(c.min(0), c.max(0), 0.1) for n, c in zip("xy", corners, strict=True)}
    slack = 1e-9 * np.ptp(corners, axis=1).max(axis=0)
    box = {name: b._replace(low=b.low - slack, high=b.high + slack) for name, b in box.items()}
    is_rough = sum(bound(feature, box).roughness for feature in features) + 0 * slack > 0
    if not is_rough.any():
        return sides.rows[:0]
    is_kinked = sum(bound(feature, box, np.inf).roughness for feature in features) + 0 * slack > 0
    everywhere = g[sides.rows] / rows.gain[sides.rows, None]
    whole_range = _measure_range(everywhere.reshape(1, -1, g.shape[1]))[0]
    sides, is_kinked = sides._replace(rows=sides.rows[is_rough]), is_kinked[is_rough]
    fit = _SideFit(sides, rows.frame[sides.rows], value, stations)
    gains = rows.gain[sides.rows, None]
    nodal, is_unresolved = everywhere[is_rough], np.zeros(len(sides.rows), bool)
    with suppress(BadInput), np.errstate(all="ignore"):  # a table may end between the nodes
        fit.take_limits(nodal)
        if len(sides.fractions) > 2:
            profile = fit.trace(features)
            is_narrow = fit.flag_narrow(nodal, profile, whole_range)
            is_unresolved = is_narrow | (is_kinked & fit.flag_overshoots(nodal, profile))
            low, high = profile.bound(nodal)
            is_off = fit.match_moments(nodal, profile, is_narrow)
            if is_off.any():
                is_free = ~_flag_tied_rows(constraints)[sides.rows]
                nodal[is_off] = fit.limit(nodal, low, high, is_free)[is_off]
        g[sides.rows] = np.where(np.isfinite(nodal), nodal * gains, g[sides.rows])
    return sides.rows[is_unresolved]


def _measure_range(values: Array) -> Array:
    """Give the widest range (sides,), at any station, of values (sides, points, stations)."""
    return np.asarray(np.hypot(np.ptp(values.real, axis=1), np.ptp(values.imag, axis=1)).max(1))


def _flag_tied_rows(constraints: Constraints) -> Array:
    """Flag the rows (rows,) that share a dof with a tie or a relation."""
    is_tie = np.array([condition.kind != "fix" for condition in constraints.conditions] + [False])
    matrix = abs(constraints.matrix.csr())
    return np.asarray(matrix @ (matrix.T @ is_tie[constraints.rows.condition]) > 0)


class _Profile(NamedTuple):
    """A value at the points of a rule that resolves it, side after side and in order along each."""

    owners: Array  # (points,) the side of each
    fractions: Array  # (points,)
    weights: Array  # (points,)
    values: Array  # (points, stations)
    starts: Array  # (sides,) the first point of each

    def bound(self, nodal: Array) -> tuple[Array, Array]:
        """Give the least and the greatest parts (sides, 1, parts), here and at the nodes."""
        parts, at_nodes = _split_parts(self.values.astype(nodal.dtype)), _split_parts(nodal)
        low = np.minimum(np.minimum.reduceat(parts, self.starts), at_nodes.min(axis=1))
        high = np.maximum(np.maximum.reduceat(parts, self.starts), at_nodes.max(axis=1))
        return low[:, None], high[:, None]


class _SideFit(NamedTuple):
    """A fixed value on some sides, with the frames (sides, nodes, 5) of their nodes."""

    sides: SideNodes
    frames: Array
    value: Expr
    stations: Stations | None

    def locate(self, owners: Array, fractions: Array) -> Array:
        """Interpolate the frames (owners, points, 5) at fractions (owners, points) of sides."""
        first = self.frames[owners, :1]
        return np.asarray(first + self.sides.tabulate(fractions) @ (self.frames[owners] - first))

    def sample(self, owners: Array, fractions: Array) -> Array:
        """Evaluate the value (owners, points, stations) at fractions (owners, points) of sides."""
        columns = self.locate(owners, fractions).reshape(-1, 5).T[..., None]
        frame = dict(zip(FRAME_NAMES, columns, strict=True))
        values = sample_fix(self.value, frame, self.stations)[0] + 0 * columns[0]
        return np.asarray(values.reshape(*fractions.shape, -1))

    def take_limits(self, nodal: Array) -> None:
        """Put its limit from within the side in place of a value that jumps at a vertex."""
        owners = np.arange(len(nodal))
        for end, fractions in (0, [NUDGE, 2 * NUDGE]), (-1, [1 - NUDGE, 1 - 2 * NUDGE]):
            near, far = self.sample(owners, np.tile(fractions, (len(owners), 1))).swapaxes(0, 1)
            at = nodal[:, end]
            jumps = abs(at - near) > 100 * abs(near - far) + 1e-6 * abs(nodal).max(axis=1)
            nodal[:, end] = np.where(jumps, 2 * near - far, at)

    def trace(self, features: list[Expr]) -> _Profile:
        """Sample the value on pieces of the sides, which are halved until it is smooth in each."""

        def assess(boxes: Boxes) -> Array:
            fractions = boxes.place(np.array([[0.0], [0.5], [1.0]]))[..., 0]
            x, y = self.locate(boxes.owners, fractions).T[:2]
            box = {"x": enclose(x.min(0), x.max(0)), "y": enclose(y.min(0), y.max(0))}
            return integrate_bounds([bound(feature, box) for feature in features], boxes.weight)

        count = len(self.frames)
        whole, max_splits = Boxes.cover(count, 1), MAX_SPLITS * (count + 100)
        pieces = refine_boxes(whole, assess, np.zeros(len(features)), TOLERANCE, max_splits)[0]
        pieces = pieces.select(np.lexsort((pieces.low[:, 0], pieces.owners)))
        nodes, weights = quadrature.interval_rule(2 * len(self.sides.fractions) + 3)
        fractions = pieces.place(nodes[:, None])[..., 0]
        values = self.sample(pieces.owners, fractions).reshape(fractions.size, -1)
        owners, weights = pieces.owners.repeat(len(nodes)), np.outer(pieces.weight, weights).ravel()
        starts = np.searchsorted(owners, np.arange(count))
        return _Profile(owners, fractions.ravel(), weights, values, starts)

    def flag_narrow(self, nodal: Array, profile: _Profile, whole_range: float) -> Array:
        """Flag the sides on which the value steps, or has a peak of which the nodes miss half."""
        low, high = profile.bound(nodal)
        owners, ranges = profile.owners[1:], (high - low).max(axis=(1, 2))
        rises = abs(np.diff(profile.values, axis=0)).max(axis=1)
        runs = np.diff(profile.fractions) / self.sides.fractions[1]
        allowed = (
            MAX_SLOPE * np.maximum(ranges, whole_range)[owners] * runs + MIN_STEP * ranges[owners]
        )
        is_step = (rises > allowed) & (owners == profile.owners[:-1])
        is_stepped = np.bincount(owners[is_step], minlength=len(nodal)) > 0
        is_hidden = ranges > 2 * _measure_range(nodal)
        return np.asarray((is_stepped | is_hidden) & (ranges > 1e-9 * abs(nodal).max(axis=(1, 2))))

    def flag_overshoots(self, nodal: Array, profile: _Profile) -> Array:
        """Flag the sides on which the interpolant leaves the range of the value."""
        low, high = profile.bound(nodal)
        between = self.sides.tabulate(np.linspace(0, 1, 65)) @ _split_parts(nodal)
        beyond = np.maximum(low - between, between - high).max(axis=(1, 2))
        return np.asarray(beyond > MIN_DEFECT * (high - low).max(axis=(1, 2)))

    def match_moments(self, nodal: Array, profile: _Profile, is_narrow: Array) -> Array:
        """Change the narrow sides' inner nodes so that ∫ tʲ (value − interpolant) dt = 0.

        The result flags the sides that were changed.
        """
        powers = np.arange(len(self.sides.fractions) - 2)
        tests = profile.weights[:, None] * profile.fractions[:, None] ** powers
        wanted = np.add.reduceat(tests[..., None] * profile.values[:, None], profile.starts)
        nodes, weights = quadrature.interval_rule(2 * len(self.sides.fractions))
        moments = (weights * nodes ** powers[:, None]) @ self.sides.tabulate(nodes)
        defects = wanted - moments @ nodal
        is_off = is_narrow & (abs(defects).max(axis=(1, 2)) > MIN_DEFECT * _measure_range(nodal))
        nodal[is_off, 1:-1] += np.linalg.solve(moments[:, 1:-1], defects[is_off])
        return np.asarray(is_off)

    def limit(self, nodal: Array, low: Array, high: Array, is_free: Array) -> Array:
        """Bring the nodes' values within bounds, and keep the mean of each side.

        What is cut off goes to the inner nodes as they have room, and then to the ends that
        `is_free` (sides, nodes) flags. Any rest returns to the inner nodes.
        """
        weights, parts = self.sides.weights, _split_parts(nodal)
        means, limited = weights @ parts, np.clip(parts, low, high)
        is_inner = (self.sides.fractions % 1 > 0)[:, None]
        for takes in is_inner, is_free[..., None]:
            missing = (means - weights @ limited)[:, None]
            room = (np.where(missing > 0, high, low) - limited) * takes
            limited += room * np.clip(np.nan_to_num(missing / (weights @ room)[:, None]), 0, 1)
        limited += is_inner * (means - weights @ limited)[:, None] / weights[1:-1].sum()
        return limited.view(nodal.dtype)


def _split_parts(values: Array) -> Array:
    """View values (..., stations) as real ones, with two columns for each that is complex."""
    return np.ascontiguousarray(values).view(float)


def settle_vertices(
    groups: list[SideNodes], points: Points, constraints: Constraints, wanted: Array
) -> Array:
    """Give the g (rows, stations) to impose, where the `wanted` values disagree at vertices."""
    rows, matrix = constraints.rows, constraints.matrix.csr()
    lengths, is_inner = np.zeros(len(wanted)), np.zeros(len(wanted), bool)
    for sides in groups:
        lengths[sides.rows], is_inner[sides.rows[:, 1:-1]] = sides.measure(rows.frame), True
    g, ends = wanted.copy(), np.flatnonzero((lengths > 0) & ~is_inner)
    # The rows of one fix that say the same take their mean by length, which keeps the total.
    probe = np.random.default_rng(0).random(points.dofs)
    keys = np.column_stack([rows.condition[ends], (matrix[ends] @ probe).real.round(11)])
    labels = np.unique(keys, axis=0, return_inverse=True)[1]
    sums = np.zeros_like(g[ends])
    np.add.at(sums, labels, lengths[ends, None] * g[ends])
    g[ends] = sums[labels] / np.bincount(labels, lengths[ends])[labels, None]
    missed = wanted - g
    missed[constraints.repeated] += constraints.repeats.csr() @ g
    for pair in list_velocities(points):
        of_dofs = [points.dof_unknown == points.unknowns.index(name) for name in pair]
        directions = np.column_stack([matrix @ flags.astype(float) for flags in of_dofs]).real
        across = (directions * rows.frame[:, 2:4]).sum(axis=1)
        flows = lengths * across / np.maximum((directions**2).sum(axis=1), 1e-30)
        lost = np.zeros((len(points.sides.ends), g.shape[1]), g.dtype)
        # An inner side is seen with either normal, so each is turned to agree with the first's.
        signs = np.where(rows.cell == points.sides.halves[rows.side, 0] // 4, 1, -1)
        np.add.at(lost, rows.side[ends], (signs * flows)[ends, None] * missed[ends])
        inner = np.flatnonzero(is_inner & (abs(across) > 1e-9))
        side = rows.side[inner]
        room = np.bincount(side, (flows * across)[inner])[side]
        g[inner] += ((signs * across)[inner] / room)[:, None] * lost[side]
    return g
