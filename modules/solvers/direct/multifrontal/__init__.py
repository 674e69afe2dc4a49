"""The multifrontal method (Duff and Reid, 1983; MULT_FRONT), straight from the blocks.

A front is a dense matrix on some consecutive equations, its pivots, and on the later ones that
they meet, its boundary. It sums its own blocks and its children's updates, eliminates its pivots,
and leaves an update on its boundary for its parent. The whole matrix never exists.
"""

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime.threads import cores
from mefisto.modules.solvers.direct.multifrontal.factorisation import factorise_fronts
from mefisto.modules.solvers.direct.multifrontal.schedule import TASKS
from mefisto.modules.solvers.direct.multifrontal.substitution import MultifrontalSolver
from mefisto.modules.solvers.direct.multifrontal.tree import AssemblyTree, build_assembly_tree

NAME = "multifrontal"


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Build the assembly tree (the symbolic factorisation), and forecast the size and cost."""
    tree = build_assembly_tree(numbering)
    sides = 1 if storage.symmetric else 2
    factor_length = sides * int(tree.columns[-1])
    _, stack = tree.measure_updates(storage.symmetric)
    working = min(cores(), TASKS) * (tree.workspace_length(storage.symmetric) + stack)
    return Plan(
        method=NAME,
        symmetric=storage.symmetric,
        complex=storage.complex,
        entries=factor_length - (sides - 1) * numbering.equations,
        memory=(factor_length + working) * (16 if storage.complex else 8),
        operations=float(tree.operations.sum()) * sides * (4 if storage.complex else 1),
        sizes={"fronts": len(tree.fronts), "largest_front": tree.largest},
        arrays={"fronts": tree.fronts, "rows": tree.rows, "blocks": tree.blocks},
    )


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Store nothing: the blocks are assembled in the fronts."""
    return {}


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise the system, and count its negative eigenvalues if it is real and symmetric."""
    arrays, perturbed = factorise_fronts(_load_tree(plan), system)
    has_inertia = system.symmetric and not system.complex
    negative = len(arrays["negative"]) if has_inertia else None
    return Factor(NAME, plan.entries, negative, perturbed, arrays=arrays)


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> MultifrontalSolver:
    """Make the solver that substitutes with a factor."""
    return MultifrontalSolver(_load_tree(plan), factor.arrays)


def _load_tree(plan: Plan) -> AssemblyTree:
    """Return a plan's assembly tree, which stays with it for the next matrix."""
    if "tree" not in plan.resident:
        plan.resident["tree"] = AssemblyTree(**plan.arrays)
    tree: AssemblyTree = plan.resident["tree"]
    return tree
