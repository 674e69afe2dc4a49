"""The condense stage: a macro-element, static or with fixed-interface modes (Craig-Bampton)."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.sections import Condensation
from mefisto.interfaces.case.solver import Method, Storage
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.fem.space import Space
from mefisto.modules.solvers.numbering import number_equations
from mefisto.modules.solvers.plan import make_plan, require_memory
from mefisto.modules.substructuring.condensation.build_macro import build_macro
from mefisto.modules.substructuring.condensation.exterior import find_external_nodes
from mefisto.modules.substructuring.condensation.fixed_interface import fix_interface
from mefisto.modules.substructuring.condensation.held_part import HeldPart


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
    part = HeldPart(space, parts, portrait, condensation, outside, held, dynamics)
    return build_macro(part, loads, imposed.overruled, data, macro)
