"""Dual-weighted residual indicators: where a goal changes from one level to the next.

They need only the terms of the form. With u and z the primal and the dual solution, and e and e*
what refining adds to them, a goal J changes by a(e, e*), plus whatever the finer cells and rules
change in J(u) + l(z) − a(u, z) for the very same u and z. That second part holds the errors of
curved outlines and of quadrature.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.sections import Bilinear, Linear
from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.modules.estimation.duals import choose_matrix_coefficients, group_by_station
from mefisto.modules.estimation.goals import ScalarGoal, evaluate_with_fallback, sample_goal
from mefisto.modules.estimation.hierarchy import (
    MeshLevel,
    Problem,
    Prolongation,
    evaluate_functions,
    reduce_by_parent,
)
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.assembly import Coefficients, evaluate_coefficients
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.geometry.cutting.cusps import find_cusps

AT_ONCE = 16  # goals, so that the arrays by cell, point and goal stay small


@dataclass(frozen=True)
class ErrorIndicators:
    """The error indicators of one goal, by cell of the coarser level."""

    net: Array  # |a(e, e*)|
    gross: Array  # a like measure with no cancellation, so never small by chance
    data: Array  # the part of the outline and the rules
    energy: Array  # as `gross`, for a(e, e)
    motion: Array  # the squares of e's derivatives, unweighted: where cells lock, these hardly fall

    def coarsen(self, parents: Array, count: int) -> Self:
        """Sum the indicators over the children of each of `count` parent cells."""
        return type(self)(*(np.bincount(parents, values, count) for values in vars(self).values()))

    def with_energy(self, share: float) -> Self:
        """Add a multiple of the energy indicator to the net and the gross ones."""
        more = share * self.energy
        return replace(self, net=self.net + more, gross=self.gross + more)

    @property
    def total(self) -> Array:
        """The indicator without cancellation, plus that of the outline and the rules."""
        return np.asarray(self.gross + self.data)


def compute_indicators(
    problem: Problem, coarse: MeshLevel, fine: MeshLevel, goals: Sequence[ScalarGoal]
) -> dict[int, ErrorIndicators]:
    """Compute the indicators between two levels, by goal number, for the goals that have duals."""
    indicators: dict[int, ErrorIndicators] = {}
    for station in group_by_station(goals):
        for first in range(0, len(station), AT_ONCE):
            group = station[first : first + AT_ONCE]
            parts = _integrate_indicators(problem, coarse, fine, group)
            for column, goal in enumerate(group):
                net, gross, data, energy, motion = (part[:, column] for part in parts)
                data = data + _measure_integral_change(coarse, fine, goal)
                indicators[goal.number] = ErrorIndicators(
                    *map(abs, (net, gross, data, energy, motion))
                )
    return indicators


def _integrate_indicators(
    problem: Problem, coarse: MeshLevel, fine: MeshLevel, goals: Sequence[ScalarGoal]
) -> list[Array]:
    """Integrate the arrays (coarse cells, goals) of `ErrorIndicators`, with their signs."""
    count = len(goals)
    before, after = (
        np.column_stack(
            [
                *(level.state(goal.state).values for goal in goals),
                *(level.duals[goal.number] for goal in goals),
            ]
        )
        for level in (coarse, fine)
    )
    dtype = np.result_type(before, after, complex if _is_complex(problem) else float)
    net, data = np.zeros((2, len(coarse.parents), count), dtype)
    oscillations = [_Oscillations(len(net), count, dtype) for _ in ("on edges", "in cells")]

    for sample, coefficients, weights in _list_integrands(problem, coarse, goals):
        evaluate = cache(lambda which, sample=sample: evaluate_functions(sample, which, before))
        np.add.at(data, sample.cells, weights * _integrate_form(sample, coefficients, evaluate))

    for sample, coefficients, weights in _list_integrands(problem, fine, goals, coarse):
        beneath, parents = (
            Prolongation(coarse.space, fine.parents, sample),
            fine.parents[sample.cells],
        )
        old = cache(lambda which, beneath=beneath: beneath.values(which, before))
        np.add.at(data, parents, -weights * _integrate_form(sample, coefficients, old))
        if all(len(key) == 2 for key in coefficients):
            fields = {which._replace(test=False) for key in coefficients for which in key}
            gain = {
                which: evaluate_functions(sample, which, after) - old(which) for which in fields
            }
            np.add.at(net, parents, weights * _integrate_form(sample, coefficients, gain.get))
            oscillations[sample.shares is None].add(sample, parents, coefficients, weights, gain)
    # An opened cusp narrows from level to level, which is no change of the outline.
    data[find_cusps(coarse.space.mesh).cells] = 0
    gross, energy = (
        oscillations[0].products(of_duals) + oscillations[1].products(of_duals)
        for of_duals in (True, False)
    )
    squares = (moments[:, 2, :count] for moments in oscillations[1].moments.values())
    return [net, gross, data, energy, sum(squares, np.zeros(net.shape))]


class _Oscillations:
    """The oscillation of e and e* about their means within each coarser cell.

    The means are left out: they come from errors made elsewhere, which no halving here lessens.
    """

    def __init__(self, cells: int, goals: int, dtype: np.dtype[Any]) -> None:
        self.shape = cells, goals
        self.moments: dict[FieldDerivative, Array] = defaultdict(
            lambda: np.zeros((cells, 3, 2 * goals), dtype)
        )
        self.sizes: dict[tuple[FieldDerivative, ...], Array] = defaultdict(
            lambda: np.zeros(self.shape)
        )

    def add(
        self,
        sample: CellValues,
        parents: Array,
        coefficients: Coefficients,
        weights: Array,
        gain: dict[FieldDerivative, Array],
    ) -> None:
        """Accumulate the moments of e and e*, which `gain` holds, and the coefficients' sizes."""
        measure = abs(np.broadcast_to(sample.measure * sample.weights, sample.size))
        for which, values in gain.items():
            powers = (np.ones(values.shape), values, abs(values) ** 2)
            moments = np.concatenate([measure[:, None] @ power for power in powers], axis=1)
            np.add.at(self.moments[which], parents, moments)
        for key, coefficient in coefficients.items():
            size = (measure * abs(coefficient)).sum(axis=1, keepdims=True)
            np.add.at(self.sizes[key], parents, size * abs(weights))

    def products(self, of_duals: bool) -> Array:
        """Bound a(e, e*), or else a(e, e), without the cells' means: (cells, goals)."""
        spread = {}
        for which, moments in self.moments.items():
            mean, square = (moments[:, k] / np.maximum(moments[:, 0].real, 1e-300) for k in (1, 2))
            spread[which] = np.split(
                np.sqrt(np.maximum(square.real - abs(mean) ** 2, 0)), 2, axis=1
            )
        total = np.zeros(self.shape)
        for (test, trial), size in self.sizes.items():
            total += size * spread[test._replace(test=False)][of_duals] * spread[trial][0]
        return total


