"""Sum and eliminate the fronts, children first.

No pivot is put off to a later front, so the plan holds whatever the numbers. The columns of a
factor run from the diagonal down, with the diagonal's inverse on top.
"""

from contextlib import nullcontext
from itertools import accumulate

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.system import System
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.runtime.jit.simd.lanes import empty_aligned, make_strip_template
from mefisto.modules.solvers.direct.multifrontal.schedule import reuse_or_allocate, schedule_tree
from mefisto.modules.solvers.direct.multifrontal.symmetric import factorise_symmetric_fronts
from mefisto.modules.solvers.direct.multifrontal.tree import AssemblyTree
from mefisto.modules.solvers.direct.multifrontal.unsymmetric import factorise_unsymmetric_fronts


def factorise_fronts(tree: AssemblyTree, system: System) -> tuple[dict[str, Array], int]:
    """Factorise K = L S Lᵀ with S = ±1, or P K = L U if it is not symmetric.

    Returns the factor's arrays by name, and the count of replaced pivots.
    """
    dtype, count, symmetric = system.blocks[0].values.dtype, system.equations, system.symmetric
    lower = np.empty(tree.columns[-1], dtype)
    upper = np.empty(0 if symmetric else len(lower), dtype)
    signs = np.ones(count, np.int8)
    swaps = np.empty(0 if symmetric else count, np.int32)
    # Kernels find the groups by address, so that one signature serves any number, with no copy.
    ends = accumulate(len(group.equations) for group in system.blocks)
    groups = np.array(
        [
            (
                end - len(equations),
                end,
                equations.shape[1],
                equations.ctypes.data,
                group.values.ctypes.data,
            )
            for end, group in zip(ends, system.blocks, strict=True)
            for equations in [group.equations]
        ]
    )
    widest = max(group.equations.shape[1] for group in system.blocks)
    spare_fronts: list[Array] = []
    spare_places: list[Array] = []
    strip, perturbed = make_strip_template(dtype), []

    def work(begin: int, end: int, stack: Array, top: int) -> None:
        front = reuse_or_allocate(
            spare_fronts, lambda: empty_aligned(tree.workspace_length(symmetric), dtype)
        )
        places = reuse_or_allocate(
            spare_places, lambda: np.empty(count + 2 * tree.largest + widest + 4, np.int32)
        )
        shared = (begin, end, tree.fronts, tree.rows, tree.blocks, groups, tree.columns)
        sizes = (system.scale, system.hollow)
        if symmetric:
            replaced = factorise_symmetric_fronts(
                *shared, *sizes, stack, top, front, places, lower, signs, not system.complex, strip
            )  # fmt: skip
        else:
            replaced = factorise_unsymmetric_fronts(
                *shared, *sizes, stack, top, front, places, lower, upper, swaps
            )
        perturbed.append(replaced)
        spare_fronts.append(front)
        spare_places.append(places)

    lengths, height = tree.measure_updates(symmetric)
    with nullcontext() if symmetric else limit_blas_threads():
        schedule_tree(tree).run_upwards(lengths, height, dtype, work)
    negative = np.flatnonzero(signs < 0).astype(np.int32)
    return {"lower": lower, "upper": upper, "negative": negative, "swaps": swaps}, sum(perturbed)
