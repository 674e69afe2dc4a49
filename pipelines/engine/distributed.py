"""Whether a run shares its matrices among several MPI ranks.

Products keep their keys, so that what one number of ranks has stored serves any other.
"""

from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.registry import DISTRIBUTED
from mefisto.pipelines.engine.inputs import Inputs


def is_distributed(inputs: Inputs) -> bool:
    """Tell whether each rank is to hold only a share. Parts and data are the first rank's alone."""
    return (
        mpi.count() > 1
        and inputs.method in DISTRIBUTED
        and inputs.analysis == "static"
        and not (inputs.has_parts or inputs.functions)
    )
