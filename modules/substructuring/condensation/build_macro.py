"""A macro-element's matrices and loads, and the data that recover its interior."""

import numpy as np

from mefisto.interfaces.case.data import Data
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.macro import Exterior, Interior, Macro
from mefisto.interfaces.matrices import Role
from mefisto.interfaces.points import CODES
from mefisto.modules.substructuring.condensation.craig_bampton import (
    project_on_part_basis,
)
from mefisto.modules.substructuring.condensation.guyan import (
    solve_interior,
)
from mefisto.modules.substructuring.condensation.held_part import HeldPart
from mefisto.modules.substructuring.condensation.mode_count import (
    choose_inertia,
)
from mefisto.modules.substructuring.condensation.rigid_motions import find_spurious_stiffness
from mefisto.modules.substructuring.interface_mesh import find_whole_outline, summarise_whole_mesh


def build_macro(
    part: HeldPart, loads: Loads, overruled: Array, data: Data, earlier: Macro | None
) -> Macro:
    """Reduce a part to its external dofs and the amplitudes of its modes (Craig-Bampton).

    `overruled` are its rows that give way to a later fix.
    """
    space, dynamics, held, outside = part.space, part.dynamics, part.held, part.outside
    mesh, points, parts, portrait = space.cells.drawn, space.points, part.parts, part.metadata
    external = len(outside.dofs)
    shapes, holds = part.find_constraint_modes(earlier)
    shares, given = _split_load_shares(loads), held.given(held.values)
    given = np.vstack([given, np.zeros((2 * len(given), given.shape[1]))])
    loaded, loaded_holds = solve_interior(part.solver, shares, given)
    eigenvalues, modes, reach = part.find_normal_modes(np.vstack([shapes, loaded]))
    duals = dynamics.multiply(choose_inertia(dynamics), modes) if len(modes) else modes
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
            if dynamics.matrices.of(role)
            else None
        )

    reduced_stiffness = np.diag(np.r_[np.zeros(external), eigenvalues]).astype(holds.dtype)
    static = part.condense_stiffness(holds)
    reduced_stiffness[:external, :external] = static
    rounding = find_spurious_stiffness(
        static, shapes, dynamics, outside.dofs, space.scale, nested=bool(parts)
    )
    names = [points.unknowns[k] for k in points.dof_unknown[outside.dofs]]
    codes = [CODES[k] for k in points.dof_code[outside.dofs]]
    outline = find_whole_outline(space.mesh, points.sides, parts)
    middles = np.tile(outline.mean(axis=(0, 1)), (len(modes), 1))
    inside = parts.macros if parts else ()
    is_unasked = not (part.condensation.modes_given or len(modes))
    lacking = [reach if is_unasked else None, *(inner.lacks_modes_from for inner in inside)]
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
        stiffness_key=part.stiffness_key,
        data=Data(data.functions),
        rounding=rounding,
        reach=min(filter(None, [reach, *(inner.reach for inner in inside)]), default=None),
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
            basis=space.basis,
            constraints=held.constraints,
            overruled=overruled + external,
            shapes=shapes,
            holds=holds,
            loaded=loaded.reshape(3, len(loads.cases), -1),
            loaded_holds=loaded_holds.reshape(3, len(loads.cases), -1),
            displaced=bool(given.any()) or any(inner.interior.displaced for inner in inside),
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
