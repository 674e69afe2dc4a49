"""Count an unknown from its level, so that a constant such as 293 K costs no digits.

K times a uniform value should be zero inside a body, but is rounding, in proportion to the level
and to the stiffest material. So with u = l + d, the departure d is solved for instead:

    M d″ + C d′ + K d = f − K l,

where the entries of K l that are only rounding are left out. This is exact for any steady l.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution, format_point
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.system import Blocks
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.solvers.checks.singularity import ACCURACY
from mefisto.modules.solvers.protocol import EPSILON

CERTAIN = 1e8  # a force that is so many times its own rounding is no rounding from elsewhere


def mark_values(numbering: Numbering, unknown: int) -> Array:
    """Flag the dofs (dofs,) that a constant added to this unknown raises."""
    flags: Array = (numbering.dof_unknown == unknown) & (numbering.dof_code == 0)
    flags[numbering.amplitudes] = False
    return flags


def find_levels(
    numbering: Numbering, values: Array, ratio: float, memo: Memo | None = None
) -> Array | None:
    """Give the middle of each unknown's range, where that exceeds `ratio` times the range.

    `values` and the result are (cases, dofs). Only dofs with an equation are looked at, and only
    unknowns whose derivatives the form uses. The result is None if no level is so high.
    """
    levels = None
    for flags, free_dofs in (memo or Memo()).call(_list_levelled_dofs, numbering):
        free = values.real.take(free_dofs, axis=1)
        low, high = free.min(axis=1), free.max(axis=1)
        is_high = abs(low + high) / 2 > ratio * (high - low)
        if is_high.any():
            levels = np.zeros(values.shape) if levels is None else levels
            levels[:, flags] = (is_high * (low + high) / 2)[:, None]
    return levels


def _list_levelled_dofs(numbering: Numbering) -> list[tuple[Array, Array]]:
    """List the unknowns that may have a level: the flags of their values, and the free ones."""
    flags = (mark_values(numbering, k) for k, order in enumerate(numbering.derivatives) if order)
    pairs = ((mask, np.flatnonzero(mask & (numbering.dof_equation >= 0))) for mask in flags)
    return [(mask, free_dofs) for mask, free_dofs in pairs if free_dofs.size]


def drop_rounding(sums: Array, sizes: Array) -> Array:
    """Zero the sums that are only rounding beside the `sizes` of the terms that made them."""
    return np.where(abs(sums) > 32 * EPSILON * sizes, sums, 0)


def assemble_conditions(constraints: Constraints) -> Any:
    """Give the sparse matrix (slaves + wide, dofs) from values to the offsets that they satisfy."""
    from scipy import sparse

    slaves, masters = constraints.slaves, constraints.masters.csr()
    picks = (np.ones(len(slaves)), slaves, np.arange(len(slaves) + 1))
    narrow = sparse.csr_array(picks, masters.shape) - masters
    return sparse.vstack([narrow, constraints.matrix.csr()[constraints.wide]], format="csr")


def compute_level_data(
    cells: Sequence[Blocks], symmetric: bool, constraints: Constraints, levels: Array
) -> tuple[Array, Array]:
    """Compute the loads K l and the imposed values C l of `levels` l, less their rounding.

    `cells` holds K by dof. The loads are (cases, dofs), and the values (cases, slaves + wide).
    """
    conditions = assemble_conditions(constraints)
    f = drop_rounding(*multiply_with_magnitudes(cells, symmetric, levels))
    g = drop_rounding((conditions @ levels.T).T, (abs(conditions) @ abs(levels).T).T)
    return f, g


def lower_imposed(imposed: Imposed, given: Array) -> Imposed:
    """Take `given` (cases, slaves + wide) off the imposed values, at every station."""
    offsets, wide = np.hsplit(given, [imposed.offsets.shape[1]])
    return dataclasses.replace(
        imposed,
        offsets=imposed.offsets - offsets,
        wide=imposed.wide - wide,
        course=None if imposed.course is None else imposed.course - given[:, None],
    )


def require_resolved_reactions(
    numbering: Numbering,
    slaves: Array,
    rim: Sequence[Blocks],
    symmetric: bool,
    values: Array,
    forces: Array,
    loading: float,
) -> None:
    """Refuse values whose last digit, beside a fix, stands for over 1% of all that flows.

    `values` (states, dofs) and `forces` (states, slaves) are those of one load case, `loading` is
    the sum of the sizes of its loads, and `rim` holds the stiffness of the cells at the slaves.
    """
    noise = EPSILON * multiply_with_magnitudes(rim, symmetric, values)[1][:, slaves]
    if not loading and not (abs(forces) > CERTAIN * noise).any():
        return  # a rigid motion, in which nothing flows
    felt = np.where(abs(forces) > 100 * noise, abs(forces), 0).sum(axis=1).max()
    blur = float(np.linalg.norm(noise, axis=1).max())
    if blur > ACCURACY * (loading + felt):
        place = numbering.xy[numbering.dof_point[slaves[noise.max(axis=0).argmax()]]]
        raise NoSolution(
            f"rounding blurs the derivatives near {format_point(place)}, by a flow or force of "
            "about "
            f"{blur:.1g}: a very stiff part is fixed there far from 0. Count values from that of "
            "the fix, or make the part less stiff."
        )
