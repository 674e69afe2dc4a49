"""Expressions of a solution: their values at points, their integrals and their extremes."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any, Self

import numpy as np

from mefisto.interfaces.case.analysis import VARIABLES
from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Shape
from mefisto.interfaces.solution import Solution, SolutionState
from mefisto.modules.elements.conformity import is_complete_to_degree
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.quadrature import MAX_DEGREE
from mefisto.modules.elements.reference import lattice
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import partial_derivative
from mefisto.modules.expressions.cycles import drop_cycles
from mefisto.modules.expressions.degree import Degree, estimate_degree
from mefisto.modules.expressions.scope import ExpressionScope, Visibility
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.cell_values import CellValues, FieldValues
from mefisto.modules.fem.domains import (
    ClippedCellValues,
    IntegrationDomain,
    iterate_chunks,
    locate_in_place,
    repeat_cell_values,
    set_cell_points,
    set_side_points,
)
from mefisto.modules.fem.materials import MaterialRegions, group_by_label, partition_cells
from mefisto.modules.fem.postprocessing import extremes
from mefisto.modules.fem.postprocessing.switches import sample_across_switches
from mefisto.modules.fem.quadrature.adaptive import sample_adaptively
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.level_sets import find_switches
from mefisto.modules.geometry.search.locate import PointHits

MAX_KEPT_SEARCHES = 64  # sets of points that stay located
ROUNDING = 1e-12  # of each value of a solution
IN_CELLS = Visibility.at("in") | Visibility.FIELDS
_OVER_X = tree.power(tree.name("x"), tree.MINUS_ONE)


def build_output_scope(outputs: Outputs, unknowns: Sequence[str]) -> ExpressionScope:
    """Build the scope of names that an expression of the solution may use; it needs no solution."""
    materials = outputs.materials
    return ExpressionScope(
        parameters={name: parse(value) for name, value in outputs.parameters.items()},
        unknowns=unknowns,
        fields={name: parse(value) for name, value in outputs.fields.items()},
        materials=materials.defaults,
        loads=outputs.spread_keys,
        first=[key for entry in materials.entries for key, value in entry.values.items() if value],
        variable=VARIABLES.get(outputs.analysis, ""),
    )


class Fields:
    """The evaluator of expressions in one state of a solution.

    A load case's name stands for `solution.state(case)`.
    """

    def __init__(
        self, space: Space, outputs: Outputs, solution: Solution, state: SolutionState | str
    ) -> None:
        if solution.values.shape[1] != space.points.dofs:
            raise BadInput("the solution does not belong to these points.")
        self.space, self.outputs = space, outputs
        self.state = solution.state(state) if isinstance(state, str) else state
        self.oscillates = solution.analysis == "harmonic" or np.iscomplexobj(self.state.values)
        self._zones = MaterialRegions(space.mesh, outputs.materials, space.unknowns)
        self._spreads = outputs.spreads if solution.analysis != "modes" else ()  # modes bear none
        for switch in dict.fromkeys(find_switches(spread.value for spread in self._spreads)):
            self._zones.split_along(switch)
        places = [spread.place for spread in self._spreads]
        self._loaded, self._covering = partition_cells(space.mesh, places, [""] * len(places))
        self._axis_width = 1e-8 * space.mesh.extent if outputs.axis else 0.0
        self._sound_orders: set[tuple[str, int]] = (
            set()
        )  # orders of derivatives that were found sound
        self._hits: dict[tuple[bytes, Place], PointHits] = {}
        self._resolved: dict[tuple[Expr, int, str], tuple[Expr, set[str]]] = {}  # with its names
        self._affine: dict[Expr, bool] = {}
        self._nodes: dict[tuple[Shape, int, int], Array] = {}

    def with_state(self, state: SolutionState) -> Self:
        """Copy the evaluator, cheaply, for another state of the same solution."""
        fields = copy.copy(self)
        fields.state = state
        return fields

    @property
    def case(self) -> str:
        """The name of the state's load case."""
        return self.state.case

    @property
    def values(self) -> Array:
        """The state's degrees of freedom (dofs,)."""
        return self.state.values

    @property
    def zones(self) -> MaterialRegions:
        """The material regions, at the state's time or frequency."""
        return self._zones.with_variables(self.state.variables)

    def read(self, text: str, sees: Visibility = IN_CELLS) -> Expr:
        """Parse an expression that was not in the case, with the names that its outputs may use."""
        return build_output_scope(self.outputs, self.space.unknowns).read(text, sees)

    def evaluate_at(self, expression: Expr, points: Array, place: Place = Place()) -> Array:  # noqa: B008
        """Evaluate an expression at points (count, 2), as the mean over the cells that hold each.

        Only the cells that `place` names count.
        """
        key = (np.asarray(points, float).tobytes(), place)
        if key not in self._hits:  # a history asks for the same points again and again
            if len(self._hits) == MAX_KEPT_SEARCHES:
                self._hits.clear()
            self._hits[key] = locate_in_place(self.space, points, place)
        hits = self._hits[key]
        sites, total = IntegrationDomain.from_hits(hits), np.zeros(len(points))
        for resolved, members in self.resolve_by_region(expression, sites):
            for sample, chosen in iterate_chunks(self.space, sites.select(members)):
                parts = (self.evaluate_on(sample, resolved) * sample.measure)[:, 0]
                total = total.astype(np.result_type(total, parts), copy=False)
                np.add.at(total, hits.points[members][chosen], parts)
        return total

    def integrate(self, expression: Expr, sites: IntegrationDomain) -> Any:
        """Integrate an expression over a domain, adaptively where it is rough."""
        return self.sum_samples(self.sample_integrand(expression, sites))

    def sample_integrand(
        self, expression: Expr, sites: IntegrationDomain
    ) -> Iterator[tuple[Expr, CellValues]]:
        """Yield the samples that integrate an expression, each with the expression as resolved."""

        @cache
        def perturb() -> Array:
            return self.values * (
                1 + ROUNDING * np.random.default_rng(0).normal(size=len(self.values))
            )

        def evaluate_perturbed(sample: CellValues, part: Expr) -> Array:
            return self.evaluate_on(sample, part, partial(sample.field, solution=perturb()))

        for resolved, members in self.resolve_by_region(expression, sites):
            degrees: dict[str, tuple[int, int]] = {
                batch.shape: self._choose_rule_degrees(resolved, batch.shape)
                for batch in self.space.points.batches
            }
            rule = self.space, sites.select(members), degrees, resolved
            for sample in (
                sample_adaptively(*rule)
                if self.oscillates
                else sample_across_switches(*rule, self.evaluate_on, evaluate_perturbed)
            ):
                yield resolved, sample

    def sum_samples(self, samples: Iterable[tuple[Expr, CellValues]]) -> Any:
        """Sum the integrals, in this state, of the samples from `sample_integrand`."""
        total: Any = 0.0
        for resolved, sample in samples:
            total += ((self.evaluate_on(sample, resolved) * sample.measure) @ sample.weights).sum()
        return total

    def find_maximum(
        self, expression: Expr, sites: IntegrationDomain, singular: Array | None = None
    ) -> tuple[float, tuple[float, float]]:
        """Return the field's greatest value and its place, between the nodes too.

        Every cell or side is sampled, and the search goes on in those that may hold more. Round the
        vertices at `singular` (count, 2) the polynomials overshoot, so only the nodes count there.
        """
        best, where = -np.inf, (0.0, 0.0)
        surveys, groups = [], [(sites, False)]
        if singular is not None and len(singular):
            touches = extremes.flag_cells_at(self.space.mesh, singular)[sites.cells]
            groups = [(sites.select(~touches), False), (sites.select(touches), True)]
        zones = [
            (resolved, group.select(members), is_nodal)
            for group, is_nodal in groups
            if len(group.cells)
            for resolved, members in self.resolve_by_region(expression, group)
        ]
        for resolved, zone_sites, is_nodal in zones:
            tops, spreads = np.empty((2, len(zone_sites.cells)))
            for sample, chosen in iterate_chunks(self.space, zone_sites):
                _put_points(sample, self._choose_nodes(sample, len(sites.cells), is_nodal))
                values = np.asfortranarray(
                    extremes.require_ordered(self.evaluate_on(sample, resolved))
                )
                tops[chosen] = highest = values.max(axis=1)
                spreads[chosen] = (
                    0 if is_nodal or self._is_affine(sample, resolved) else highest - values.min(1)
                )
                if highest[row := highest.argmax()] > best:
                    x, y = sample.mapping.xy[:, row, values[row].argmax()].tolist()
                    best, where = float(highest[row]), (x, y)
            surveys.append((resolved, zone_sites, tops, spreads))
        for resolved, zone_sites, tops, spreads in surveys:
            contenders = zone_sites.select(extremes.choose_contenders(tops, spreads, best))
            for chunk, _ in iterate_chunks(self.space, contenders):
                sample, heights = self.climb(resolved, chunk)
                if heights[row := heights.argmax()] > best + extremes.NOISE * abs(best):
                    x, y = sample.mapping.xy[:, row, 0].tolist()
                    best, where = float(heights[row]), (x, y)
        return best, where

    def climb(self, resolved: Expr, sample: CellValues) -> tuple[CellValues, Array]:
        """Return a sample of the highest point in each of a sample's sites, and their heights."""

        def sample_at(rows: Array | slice, points: Array) -> CellValues:
            if sample.sides is None:
                points = extremes.map_from_square(sample.batch.shape, points)
            return _put_points(repeat_cell_values(sample, rows), points)

        def heights(rows: Array | slice, points: Array) -> Array:
            return self.evaluate_on(sample_at(rows, points), resolved)

        nodes = self._choose_nodes(sample, len(sample.rows))
        if sample.sides is None:
            nodes = extremes.map_to_square(sample.batch.shape, nodes)
        starts = nodes[heights(slice(None), nodes).argmax(axis=1)]
        summits, tops = extremes.climb(heights, starts, len(nodes) ** (-1 / nodes.shape[1]))
        return sample_at(slice(None), summits[:, None]), tops

    def resolve_by_region(
        self, expression: Expr, sites: IntegrationDomain
    ) -> Iterator[tuple[Expr, Array | slice]]:
        """Resolve an expression in each zone of materials and loads, and yield it with its sites.

        The sites are given as indices into `sites`.
        """
        count = len(self._covering)
        labels = (
            self.zones.of_cells[sites.cells].astype(np.int64) * count + self._loaded[sites.cells]
        )
        for label, members in group_by_label(labels):
            if (key := (expression, label, self.case)) not in self._resolved:
                resolved = self._resolve(expression, *divmod(label, count))
                self._resolved[key] = resolved, set(tree.names_in(resolved))
            resolved, names = self._resolved[key]
            now = {k: tree.number(v) for k, v in self.state.variables.items() if k in names}
            yield tree.substitute(resolved, now) if now else resolved, members

    def _resolve(self, expression: Expr, zone: int, loaded: int) -> Expr:
        """Resolve an expression in one zone of materials and one of loads, at no given time."""
        loads = dict.fromkeys(self.outputs.spread_keys, tree.ZERO)
        for index in self._covering[loaded]:
            spread = self._spreads[index]
            factor = combination_factor(spread.case, self.case, self.outputs.combinations)
            loads[spread.key] += tree.number(factor) * self._zones.parse_value(spread.value, zone)
        plain = self._zones.substitute_keys(expression, zone, self.outputs.zoned)
        plain = plain if self.oscillates else drop_cycles(plain)
        resolved = self._zones.resolve(tree.substitute(plain, loads), zone)
        self._require_derivatives(resolved)
        return resolved

    def evaluate_on(
        self, sample: CellValues, resolved: Expr, field: FieldValues | None = None
    ) -> Array:
        """Evaluate an expression from `resolve_by_region` at a sample's points: (cells, points).

        `field`, if given, supplies the unknowns' values there in place of the solution.
        """
        lookup = sample.bind_fields(field or partial(sample.field, solution=self.values))
        with np.errstate(all="ignore"):
            return np.broadcast_to(
                sample.evaluate(self.take_axis_limits(resolved), lookup), sample.size
            )

    def take_axis_limits(self, expression: Expr) -> Expr:
        """Replace u/x by its limit dx(u) on the axis, for any u that vanishes there by symmetry."""
        if not self.outputs.axis:
            return expression
        on_axis = tree.apply("<", tree.apply("abs", tree.name("x")), tree.number(self._axis_width))

        def vanishing(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
            odd = node.op == "field" and node.value.dx % 2 != (
                node.value.unknown in self.outputs.radial
            )
            return tree.ZERO if odd or node == tree.name("x") else None

        def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
            for unknown in self.outputs.radial if node.op == "*" and _OVER_X in args else ():
                if (radial := tree.field(FieldDerivative(unknown))) in args:
                    rest = list(args)
                    rest.remove(_OVER_X)
                    rest[rest.index(radial)] = tree.apply(
                        "where",
                        on_axis,
                        tree.field(FieldDerivative(unknown, dx=1)),
                        radial * _OVER_X,
                    )
                    return tree.multiply(*rest)
            if node.op == "*" and _OVER_X in args:
                above = tree.multiply(*(factor for factor in args if factor != _OVER_X))
                if tree.rewrite(above, vanishing) == tree.ZERO:
                    return tree.apply(
                        "where", on_axis, partial_derivative(above, "x"), above * _OVER_X
                    )
            return None

        return tree.rewrite(expression, rule)

    def _require_derivatives(self, resolved: Expr) -> None:
        """Refuse a derivative to which the element cannot converge, however fine the mesh."""
        for which in (which for which in tree.fields_in(resolved) if which.order):
            for batch in self.space.points.batches:
                functions = self.space.functions(which.unknown, batch.shape)
                if batch.shape == "quad":
                    is_held = max(which.dx, which.dy) <= self._element_degree(which.unknown, "quad")
                else:
                    is_held = (which.unknown, which.order) in self._sound_orders
                    is_held = is_held or is_complete_to_degree(functions, which.order)
                if not is_held:
                    raise BadInput(
                        f"this takes a derivative of {which.unknown} of order {which.order}, which "
                        f"the element {functions.element.name} cannot give on any mesh. Choose a "
                        "model.element of a higher degree."
                    )
            self._sound_orders.add((which.unknown, which.order))

    def _is_affine(self, sample: CellValues, resolved: Expr) -> bool:
        """Tell whether an expression is affine on a sample's cells, and so extreme at corners."""
        batch = sample.batch
        if isinstance(sample, ClippedCellValues):
            return False
        if batch.shape != "triangle" or self.space.cells.is_curved(batch, sample.rows[0]):
            return False
        if resolved not in self._affine:
            self._affine[resolved] = self._measure_degree(resolved, batch.shape, 2).value <= 1
        return self._affine[resolved]

    def _element_degree(self, unknown: str, shape: Shape) -> int:
        """Return the polynomial degree of an unknown's element on a shape."""
        return dof_layout(self.space.functions(unknown, shape).element).degree

    def _choose_rule_degrees(self, resolved: Expr, shape: Shape) -> tuple[int, int]:
        """Choose the degrees of the rules for an expression, on straight and on curved cells.

        They are exact for a polynomial; anything else counts as two degrees above the element.
        """
        highest = max(self._element_degree(unknown, shape) for unknown in self.space.unknowns)
        degree = self._measure_degree(resolved, shape, highest + 2)
        straight = (degree.value if degree.exact else min(degree.value, 2 * highest + 6)) + (
            shape == "quad"
        )
        straight = max(straight, self.outputs.quadrature or 0)
        return min(straight, MAX_DEGREE), min(
            straight + 2 * self.space.points.order + 2, MAX_DEGREE
        )

    def _measure_degree(self, resolved: Expr, shape: Shape, rough: int) -> Degree:
        """Return an expression's degree on a straight cell, where a non-polynomial has `rough`."""

        def of_leaf(leaf: Expr) -> Degree:
            if leaf.op == "name":
                return Degree(int(leaf.value in ("x", "y")))
            lost = leaf.value.order * (shape == "triangle")
            return Degree(max(0, self._element_degree(leaf.value.unknown, shape) - lost))

        return estimate_degree(resolved, of_leaf, rough)

    def _choose_nodes(self, sample: CellValues, count: int, is_nodal: bool = False) -> Array:
        """Return where `count` cells are sampled (points, 2), or so many sides (points, 1)."""
        shape, axes = sample.batch.shape, 2 if sample.sides is None else 1
        layouts = [self.space.dof_layout(name, shape) for name in self.space.unknowns]
        degree = max(1, *(layout.degree for layout in layouts))
        degree = degree if is_nodal else extremes.choose_survey_degree(degree, count, axes)
        if (key := (shape, axes, degree)) not in self._nodes:
            nodes = np.vstack([lattice(shape, degree) / degree, *(a.points for a in layouts)])
            nodes = nodes if axes == 2 else nodes[nodes[:, 1] == 0]
            self._nodes[key] = nodes[np.unique(nodes @ [1, 1j], return_index=True)[1], :axes]
        return self._nodes[key]


def _put_points(sample: CellValues, points: Array) -> CellValues:
    """Give a fresh sample its points: (..., 2) in its cells, or (..., 1) along its sides."""
    if sample.sides is None:
        set_cell_points(sample, points)
    else:
        set_side_points(sample, points[..., 0])
    return sample
