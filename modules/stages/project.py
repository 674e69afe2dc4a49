"""The project stage: the matrices and the loads on the lowest modes."""

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads, Variation
from mefisto.interfaces.matrices import ROLES, Matrices
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.projected import Projected
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.modal_basis import ModalModel


def project(
    numbering: Numbering,
    plan: Plan,
    matrices: Matrices,
    constraints: Constraints,
    loads: Loads,
    imposed: Imposed,
    analysis: Analysis,
) -> Projected:
    """Project the matrices and the loads on the lowest modes.

    The damping includes Rayleigh's and the damping ratio.
    """
    if not analysis.modes:
        raise BadInput("say how many modes to project on, as with --modes 10.")
    if matrices.additions:
        raise BadInput("a matrix depends on omega, so it has no one projection.")
    is_displaced = (imposed.at(0) if imposed.course is None else imposed.course).any()
    if is_displaced and (imposed.course is not None or analysis.type == "harmonic"):
        raise BadInput(
            "a fix moves, and the modes hold every fix at rest, so the projected loads would "
            "lack its inertia. Set it to zero, or solve with analysis.modes."
        )
    model = DiscreteModel(numbering, plan, matrices, constraints)
    modal, count = ModalModel(model, loads, imposed, analysis), analysis.modes
    projected = {}
    for role in ROLES:
        square = modal.combine({role: 1})[:count, :count].T
        if matrices.of(role) or square.any():
            projected[role] = square[np.tril_indices(count)] if model.is_packed(role) else square
    shapes, varying = modal.modes.values, loads.variation
    return Projected(
        loads.cases,
        modal.modes.eigenvalues,
        projected["stiffness"],
        loads.values @ shapes.T,
        shapes,
        projected.get("mass"),
        projected.get("damping"),
        varying and Variation(varying.patterns @ shapes.T, varying.weights),
        modal.fixes(0) @ modal.basis[modal.count :] if is_displaced else None,
    )