def _is_complex(problem: Problem) -> bool:
    """Tell whether the case's matrices are complex."""
    return bool(problem.product(Storage).complex)


def _list_integrands(
    problem: Problem, level: MeshLevel, goals: Sequence[ScalarGoal], coarse: MeshLevel | None = None
) -> Iterator[tuple[CellValues, Coefficients, Array]]:
    """Yield the terms of a(u, z) − l(z) at quadrature points, with their weights (goals,)."""
    analysis, bilinear, linear = (
        problem.product(Analysis),
        problem.product(Bilinear),
        problem.product(Linear),
    )
    space, variables = level.space, goals[0].state.variables
    roles = dict.fromkeys(term.role for term in bilinear.terms if term.role != "load")
    mixtures = [
        choose_matrix_coefficients(analysis, roles, (coarse or level).solution, e.state)
        for e in goals
    ]
    parts: list[tuple[Any, list[Term], Sequence[complex]]] = [
        (
            bilinear,
            [t for t in bilinear.terms if t.role == role],
            [e.get(role, 0) for e in mixtures],
        )
        for role in roles
    ]
    for case in dict.fromkeys(term.case for term in linear.terms if analysis.type != "modes"):
        acting = [-combination_factor(case, goal.state.case, linear.combinations) for goal in goals]
        parts.append((linear, [term for term in linear.terms if term.case == case], acting))
    for section, terms, weights in parts:
        if any(weights):
            zones = MaterialRegions(space.mesh, section.materials, space.unknowns).with_variables(
                variables
            )
            for sample, coefficients in evaluate_coefficients(space, zones, terms):
                yield sample, coefficients, np.real_if_close(weights)


def _integrate_form(sample: CellValues, coefficients: Coefficients, values: Any) -> Array:
    """Integrate a form of each goal's primal and dual solutions over each cell: (cells, goals).

    `values` gives a field (cells, points, 2 goals): the primals, then the duals.
    """
    measure, total = np.broadcast_to(sample.measure * sample.weights, sample.size), np.zeros(1)
    for key, coefficient in coefficients.items():
        density: Any = 1.0
        for which in key:
            primal, dual = np.split(values(FieldDerivative(*which[:3])), 2, axis=-1)
            density = density * (dual if which.test else primal)
        total = total + ((measure * coefficient)[:, None] @ density)[:, 0]
    return total


def _measure_integral_change(coarse: MeshLevel, fine: MeshLevel, goal: ScalarGoal) -> Array:
    """Measure, by coarse cell, what refining changes in an integral of the coarse solution."""
    total = np.zeros(len(coarse.parents))
    if goal.output.kind != "integral":
        return total
    before = goal.fields(coarse)
    for level in coarse, fine:
        fields = goal.fields(level)
        for sample, resolved in sample_goal(fields, goal):
            if level is fine:
                seen = Prolongation(coarse.space, fine.parents, sample).prolong(before.values)
                values = evaluate_with_fallback(fields, sample, resolved, seen)
                cells, sign = fine.parents[sample.cells], 1
            else:
                values, cells, sign = fields.evaluate_on(sample, resolved), sample.cells, -1
            parts = (values * sample.measure) @ sample.weights
            total = total + sign * reduce_by_parent(cells, parts, len(total))
    return total
