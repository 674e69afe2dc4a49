"""The renumber stage: the equations, and their ordering."""

import dataclasses

from mefisto.interfaces.case.solver import Method
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.partition import Partition
from mefisto.interfaces.points import Points
from mefisto.modules.solvers.numbering import number_equations


def renumber(
    points: Points, constraints: Constraints, method: Method, partition: Partition | None = None
) -> Numbering:
    """Number the equations, in the order in which a direct method will eliminate them."""
    numbering = number_equations(points, constraints, method)
    if partition is None:
        return numbering
    from mefisto.modules.solvers.iterative.feti.tearing import assign_blocks_to_subdomains

    owners = assign_blocks_to_subdomains(points, constraints, numbering, partition)
    return dataclasses.replace(numbering, subdomains=owners)
