"""The matching of a finer mesh's modes to a coarser one's: in sign, and within eigenspaces."""

import dataclasses

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.solution import Solution
from mefisto.modules.elements.quadrature import cell_rule
from mefisto.modules.estimation.hierarchy import MeshLevel, Prolongation, evaluate_functions
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.space import Space

SPARE = 3  # further modes, so that the last one that was asked for has its whole family


def add_spare_modes(analysis: Analysis) -> Analysis:
    """Ask an analysis of modes for a few more, so that no multiple eigenvalue is cut in two."""
    spare = SPARE * (analysis.type == "modes")
    return dataclasses.replace(analysis, count=analysis.count + spare)


def align_modes(
    coarse: MeshLevel, space: Space, parents: Array, wide: Solution, analysis: Analysis
) -> Solution:
    """Combine the finer modes `wide` so that each matches a coarser one, by L² projection.

    Eigenvalues that are nearer to one another than to the coarser one's count as one.
    """
    eigenvalues = wide.stations
    chosen = np.arange(analysis.count)
    if analysis.near:
        distance = abs(np.sqrt(np.maximum(eigenvalues, 0)) - 2 * np.pi * analysis.near)
        chosen = np.sort(np.argsort(distance, kind="stable")[: analysis.count])
    gram, cross = _integrate_products(coarse, space, parents, wide)
    mixing = np.zeros((len(chosen), len(eigenvalues)), cross.dtype)
    for row, mode in enumerate(chosen):
        width = abs(coarse.solution.stations[row] - eigenvalues[mode])
        width += 1e-9 * abs(eigenvalues).max()
        family = np.flatnonzero(abs(eigenvalues - eigenvalues[mode]) <= width)
        shares = np.linalg.lstsq(gram[np.ix_(family, family)], cross[family, row])[0]
        size = np.linalg.norm(shares)
        mixing[row, family] = shares / size if size else family == mode
    return dataclasses.replace(
        wide, values=mixing @ wide.values, forces=mixing @ wide.forces, stations=eigenvalues[chosen]
    )


def _integrate_products(
    coarse: MeshLevel, space: Space, parents: Array, wide: Solution
) -> tuple[Array, Array]:
    """Integrate the L² products of the finer modes with themselves, and with the coarser ones."""
    both = np.zeros((len(wide.values), len(wide.values) + len(coarse.solution.values)))
    for sample, _ in iterate_chunks(space, IntegrationDomain(np.arange(len(parents)))):
        sample.reference, weights = cell_rule(sample.batch.shape, 2)
        beneath = Prolongation(coarse.space, parents, sample)
        for which in map(FieldDerivative, space.unknowns):
            fine = evaluate_functions(sample, which, wide.values.T)
            joined = np.dstack([fine, beneath.values(which, coarse.solution.values.T)])
            weighted = fine.conj() * (sample.measure * weights)[..., None]
            both = both + np.tensordot(weighted, joined, ((0, 1), (0, 1)))
    return both[:, : len(both)], both[:, len(both) :]
