"""The condense stage: a macro-element, static or with fixed-interface modes (Craig-Bampton)."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.sections import Condensation
from mefisto.interfaces.case.solver import Method, Storage
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.codec import content_key, digest
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.macro import Exterior, Interior, Macro, Parts
from mefisto.interfaces.matrices import Matrices, Role
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import CODES, Points
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.fem.space import Space
from mefisto.modules.solvers.numbering import number_equations
from mefisto.modules.solvers.offset import mark_values
from mefisto.modules.solvers.plan import make_plan, require_memory
from mefisto.modules.substructuring.condensation.craig_bampton import (
    find_fixed_interface_modes,
    project_on_part_basis,
)
from mefisto.modules.substructuring.condensation.exterior import find_external_nodes
from mefisto.modules.substructuring.condensation.fixed_interface import fix_interface
from mefisto.modules.substructuring.condensation.guyan import (
    compute_constraint_modes,
    solve_interior,
)
from mefisto.modules.substructuring.condensation.mode_count import (
    add_residual_modes,
    choose_inertia,
    count_needed_modes,
    list_starts,
)
from mefisto.modules.substructuring.condensation.rigid_motions import find_spurious_stiffness
from mefisto.modules.substructuring.condensation.uniform_value import (
    correct_shapes,
    list_scalar_unknowns,
    symmetrise,
)
from mefisto.modules.substructuring.interface_mesh import find_whole_outline, summarise_whole_mesh


def condense(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    matrices: Matrices,
    loads: Loads,
    constraints: Constraints,
    imposed: Imposed,
    condensation: Condensation,
    method: Method,
    storage: Storage,
    data: Data,
    parts: Parts | None = None,
    macro: Macro | None = None,
) -> Macro:
    """Condense a model on its external dofs: the Schur complement, its loads, and any modes.

    An earlier `macro` of the same stiffness lends its shapes, which are most of the work.
    """
    portrait = condensation.portrait
    if portrait is None:
        raise BadInput("this needs the case, read as a part: give the case file too.")
    space = Space(mesh, points, basis)
    outside = find_external_nodes(space, parts, condensation)
    external = len(outside.dofs)
    require_memory(8 * external * (points.dofs + 4 * external), "Make fewer nodes external.")
    held = fix_interface(constraints, imposed, outside.dofs, space.scale)
    numbering = number_equations(points, held.constraints, method)
    dynamics = DiscreteModel(
        numbering, make_plan(numbering, storage), matrices, held.constraints, points=points
    )
    factorised = dynamics.build_solver({"stiffness": 1})

    stiffness = Matrices(matrices.symmetric, matrices.stiffness)
    key = digest(*map(content_key, (stiffness, numbering.pattern, held.constraints.matrix)))
    if macro and macro.stiffness_key == key:
        shapes, holds = macro.interior.shapes, macro.interior.holds
    else:
        shapes, holds = compute_constraint_modes(factorised, held, space.scale)
        for unknown in list_scalar_unknowns(points):
            correct_shapes(dynamics, factorised, held, outside.dofs, unknown, shapes, holds)

    shares, given = _split_load_shares(loads), held.given(held.values)
    given = np.vstack([given, np.zeros((2 * len(given), given.shape[1]))])
    loaded, loaded_holds = solve_interior(factorised, shares, given)
    count = condensation.modes
    if not condensation.modes_given:
        count = count_needed_modes(dynamics, condensation.demand)
    eigenvalues, modes, reach = find_fixed_interface_modes(dynamics, count)
    if count and reach and not condensation.modes_given:
        motions = np.vstack([shapes, loaded])
        starts = (
            list_starts(dynamics, outside.dofs, motions) if condensation.demand.rate else shapes[:0]
        )
        eigenvalues, modes = add_residual_modes(
            dynamics, factorised, eigenvalues, modes, motions, starts
        )
    duals = dynamics.multiply(choose_inertia(dynamics), modes) if count else modes
    turning = np.hstack([-held.external_reactions(loaded_holds), shares @ modes.T])
    turning = turning.reshape(3, len(loads.cases), -1)

    def laid_out(square: Array) -> Array:
        return (
            ((square + square.T) / 2)[np.tril_indices(len(square))]
            if portrait.symmetric
            else square.ravel()
        )

    def condensed(role: Role) -> Array | None:
        return (
            laid_out(project_on_part_basis(dynamics, role, shapes, modes))
            if matrices.of(role)
            else None
        )

    reduced_stiffness = np.diag(np.r_[np.zeros(external), eigenvalues]).astype(holds.dtype)
    static = held.external_reactions(holds).T
    if portrait.symmetric and (scalars := list_scalar_unknowns(points)):
        static = symmetrise(static, mark_values(numbering, scalars[0])[outside.dofs])
    reduced_stiffness[:external, :external] = static
    rounding = find_spurious_stiffness(
        static, shapes, dynamics, outside.dofs, space.scale, nested=bool(parts)
    )
    names = [points.unknowns[k] for k in points.dof_unknown[outside.dofs]]
    codes = [CODES[k] for k in points.dof_code[outside.dofs]]
    outline = find_whole_outline(space.mesh, points.sides, parts)
    middles = np.tile(outline.mean(axis=(0, 1)), (len(modes), 1))
    inside = parts.macros if parts else ()
    is_unasked = not (condensation.modes_given or count)
    lacking = [reach if is_unasked else None, *(part.lacks_modes_from for part in inside)]
    return Macro(
        portrait=portrait,
        stiffness=laid_out(reduced_stiffness),
        mass=condensed("mass"),
        damping=condensed("damping"),
        loads=(turning[0] + turning[1])[: max(len(portrait.cases), 1)],
        turning=turning,
        dof_xy=np.vstack([points.xy[points.dof_point[outside.dofs]], middles]),
        dof_name=np.array([*names, *(f"mode {k + 1}" for k in range(len(modes)))]),
        dof_code=np.array([*codes, *["VP"] * len(modes)]),
        stiffness_key=key,
        data=Data(data.functions),
        rounding=rounding,
        reach=min(filter(None, [reach, *(part.reach for part in inside)]), default=None),
        lacks_modes_from=min(filter(None, lacking), default=None),
        exterior=Exterior(
            **vars(outside),
            outline=outline,
            facts=summarise_whole_mesh(mesh, parts),
            passed=held.passed,
            binding=held.binding,
            values=held.bound,
            sums=held.sums,
        ),
        interior=Interior(
            mesh=mesh,
            points=points,
            basis=basis,
            constraints=held.constraints,
            overruled=imposed.overruled + external,
            shapes=shapes,
            holds=holds,
            loaded=loaded.reshape(3, len(loads.cases), -1),
            loaded_holds=loaded_holds.reshape(3, len(loads.cases), -1),
            displaced=bool(given.any()) or any(part.interior.displaced for part in inside),
            eigenvalues=eigenvalues,
            modes=modes,
            duals=duals,
            parts=parts,
        ),
    )


def _split_load_shares(loads: Loads) -> Array:
    """Split the loads into their shares by 1, cos and sin (3 × cases, dofs), as `Macro.turning`."""
    steady = np.zeros((2, *loads.values.shape)) if loads.steady is None else loads.steady
    return np.vstack([loads.values - steady[0], *steady])
