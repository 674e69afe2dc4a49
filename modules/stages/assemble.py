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
from mefisto.modules.constraints.lifting import build_right_hand_sides
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.solvers.checks.probe import make_probe
from mefisto.modules.solvers.system_assembly import assemble_system


def assemble(
    numbering: Numbering,
    plan: Plan,
    matrices: Matrices,
    constraints: Constraints,
    loads: Loads | None = None,
    imposed: Imposed | None = None,
    memo: Memo | None = None,
) -> System:
    """Assemble the global system from the element matrices and the constraints.

    For a program that stands in place of `solve`, `loads` and `imposed` add the right sides.
    """
    system = assemble_system(numbering, plan, matrices, constraints, memo)
    if not (loads and imposed and system.equations):
        return system
    rhs = build_right_hand_sides(constraints, numbering, system, loads.values, imposed.values)
    arrays = system.arrays | {"rhs": np.vstack([rhs, make_probe(numbering, system)]).T}
    return dataclasses.replace(system, arrays=arrays)
