"""The fixed-interface problem of a macro-element: its conditions, with every external dof held."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mefisto.interfaces.constraints import ConstraintRows, Constraints
from mefisto.interfaces.container.record import Array, field_types
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.constraints.elimination import (
    eliminate,
    find_independent_wide_rows,
    row_maxima,
)


@dataclass(frozen=True)
class FixedInterface:
    """A part's constraints with its external dofs fixed, and those it passes to the outer case."""

    constraints: Constraints  # a row for each external dof, and then the part's own rows
    values: Array  # (cases, rows) their right sides, with the external dofs at zero
    passed: Array  # the own rows that say something of the external dofs alone
    binding: Sparse  # (passed, external) what they say
    bound: Array  # (cases, passed)
    sums: Sparse  # (passed, rows) the sum of rows that each one is

    def given(self, values: Array) -> Array:
        """Reduce right sides (count, rows) to the slaves' offsets and the wide rows' values."""
        offsets = (self.constraints.particular.csr() @ values.T).T
        return np.hstack([offsets, values[:, self.constraints.wide]])

    def external_reactions(self, forces: Array) -> Array:
        """Gather reactions (count, slaves) into those at the external dofs (count, external)."""
        carried = self.constraints.particular.csr()[:, : self.binding.width]
        return np.asarray((carried.T @ forces.T).T)


def fix_interface(
    inner: Constraints, imposed: Imposed, external: Array, scale: Array
) -> FixedInterface:
    """Add a Dirichlet row for each external dof to a part's constraints, and reduce them all.

    Those rows come first, so no external dof is eliminated in favour of an internal one. A row of
    the part that they make redundant is a condition on the external dofs, and is passed on.
    """
    count, dofs = len(external), inner.matrix.width
    held = sparse.csr_array((scale[external], external, np.arange(count + 1)), (count, dofs))
    matrix = sparse.vstack([held, inner.matrix.csr()], format="csr")
    narrow = count + inner.wide.min(initial=inner.matrix.height)
    reduction, wide = find_independent_wide_rows(matrix, eliminate(matrix[:narrow], scale), scale)
    unscaled = sparse.diags_array(np.r_[scale[external], np.ones(inner.matrix.height)])
    is_passed = row_maxima(reduction.repeats[:, :count]) > 1e-9
    sums = reduction.repeats[np.flatnonzero(is_passed)] @ unscaled

    lifted = np.zeros((len(imposed.cases), dofs), imposed.offsets.dtype)
    lifted[:, inner.slaves] = imposed.offsets
    values = (inner.matrix.csr() @ lifted.T).T.astype(np.result_type(lifted, imposed.wide))
    values[:, inner.wide] = imposed.wide
    values = np.hstack([np.zeros((len(values), count)), values])
    constraints = Constraints(
        conditions=inner.conditions,
        matrix=Sparse.from_scipy(sparse.diags_array(1 / unscaled.diagonal()) @ matrix),
        rows=_prepend_anonymous_rows(count, inner.rows),
        slaves=reduction.slaves,
        masters=Sparse.from_scipy(reduction.masters),
        particular=Sparse.from_scipy(reduction.particular @ unscaled),
        wide=np.array(wide),
        repeats=Sparse.from_scipy(reduction.repeats[np.flatnonzero(~is_passed)]),
        repeated=reduction.repeated[~is_passed],
        balances=Sparse.from_scipy(sparse.csr_array((0, dofs))),
    )
    binding = Sparse.from_scipy(-sums[:, :count])
    passed, bound = reduction.repeated[is_passed], (sums @ values.T).T
    own_rows = sparse.diags_array((np.arange(matrix.shape[0]) >= count) * 1.0)
    return FixedInterface(
        constraints, values, passed, binding, bound, Sparse.from_scipy(sums @ own_rows)
    )


def _prepend_anonymous_rows(count: int, rows: ConstraintRows) -> ConstraintRows:
    """Put before `rows` the records of `count` rows that have no condition, cell or side."""
    arrays = {}
    for name in field_types(ConstraintRows):
        array = getattr(rows, name)
        filling = -1 if name in ("condition", "cell", "side") else 0
        arrays[name] = np.concatenate(
            [np.full((count, *array.shape[1:]), filling, array.dtype), array]
        )
    return ConstraintRows(**arrays)
