"""Apply the constraints to the elemental matrices, and store the sum as the method wants it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.numbering import FIRST_MULTIPLIER, SECOND_MULTIPLIER, Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.constraints.constraint_blocks import (
    PENALTY,
    build_cell_transforms,
    build_slave_rows,
    gather_row_entries,
    list_wide_entries,
)
from mefisto.modules.linalg.blocks import unpack_blocks
from mefisto.modules.linalg.distributed_blocks import make_blocks
from mefisto.modules.linalg.scaling import estimate_pivot_sizes
from mefisto.modules.runtime.indexing import take_int32
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.solvers.protocol import SHIFT
from mefisto.modules.solvers.registry import load_method, require_unedited

SPARSE_FROM = 64


def assemble_system(
    numbering: Numbering,
    plan: Plan,
    matrices: Matrices,
    constraints: Constraints,
    memo: Memo | None = None,
) -> System:
    """Apply the constraints to the stiffness, find its scaling, and store it for the method.

    The cells' matrices are shared with `matrices`, not copied. `memo` keeps the cells' dofs.
    """
    require_unedited(plan)
    symmetric = matrices.symmetric
    dtype = np.result_type(
        *(batch.dtype for batch in matrices.stiffness), constraints.matrix.values
    )
    dtype = np.dtype(complex) if plan.complex else dtype
    stiffness = [values.astype(dtype, copy=False) for values in matrices.stiffness]
    cells = index_blocks_by_dof(numbering, stiffness, memo)
    if symmetric != plan.symmetric or (dtype.kind == "c") != plan.complex:
        raise BadInput("the matrices are not of the symmetry or type that the plan was made for.")
    rim = extract_rim_blocks(numbering, stiffness)
    dof_diagonal, sizes = estimate_pivot_sizes(
        cells, symmetric, numbering.dof_unknown, numbering.dof_code, numbering.is_pressure
    )
    springs = np.empty(0)
    if numbering.constraints == "eliminate":
        added = _eliminate_slaves(constraints, rim, symmetric)
    else:
        springs = sizes[constraints.slaves] * (PENALTY if numbering.constraints == "penalty" else 1)
        added = _build_binding_blocks(constraints, springs, numbering.constraints == "lagrange")
    added += _build_border_blocks(constraints, numbering.constraints == "eliminate")
    values = stiffness + [_pack_blocks(block.astype(dtype), symmetric) for block in added]
    groups = numbering.pattern.groups
    if [len(batch) for batch in values] != [len(group) for group in groups]:
        raise BadInput("the numbering was made for other constraints: run renumber again.")
    diagonal = _constrain_diagonal(numbering, constraints, springs, sizes)
    hollow = np.zeros(numbering.equations, bool)
    if dof_diagonal is not sizes:
        hollow = (
            _constrain_diagonal(numbering, constraints, springs, dof_diagonal) <= SHIFT * diagonal
        )
    _size_wide_rows(numbering, constraints, diagonal, hollow)
    system = System(
        method=numbering.method,
        symmetric=symmetric,
        dofs=len(numbering.dof_equation),
        blocks=tuple(map(make_blocks, groups, values)),
        scale=np.reciprocal(np.sqrt(diagonal, out=diagonal), out=diagonal),
        hollow=hollow,
        rim=tuple(rim),
        springs=springs,
    )
    return store_for_method(numbering, plan, system) if system.equations else system


def store_for_method(numbering: Numbering, plan: Plan, system: System) -> System:
    """Add to a system the method's own storage of its blocks, if it has one."""
    arrays = load_method(numbering.method).assemble(numbering, plan, system)
    return dataclasses.replace(system, arrays=arrays) if arrays else system


def constrain_blocks(
    numbering: Numbering, constraints: Constraints, cells: Sequence[Array], symmetric: bool
) -> list[Blocks]:
    """Put another matrix, such as the mass, on the equations, with no spring or multiplier."""
    values = list(cells)
    if numbering.constraints == "eliminate":
        added = _eliminate_slaves(constraints, extract_rim_blocks(numbering, cells), symmetric)
        values += [_pack_blocks(block, symmetric) for block in added]
    return list(map(Blocks, numbering.pattern.groups, values))


def extract_rim_blocks(numbering: Numbering, cells: Sequence[Array]) -> list[Blocks]:
    """Extract the matrices of the cells that hold a slave, indexed by dof."""
    pairs = zip(numbering.rim, cells, strict=True)
    return [Blocks(rim.dofs, values[rim.rows]) for rim, values in pairs]


