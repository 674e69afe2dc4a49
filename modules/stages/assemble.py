"""The assemble stage: the stiffness with its constraints applied, in the method's storage."""

import dataclasses

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.constraints.lifting import right_hand_sides
from mefisto.modules.solvers.checks.probe import probe_of
from mefisto.modules.solvers.system_assembly import system_of


def assemble(
    numbering: Numbering,
    plan: Plan,
    matrices: Matrices,
    constraints: Constraints,
    loads: Loads | None = None,
    imposed: Imposed | None = None,
) -> System:
    """Assemble the global system from the element matrices and the constraints.

    For a program that stands in place of `solve`, `loads` and `imposed` add the right sides.
    """
    system = system_of(numbering, plan, matrices, constraints)
    if not (loads and imposed and system.equations):
        return system
    rhs = right_hand_sides(constraints, numbering, system, loads, imposed)
    arrays = system.arrays | {"rhs": np.vstack([rhs, probe_of(system)]).T}
    return dataclasses.replace(system, arrays=arrays)
