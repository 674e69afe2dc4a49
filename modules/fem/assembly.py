"""The integration of forms: element matrices and vectors, load vectors and linear functionals."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.elements.polynomials import Orders
from mefisto.modules.expressions.calculus import Expansion, expand_bilinear
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, number
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import IntegrationDomain, find_domain, iterate_quadrature
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.quadrature.adaptive import grade_sites, raise_degrees, sample_adaptively
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients as Coefficients
from mefisto.modules.fem.quadrature.moment_fitting import fit_coefficients
from mefisto.modules.fem.requirements import check_load
from mefisto.modules.fem.space import Space


def evaluate_coefficients(
    space: Space,
    zones: MaterialRegions,
    terms: Iterable[Term],
    sites: IntegrationDomain | None = None,
    fitted: bool = True,
) -> Iterator[tuple[CellValues, Coefficients]]:
    """Yield cell values at quadrature points, each with the coefficients of some terms there.

    Terms that share a place and a rule are summed. `sites`, if given, replaces their place. Where a
    coefficient is narrow or switched, its values are moment-fitted to give the true integrals,
    unless `fitted` is false.
    """
    groups: dict[Any, list[Term]] = defaultdict(list)
    for term in terms:
        groups[term.place, tuple(term.degrees.items())].append(term)
    for group in groups.values():
        with about(group[0].label.partition(",")[0]):
            everywhere = sites or find_domain(space, group[0].place)
        integrands = [_parse_integrand(space, zones, term) for term in group]
        for zone, part in zones.split(everywhere):
            expansions = [
                expand_bilinear(zones.resolve(integrand, zone)) for integrand in integrands
            ]
            pairs = [pair for pair in zip(group, expansions, strict=True) if pair[1]]
            adapted = [pair for pair in pairs if fitted and _is_adapted(*pair)]
            formulas = [formula for _, expansion in adapted for formula in expansion.values()]
            with about(group[0].label):
                smooth, steep, patches, totals = grade_sites(space, part, formulas)
            for sample in iterate_quadrature(space, smooth, group[0].degrees) if pairs else ():
                _check_terms(zones, zone, pairs, sample)
                yield sample, _evaluate_terms(pairs, sample)
            products = [fields for _, expansion in adapted for fields in expansion]
            others = [pair for pair in pairs if pair not in adapted]
            for rough in [steep, *(rough for _, rough in patches)]:
                for sample in iterate_quadrature(space, rough, group[0].degrees):
                    _check_terms(zones, zone, pairs, sample)
                    if others:
                        yield sample, _evaluate_terms(others, sample)
            for sample in iterate_quadrature(space, steep, raise_degrees(group[0].degrees)):
                yield sample, _evaluate_terms(adapted, sample)
            for patch, _ in patches:
                yield fit_coefficients(patch, totals, products, partial(_evaluate_terms, adapted))


def _is_adapted(term: Term, expansion: Expansion) -> bool:
    """Tell whether a term may be integrated adaptively.

    One on the cells' strains may not: it may need its reduced rule to avoid locking.
    """
    has_strains = any(len(key) > 1 and any(field.order for field in key) for key in expansion)
    return term.place.key == "on" or not has_strains


def _check_terms(
    zones: MaterialRegions, zone: int, pairs: Iterable[tuple[Term, Expansion]], sample: CellValues
) -> None:
    """Refuse the values of loads that the physics rules out on a sample's sites."""
    for term, _ in pairs:
        with about(term.label):
            check_load(term.bounds, zones, zone, sample)


def _evaluate_terms(pairs: Iterable[tuple[Term, Expansion]], sample: CellValues) -> Coefficients:
    """Sum the coefficients of some terms at a sample's points."""
    total: Coefficients = {}
    for term, expansion in pairs:
        with about(term.label):
            for fields, coefficient in expansion.items():
                total[fields] = total.get(fields, 0) + sample.evaluate(coefficient)
    return total


def _parse_integrand(space: Space, zones: MaterialRegions, term: Term) -> Expr:
    """Parse a term's integrand. A load given as a total is divided by the size of its place."""
    if term.total is None:
        return parse(term.integrand)
    size = 0.0
    with about(term.label):
        for zone, sites in zones.split(find_domain(space, term.place)):
            weight = zones.resolve(parse(term.total), zone)
            for sample in sample_adaptively(space, sites, term.degrees, weight):
                size += (sample.evaluate(weight) * sample.measure * sample.weights).sum()
        if not size:
            raise BadInput("its place has no size, so a total cannot be spread over it.")
    return parse(term.integrand) * number(1 / size)