def index_blocks_by_dof(
    numbering: Numbering, stiffness: Sequence[Array], memo: Memo | None = None
) -> list[Blocks]:
    """Pair the cells' matrices with their dofs, or raise `BadInput` if they do not match."""
    groups = numbering.pattern.groups[: len(numbering.rim)]
    widths = [group.shape[1] for group in groups]
    fitting = len(stiffness) == len(groups) and all(
        values.shape in ((len(group), n * n), (len(group), n * (n + 1) // 2))
        for values, group, n in zip(stiffness, groups, widths, strict=True)
    )
    if not fitting:
        raise BadInput("the matrices and the numbering are not of the same cells.")
    return list(map(make_blocks, (memo or Memo()).call(list_cell_dofs, numbering), stiffness))


def list_cell_dofs(numbering: Numbering) -> list[Array]:
    """List the dofs (cells, n) of each batch of cells, from the numbering's pattern."""
    batches = []
    for group, rim in zip(numbering.pattern.groups, numbering.rim, strict=False):
        dofs = take_int32(numbering.equation_dof, group) if numbering.equations else group.copy()
        dofs[rim.rows] = rim.dofs
        batches.append(dofs)
    return batches


def _eliminate_slaves(constraints: Constraints, rim: list[Blocks], symmetric: bool) -> list[Array]:
    """Compute Tᵀ K T for each cell that holds a slave with masters."""
    return [
        _transform_blocks(
            unpack_blocks(cells.values[cell.rows], cells.equations.shape[1], symmetric),
            cell.weights,
        )
        for cells in rim
        for cell in build_cell_transforms(constraints, cells.equations)
    ]


def _transform_blocks(blocks: Array, weights: Array) -> Array:
    """Compute Tᵀ K T for each block, with a sparse T if it is as large as a macro-element."""
    if blocks.shape[1] < SPARSE_FROM:
        return np.asarray(weights.mT @ blocks @ weights)
    from scipy.sparse import csr_array

    turns = (csr_array(matrix.T) for matrix in weights)
    return np.array([(t @ (t @ block).T).T for t, block in zip(turns, blocks, strict=True)])


def _build_binding_blocks(constraints: Constraints, springs: Array, doubled: bool) -> list[Array]:
    """Build the penalty or the double Lagrange multiplier block of each constraint.

    For a row c it is α cᵀc; or, if `doubled`, α [[-1, 1, c], [1, -1, c], [cᵀ, cᵀ, 0]].
    """
    added = []
    for binding in build_slave_rows(constraints):
        row = binding.weights
        if doubled:
            block = np.zeros((len(row), row.shape[2] + 2, row.shape[2] + 2), row.dtype)
            block[:, :2, :2] = [[-1, 1], [1, -1]]
            block[:, :2, 2:], block[:, 2:, :2] = row, row.mT
        else:
            block = row.mT @ row
        added.append(block * springs[binding.rows, None, None])
    return added


def _build_border_blocks(constraints: Constraints, eliminated: bool) -> list[Array]:
    """Build a block [[0, w], [w, 0]] for each entry w of a wide row."""
    if not len(constraints.wide):
        return []
    return [list_wide_entries(constraints, eliminated)[2][:, None, None] * [[0, 1], [1, 0]]]


def _pack_blocks(blocks: Array, symmetric: bool) -> Array:
    """Flatten square blocks to rows, keeping only their lower triangles if symmetric."""
    if symmetric:
        rows, columns = np.tril_indices(blocks.shape[1])
        return blocks[:, rows, columns]
    return blocks.reshape(len(blocks), blocks.shape[1] ** 2)


def _constrain_diagonal(
    numbering: Numbering, constraints: Constraints, springs: Array, sizes: Array
) -> Array:
    """Carry diagonal sizes from the dofs to the equations, with the constraints applied."""
    slaves = constraints.slaves
    diagonal = sizes.take(numbering.equation_dof)
    if numbering.constraints == "lagrange":
        doubles = np.flatnonzero(np.isin(numbering.role, (FIRST_MULTIPLIER, SECOND_MULTIPLIER)))
        diagonal[doubles] = springs[np.searchsorted(slaves, numbering.equation_dof[doubles])]
        return diagonal
    if numbering.constraints == "penalty":
        diagonal[numbering.dof_equation[slaves]] += springs
    if not constraints.masters.columns.size:
        return diagonal
    passed = springs if numbering.constraints == "penalty" else sizes[slaves]
    slave, masters, weights = gather_row_entries(constraints.masters, np.arange(len(slaves)))
    np.add.at(diagonal, numbering.dof_equation[masters], passed[slave] * np.abs(weights) ** 2)
    return diagonal


def _size_wide_rows(
    numbering: Numbering, constraints: Constraints, diagonal: Array, hollow: Array
) -> None:
    """Give the wide rows' multipliers the size of their Schur complement, and mark them hollow."""
    wide = len(constraints.wide)
    if wide:
        row, dofs, weights = list_wide_entries(constraints, numbering.constraints == "eliminate")
        terms = np.abs(weights) ** 2 / diagonal[numbering.dof_equation[dofs]]
        sums = np.bincount(row, terms, wide)
        diagonal[-wide:], hollow[-wide:] = np.where(sums > 0, sums, 1), True
