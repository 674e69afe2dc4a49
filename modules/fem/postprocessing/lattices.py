"""Expressions on a regular lattice in each cell, for pictures and for other tools' files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.reference import lattice
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.postprocessing.fields import Fields


@dataclass(frozen=True)
class LatticePatch:
    """Values on a lattice in cells of one shape. No nodes are shared, so jumps stay sharp."""

    shape: Shape
    degree: int  # the nodes are `lattice(shape, degree) / degree`, in that order
    cells: Array  # (cells,) their numbers in the mesh, rising
    xy: Array  # (cells, nodes, 2)
    values: tuple[Array, ...]  # (cells, nodes) for each expression, real or complex


def evaluate_on_lattices(
    fields: Fields, expressions: Sequence[Expr], degree: int, cells: Array | None = None
) -> list[LatticePatch]:
    """Evaluate expressions on a lattice in all cells, or in some sorted ones: a patch per shape."""
    patches = []
    for batch in fields.space.points.batches:
        chosen = batch.cells if cells is None else cells[np.isin(cells, batch.cells)]
        if len(chosen):
            patches.append(_evaluate_patch(fields, expressions, batch.shape, degree, chosen))
    return patches


def _evaluate_patch(
    fields: Fields, expressions: Sequence[Expr], shape: Shape, degree: int, cells: Array
) -> LatticePatch:
    """Evaluate expressions on the lattice in some cells of one shape."""
    nodes, sites = lattice(shape, degree) / degree, IntegrationDomain(cells)
    xy = np.empty((len(cells), len(nodes), 2))
    values = [np.empty(xy.shape[:2]) for _ in expressions]
    zones = zip(
        *(fields.resolve_by_region(expression, sites) for expression in expressions), strict=True
    )
    for zone in zones if expressions else [()]:
        members = np.arange(len(cells))[zone[0][1] if zone else slice(None)]
        for sample, chosen in iterate_chunks(fields.space, sites.select(members)):
            sample.reference, rows = nodes, members[chosen]
            xy[rows] = np.moveaxis(sample.mapping.xy, 0, -1)
            for index, (resolved, _) in enumerate(zone):
                at_nodes = fields.evaluate_on(sample, resolved)
                values[index] = values[index].astype(
                    np.result_type(values[index], at_nodes), copy=False
                )
                values[index][rows] = at_nodes
    return LatticePatch(shape, degree, cells, xy, tuple(values))
