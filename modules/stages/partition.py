"""Divide the cells into connected, balanced subdomains that follow the jumps of stiffness."""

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
from mefisto.modules.fem.assembly import coefficients_of
from mefisto.modules.fem.materials import Zones
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.topology import on_boundary
from mefisto.modules.geometry.validity import centres
from mefisto.modules.solvers.partitioning.bisection import Patch, divided
from mefisto.modules.solvers.partitioning.regions import jumps_of, regions_of, shares_of

USUAL_SIZE = 10_000  # the unknowns of a subdomain, unless the case gives their number
FEWEST = 4


def partition(
    mesh: Mesh, points: Points, basis: Basis, bilinear: Bilinear, method: Method
) -> Partition:
    """Each macro-element is one more subdomain, which has the cells of its skin."""
    of_cells = np.full(len(mesh.cells), -1, np.int32)
    for index, joint in enumerate(points.joints):
        of_cells[joint.skin] = index
    own, made = np.flatnonzero(of_cells < 0), 0
    asked = method.subdomains or max(FEWEST, round(points.dofs / USUAL_SIZE))
    if own.size:
        halves, every = points.sides.halves, np.arange(len(mesh.cells))
        whole = Patch(every, centres(mesh, every), halves[~on_boundary(points.sides)] // 4)
        if points.joints:
            whole = replace(whole.parted(of_cells + 1)[0], cells=np.arange(len(own)))
        stiffness = _stiffness(Space(mesh, points, basis), bilinear)[own]
        labels = _following(whole, jumps_of(whole, stiffness), min(asked, len(own)))
        of_cells[own], made = len(points.joints) + labels, labels.max() + 1
    if method.subdomains and made != asked:
        cause = f"has only {len(own)} cells" if asked > len(own) else f"is in {made} pieces"
        beside = " beside its parts" if points.joints else ""
        total = made + len(points.joints)
        warn(f"solver.subdomains is {asked}, but the mesh {cause}{beside}: {total} are made.")
    return Partition(of_cells)


def _following(whole: Patch, jumps: Array, count: int) -> Array:
    """The subdomain of each cell, with as many of the jumps between subdomains as can be."""
    # Cuts that know nothing of the materials are the most compact, and may follow them anyway.
    of_cells = _shared_out(whole, np.zeros_like(jumps), count)
    if np.not_equal(*of_cells[whole.pairs[jumps].T]).sum() < jumps.sum():
        return _shared_out(whole, jumps, count)
    return of_cells


def _shared_out(whole: Patch, jumps: Array, count: int) -> Array:
    regions = regions_of(whole, jumps, count)
    shares = shares_of(np.array([len(region.cells) for region in regions]), count)
    pairs = zip(regions, shares.tolist(), strict=True)
    of_cells = np.empty(len(whole.cells), np.int32)
    for index, members in enumerate(each for pair in pairs for each in divided(*pair)):
        of_cells[members] = index
    return of_cells


def _stiffness(space: Space, bilinear: Bilinear) -> Array:
    """(cells, unknowns): the size of the coefficients of each unknown's highest derivatives."""
    zones, orders = Zones(space.mesh, bilinear.materials, space.unknowns), space.points.derivatives
    if stations := bilinear.stations:
        zones = zones.given({stations.variable: stations.values[-1]})
    terms = [t for t in bilinear.terms if t.role == "stiffness" and t.place.key == "in"]
    sizes = np.zeros((len(space.mesh.cells), len(space.unknowns)))
    for sample, coefficients in coefficients_of(space, zones, terms):
        for (test, trial), values in coefficients.items():
            index = space.unknowns.index(trial.unknown)
            if test._replace(test=False) == trial and trial.order == orders[index]:
                sizes[sample.cells, index] += np.abs(np.atleast_2d(values)).mean(axis=1)
    return sizes
