"""The right-hand sides, by load case."""

import dataclasses

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case import Linear
from mefisto.interfaces.combinations import share
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.loads import Loads, Variation
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.record import Array
from mefisto.interfaces.sparse import Sparse
from mefisto.interfaces.terms import places_of
from mefisto.modules.forms.integration import vector_of
from mefisto.modules.forms.interpolation import interpolated
from mefisto.modules.forms.requirements import check_materials
from mefisto.modules.forms.space import Space
from mefisto.modules.forms.varying import Factor, pieces_of, weights_of
from mefisto.modules.forms.zones import Zones

Vectors = dict[tuple[str | None, Factor], Array]  # by load case, and by what they vary as


def loads(
    mesh: Mesh, points: Points, basis: Basis, linear: Linear, parts: Parts | None = None
) -> Loads:
    space = Space(mesh, points, basis)
    zones = Zones(space.mesh, linear.materials, space.unknowns)
    if parts:
        from mefisto.modules.forms.parts.guards import require_external

        require_external(space, parts, places_of(linear.terms, linear.materials))
    check_materials(zones, space)
    with np.errstate(all="ignore"):
        vectors = _vectors(space, zones, linear)
        values = _by_case(vectors, linear, points.dofs)
        steady = _keeping_direction(space, zones, linear)
    if not all(np.isfinite(each).all() for each in (values, *vectors.values())):
        raise BadInput("the loads overflow: choose units that keep the numbers smaller.")
    initial = None
    if linear.initial:
        initial = interpolated(space, zones.given({"time": 0}), linear.initial, "analysis.initial")
    own = Loads(linear.cases, values, _variation(linear, vectors), initial, steady)
    if parts is None:
        return own
    from mefisto.modules.forms.parts.loads import with_macros

    return with_macros(own, space, parts, linear.initial)


def _by_case(vectors: Vectors, linear: Linear, dofs: int) -> Array:
    """Takes out those that do not vary."""
    constant = {own: vectors.pop((own, factor)) for own, factor in [*vectors] if factor is None}
    values = np.zeros((len(linear.cases), dofs), np.result_type(float, *constant.values()))
    for case, total in zip(linear.cases, values, strict=True):
        for own, vector in constant.items():
            if factor := share(own, case, linear.combinations):
                total += factor * vector
    return values


def _keeping_direction(space: Space, zones: Zones, linear: Linear) -> Array | None:
    """`Loads.steady`. What is no vector has no direction, and so follows."""
    terms = tuple(term for term in linear.terms if not term.follower)
    if not terms or linear.stations:
        return None
    vectors = _vectors(space, zones, dataclasses.replace(linear, terms=terms))
    values = _by_case(vectors, linear, space.points.dofs)
    steady = np.zeros((2, *values.shape), values.dtype)
    for pair in space.points.vectors.values():
        for batch in space.points.batches:
            x, y = (batch.dofs[:, space.columns(name, batch.shape)] for name in pair)
            if x.shape != y.shape:
                raise BadInput(f"follower = false needs one element for {' and '.join(pair)}.")
            steady[0][:, x], steady[0][:, y] = values[:, x], values[:, y]
            steady[1][:, x], steady[1][:, y] = values[:, y], -values[:, x]
    return steady


def _vectors(space: Space, zones: Zones, linear: Linear) -> Vectors:
    if linear.stations is None:
        return {
            (case, None): vector_of(space, zones, [t for t in linear.terms if t.case == case])
            for case in dict.fromkeys(term.case for term in linear.terms)
        }
    vectors: Vectors = {}
    for piece in pieces_of(space, zones, linear.terms, linear.stations):
        key = (piece.term.case, piece.factor)
        vectors[key] = vectors.get(key, 0) + vector_of(space, zones, [piece.term], piece.sites)
    return vectors


def _variation(linear: Linear, vectors: Vectors) -> Variation | None:
    if linear.stations is None or not vectors:
        return None
    count, entries = len(linear.stations.values), []
    for column, (own, factor) in enumerate(vectors):
        assert factor is not None
        where, weights = weights_of(factor, linear.stations)
        for index, case in enumerate(linear.cases):
            if part := share(own, case, linear.combinations):
                entries.append((index * count + where, np.full(len(where), column), part * weights))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(len(linear.cases) * count + 1))
    table = Sparse(len(vectors), starts, columns[order], values[order])
    return Variation(np.array(list(vectors.values())), table)
