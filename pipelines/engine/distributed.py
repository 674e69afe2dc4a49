"""What changes in a run on several MPI ranks: the elemental matrices are made where they are used.

Products keep their keys, so that what one number of ranks has stored serves any other.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from mefisto.interfaces.numbering import Numbering
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.registry import DISTRIBUTED
from mefisto.pipelines.engine.graph import Stage


def distributed_kinds(method: str, analysis: str) -> tuple[str, ...]:
    """List the kinds of product of which each MPI rank holds only a share."""
    is_distributed = mpi.count() > 1 and method in DISTRIBUTED and analysis == "static"
    return ("matrices", "system", "factor") if is_distributed else ()


def distribute_stage(stage: Stage, numbering: Numbering) -> Callable[[], Callable[..., Any]]:
    """Replace `Stage.function` for the matrices stage, so that each rank integrates its cells."""
    from mefisto.modules.linalg.distributed_blocks import integrate_distributed

    return lambda: partial(integrate_distributed, stage.function(), numbering)
