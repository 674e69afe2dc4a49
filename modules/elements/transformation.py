"""H_T: from the mapped reference functions to the basis of each true cell."""

from fractions import Fraction

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.case.element import Functional
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.elements.batched_inverse import SparseRow, invert_batched
from mefisto.modules.elements.dof_layout import (
    DERIVATIVE_ORDERS,
    dof_layout,
    exact_position,
    locate_dof,
    side_steps,
)
from mefisto.modules.elements.mapping import ChainRule, Mapping
from mefisto.modules.elements.polynomials import tabulate_basis

# No mesh has a side at right angles to this, so it gives every direction one of its two signs.
_UPHILL = np.array([0.8017837257372732, 0.5976143046671968])
ROUNDING = 1e-13  # of a table's largest entry: what is left of a zero


def compute_basis_transformation(
    functions: ReferenceBasis, straight: Mapping, normals: Array
) -> Array:
    """Compute H (cells, functions, dofs): basis function i is Σ_j H[j, i] times function j.

    The functions are polynomials in true coordinates, mapped by the affine map `straight`, whose
    reference points are where the degrees of freedom truly lie. Applying each cell's own
    functionals to them, and inverting, gives H. `normals` (cells, dofs, 2) are those of DN.
    """
    element = functions.element
    layout = dof_layout(element)
    count, size = len(element.dofs), len(functions.coefficients)
    cells, applied = straight.corners.shape[-1], []
    for row, dof in enumerate(element.dofs):
        if dof.code == "DN":
            chain = _directional_derivative(straight, normals[:, row])
        else:
            chain = (
                _twist_derivative(straight)
                if layout.is_lone_twist[row]
                else straight.chain_rule(DERIVATIVE_ORDERS[dof.code])
            )
        applied.append(
            _apply_functional(functions, [(chain, straight.reference[..., row, :])], cells)
        )
    for relation in element.relations:
        terms = [
            (
                {
                    k: float(Fraction(term.times)) * v
                    for k, v in _relation_derivative(straight, term).items()
                },
                np.array(exact_position(term), float),
            )
            for term in relation
        ]
        applied.append(_apply_functional(functions, terms, cells))
    # Rows of unit size make the inverse independent of the unit of length.
    scale = np.array([1 / abs(values).max(axis=0) for _, values in applied])
    rows = invert_batched(
        [
            (nonzero, values * row_scale)
            for (nonzero, values), row_scale in zip(applied, scale, strict=True)
        ]
    )
    growth = np.nan_to_num(np.max([abs(values).max(axis=0) for _, values in rows], 0), nan=np.inf)
    if growth.max() > 1e12:
        where = format_point(straight.corners[:, :, growth.argmax()].mean(axis=1))
        raise BadInput(f"the element {element.name} has no basis on the cell at {where}.")
    matrices = np.zeros((cells, size, count))
    for row, (columns, values) in enumerate(rows):
        nonzero = columns[columns < count]
        matrices[:, row, nonzero] = (values[: len(nonzero)] * scale[nonzero]).T
    return matrices


def _apply_functional(
    functions: ReferenceBasis, terms: list[tuple[ChainRule, Array]], cells: int
) -> SparseRow:
    """Apply a functional, a sum of derivatives at points, to each function in each cell."""
    pairs = [
        (np.broadcast_to(factor, (cells, 1)), tabulate_basis(functions, point, key))
        for chain, point in terms
        for key, factor in chain.items()
    ]
    if any(table.ndim > 1 for _, table in pairs):
        dense = np.asarray(sum(factor * table for factor, table in pairs))
        return np.arange(dense.shape[1]), dense.T
    tables = np.array([table for _, table in pairs])
    columns = np.flatnonzero((abs(tables) > ROUNDING * abs(tables).max()).any(axis=0))
    entries = sum(table[columns, None] * factor.T for factor, table in pairs)
    return columns, np.asarray(entries)


def side_directions(straight: Mapping) -> list[Array]:
    """Return unit vectors (2, cells, 1) along a cell's axes, with signs that neighbours share."""
    units = [axis / np.hypot(*axis) for axis in straight.jacobian]
    return [unit * np.sign(np.tensordot(_UPHILL, unit, 1)) for unit in units]


def _directional_derivative(straight: Mapping, direction: Array) -> ChainRule:
    """Express the derivative along physical directions (cells, 2) in reference derivatives."""
    step = straight.to_reference(direction[:, :1], direction[:, 1:])
    return {(1, 0): step[..., 0], (0, 1): step[..., 1]}


def _twist_derivative(straight: Mapping) -> ChainRule:
    """Express the mixed derivative along the cell's own sides in reference derivatives."""
    first, second = (straight.to_reference(*unit) for unit in side_directions(straight))
    return {(1, 1): first[..., 0] * second[..., 1]}


def _relation_derivative(straight: Mapping, term: Functional) -> ChainRule:
    """Express one term of an element's relation in reference derivatives.

    DN uses the outward normal of the straight cell; the other codes, the reference axes.
    """
    if term.code != "DN":
        return {DERIVATIVE_ORDERS[term.code]: 1.0}
    location = locate_dof(straight.shape, exact_position(term))
    assert location is not None
    ds, dt = side_steps(straight.shape)[location.number]
    x, y = ds * straight.jacobian[0] + dt * straight.jacobian[1]
    return _directional_derivative(straight, np.hstack([y, -x]) / np.hypot(x, y))
