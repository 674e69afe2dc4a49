"""Adaptive quadrature in the cells and on the sides where a formula is narrow or switched.

Interval bounds find those cells, however narrow the feature. Each is taken as a unit square, which
is quartered where the formula is rough. What stays rough is a line, as the rim of a disc: it is
crossed by Gauss's lines, and each of those is bisected (much as in Saye, 2015).
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh, Shape
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.intervals import MAX_EXPONENT, Interval, bound
from mefisto.modules.expressions.narrow_features import list_features, list_phases
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_values import FRAME, CellValues
from mefisto.modules.fem.domains import (
    ClippedCellValues,
    Degrees,
    IntegrationDomain,
    iterate_chunks,
    iterate_quadrature,
    repeat_cell_values,
    set_cell_points,
    set_side_points,
)
from mefisto.modules.fem.quadrature.boxes import (
    INSET,
    Boxes,
    enclose,
    integrate_bounds,
    refine_boxes,
)
from mefisto.modules.fem.space import Space

NAMES = ("x", "y", *FRAME)
ORDINARY_SPAN = 0.5  # how far a function's argument may sweep under a term's ordinary rule
STEEP_SPAN, STEEP_DEGREE = 5.0, 19  # and under a rule of this degree
# Of the total: the bound on all the roughness that is left to each of those rules. The steep one
# has ten points across a cell, and so errs by a tenth of it at worst.
NEGLIGIBLE, NEGLIGIBLE_MOVING = (1e-4, 1e-4), (1e-3, 1e-2)
BOX_TOLERANCE, LINE_TOLERANCE, SIDE_TOLERANCE = 2e-4, 1e-7, 1e-12  # of the total, for each piece
MOVING_BOX_TOLERANCE = 1e-2  # likewise, at each of many instants
ROUGH_LINE_TOLERANCE = 1e-4  # for what only kinks, as a table does, and for what moves
MAX_BOX_SPLITS = 6000
MAX_LINE_SPLITS = 64  # for each line, on average
MIN_DEGREE = 9  # of the rule on each piece of a cell
SLAB = 8192  # pieces at a time


@dataclass
class AdaptivePatch:
    """Some cells or sides of one chunk, each as the image of the unit square or interval."""

    sample: CellValues  # whose points do not matter
    features: list[Expr]
    times: Array | None = field(
        default=None, kw_only=True
    )  # (owners,) if the features hold the time

    def instants(self, owners: Array) -> dict[str, Array]:
        """Give the `time` (owners, 1) of some owners by its name, or nothing if they have none."""
        return {} if self.times is None else {"time": self.times[owners, None]}

    @property
    def axes(self) -> int:
        """The dimension: 2 in cells, and 1 on sides."""
        return 2 if self.sample.sides is None else 1

    @cached_property
    def is_curved(self) -> bool:
        """Whether the sides of the cells, or of their parts that count, may be curved."""
        whole = self.sample
        is_clipped = isinstance(whole, ClippedCellValues) and whole.windows is not None
        return is_clipped or whole.space.cells.is_curved(whole.batch, whole.rows[0])

    def locate(self, owners: Array | slice, points: Array) -> CellValues:
        """Make a sample of some owners at points (points, axes) or (owners, points, axes)."""
        sample = repeat_cell_values(self.sample, owners)
        if sample.sides is None:
            set_cell_points(sample, apply_duffy_map(sample.batch.shape, points)[0])
        else:
            set_side_points(sample, points[..., 0])
        return sample

    @cached_property
    def sizes(self) -> Array:
        """The area or the length (owners,) of each, roughly."""
        middle = np.full((1, self.axes), 0.5)
        stretch = apply_duffy_map(self.sample.batch.shape, middle)[1]
        return np.asarray(abs(self.locate(slice(None), middle).measure[:, 0]) * stretch)

    def enclose(self, boxes: Boxes | None = None, margin: float = -INSET) -> dict[str, Interval]:
        """Bound the position and the normal in some boxes, or in the whole of each owner."""
        count = 3 if self.is_curved else 2
        fractions = np.array(list(np.ndindex((count,) * self.axes))) / (count - 1)
        if boxes is None:
            sample = self.locate(slice(None), fractions)
        else:
            sample = self.locate(boxes.owners, boxes.place(fractions))
        box = {}
        if self.times is not None:
            times = self.times if boxes is None else self.times[boxes.owners]
            box["time"] = Interval(times, times)
        for name in {name for feature in self.features for name in tree.names_in(feature)}:
            if name in NAMES:
                values = np.ascontiguousarray(np.broadcast_to(sample.look_up(name), sample.size).T)
                box[name] = enclose(values.min(axis=0), values.max(axis=0), margin)
                if self.is_curved:
                    bulge = _estimate_bulge(values.reshape(*[count] * self.axes, -1))
                    box[name] = Interval(box[name].low - bulge, box[name].high + bulge)
        return box

    def assess(self, boxes: Boxes | None = None, span: float = 1.0) -> Array:
        """Bound the features' rough parts and amounts (2, features, boxes)."""
        box, known = self.enclose(boxes), dict[Expr, Interval]()
        sizes = self.sizes if boxes is None else self.sizes[boxes.owners] * boxes.weight
        return integrate_bounds([bound(f, box, span, known) for f in self.features], sizes)

    def subdivide(self, totals: Array, degree: int) -> Iterator[tuple[Boxes, Array, CellValues]]:
        """Yield pieces of lines, their points (pieces, points, axes), and the sample of those.

        A cell comes once for each piece, and the sample's `measure` is that of the piece.
        """
        least = MIN_DEGREE if self.axes == 2 else STEEP_DEGREE
        nodes, weights = quadrature.interval_rule(max(degree + 2, least))
        lines, tolerance = Boxes.cover(len(self.sample.rows), self.axes), SIDE_TOLERANCE
        parts, count = [], 1 if self.times is None else len(np.unique(self.times))
        box_tolerance, line_tolerance = self._choose_tolerances()
        box_splits, line_splits = self._choose_max_splits()
        if self.axes == 2:
            boxes, is_rough, totals = refine_boxes(
                lines, self.assess, totals, box_tolerance / count, box_splits * count
            )
            smooth, rough = boxes.select(~is_rough), boxes.select(is_rough)
            parts.append(
                _replace_by_lines(smooth, np.zeros(len(smooth.owners), int), nodes, weights)
            )
            lines, tolerance = (
                _replace_by_lines(rough, self._choose_axes(rough), nodes, weights),
                line_tolerance / count,
            )
        if len(lines.owners):
            max_splits = line_splits * (len(lines.owners) + 1000)
            parts.append(refine_boxes(lines, self.assess, totals, tolerance, max_splits)[0])
        pieces = Boxes.join(parts)
        pieces = pieces.select(np.argsort(pieces.owners, kind="stable"))
        for first in range(0, len(pieces.owners), SLAB):
            slab = pieces.select(slice(first, first + SLAB))
            points = slab.place(nodes[:, None])
            sample = self.locate(slab.owners, points)
            stretch = apply_duffy_map(sample.batch.shape, points)[1]
            sample.weights, sample.measure = (
                weights,
                sample.measure * stretch * slab.weight[:, None],
            )
            yield slab, points, sample

    def _choose_tolerances(self) -> tuple[float, float]:
        """Choose the shares of one instant's total by which a box and a piece of a line may err."""
        if self.times is not None:
            return MOVING_BOX_TOLERANCE, ROUGH_LINE_TOLERANCE / 10
        operations = {node.op for feature in self.features for node in tree.nodes(feature)}
        is_table = all(is_data_call(op) or op in ("+", "*", "name", "number") for op in operations)
        return BOX_TOLERANCE, ROUGH_LINE_TOLERANCE if is_table else LINE_TOLERANCE

    def _choose_max_splits(self) -> tuple[int, int]:
        """Choose how many boxes may be split in all, and how often a line may be, on average."""
        return MAX_BOX_SPLITS, MAX_LINE_SPLITS

    def _choose_axes(self, boxes: Boxes) -> Array:
        """Choose for each box the axis that runs most nearly across what is rough in it."""
        votes = np.zeros((len(boxes.owners), 2))
        if len(votes):
            box, known = self.enclose(boxes), dict[Expr, Interval]()
            for feature in self.features:
                bound(feature, box, known=known)
            cross = np.array([[0.49, 0.5], [0.5, 0.49], [0.51, 0.5], [0.5, 0.51]])
            sample = self.locate(boxes.owners, boxes.place(cross))
            instants = self.instants(boxes.owners)

            def look_up(word: Any) -> Any:
                return instants[word] if word in instants else sample.look_up(word)

            for node, bounds in known.items():
                for phase in list_phases(node) if np.any(bounds.roughness) else ():
                    with suppress(BadInput), np.errstate(all="ignore"):  # a table may end here
                        values = np.broadcast_to(evaluate(phase, look_up), sample.size)
                        slopes = abs(values[:, 2:] - values[:, :2])
                        shares = slopes.T / slopes.sum(axis=1) * (bounds.roughness > 0)
                        votes += np.nan_to_num(shares.T)
        # Along a diagonal, rounding must not choose: neighbours' errors cancel if they agree.
        return np.asarray(votes[:, 1] > 1.1 * votes[:, 0], int)


