"""Integrals of terms over a sample: elemental matrices and vectors, and rows of functionals."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.elements.polynomials import Orders
from mefisto.modules.expressions.calculus import Expansion, expand
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, number
from mefisto.modules.fem.cell_values import Sample
from mefisto.modules.fem.domains import Sites, integrating, sites_of
from mefisto.modules.fem.materials import Zones
from mefisto.modules.fem.quadrature.adaptive import grade_sites, raise_degrees, sample_adaptively
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients as Coefficients
from mefisto.modules.fem.quadrature.moment_fitting import fit_coefficients
from mefisto.modules.fem.requirements import check_load
from mefisto.modules.fem.space import Space


def coefficients_of(
    space: Space,
    zones: Zones,
    terms: Iterable[Term],
    sites: Sites | None = None,
    fitted: bool = True,
) -> Iterator[tuple[Sample, Coefficients]]:
    """Terms that share a place and a rule are summed. `sites` stand in for their place.

    Where a coefficient is narrow or switched, its values are `fitted` to give the true integrals.
    """
    alike: dict[Any, list[Term]] = defaultdict(list)
    for term in terms:
        alike[term.place, tuple(term.degrees.items())].append(term)
    for group in alike.values():
        with about(group[0].label.partition(",")[0]):
            everywhere = sites or sites_of(space, group[0].place)
        integrands = [_integrand(space, zones, term) for term in group]
        for zone, part in zones.split(everywhere):
            expansions = [expand(zones.resolve(each, zone)) for each in integrands]
            pairs = [pair for pair in zip(group, expansions, strict=True) if pair[1]]
            adapted = [pair for pair in pairs if fitted and _is_adapted(*pair)]
            formulas = [formula for _, expansion in adapted for formula in expansion.values()]
            with about(group[0].label):
                smooth, steep, patches, totals = grade_sites(space, part, formulas)
            for sample in integrating(space, smooth, group[0].degrees) if pairs else ():
                _check_terms(zones, zone, pairs, sample)
                yield sample, _evaluate_terms(pairs, sample)
            products = [fields for _, expansion in adapted for fields in expansion]
            others = [pair for pair in pairs if pair not in adapted]
            for rough in [steep, *(rough for _, rough in patches)]:
                for sample in integrating(space, rough, group[0].degrees):
                    _check_terms(zones, zone, pairs, sample)
                    if others:
                        yield sample, _evaluate_terms(others, sample)
            for sample in integrating(space, steep, raise_degrees(group[0].degrees)):
                yield sample, _evaluate_terms(adapted, sample)
            for patch, _ in patches:
                yield fit_coefficients(patch, totals, products, partial(_evaluate_terms, adapted))


def _is_adapted(term: Term, expansion: Expansion) -> bool:
    """Tell whether a term may leave its rule. One on the cells' strains may need it not to lock."""
    has_strains = any(len(key) > 1 and any(field.order for field in key) for key in expansion)
    return term.place.key == "on" or not has_strains


def _check_terms(
    zones: Zones, zone: int, pairs: Iterable[tuple[Term, Expansion]], sample: Sample
) -> None:
    """Refuse the values of loads that the physics rules out on a sample's sites."""
    for term, _ in pairs:
        with about(term.label):
            check_load(term.bounds, zones, zone, sample)


def _evaluate_terms(pairs: Iterable[tuple[Term, Expansion]], sample: Sample) -> Coefficients:
    """Sum the coefficients of some terms at a sample's points."""
    total: Coefficients = {}
    for term, expansion in pairs:
        with about(term.label):
            for fields, coefficient in expansion.items():
                total[fields] = total.get(fields, 0) + sample.evaluate(coefficient)
    return total


def _integrand(space: Space, zones: Zones, term: Term) -> Expr:
    """A total is spread over its place."""
    if term.total is None:
        return parse(term.integrand)
    size = 0.0
    with about(term.label):
        for zone, sites in zones.split(sites_of(space, term.place)):
            weight = zones.resolve(parse(term.total), zone)
            for sample in sample_adaptively(space, sites, term.degrees, weight):
                size += (sample.evaluate(weight) * sample.scale * sample.weights).sum()
        if not size:
            raise BadInput("its place has no size, so a total cannot be spread over it.")
    return parse(term.integrand) * number(1 / size)


def cell_matrices(
    sample: Sample, coefficients: Coefficients, packed: bool, out: Array | None = None
) -> Array:
    """A row for each cell: its matrix by rows, or only the lower triangle of that."""
    unknowns, shape = sample.space.unknowns, sample.batch.shape
    count = sample.dofs.shape[1]
    kept = np.flatnonzero(np.tri(count)) if packed else np.arange(count**2)
    if not all(map(sample.shares_points, unknowns)):
        return _entries(point_by_point(sample, coefficients), kept, out)
    if all(sample.transformation(unknown) is None for unknown in unknowns):
        columns = {unknown: sample.space.columns(unknown, shape) for unknown in unknowns}
        factors, tables = _factored(sample, coefficients, columns)
        return np.asarray(np.matmul(factors, _entries(tables, kept), out=out))
    blocks = {}
    for test, trial in dict.fromkeys((a.unknown, b.unknown) for a, b in coefficients):
        pair = {
            key: c
            for key, c in coefficients.items()
            if (key[0].unknown, key[1].unknown) == (test, trial)
        }
        whole = {
            name: slice(0, len(sample.space.functions(name, shape).coefficients))
            for name in (test, trial)
        }
        factors, tables = _factored(sample, pair, whole)
        block = sample.on_dofs(
            trial, np.tensordot(factors, tables, 1)[:, whole[test], whole[trial]]
        )
        matrix = sample.transformation(test)
        blocks[test, trial] = (
            sample.on_dofs(test, block.mT).mT if matrix is None else matrix.mT @ block
        )
    if len(unknowns) == len(blocks) == 1:
        return _entries(blocks.popitem()[1], kept, out)
    matrices = np.zeros((len(sample.rows), count, count), np.result_type(1.0, *blocks.values()))
    for names, block in blocks.items():
        matrices[:, *(sample.space.columns(name, shape) for name in names)] = block
    return _entries(matrices, kept, out)


