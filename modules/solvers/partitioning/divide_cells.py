"""Connected, balanced subdomains that follow the jumps of stiffness."""

from dataclasses import replace

import numpy as np

from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.container.record import Array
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


def divide_cells(space: Space, bilinear: Bilinear, is_divided: Array, count: int) -> Array:
    """Give each of the cells flagged in `is_divided` a subdomain, of which `count` are wanted."""
    mesh, sides = space.cells.drawn, space.points.sides
    every = np.arange(len(mesh.cells))
    graph = CellGraph(every, cell_centres(mesh, every), sides.halves[~is_boundary_side(sides)] // 4)
    if not is_divided.all():
        graph = replace(
            graph.split(np.where(is_divided, 0, 1))[0], cells=np.arange(is_divided.sum())
        )
    jumps = find_stiffness_jumps(graph, _measure_stiffness(space, bilinear)[is_divided])
    return _divide_along_jumps(graph, jumps, min(count, len(graph.cells)))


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