def apply_duffy_map(shape: Shape, points: Array) -> tuple[Array, Array]:
    """Map points of the unit square to the reference cell (Duffy), and give the Jacobian there."""
    if shape == "quad" or points.shape[-1] == 1:
        return points, np.ones(1)
    s, t = points[..., 0], points[..., 1]
    return np.stack([s * (1 - t), t], axis=-1), 1 - t


def _estimate_bulge(values: Array) -> Array:
    """Bound how far a parabola passes beyond its values (3, boxes) or (3, 3, boxes)."""
    bends = (abs(np.diff(values, 2, axis)) for axis in range(values.ndim - 1))
    return np.asarray(sum(bend.reshape(-1, values.shape[-1]).max(axis=0) for bend in bends) / 4)


def _replace_by_lines(boxes: Boxes, axes: Array, nodes: Array, weights: Array) -> Boxes:
    """Replace each box by lines along one of its axes, at Gauss's points of the other."""
    along = np.eye(2)[axes]
    low = boxes.low[:, None] + nodes[:, None] * (boxes.width * (1 - along))[:, None]
    return Boxes(
        boxes.owners.repeat(len(nodes)),
        low.reshape(-1, 2),
        (boxes.width * along).repeat(len(nodes), axis=0),
        np.outer(boxes.weight, weights).ravel(),
    )