def _entries(matrices: Array, kept: Array, out: Array | None = None) -> Array:
    entries = matrices.reshape(len(matrices), -1).take(kept, axis=1)
    if out is not None:
        np.copyto(out, entries)
    return entries


def _factored(
    sample: Sample, coefficients: Coefficients, columns: dict[str, slice]
) -> tuple[Array, Array]:
    """Factors (cells, k) and reference arrays (k, n) or (k, n, n), whose product is the integral.

    The chain rule moves each cell's geometry into A, so that one matrix product serves all cells.
    Where a factor is the same at every point, the rule is summed beforehand.
    """
    moved: dict[tuple[tuple[str, Orders], ...], Any] = {}
    chains = {
        which: sample.chain(which)
        for which in {f._replace(test=False) for key in coefficients for f in key}
    }
    for fields, coefficient in coefficients.items():
        products: dict[tuple[tuple[str, Orders], ...], Any] = {(): coefficient * sample.scale}
        for which in fields:
            products = {
                (*key, (which.unknown, orders)): product * factor
                for key, product in products.items()
                for orders, factor in chains[which._replace(test=False)].items()
            }
        for key, product in products.items():
            moved[key] = moved[key] + product if key in moved else product
    size = max(each.stop for each in columns.values())
    tables = []
    for key, factor in moved.items():
        table = sample.weights
        for unknown, orders in key:
            functions = np.zeros((len(sample.weights), size))
            where = columns[unknown]
            functions[:, where] = sample.table(unknown, orders)[:, : where.stop - where.start]
            table = np.einsum("q...,qi->q...i", table, functions)
        tables.append(table.sum(axis=0, keepdims=True) if factor.shape[1] == 1 else table)
    # Each factor stays in one piece of memory, and the matrix product takes the transpose.
    return np.vstack([factor.T for factor in moved.values()]).T, np.concatenate(tables)


def point_by_point(sample: Sample, coefficients: Coefficients) -> Array:
    """The matrices (cells, n, n), as the definition gives them. Any sample will do."""
    count, shape = sample.dofs.shape[1], sample.batch.shape
    matrices = np.zeros(
        (len(sample.rows), count, count), np.result_type(1.0, *coefficients.values())
    )
    bases = {
        which: sample.basis(which)
        for which in {f._replace(test=False) for key in coefficients for f in key}
    }
    for (test, trial), coefficient in coefficients.items():
        weighted = (coefficient * sample.scale * sample.weights)[..., None] * bases[trial]
        rows, columns = (sample.space.columns(which.unknown, shape) for which in (test, trial))
        matrices[:, rows, columns] += bases[test._replace(test=False)].mT @ weighted
    return matrices


def functionals(sample: Sample, coefficients: Coefficients) -> Array:
    """A linear expression at each point, as factors (cells, points, n) on the cell's dofs."""
    rows = np.zeros(
        (*sample.size, sample.dofs.shape[1]), np.result_type(1.0, *coefficients.values())
    )
    for (which,), coefficient in coefficients.items():
        columns = sample.space.columns(which.unknown, sample.batch.shape)
        rows[..., columns] += np.asarray(coefficient)[..., None] * sample.basis(which)
    return rows


def cell_vectors(sample: Sample, coefficients: Coefficients) -> Array:
    """The integral (cells, n) of a linear expression."""
    space, shape = sample.space, sample.batch.shape
    unknowns = list(dict.fromkeys(which.unknown for (which,) in coefficients))
    if not all(map(sample.shares_points, unknowns)):
        measure = np.broadcast_to(sample.scale * sample.weights, sample.size)
        return np.asarray((measure[:, None] @ functionals(sample, coefficients))[:, 0])
    vectors = np.zeros(sample.dofs.shape, np.result_type(1.0, *coefficients.values()))
    for unknown in unknowns:
        own = {key: each for key, each in coefficients.items() if key[0].unknown == unknown}
        whole = {unknown: slice(0, len(space.functions(unknown, shape).coefficients))}
        factors, tables = _factored(sample, own, whole)
        vectors[:, space.columns(unknown, shape)] = sample.on_dofs(
            unknown, (factors @ tables)[:, None]
        )[:, 0]
    return vectors


def vector_of(
    space: Space, zones: Zones, terms: Iterable[Term], sites: Sites | None = None
) -> Array:
    """Linear terms, integrated and summed into one value for each degree of freedom."""
    total = np.zeros(space.points.dofs)
    for sample, coefficients in coefficients_of(space, zones, terms, sites):
        vectors = cell_vectors(sample, coefficients)
        total = total.astype(np.result_type(total, vectors), copy=False)
        np.add.at(total, sample.dofs.ravel(), vectors.ravel().astype(total.dtype, copy=False))
    return total
