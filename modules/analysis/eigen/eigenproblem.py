"""K x = λ M x by shift and invert: the lowest modes or those near a frequency, with none missed."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution, format_point
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.eigen.eigenpairs import Eigenpairs, EigenSearch
from mefisto.modules.analysis.eigen.lanczos import BLOCK
from mefisto.modules.analysis.eigen.sturm import INFINITE, ShiftedPencil
from mefisto.modules.constraints.lifting import compute_slave_reactions, expand_to_dofs
from mefisto.modules.linalg.blocks import (
    assemble_abs_diagonal,
    extract_block_diagonals,
    multiply_blocks,
    unpack_blocks,
)
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.checks.singularity import ACCURACY
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.iterative.stopping import USE_DIRECT
from mefisto.modules.solvers.plan import require_memory
from mefisto.modules.solvers.protocol import EPSILON, name_plugin
from mefisto.modules.solvers.system_assembly import constrain_blocks, extract_rim_blocks

INERTIA_METHODS = (
    "multifrontal",
    "profile",
    "frontal",
    "mumps",
)  # the methods that count their pivots
ACCEPTED = 1e-7  # a backward error
DOUBTFUL = 1 / ACCURACY  # an eigenvalue under so many times the bound on its rounding is checked
RIGID = 1e-5  # of that bound: a mode with less true energy is a rigid one
CHUNK = 4096  # cells at a time


@dataclass(frozen=True)
class Modes:
    """Mode shapes of unit modal mass, in rising order of eigenvalue."""

    eigenvalues: Array  # (modes,)
    rounding: Array  # (modes,) how far rounding of the stiffness may move each
    values: Array  # (modes, dofs)
    forces: Array  # (modes, slaves)
    shifted: ConstrainedSolver  # K − σ M; for the lowest modes, σ is below them all


class Eigenproblem:
    """The generalised eigenproblem K x = λ M x, where `role` names the matrix that stands for M."""

    def __init__(self, dynamics: DiscreteModel, role: Role = "mass") -> None:
        _require_suited(dynamics, role)
        self.dynamics, self.role = dynamics, role
        numbering, constraints = dynamics.numbering, dynamics.constraints
        matrices = dynamics.matrices
        self.mass = constrain_blocks(numbering, constraints, matrices.of(role), True)
        stiffness, mass = (
            assemble_abs_diagonal(
                dynamics.blocks_by_dof(matrices.of(name)), len(numbering.dof_equation)
            )
            for name in ("stiffness", role)
        )
        if negative := _locate_negative_mass(dynamics, role):
            raise BadInput(f"modes need a positive {role}, and the {role} is negative {negative}.")
        if not mass.any():
            raise BadInput(f"modes need a {role}, and it is zero everywhere: check the materials.")
        both = (stiffness > 0) & (mass > 0)
        ratios = stiffness[both] / mass[both] if both.any() else np.ones(1)
        # The harmonic mean follows the large, soft cells, as the lowest modes do.
        self.shifts = ShiftedPencil(
            dynamics, role, 1 / float(np.mean(1 / ratios)), float(ratios.max())
        )
        with_mass = int(np.count_nonzero(assemble_abs_diagonal(self.mass, numbering.equations)))
        if numbering.constraints != "eliminate":
            with_mass -= int(np.count_nonzero(mass[constraints.slaves]))
        self.available = max(with_mass - len(constraints.wide), 0)
        """No more modes than this exist."""

    def find_modes(
        self, count: int, near: float | None = None, key: str = "analysis.count"
    ) -> Modes:
        """Find the `count` lowest modes, or those whose circular frequencies are nearest `near`.

        A Sturm count verifies that none is missed. `key` names the count in messages.
        """
        if count > self.available:
            raise _too_few_modes_error(key, count, self.available)
        equations = self.dynamics.numbering.equations
        require_memory(8 * (7 * count + 20 * BLOCK) * equations, f"Lower {key}.")
        near, shifts = near or None, self.shifts
        shift, shifted, floor = shifts.shift_near(near) if near else shifts.shift_below_all()
        search = EigenSearch(self.mass, self.available == equations, shift, shifted, near)
        vectors, wanted, reach = np.empty((0, equations)), count, np.inf
        with limit_blas_threads():
            while True:
                known, vectors = len(vectors), search.extend(vectors, wanted)
                if known == len(vectors) < count:
                    raise _too_few_modes_error(key, count, known)
                if (wanted := count - len(vectors)) > 0:
                    continue
                pairs = search.polish(vectors)
                vectors = pairs.x
                chosen = np.sort(np.argsort(search.distance(pairs.eigenvalues))[:count])
                before, reach = reach, search.distance(pairs.eigenvalues[chosen]).sum()
                in_vain = bool(reach > before * (1 - 1e-9))
                shifted.release()  # counting takes a factor too, and the plan has room for one
                if not (wanted := shifts.count_missed(pairs, chosen, near, shift, floor, in_vain)):
                    return self._make_modes(pairs, chosen, shift, shifted, key)
                if known == len(vectors) or wanted < 0:
                    raise NoSolution(
                        "the modes that were found do not agree with the count of pivots, so some "
                        "may be missing. Look for stiffnesses that differ by many orders of "
                        "magnitude, or try the method profile."
                    )
                wanted = min(wanted, count)

    def count_below(self, eigenvalue: float) -> int:
        """Count the modes below this eigenvalue, by the negative pivots of K − λ M."""
        return self.shifts.sturm_count(eigenvalue) - self.shifts.shift_below_all()[2]

    def _make_modes(
        self, pairs: Eigenpairs, chosen: Array, shift: float, shifted: ConstrainedSolver, key: str
    ) -> Modes:
        """Check the chosen eigenpairs, and expand them to shapes by dof with their reactions."""
        dynamics = self.dynamics
        numbering, constraints = dynamics.numbering, dynamics.constraints
        values, rounding, x = pairs.eigenvalues[chosen], pairs.rounding[chosen], pairs.x[chosen]
        if (finite := np.count_nonzero(abs(values) < INFINITE * self.shifts.highest)) < len(values):
            raise _too_few_modes_error(key, len(values), int(finite))
        if not (error := float(pairs.errors[chosen].max())) <= ACCEPTED:
            raise NoSolution(
                f"the modes do not satisfy the equations: their backward error is {error:.1e}. "
                'Try the method profile, or solver.constraints = "eliminate".'
            )
        dynamics.statistics.residual = max(dynamics.statistics.residual, error)
        shapes = expand_to_dofs(constraints, numbering, x, 0.0)
        self._require_significant(values, rounding, shapes)
        inertia = multiply_blocks(
            extract_rim_blocks(numbering, dynamics.matrices.of(self.role)), True, shapes
        )
        inertia *= (values - shift)[:, None]
        forces = compute_slave_reactions(constraints, shifted.system, inertia, x, shapes)
        values = np.where((values < 0) & (values > -20 * rounding), 0.0, values)
        return Modes(values, rounding, shapes, forces, shifted)

    def _require_significant(self, values: Array, rounding: Array, shapes: Array) -> None:
        """Refuse an eigenvalue that rounding has changed by 1%, unless its mode is a rigid one.

        `rounding` is only a bound. Where it leaves doubt, the error is measured. An eigenvalue
        under the bound is taken for zero if the spectrum has a gap above it, as a free body's has.
        """
        doubtful = np.flatnonzero(abs(values) < DOUBTFUL * rounding)
        if not doubtful.size:
            return
        seem_rigid = (values[doubtful] < rounding[doubtful]).all()
        if seem_rigid and (len(doubtful) < len(values) or self._has_gap(float(rounding.max()))):
            return
        energies = measure_energies(self.dynamics, shapes[doubtful])
        is_rigid = (energies < RIGID * rounding[doubtful]) & (values < rounding)[doubtful]
        is_spoilt = ~is_rigid & (abs(values[doubtful] - energies) > ACCURACY * abs(energies))
        if is_spoilt.any():
            raise NoSolution(
                f"rounding has changed the eigenvalue of mode {doubtful[is_spoilt][0] + 1} by more "
                "than 1%. Look for a part that is very slender, or barely held."
            )

    def _has_gap(self, rounding: float) -> bool:
        """Tell whether no eigenvalue lies just above those that are zero to rounding."""
        return self.shifts.sturm_count(DOUBTFUL * rounding) == self.shifts.sturm_count(rounding)


def measure_energies(dynamics: DiscreteModel, shapes: Array) -> Array:
    """Give xᵀ K x for each row of `shapes` (modes, dofs), free of the rounding of rigid motions.

    Each cell's matrix is diagonalised, and the eigenvalues that are zero to rounding are dropped.
    """
    energies = np.zeros(len(shapes))
    for group in dynamics.blocks_by_dof(dynamics.matrices.stiffness):
        for first in range(0, len(group.values), CHUNK):
            dofs = group.equations[first : first + CHUNK]
            cells = unpack_blocks(group.values[first : first + CHUNK], dofs.shape[1], True)
            scale = np.sqrt(abs(np.einsum("cii->ci", cells)))
            scale[scale == 0] = 1
            stiffnesses, motions = np.linalg.eigh(cells / scale[:, :, None] / scale[:, None])
            largest = abs(stiffnesses).max(axis=1, keepdims=True)
            stiffnesses[abs(stiffnesses) < 100 * EPSILON * largest] = 0
            amounts = np.einsum("mci,cik->mck", shapes[:, dofs] * scale * (dofs >= 0), motions)
            energies += np.einsum("mck,ck->m", amounts**2, stiffnesses)
    return energies


def _locate_negative_mass(dynamics: DiscreteModel, role: Role) -> str:
    """Say where an element mass matrix has a negative diagonal entry, or return "" if none has."""
    numbering = dynamics.numbering
    for group in dynamics.blocks_by_dof(dynamics.matrices.of(role)):
        diagonals = extract_block_diagonals(group)
        if diagonals.min() < -1e-12 * diagonals.max():
            dof = group.equations.flat[diagonals.argmin()]
            return f"at {format_point(numbering.xy[numbering.dof_point[dof]])}"
    return ""


def _require_suited(dynamics: DiscreteModel, role: Role) -> None:
    """Refuse a problem that is not real, symmetric and constant, or a method with no inertia."""
    matrices, plan = dynamics.matrices, dynamics.plan
    if not matrices.of(role):
        raise BadInput("modes need a mass, and this model has none: add a [[term]] with one.")
    if not matrices.symmetric or not dynamics.is_packed(role):
        raise BadInput("modes need a symmetric stiffness and mass, and these are unsymmetric.")
    if plan.complex or any(values.dtype.kind == "c" for values in matrices.of(role)):
        raise BadInput("modes need a real stiffness and mass, and these are complex.")
    if any(addition.role in ("stiffness", role) for addition in matrices.additions):
        raise BadInput("modes need a stiffness and a mass that do not depend on omega.")
    if dynamics.plugin or plan.method not in INERTIA_METHODS:
        raise BadInput(
            f"the method {name_plugin(dynamics.plugin or plan.method)} cannot count pivots, which "
            f"shows that no mode is missed. {USE_DIRECT}"
        )


def _too_few_modes_error(key: str, count: int, available: int) -> BadInput:
    """Make the error for asking for more modes than the model has."""
    modes = "1 mode" if available == 1 else f"{available} modes"
    return BadInput(
        f"{key} is {count}, but the model has no more than {modes}: one for each free "
        "unknown that has mass. Ask for fewer, or use a finer mesh."
    )