class Grading(NamedTuple):
    """Sites, by the rule that some expressions need there."""

    smooth: IntegrationDomain  # a term's ordinary rule
    steep: IntegrationDomain  # one of a high degree
    patches: list[tuple[AdaptivePatch, IntegrationDomain]]  # an adaptive one
    totals: Array  # (features,) lower bounds of the integrals of their absolute values


def grade_sites(space: Space, sites: IntegrationDomain, expressions: Iterable[Expr]) -> Grading:
    """Find the sites where expressions are too rough for an ordinary rule, or for any fixed one."""
    features = list_features(expressions, NAMES) if sites.reference is None else []
    if not features or (len(sites.cells) > SLAB and _is_smooth_throughout(space, sites, features)):
        return Grading(sites, sites.select(slice(0)), [], np.zeros(len(features)))
    *grades, totals = classify_sites(space, sites, features)
    smooth, steep, rough = map(sites.select, grades)
    patches = [
        (AdaptivePatch(sample, features), rough.select(chosen))
        for sample, chosen in iterate_chunks(space, rough)
    ]
    return Grading(smooth, steep, patches, totals[:, 0])


def classify_sites(
    space: Space, sites: IntegrationDomain, features: list[Expr], times: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Flag the smooth, the steep and the rough sites (instants × sites,), at one or several times.

    The last result (features, instants) bounds the integrals of the absolute values from below.
    """
    shape = (len(features), 1 if times is None else len(times), len(sites.cells))
    totals, is_open, grades = np.zeros(shape[:2]), np.ones(shape[1:], bool), []
    if not features or sites.reference is not None:
        return is_open.ravel(), ~is_open.ravel(), ~is_open.ravel(), totals
    for span, negligible in zip(
        (ORDINARY_SPAN, STEEP_SPAN), NEGLIGIBLE if times is None else NEGLIGIBLE_MOVING, strict=True
    ):
        errors, amounts = np.zeros((2, *shape))
        members = np.flatnonzero(is_open.any(axis=0))
        for sample, chosen in iterate_chunks(space, sites.select(members)):
            patch, known = AdaptivePatch(sample, features), dict[Expr, Interval]()
            box = patch.enclose()
            box |= {} if times is None else {"time": Interval(times[:, None], times[:, None])}
            sizes = np.broadcast_to(patch.sizes, (shape[1], len(patch.sizes)))
            bounds = [bound(feature, box, span, known) for feature in features]
            errors[..., members[chosen]], amounts[..., members[chosen]] = integrate_bounds(
                bounds, sizes
            )
        totals = np.maximum(totals, amounts.sum(axis=2))
        is_rough = np.zeros_like(is_open)
        for feature, instant in np.ndindex(shape[:2]):
            allowed = negligible * totals[feature, instant]
            is_rough[instant] |= _flag_errors(errors[feature, instant] * is_open[instant], allowed)
        grades.append((is_open & ~is_rough).ravel())
        is_open = is_rough
    return grades[0], grades[1], is_open.ravel(), totals


def raise_degrees(degrees: Degrees) -> Degrees:
    """Give the degrees of the rules for steep sites, from the ordinary ones."""
    return {
        shape: (max(straight, STEEP_DEGREE), max(curved, STEEP_DEGREE))
        for shape, (straight, curved) in degrees.items()
    }


def _flag_errors(errors: Array, allowed: float) -> Array:
    """Flag all but the least errors, whose sum is allowed. Equal ones fare alike."""
    rising = np.sort(errors[errors != 0])
    beyond = rising[np.cumsum(rising) > allowed]
    return np.asarray(errors > (1 - 1e-6) * beyond.min(initial=np.inf))


def _is_smooth_throughout(space: Space, sites: IntegrationDomain, features: list[Expr]) -> bool:
    """Test many cells cheaply, on overlapping tiles of which one holds any cell."""
    mesh, box = space.mesh, {}
    cells = mesh.cells.take(sites.cells, axis=0).T.copy()
    cells[3] = np.where(cells[3] < 0, cells[0], cells[3])
    for name, values, shape in zip("xy", mesh.vertices.T, [(-1, 1), (1, -1)], strict=True):
        corners = values.take(cells)
        low, high = corners.min(), corners.max()
        step = max(np.ptp(corners, axis=0).max(), (high - low) / 64)
        starts = np.arange(low, high, step).reshape(shape)
        box[name] = enclose(starts, starts + 2 * step, 0.25 * bool(len(mesh.bends.sides)))
    if any(set(tree.names_in(feature)) - set(box) for feature in features):
        return False
    return not any(np.any(bound(feature, box, ORDINARY_SPAN).roughness) for feature in features)


def drop_removable_poles(expression: Expr, mesh: Mesh) -> Expr:
    """Drop the factors 1/xⁿ and 1/yⁿ of fields, where the mesh reaches that axis.

    Such a quotient has an integral only if the field vanishes on the axis, and then it has no peak.
    """

    def is_pole(factor: Expr) -> bool:
        if factor.op != "^" or factor.args[0] not in (tree.name("x"), tree.name("y")):
            return False
        if factor.args[1].value not in range(-MAX_EXPONENT, 0):
            return False
        along = mesh.vertices[:, "xy".index(factor.args[0].value)]
        return bool(max(along.min(), -along.max()) <= 1e-8 * mesh.extent)

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op == "*" and any(map(is_pole, args)) and tree.fields_in(node):
            return tree.multiply(*(factor for factor in args if not is_pole(factor)))
        return None

    return tree.rewrite(expression, rule)


def sample_adaptively(
    space: Space, sites: IntegrationDomain, degrees: Degrees, expression: Expr
) -> Iterator[CellValues]:
    """Yield samples that integrate an expression, however narrow the formulas in it.

    It may hold fields. A cell may come many times, in one sample or in several.
    """
    regular = drop_removable_poles(expression, space.mesh)
    smooth, steep, patches, totals = grade_sites(space, sites, [regular])
    yield from iterate_quadrature(space, smooth, degrees)
    yield from iterate_quadrature(space, steep, raise_degrees(degrees))
    for patch, _ in patches:
        for _, _, sample in patch.subdivide(totals, max(degrees[patch.sample.batch.shape])):
            yield sample