def integrate_cell_matrices(
    sample: CellValues, coefficients: Coefficients, packed: bool, out: Array | None = None
) -> Array:
    """Integrate a bilinear form over each cell, and return the element matrices (cells, entries).

    Each matrix is stored by rows: only its lower triangle, if `packed`.
    """
    unknowns, shape = sample.space.unknowns, sample.batch.shape
    count = sample.dofs.shape[1]
    kept = np.flatnonzero(np.tri(count)) if packed else np.arange(count**2)
    if not all(map(sample.has_shared_points, unknowns)):
        return _pack_entries(integrate_matrices_pointwise(sample, coefficients), kept, out)
    if all(sample.transformation(unknown) is None for unknown in unknowns):
        columns = {unknown: sample.space.columns(unknown, shape) for unknown in unknowns}
        factors, tables = _factor_integral(sample, coefficients, columns)
        return np.asarray(np.matmul(factors, _pack_entries(tables, kept), out=out))
    blocks = {}
    for test, trial in dict.fromkeys((a.unknown, b.unknown) for a, b in coefficients):
        pair = {
            key: c
            for key, c in coefficients.items()
            if (key[0].unknown, key[1].unknown) == (test, trial)
        }
        all_functions = {
            name: slice(0, len(sample.space.functions(name, shape).coefficients))
            for name in (test, trial)
        }
        factors, tables = _factor_integral(sample, pair, all_functions)
        block = sample.transform_to_dofs(
            trial, np.tensordot(factors, tables, 1)[:, all_functions[test], all_functions[trial]]
        )
        matrix = sample.transformation(test)
        blocks[test, trial] = (
            sample.transform_to_dofs(test, block.mT).mT if matrix is None else matrix.mT @ block
        )
    if len(unknowns) == len(blocks) == 1:
        return _pack_entries(blocks.popitem()[1], kept, out)
    matrices = np.zeros((len(sample.rows), count, count), np.result_type(1.0, *blocks.values()))
    for names, block in blocks.items():
        matrices[:, *(sample.space.columns(name, shape) for name in names)] = block
    return _pack_entries(matrices, kept, out)


def _pack_entries(matrices: Array, kept: Array, out: Array | None = None) -> Array:
    """Flatten matrices (cells, n, n) to their `kept` entries, and copy them to `out` if given."""
    entries = matrices.reshape(len(matrices), -1).take(kept, axis=1)
    if out is not None:
        np.copyto(out, entries)
    return entries


def _factor_integral(
    sample: CellValues, coefficients: Coefficients, columns: dict[str, slice]
) -> tuple[Array, Array]:
    """Split an integral into geometry factors (cells, k) and reference tensors (k, n) or (k, n, n).

    Their product is the integral. The chain rule moves each cell's geometry into the factors, so
    that one matrix product serves all cells. Where a factor is the same at every point, the rule is
    summed beforehand.
    """
    moved: dict[tuple[tuple[str, Orders], ...], Any] = {}
    chains = {
        field: sample.chain(field)
        for field in {f._replace(test=False) for key in coefficients for f in key}
    }
    for fields, coefficient in coefficients.items():
        products: dict[tuple[tuple[str, Orders], ...], Any] = {(): coefficient * sample.measure}
        for field in fields:
            products = {
                (*key, (field.unknown, orders)): product * factor
                for key, product in products.items()
                for orders, factor in chains[field._replace(test=False)].items()
            }
        for key, product in products.items():
            moved[key] = moved[key] + product if key in moved else product
    size = max(span.stop for span in columns.values())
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


def integrate_matrices_pointwise(sample: CellValues, coefficients: Coefficients) -> Array:
    """Integrate element matrices (cells, n, n) by plain quadrature, for any cell values."""
    count, shape = sample.dofs.shape[1], sample.batch.shape
    matrices = np.zeros(
        (len(sample.rows), count, count), np.result_type(1.0, *coefficients.values())
    )
    bases = {
        field: sample.basis(field)
        for field in {f._replace(test=False) for key in coefficients for f in key}
    }
    for (test, trial), coefficient in coefficients.items():
        weighted = (coefficient * sample.measure * sample.weights)[..., None] * bases[trial]
        rows, columns = (sample.space.columns(field.unknown, shape) for field in (test, trial))
        matrices[:, rows, columns] += bases[test._replace(test=False)].mT @ weighted
    return matrices


def evaluate_functionals(sample: CellValues, coefficients: Coefficients) -> Array:
    """Evaluate a linear expression at each point, as factors (cells, points, n) on the dofs."""
    rows = np.zeros(
        (*sample.size, sample.dofs.shape[1]), np.result_type(1.0, *coefficients.values())
    )
    for (field,), coefficient in coefficients.items():
        columns = sample.space.columns(field.unknown, sample.batch.shape)
        rows[..., columns] += np.asarray(coefficient)[..., None] * sample.basis(field)
    return rows


def integrate_cell_vectors(sample: CellValues, coefficients: Coefficients) -> Array:
    """Integrate a linear form over each cell, and return the element vectors (cells, n)."""
    space, shape = sample.space, sample.batch.shape
    unknowns = list(dict.fromkeys(field.unknown for (field,) in coefficients))
    if not all(map(sample.has_shared_points, unknowns)):
        measure = np.broadcast_to(sample.measure * sample.weights, sample.size)
        return np.asarray((measure[:, None] @ evaluate_functionals(sample, coefficients))[:, 0])
    vectors = np.zeros(sample.dofs.shape, np.result_type(1.0, *coefficients.values()))
    for unknown in unknowns:
        of_unknown = {
            key: value for key, value in coefficients.items() if key[0].unknown == unknown
        }
        all_functions = {unknown: slice(0, len(space.functions(unknown, shape).coefficients))}
        factors, tables = _factor_integral(sample, of_unknown, all_functions)
        vectors[:, space.columns(unknown, shape)] = sample.transform_to_dofs(
            unknown, (factors @ tables)[:, None]
        )[:, 0]
    return vectors


def assemble_vector(
    space: Space,
    zones: MaterialRegions,
    terms: Iterable[Term],
    sites: IntegrationDomain | None = None,
) -> Array:
    """Assemble the load vector (dofs,) of some linear terms, over `sites` or their own places."""
    total = np.zeros(space.points.dofs)
    for sample, coefficients in evaluate_coefficients(space, zones, terms, sites):
        vectors = integrate_cell_vectors(sample, coefficients)
        total = total.astype(np.result_type(total, vectors), copy=False)
        np.add.at(total, sample.dofs.ravel(), vectors.ravel().astype(total.dtype, copy=False))
    return total
