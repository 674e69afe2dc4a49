"""Values, integrals and extremes along a straight line, which need not follow the mesh."""

import dataclasses
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions.intervals import bound
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import IntegrationDomain, locate_in_place
from mefisto.modules.fem.postprocessing import extremes
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.switches import enclose_samples, name_smooth_parts
from mefisto.modules.fem.quadrature.boxes import Boxes, enclose, integrate_bounds, refine_boxes
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.places import select_cells
from mefisto.modules.geometry.search.locate import locate
from mefisto.modules.geometry.validity import as_complex

RULE = 15  # the degree of the rule in each cell that is crossed
TOLERANCE = 1e-9  # of an integral, for each piece that stays rough
MAX_SPLITS = 20_000
CHORDS = 256  # stand for a curved side
INSIDE = 1e-6  # of a stretch: so far from its ends, a field has its own cell's value


def points_along(place: Place, fractions: Array) -> Array:
    """Return the points (..., 2) at some fractions of a place's line."""
    start, end = np.array(place.along)
    return np.asarray(start + fractions[..., None] * (end - start))


class Line:
    """A straight line, cut into stretches where it passes from cell to cell.

    Stretches outside the cells that `in` names are left out.
    """

    def __init__(self, space: Space, place: Place) -> None:
        self.place = dataclasses.replace(place, along=None)
        cuts = np.unique(np.r_[0, _find_crossings(space, place), 1])
        cuts = cuts[np.r_[True, np.diff(cuts) > 1e-9]]
        cuts[-1] = 1
        self.starts, self.lengths = cuts[:-1], np.diff(cuts)
        self._along = place
        self._cells: IntegrationDomain | None = None  # that it crosses, once they are needed
        if place.cells:
            middles = self._points(np.array([0.5]))
            kept = np.unique(
                locate(space.cells, middles, select_cells(space.mesh, place), lenient=True).points
            )
            if not len(kept):
                raise BadInput("the line does not pass through the cells that `in` names.")
            self.starts, self.lengths = self.starts[kept], self.lengths[kept]

    def _points(self, fractions: Array) -> Array:
        """Return the points (stretches × fractions, 2) at the same fractions of every stretch."""
        steps = self.starts[:, None] + self.lengths[:, None] * fractions
        return points_along(self._along, steps.ravel())

    def rule(self) -> tuple[Array, Array]:
        """Return the points and the weights of a Gauss rule on every stretch."""
        fractions, weights = quadrature.interval_rule(RULE)
        length = np.hypot(*np.subtract(*self._along.along or ()))
        return self._points(fractions), length * np.outer(self.lengths, weights).ravel()

    def integrate(self, fields: Fields, expression: Expr) -> Any:
        """Integrate an expression along the line, in smaller pieces where it is rough."""
        pieces = self._subdivide(fields, expression)
        fractions, weights = quadrature.interval_rule(RULE)
        points = self._locate(pieces.owners[:, None], pieces.place(fractions[:, None])[..., 0])
        length = np.hypot(*np.subtract(*self._along.along or ()))
        weights = length * np.outer(self.lengths[pieces.owners] * pieces.weight, weights)
        return fields.evaluate_at(expression, points.reshape(-1, 2), self.place) @ weights.ravel()

    def _subdivide(self, fields: Fields, expression: Expr) -> Boxes:
        """Halve the stretches until nothing in an expression is narrow or switched in a piece."""
        whole = Boxes.cover(len(self.starts), 1)
        if self._cells is None:
            hits = locate_in_place(fields.space, self._points(np.array([0.5])), self.place)
            self._cells = IntegrationDomain(hits.cells)
        by_zone = [resolved for resolved, _ in fields.resolve_by_region(expression, self._cells)]
        switches, parts = name_smooth_parts([] if fields.oscillates else by_zone)
        features = list_features(by_zone, ("x", "y")) + switches
        if not features:
            return whole

        def assess(pieces: Boxes) -> Array:
            fractions = pieces.place(np.array([[0], [0.5], [1]]))[..., 0]
            points = self._locate(pieces.owners[:, None], fractions)
            ends = np.sort(points[:, ::2], axis=1).T
            box = {"x": enclose(*ends[0]), "y": enclose(*ends[1])}
            inside = self._locate(pieces.owners[:, None], np.clip(fractions, INSIDE, 1 - INSIDE))
            for name, part in parts.items():
                values = fields.evaluate_at(part, inside.reshape(-1, 2), self.place)
                box[name] = enclose_samples(values.real.reshape(-1, 3))
            sizes = self.lengths[pieces.owners] * pieces.weight
            return integrate_bounds([bound(feature, box) for feature in features], sizes)

        return refine_boxes(whole, assess, np.zeros(len(features)), TOLERANCE, MAX_SPLITS)[0]

    def find_maximum(
        self, fields: Fields, expression: Expr, singular: Array
    ) -> tuple[float, tuple[float, float]]:
        """Find the greatest value of an expression along the line, and its position.

        Each stretch has its own cell's values, up to its ends. In the cells round the vertices
        at `singular` (count, 2), none counts for more than those at their nodes.
        """
        ceilings = self._find_ceilings(fields, expression, singular)
        count = max(9, 2 * -(-100 // len(self.starts)) + 1)
        points = self._points(np.r_[0, np.linspace(INSIDE, 1 - INSIDE, count), 1])
        values = extremes.require_ordered(fields.evaluate_at(expression, points, self.place))
        values = values.reshape(len(self.starts), -1)
        # Where the field jumps, an end has a mean with cells that the line may never enter.
        ends, beside = values[:, [0, -1]], values[:, [1, -2]]
        is_steady = abs(ends - beside) <= INSIDE**0.5 * np.ptp(values[:, 1:-1], axis=1)[:, None]
        values[:, [0, -1]] = np.where(is_steady, ends, beside)
        values = np.minimum(values, ceilings[:, None])
        best, where = values.max(), points[values.argmax()]
        inner = values[:, 1:-1]
        contenders = extremes.choose_contenders(inner.max(axis=1), np.ptp(inner, axis=1), best)
        if len(contenders):
            starts = inner[contenders].argmax(axis=1) / (count - 1)
            summits, tops = self.climb(fields, expression, contenders, starts, 1 / count)
            tops = np.minimum(tops, ceilings[contenders])
            if tops.max() > best + extremes.NOISE * abs(best):
                best, where = tops.max(), self._locate(contenders, summits)[tops.argmax()]
        return float(best), (float(where[0]), float(where[1]))

    def _find_ceilings(self, fields: Fields, expression: Expr, singular: Array) -> Array:
        """Bound an expression (stretches,) by its nodal values, in the cells at singular points."""
        ceilings = np.full(len(self.starts), np.inf)
        if len(singular):
            hits = locate_in_place(fields.space, self._points(np.array([0.5])), self.place)
            touches = extremes.flag_cells_at(fields.space.mesh, singular)[hits.cells]
            if touches.any():
                cells = IntegrationDomain(np.unique(hits.cells[touches]))
                ceilings[hits.points[touches]] = fields.find_maximum(expression, cells, singular)[0]
        return ceilings

    def climb(
        self, fields: Fields, expression: Expr, stretches: Array, starts: Array, spacing: float
    ) -> tuple[Array, Array]:
        """Return the fractions of some stretches at which they are highest, and the values there.

        The search in each begins at the fraction `starts` of it.
        """

        def heights(rows: Array, fractions: Array) -> Array:
            inside = np.clip(fractions[..., 0], INSIDE, 1 - INSIDE)
            points = self._locate(stretches[rows, None], inside).reshape(-1, 2)
            return fields.evaluate_at(expression, points, self.place).reshape(len(rows), -1)

        summits, tops = extremes.climb(heights, starts[:, None], spacing)
        return np.clip(summits[:, 0], INSIDE, 1 - INSIDE), tops

    def _locate(self, stretches: Array, fractions: Array) -> Array:
        """Return the points (..., 2) at some fractions of some stretches."""
        return points_along(
            self._along, self.starts[stretches] + self.lengths[stretches] * fractions
        )


def _find_crossings(space: Space, place: Place) -> Array:
    """Find the fractions of a place's line at which it meets the cells' sides."""
    mesh, ends = space.mesh, space.points.sides.ends
    start, end = as_complex(np.array(place.along))
    local = (as_complex(mesh.vertices) - start) / (end - start)
    bent = find_bends(mesh.bends, ends) >= 0
    curved = as_complex(evaluate_sides(mesh, ends[bent], np.linspace(0, 1, CHORDS + 1)))
    curved = (curved - start) / (end - start)
    a, b = local[ends[~bent]].T
    a, b = np.append(a, curved[:, :-1]), np.append(b, curved[:, 1:])
    meets = (a.imag * b.imag < 0) & (np.minimum(abs(a.imag), abs(b.imag)) > 1e-12)
    a, b, on_it = a[meets], b[meets], np.append(local, curved)
    fractions = np.r_[
        a.real + (b - a).real * a.imag / (a - b).imag, on_it.real[abs(on_it.imag) <= 1e-12]
    ]
    return np.asarray(fractions[(fractions > 0) & (fractions < 1)])
