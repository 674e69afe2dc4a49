"""The loads stage: the right-hand sides, by load case."""

import dataclasses
from collections import defaultdict

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.sections import Linear
from mefisto.interfaces.case.terms import Term, list_labelled_places
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.loads import Loads, Variation
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.expressions.tree import ONE, Expr
from mefisto.modules.fem.assembly import assemble_vector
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
from mefisto.modules.fem.quadrature.moving_loads import MovingLoad
from mefisto.modules.fem.requirements import check_materials
from mefisto.modules.fem.space import Space

Vectors = dict[tuple[str | None, Factor], Array]  # by load case, and by what they vary as


def loads(
    mesh: Mesh, points: Points, basis: Basis, linear: Linear, parts: Parts | None = None
) -> Loads:
    """Assemble the load vector of each load case, its variation, and the initial values."""
    space = Space(mesh, points, basis)
    zones = MaterialRegions(space.mesh, linear.materials, space.unknowns)
    if parts:
        from mefisto.modules.substructuring.external_only import require_external

        require_external(space, parts, list_labelled_places(linear.terms, linear.materials))
    check_materials(zones, space)
    with np.errstate(all="ignore"):
        vectors, abrupt = _assemble_vectors(space, zones, linear)
        values = _pop_constant_loads(vectors, linear, points.dofs)
        steady = _assemble_dead_loads(space, zones, linear)
    if not all(np.isfinite(vector).all() for vector in (values, *vectors.values())):
        raise BadInput("the loads overflow: choose units that keep the numbers smaller.")
    initial = None
    if linear.initial:
        at_start = zones.with_variables({"time": 0})
        initial = interpolate_formulas(
            space, at_start, linear.initial, "analysis.initial", linear.storage
        )
    variation, switched = _build_variation(linear, vectors)
    result = Loads(linear.cases, values, variation, initial, steady, np.union1d(abrupt, switched))
    if parts is None:
        return result
    from mefisto.modules.substructuring.loads import add_part_loads

    return add_part_loads(result, space, parts, linear.initial)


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


def _assemble_dead_loads(space: Space, zones: MaterialRegions, linear: Linear) -> Array | None:
    """Assemble `Loads.steady`: the loads that keep their direction, and the same turned by 90°.

    What is no vector has no direction, and so follows.
    """
    terms = tuple(term for term in linear.terms if not term.follower)
    if not terms or linear.stations:
        return None
    vectors = _assemble_vectors(space, zones, dataclasses.replace(linear, terms=terms))[0]
    values = _pop_constant_loads(vectors, linear, space.points.dofs)
    steady = np.zeros((2, *values.shape), values.dtype)
    for pair in space.points.vectors.values():
        for batch in space.points.batches:
            x, y = (batch.dofs[:, space.columns(name, batch.shape)] for name in pair)
            if x.shape != y.shape:
                raise BadInput(f"follower = false needs one element for {' and '.join(pair)}.")
            steady[0][:, x], steady[0][:, y] = values[:, x], values[:, y]
            steady[1][:, x], steady[1][:, y] = values[:, y], -values[:, x]
    return steady


def _assemble_vectors(
    space: Space, zones: MaterialRegions, linear: Linear
) -> tuple[Vectors, Array]:
    """Assemble the vectors, and list the steps that are abrupt for a load that moves."""
    vectors: Vectors = defaultdict(lambda: np.zeros(1))
    stations, abrupt = linear.stations, NO_STEPS
    if stations is None:
        for case in dict.fromkeys(term.case for term in linear.terms):
            terms = [term for term in linear.terms if term.case == case]
            vectors[case, None] = assemble_vector(space, zones, terms)
        return vectors, abrupt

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
