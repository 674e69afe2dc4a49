"""A case's right-hand sides: by load case, with their variation in time or frequency."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.analysis import Stations
from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.sections import Linear
from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.loads import Loads, Variation
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.expressions.tree import ONE, Expr
from mefisto.modules.fem.assembly import assemble_vector
from mefisto.modules.fem.form import Form, compile_form
from mefisto.modules.fem.interpolation import interpolate_formulas
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.parametric_terms import (
    Factor,
    evaluate_factor,
    require_finite_at,
    separate_terms,
    split_parametric_terms,
)
from mefisto.modules.fem.quadrature.in_time import NO_STEPS, sample_history
from mefisto.modules.fem.requirements import MaterialRequirements
from mefisto.modules.fem.space import Space

Vectors = dict[tuple[str | None, Factor], Array]  # by load case, and by what they vary as
FormsByCase = dict[str | None, Form]


class LinearForms:
    """The loads of a case on one mesh. Constant ones are compiled at their first assembly."""

    def __init__(self, mesh: Mesh, points: Points, basis: Basis, linear: Linear) -> None:
        self.space, self.linear = Space(mesh, points, basis), linear
        self.regions = MaterialRegions(self.space.mesh, linear.materials, self.space.unknowns)
        self._requirements = MaterialRequirements(self.regions, self.space)

    def assemble(self) -> Loads:
        """Assemble the load vector of each load case, its variation, and the initial values."""
        space, regions, linear = self.space, self.regions, self.linear
        self._requirements.check()
        with np.errstate(all="ignore"):
            if linear.stations is None:
                vectors, abrupt = _assemble_constant_loads(self._forms), NO_STEPS
            else:
                vectors, abrupt = _assemble_varying_loads(space, regions, linear, linear.stations)
            values = _pop_constant_loads(vectors, linear, space.points.dofs)
            steady = None if linear.stations else self._assemble_dead_loads()
        if not all(np.isfinite(vector).all() for vector in (values, *vectors.values())):
            raise BadInput("the loads overflow: choose units that keep the numbers smaller.")
        initial = None
        if linear.initial:
            at_start = regions.with_variables({"time": 0})
            initial = interpolate_formulas(
                space, at_start, linear.initial, "analysis.initial", linear.storage
            )
        variation, switched = _build_variation(linear, vectors)
        return Loads(linear.cases, values, variation, initial, steady, np.union1d(abrupt, switched))

    @cached_property
    def _forms(self) -> FormsByCase:
        """The form of each load case."""
        return self._compile(self.linear.terms)

    @cached_property
    def _dead_forms(self) -> FormsByCase:
        """The form of each load case's loads that do not turn with their part."""
        return self._compile([term for term in self.linear.terms if not term.follower])

    def _compile(self, terms: Sequence[Term]) -> FormsByCase:
        """Compile some terms into a form for each load case."""
        return {
            case: compile_form([t for t in terms if t.case == case], self.space, self.regions)
            for case in dict.fromkeys(term.case for term in terms)
        }

    def _assemble_dead_loads(self) -> Array | None:
        """Assemble `Loads.steady`: the loads that keep their direction, and those turned by 90°.

        What is no vector has no direction, and so follows.
        """
        if not self._dead_forms:
            return None
        space, vectors = self.space, _assemble_constant_loads(self._dead_forms)
        values = _pop_constant_loads(vectors, self.linear, space.points.dofs)
        steady = np.zeros((2, *values.shape), values.dtype)
        for pair in space.points.vectors.values():
            for batch in space.points.batches:
                x, y = (batch.dofs[:, space.columns(name, batch.shape)] for name in pair)
                if x.shape != y.shape:
                    raise BadInput(f"follower = false needs one element for {' and '.join(pair)}.")
                steady[0][:, x], steady[0][:, y] = values[:, x], values[:, y]
                steady[1][:, x], steady[1][:, y] = values[:, y], -values[:, x]
        return steady


def _assemble_constant_loads(forms: FormsByCase) -> Vectors:
    """Assemble the vector of each load case, where none varies."""
    return {(case, None): form.vector() for case, form in forms.items()}


def _pop_constant_loads(vectors: Vectors, linear: Linear, dofs: int) -> Array:
    """Sum the constant vectors by load case, and remove them from `vectors`."""
    constant = {
        load_case: vectors.pop((load_case, factor))
        for load_case, factor in [*vectors]
        if factor is None
    }
    values = np.zeros((len(linear.cases), dofs), np.result_type(float, *constant.values()))
    for case, total in zip(linear.cases, values, strict=True):
        for load_case, vector in constant.items():
            if factor := combination_factor(load_case, case, linear.combinations):
                total += factor * vector
    return values


def _assemble_varying_loads(
    space: Space, zones: MaterialRegions, linear: Linear, stations: Stations
) -> tuple[Vectors, Array]:
    """Assemble the vectors, and list the steps that are abrupt for a load that moves."""
    vectors: Vectors = defaultdict(lambda: np.zeros(1))
    abrupt = NO_STEPS

    def add(term: Term, factor: Factor, vector: Array) -> None:
        vectors[term.case, factor] = vectors[term.case, factor] + vector

    if stations.variable != "time":
        for piece in split_parametric_terms(space, zones, linear.terms, stations):
            add(piece.term, piece.factor, assemble_vector(space, zones, [piece.term], piece.sites))
        return vectors, abrupt
    for term, factor, sites in separate_terms(space, zones, linear.terms, stations):
        if factor is not None:
            add(
                term,
                None if factor == ONE else factor,
                assemble_vector(space, zones, [term], sites),
            )
            continue
        from mefisto.modules.fem.quadrature.moving_loads import MovingLoad

        history, steps = MovingLoad(space, zones, term, sites, stations).sample()
        abrupt = np.union1d(abrupt, steps)
        for station, vector in enumerate(history):
            add(term, station, vector)
    return vectors, abrupt


def _build_variation(linear: Linear, vectors: Vectors) -> tuple[Variation | None, Array]:
    """Weigh the vectors at each station, and list the steps that are abrupt for a factor."""
    stations = linear.stations
    if stations is None or not vectors:
        return None, NO_STEPS
    weights, moments = [], []
    for _, factor in vectors:
        assert factor is not None
        if isinstance(factor, Expr) and stations.variable == "time":
            history = sample_history(factor, stations)
            with about("[[load]]"):
                require_finite_at(np.isfinite(history.values), stations)
            weights.append((np.flatnonzero(history.values), history.values[history.values != 0]))
            moments.append((history.abrupt, history.moments))
        else:
            weights.append(evaluate_factor(factor, stations))
            moments.append((NO_STEPS, np.empty(0)))
    count, abrupt = len(stations.values), np.unique(np.concatenate([steps for steps, _ in moments]))
    variation = Variation(
        np.array(list(vectors.values())),
        _tabulate_weights(linear, vectors, weights, count),
        _tabulate_weights(linear, vectors, moments, count // 2) if abrupt.size else None,
    )
    return variation, abrupt


def _tabulate_weights(
    linear: Linear, vectors: Vectors, weights: list[tuple[Array, Array]], count: int
) -> Sparse:
    """Make the matrix (cases × count, vectors), from each vector's rows and its weights there."""
    entries = []
    for column, ((case_of_load, _), (where, values)) in enumerate(
        zip(vectors, weights, strict=True)
    ):
        for index, case in enumerate(linear.cases):
            if part := combination_factor(case_of_load, case, linear.combinations):
                entries.append((index * count + where, np.full(len(where), column), part * values))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(len(linear.cases) * count + 1))
    return Sparse(len(vectors), starts, columns[order], values[order])
