"""The sizes that the user gave, and the refusal of those that cannot be met."""

import math
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.expressions.evaluation import evaluate_at_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.meshing.generator.arclength import cross
from mefisto.modules.meshing.generator.chords import min_side_length
from mefisto.modules.meshing.generator.faces import Domain, region_label
from mefisto.modules.meshing.generator.limits import CELLS_PER_SIDE, check_cell_count

EQUILATERAL_AREA = math.sqrt(3) / 4
_QUAD_STRETCH = 2.15  # triangles that are to be cut into quads are larger by this much
_FOLLOWED = 2000
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [4, 5, 3]]


class SizeFormula(NamedTuple):
    """A size expression, with the key that names it in messages."""

    key: str
    size: Expr


def triangle_areas(triangles: Array) -> Array:
    """Compute the signed areas of triangles (count, 3) of complex points."""
    return cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


class SizeFunction:
    """The sizes given for the mesh, the regions and the curves, in the mesher's coordinates."""

    def __init__(self, domain: Domain, geometry: Geometry) -> None:
        self.network, self.tracks = domain.network, domain.network.tracks
        self.quads = geometry.cell == "quad"
        self.stretch = (_QUAD_STRETCH if self.quads else 1) / self.tracks.scale
        with about("mesh.size"):
            general = SizeFormula("mesh.size", parse(geometry.size or ""))
        self.of_zones = [
            SizeFormula(f"{region_label(geometry.regions, k)}: size", parse(region.size))
            if region.size
            else general
            for k, region in enumerate(geometry.regions)
        ] or [general]
        self.formulas = list(dict.fromkeys(self.of_zones))
        self.formula_of = np.array(
            [self.formulas.index(zone_formula) for zone_formula in self.of_zones]
        )
        self.of_edges = []
        for k, stroke in enumerate(geometry.strokes):
            if stroke.size:
                on_stroke = self.tracks.stroke == k
                formula = SizeFormula(
                    f"{self.tracks.label(on_stroke.argmax())}: size", parse(stroke.size)
                )
                self.of_edges.append((formula, self.network.flag_edges(on_stroke)))

    def _evaluate(self, formula: SizeFormula, points: Array, strictly: bool) -> Array:
        """Evaluate a size at points. If `strictly`, refuse one that is not positive and finite.

        Otherwise a point may be just outside the true domain, and a bad size counts as a tiny one.
        """
        values = evaluate_at_points(formula.size, self.tracks.to_world(points))
        valid = np.isfinite(values) & (values.real > 0) & (values.imag == 0)
        if strictly and not valid.all():
            k = valid.argmin()
            raise BadInput(
                f"{formula.key} must be positive and finite, but is {values.flat[k]:g} at "
                f"{self.tracks.format_point(points.flat[k])}."
            )
        with np.errstate(over="ignore"):
            return np.where(valid, values.real * self.stretch, 0).clip(1e-100, 100)

    def in_zones(self, zones: Array, points: Array, strictly: bool = False) -> Array:
        """Evaluate at each row of points the size of its zone."""
        values, which = np.empty(points.shape), self.formula_of[zones]
        for k, formula in enumerate(self.formulas):
            values[which == k] = self._evaluate(formula, points[which == k], strictly)
        return values

    def on_edges(self, edges: Array, points: Array) -> Array:
        """Evaluate the curves' sizes at points (edges, 2); infinite on a curve that has none."""
        values = np.full(points.shape, np.inf)
        for formula, flags in self.of_edges:
            if (chosen := flags[edges]).any():
                sizes = self._evaluate(formula, points[chosen], strictly=True)
                values[chosen] = np.minimum(values[chosen], sizes)
                self._refuse_finer(formula, sizes, points[chosen])
                with np.errstate(over="ignore"):
                    sides = abs(np.diff(points[chosen]))[:, 0] / sizes.max(axis=1)
                check_cell_count(sides.sum() * CELLS_PER_SIDE, formula.key, "Give a larger size")
        return values

    @property
    def is_variable(self) -> bool:
        """Whether the size of some zone is other than a plain number."""
        return any(formula.size.op != "number" for formula in self.formulas)

    def forecast(self, zones: Array, points: Array) -> None:
        """Refuse early a size that dives along a line, which refining would be slow to find out.

        The triangles (count, 3) are quartered where the size varies, but only a sample of the
        quarters is followed, each standing for those left out (Knuth's estimate of a tree).
        """
        weight, total, random = 1.0, 0.0, np.random.default_rng(0)
        while len(points):
            nodes = np.column_stack([points, (points + np.roll(points, -1, axis=1)) / 2])
            sizes = self.in_zones(zones, nodes, strictly=True)
            smallest, largest = sizes.min(axis=1), sizes.max(axis=1)
            unclear = (largest > 1.6 * smallest) & (abs(points[:, 1] - points[:, 0]) > smallest)
            typical = np.where(largest > 1.6 * smallest, largest, sizes.mean(axis=1))
            counts = weight * triangle_areas(points) / EQUILATERAL_AREA / typical**2
            self.refuse_too_many(counts + total / len(counts), zones, nodes, sizes, smallest)
            self.refuse_too_fine(zones, nodes, sizes)
            total += counts[~unclear].sum()
            followed = random.permutation(np.flatnonzero(unclear))[:_FOLLOWED]
            weight *= max(np.count_nonzero(unclear) / _FOLLOWED, 1)
            points = nodes[followed][:, _QUARTERS].reshape(-1, 3)
            zones = np.repeat(zones[followed], 4)

    def refuse_too_many(
        self, counts: Array, zones: Array, points: Array, target_sizes: Array, actual_sizes: Array
    ) -> None:
        """Refuse estimated `counts` of cells beyond the limit, and name the size to blame."""
        k = counts.argmax()
        cause, remedy = self.of_zones[zones[k]].key, "Give a larger size"
        if (
            actual_sizes[k] < 0.5 * target_sizes[k].min()
            and target_sizes[k].min() < 1.1 * target_sizes.min()
        ):
            cause = "the size or the `segments` of a curve"
        place = self.tracks.format_point(points[k, target_sizes[k].argmin()])
        size = actual_sizes[k] / self.stretch
        cells = counts.sum() * (3 if self.quads else 1)
        check_cell_count(cells, f"{cause}, which is {size:.3g} at {place},", remedy)

    def refuse_too_fine(self, zones: Array, points: Array, target_sizes: Array) -> None:
        """Refuse a zone's size that falls below what the coordinates can resolve."""
        self._refuse_finer(
            self.of_zones[zones[target_sizes.min(axis=1).argmin()]], target_sizes, points
        )

    def _refuse_finer(self, formula: SizeFormula, values: Array, points: Array) -> None:
        """Refuse a formula whose values fall below ten times the shortest possible side."""
        k, least = values.argmin(), 10 * min_side_length(self.network)
        if values.flat[k] < least:
            raise BadInput(
                f"{formula.key} falls to {values.flat[k] / self.stretch:.3g} at "
                f"{self.tracks.format_point(points.flat[k])}. In this drawing it must stay above "
                f"{least / self.stretch:.2g}."
            )
