"""The numerical kernels of assembly: element matrices and vectors from coefficients at points."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.elements.mapping import ChainRule
from mefisto.modules.elements.polynomials import Orders
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients
from mefisto.modules.fem.space import Space

ReferenceProduct = tuple[tuple[str, Orders], ...]  # of derivatives on the reference cell
Factors = dict[ReferenceProduct, Array]  # each (cells, points), or (cells, 1) if it is uniform
CellSubset = tuple[Array, ...] | None  # some rows of each batch, rising


def integrate_cell_matrices(
    sample: CellValues, coefficients: Coefficients, packed: bool, out: Array | None = None
) -> Array:
    """Integrate a bilinear form over each cell, and return the element matrices (cells, entries).

    Each matrix is stored by rows: only its lower triangle, if `packed`.
    """
    unknowns, shape = sample.space.unknowns, sample.batch.shape
    count = sample.dofs.shape[1]
    kept = _list_stored_entries(count, packed)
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


@cache
def _list_stored_entries(count: int, packed: bool) -> Array:
    """List the flat indices of a square matrix: only those of its lower triangle, if `packed`."""
    return np.flatnonzero(np.tri(count)) if packed else np.arange(count**2)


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
    alike = defaultdict(list)  # the products that share a coefficient, as those of ∇u·∇v do
    for product, coefficient in coefficients.items():
        alike[id(coefficient)].append(product)
    summands = defaultdict(list)
    groups = list(map(tuple, alike.values()))
    if missing := [products for products in groups if products not in sample.geometry_factors]:
        chain = cache(sample.chain)
        for products in missing:
            sample.geometry_factors[products] = _pull_back(products, sample.measure, chain)
    for products in groups:
        for key, geometry in sample.geometry_factors[products].items():
            summands[key].append((np.atleast_2d(coefficients[products[0]]), geometry))
    stacked, is_uniform = _stack_factors(summands, len(sample.rows))
    if sample.degree is None:
        return stacked, _tabulate_tensors(sample, is_uniform, columns)
    spans = [(unknown, span.start, span.stop) for unknown, span in columns.items()]
    tensors = sample.space.reference_tensors
    name = (sample.batch.shape, sample.degree, *spans, *is_uniform.items())
    if name not in tensors:
        tensors[name] = _tabulate_tensors(sample, is_uniform, columns)
    return stacked, tensors[name]


def _pull_back(
    products: Iterable[tuple[FieldDerivative, ...]],
    weight: Array,
    chain: Callable[[FieldDerivative], ChainRule],
) -> Factors:
    """Write a weighted sum of products of derivatives by x and y in the reference derivatives."""
    total: Factors = {}
    for product in products:
        factors: Factors = {(): weight}
        for field in product:
            factors = {
                (*key, (field.unknown, orders)): earlier * factor
                for key, earlier in factors.items()
                for orders, factor in chain(field._replace(test=False)).items()
            }
        for key, factor in factors.items():
            total[key] = total[key] + factor if key in total else factor
    return total


def _stack_factors(
    summands: dict[ReferenceProduct, list[tuple[Array, Array]]], cells: int
) -> tuple[Array, dict[ReferenceProduct, bool]]:
    """Sum coefficient × geometry for each product, and set the sums side by side (cells, k).

    Also tell which sums are uniform in each cell, and so take one column, not one for each point.
    """
    widths = {
        key: max(array.shape[1] for pair in pairs for array in pair)
        for key, pairs in summands.items()
    }
    dtype = np.result_type(*{a.dtype for pairs in summands.values() for p in pairs for a in p})
    stacked = np.empty((cells, sum(widths.values())), dtype, order="F")
    start = 0
    for key, (first, *rest) in summands.items():
        block = np.multiply(*first, out=stacked[:, start : start + widths[key]])
        for coefficient, geometry in rest:
            block += coefficient * geometry
        start += widths[key]
    return stacked, {key: width == 1 for key, width in widths.items()}


def _tabulate_tensors(
    sample: CellValues, is_uniform: dict[ReferenceProduct, bool], columns: dict[str, slice]
) -> Array:
    """Tabulate weighted products of reference functions: by point, or summed where uniform."""
    size = max(span.stop for span in columns.values())
    tables = []
    for product, is_summed in is_uniform.items():
        table = sample.weights
        for unknown, orders in product:
            functions = np.zeros((len(sample.weights), size))
            where = columns[unknown]
            functions[:, where] = sample.table(unknown, orders)[:, : where.stop - where.start]
            table = np.einsum("q...,qi->q...i", table, functions)
        tables.append(table.sum(axis=0, keepdims=True) if is_summed else table)
    return np.concatenate(tables)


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


def sum_cell_vectors(space: Space, integrands: Iterable[tuple[CellValues, Coefficients]]) -> Array:
    """Integrate a linear form over some samples, and sum the element vectors into one (dofs,)."""
    total = np.zeros(space.points.dofs)
    for sample, coefficients in integrands:
        if coefficients:
            vectors = integrate_cell_vectors(sample, coefficients)
            total = total.astype(np.result_type(total, vectors), copy=False)
            np.add.at(total, sample.dofs.ravel(), vectors.ravel().astype(total.dtype, copy=False))
    return total


def sum_cell_matrices(
    space: Space,
    integrands: Iterable[tuple[CellValues, Coefficients]],
    packed: bool,
    dtype: type,
    share: CellSubset,
) -> tuple[Array, ...]:
    """Integrate a bilinear form over some samples into element matrices, an array for each batch.

    With a `share`, the arrays have only its rows. Raises OverflowError if an entry is not finite.
    """
    batches = space.points.batches
    shared_rows = {batch.shape: rows for batch, rows in zip(batches, share or (), strict=False)}
    by_shape: dict[str, Array] = {}
    for batch in batches:
        cells = len(shared_rows.get(batch.shape, batch.cells))
        width = len(_list_stored_entries(batch.dofs.shape[1], packed))
        by_shape[batch.shape] = np.zeros((cells, width), dtype)
    untouched = dict.fromkeys(by_shape, 0)  # the row from which all are still zero
    with np.errstate(all="ignore"):
        for sample, coefficients in integrands:
            total, rows = by_shape[sample.batch.shape], sample.rows
            if shared_rows:
                rows = np.searchsorted(shared_rows[sample.batch.shape], rows)
            is_run = sample.shares is None and rows[-1] - rows[0] == len(rows) - 1
            is_first = is_run and rows[0] >= untouched[sample.batch.shape]
            untouched[sample.batch.shape] = max(untouched[sample.batch.shape], rows.max() + 1)
            run = total[rows[0] : rows[-1] + 1]
            values = integrate_cell_matrices(
                sample, coefficients, packed, run if is_first else None
            )
            if not np.isfinite(values.sum()):
                raise OverflowError
            if sample.shares is not None:  # a cell may come twice
                np.add.at(total, rows, values)
            elif not is_run:
                total[rows] += values
            elif not is_first:
                run += values
    return tuple(by_shape.values())
