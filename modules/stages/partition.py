"""The partition stage: connected, balanced subdomains that follow the jumps of stiffness."""

from dataclasses import replace

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.case.solver import Method
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import warn
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.partition import Partition
from mefisto.interfaces.points import Points
from mefisto.modules.fem.assembly import evaluate_coefficients
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.topology import is_boundary_side
from mefisto.modules.geometry.validity import cell_centres
from mefisto.modules.solvers.partitioning.bisection import CellGraph, bisect_recursively
from mefisto.modules.solvers.partitioning.regions import (
    apportion_subdomains,
    find_stiffness_jumps,
    find_stiffness_regions,
)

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
        halves, every = points.sides.halves, np.arange(len(mesh.cells))
        whole = CellGraph(
            every, cell_centres(mesh, every), halves[~is_boundary_side(points.sides)] // 4
        )
        if points.joints:
            whole = replace(whole.split(of_cells + 1)[0], cells=np.arange(len(own_cells)))
        stiffness = _measure_stiffness(Space(mesh, points, basis), bilinear)[own_cells]
        labels = _divide_along_jumps(
            whole, find_stiffness_jumps(whole, stiffness), min(asked, len(own_cells))
        )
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


def _divide_along_jumps(whole: CellGraph, jumps: Array, count: int) -> Array:
    """Give each cell a subdomain, with as many of the jumps between subdomains as can be."""
    # Cuts that know nothing of the materials are the most compact, and may follow them anyway.
    of_cells = _divide_regions(whole, np.zeros_like(jumps), count)
    if np.not_equal(*of_cells[whole.pairs[jumps].T]).sum() < jumps.sum():
        return _divide_regions(whole, jumps, count)
    return of_cells


def _divide_regions(whole: CellGraph, jumps: Array, count: int) -> Array:
    """Share `count` subdomains among the regions between jumps, and bisect each region."""
    regions = find_stiffness_regions(whole, jumps, count)
    shares = apportion_subdomains(np.array([len(region.cells) for region in regions]), count)
    pairs = zip(regions, shares.tolist(), strict=True)
    of_cells = np.empty(len(whole.cells), np.int32)
    for index, members in enumerate(
        subdomain for pair in pairs for subdomain in bisect_recursively(*pair)
    ):
        of_cells[members] = index
    return of_cells


def _measure_stiffness(space: Space, bilinear: Bilinear) -> Array:
    """Measure the coefficients of each unknown's highest derivatives: (cells, unknowns)."""
    zones, orders = (
        MaterialRegions(space.mesh, bilinear.materials, space.unknowns),
        space.points.derivatives,
    )
    if stations := bilinear.stations:
        zones = zones.with_variables({stations.variable: stations.values[-1]})
    terms = [t for t in bilinear.terms if t.role == "stiffness" and t.place.key == "in"]
    sizes = np.zeros((len(space.mesh.cells), len(space.unknowns)))
    for sample, coefficients in evaluate_coefficients(space, zones, terms):
        for (test, trial), values in coefficients.items():
            index = space.unknowns.index(trial.unknown)
            if test._replace(test=False) == trial and trial.order == orders[index]:
                sizes[sample.cells, index] += np.abs(np.atleast_2d(values)).mean(axis=1)
    return sizes
