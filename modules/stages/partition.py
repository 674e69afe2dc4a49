"""The partition stage: connected, balanced subdomains that follow the jumps of stiffness."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.case.solver import Method
from mefisto.interfaces.errors import warn
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.partition import Partition
from mefisto.interfaces.points import Points
from mefisto.modules.fem.space import Space
from mefisto.modules.solvers.partitioning.divide_cells import divide_cells

USUAL_SIZE = 10_000  # the unknowns of a subdomain, unless the case gives their number
MIN_SUBDOMAINS = 4


def partition(
    mesh: Mesh, points: Points, basis: Basis, bilinear: Bilinear, method: Method
) -> Partition:
    """Divide the cells into subdomains for domain decomposition.

    Each macro-element is one more subdomain, which has the cells of its skin.
    """
    of_cells = np.full(len(mesh.cells), -1, np.int32)
    for index, joint in enumerate(points.joints):
        of_cells[joint.skin] = index
    own_cells, count = np.flatnonzero(of_cells < 0), 0
    asked = method.subdomains or max(MIN_SUBDOMAINS, round(points.dofs / USUAL_SIZE))
    if own_cells.size:
        labels = divide_cells(Space(mesh, points, basis), bilinear, of_cells < 0, asked)
        of_cells[own_cells], count = len(points.joints) + labels, labels.max() + 1
    if method.subdomains and count != asked:
        cause = (
            f"has only {len(own_cells)} cells"
            if asked > len(own_cells)
            else f"is in {count} pieces"
        )
        beside = " beside its parts" if points.joints else ""
        total = count + len(points.joints)
        warn(f"solver.subdomains is {asked}, but the mesh {cause}{beside}: {total} are made.")
    return Partition(of_cells)
