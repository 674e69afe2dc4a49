"""Lifting of Dirichlet values into right-hand sides, and recovery of values and reactions."""

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import FIRST_MULTIPLIER, SECOND_MULTIPLIER, Numbering
from mefisto.interfaces.system import System
from mefisto.modules.constraints.constraint_blocks import gather_row_entries
from mefisto.modules.linalg.blocks import multiply_blocks


def build_right_hand_sides(
    constraints: Constraints, numbering: Numbering, system: System, f: Array, g: Array
) -> Array:
    """Build the right-hand sides (cases, equations) from loads f by dof and imposed values g.

    `g` holds the slaves' offsets and then the wide rows' values. With elimination this is the
    lifting Tᵀ (f − K u₀). Penalties and Lagrange multipliers take the values times their weights.
    The result is complex if the system, a load or a value is.
    """
    slaves, dtype = constraints.slaves, np.result_type(f, g, system.blocks[0].values)
    forces, offsets, wide = f.astype(dtype), g[:, : len(slaves)], g[:, len(slaves) :].astype(dtype)
    slave, masters, weights = gather_row_entries(constraints.masters, np.arange(len(slaves)))
    if numbering.constraints == "eliminate":  # Tᵀ (f − K u₀)
        if offsets.any():
            lift = np.zeros_like(forces)
            lift[:, slaves] = offsets
            forces -= multiply_blocks(system.rim, system.symmetric, lift)
            row, dofs, values = gather_row_entries(constraints.matrix, constraints.wide)
            _scatter_add(wide, row, -lift[:, dofs] * values)
        if masters.size:
            _scatter_add(forces, masters, forces[:, slaves[slave]] * weights)
    elif numbering.constraints == "penalty":
        pulls = offsets * system.springs
        forces[:, slaves] += pulls
        _scatter_add(forces, masters, -pulls[:, slave] * weights)
    rhs = forces.take(numbering.equation_dof, axis=1)
    if numbering.constraints == "lagrange":
        doubles = np.flatnonzero(np.isin(numbering.role, (FIRST_MULTIPLIER, SECOND_MULTIPLIER)))
        bound = np.searchsorted(slaves, numbering.equation_dof[doubles])
        rhs[:, doubles] = (offsets * system.springs)[:, bound]
    rhs[:, numbering.equations - wide.shape[1] :] = wide
    return rhs


def expand_to_dofs(
    constraints: Constraints, numbering: Numbering, x: Array, offsets: Array | float
) -> Array:
    """Expand solutions by equation to (cases, dofs): u = T v + u₀, or u without its multipliers."""
    if numbering.equations:
        values = x.take(numbering.dof_equation, axis=1)
        np.copyto(values, 0, where=numbering.dof_equation < 0)
    else:
        values = np.zeros((len(x), len(numbering.dof_equation)), x.dtype)
    if numbering.constraints == "eliminate":
        slaves = constraints.slaves
        slave, masters, weights = gather_row_entries(constraints.masters, np.arange(len(slaves)))
        values[:, slaves] = offsets
        if masters.size:
            _scatter_add(values, slaves[slave], values[:, masters] * weights)
    return values


def compute_slave_reactions(
    constraints: Constraints, system: System, f: Array, x: Array, values: Array
) -> Array:
    """Compute the reactions (cases, slaves): K u − f, less what the wide rows apply."""
    slaves, wide = constraints.slaves, constraints.wide
    forces = multiply_blocks(system.rim, system.symmetric, values)
    if wide.size:
        row, dofs, weights = gather_row_entries(constraints.matrix, wide)
        _scatter_add(forces, dofs, x[:, system.equations - len(wide) + row] * weights)
    return np.asarray(forces[:, slaves] - f[:, slaves])


def _scatter_add(rows: Array, columns: Array, terms: Array) -> None:
    """Do rows[:, columns] += terms, where a column may come more than once."""
    for row, row_terms in zip(rows, terms, strict=True):
        np.add.at(row, columns, row_terms)
