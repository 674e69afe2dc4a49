"""H_T: from the mapped reference functions to the basis of each true cell."""

from fractions import Fraction

import numpy as np

from mefisto.interfaces.basis import Functions
from mefisto.interfaces.case.element import Functional
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, point_text
from mefisto.modules.elements.batched_inverse import Row, inverses
from mefisto.modules.elements.dof_layout import AXIAL, anatomy_of, position, seat_of, side_steps
from mefisto.modules.elements.mapping import Chain, Mapping
from mefisto.modules.elements.polynomials import functions_at

# No mesh has a side at right angles to this, so it gives every direction one of its two signs.
_UPHILL = np.array([0.8017837257372732, 0.5976143046671968])
ROUNDING = 1e-13  # of a table's largest entry: what is left of a zero


def transformation(functions: Functions, straight: Mapping, normals: Array) -> Array:
    """H (cells, functions, dofs): basis function i is the sum over j of H[j, i] times function j.

    The functions are polynomials in true coordinates, mapped by the affine map `straight`, whose
    reference points are where the degrees of freedom truly lie. Applying each cell's own
    functionals to them, and inverting, gives H. `normals` (cells, dofs, 2) are those of DN.
    """
    element = functions.element
    anatomy = anatomy_of(element)
    count, size = len(element.dofs), len(functions.coefficients)
    cells, applied = straight.corners.shape[-1], []
    for row, dof in enumerate(element.dofs):
        if dof.code == "DN":
            chain = _slope(straight, normals[:, row])
        else:
            chain = _twist(straight) if anatomy.lone[row] else straight.chain(AXIAL[dof.code])
        applied.append(_applied(functions, [(chain, straight.reference[..., row, :])], cells))
    for relation in element.relations:
        terms = [
            (
                {
                    k: float(Fraction(term.times)) * v
                    for k, v in _of_relation(straight, term).items()
                },
                np.array(position(term), float),
            )
            for term in relation
        ]
        applied.append(_applied(functions, terms, cells))
    # Rows of unit size make the inverse independent of the unit of length.
    scale = np.array([1 / abs(values).max(axis=0) for _, values in applied])
    rows = inverses([(own, values * by) for (own, values), by in zip(applied, scale, strict=True)])
    growth = np.nan_to_num(np.max([abs(values).max(axis=0) for _, values in rows], 0), nan=np.inf)
    if growth.max() > 1e12:
        where = point_text(straight.corners[:, :, growth.argmax()].mean(axis=1))
        raise BadInput(f"the element {element.name} has no basis on the cell at {where}.")
    matrices = np.zeros((cells, size, count))
    for row, (columns, values) in enumerate(rows):
        own = columns[columns < count]
        matrices[:, row, own] = (values[: len(own)] * scale[own]).T
    return matrices


def _applied(functions: Functions, terms: list[tuple[Chain, Array]], cells: int) -> Row:
    """A sum of derivatives at points, of each function in each cell."""
    pairs = [
        (np.broadcast_to(factor, (cells, 1)), functions_at(functions, point, key))
        for chain, point in terms
        for key, factor in chain.items()
    ]
    if any(table.ndim > 1 for _, table in pairs):
        whole = np.asarray(sum(factor * table for factor, table in pairs))
        return np.arange(whole.shape[1]), whole.T
    tables = np.array([table for _, table in pairs])
    columns = np.flatnonzero((abs(tables) > ROUNDING * abs(tables).max()).any(axis=0))
    entries = sum(table[columns, None] * factor.T for factor, table in pairs)
    return columns, np.asarray(entries)


def side_directions(straight: Mapping) -> list[Array]:
    """The unit vectors (2, cells, 1) along a cell's two axes, with signs that neighbours share."""
    units = [axis / np.hypot(*axis) for axis in straight.jacobian]
    return [unit * np.sign(np.tensordot(_UPHILL, unit, 1)) for unit in units]


def _slope(straight: Mapping, direction: Array) -> Chain:
    step = straight.to_reference(direction[:, :1], direction[:, 1:])
    return {(1, 0): step[..., 0], (0, 1): step[..., 1]}


def _twist(straight: Mapping) -> Chain:
    """The mixed derivative along the cell's own sides."""
    first, second = (straight.to_reference(*unit) for unit in side_directions(straight))
    return {(1, 1): first[..., 0] * second[..., 1]}


def _of_relation(straight: Mapping, term: Functional) -> Chain:
    """DN uses the outward normal of the straight cell; the other codes, the reference axes."""
    if term.code != "DN":
        return {AXIAL[term.code]: 1.0}
    seat = seat_of(straight.shape, position(term))
    assert seat is not None
    ds, dt = side_steps(straight.shape)[seat.number]
    x, y = ds * straight.jacobian[0] + dt * straight.jacobian[1]
    return _slope(straight, np.hstack([y, -x]) / np.hypot(x, y))
