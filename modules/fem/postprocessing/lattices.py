"""Expressions on a regular lattice in each cell, for pictures and for other tools' files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.reference import lattice
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import Sites, chunks
from mefisto.modules.fem.postprocessing.fields import Fields


@dataclass(frozen=True)
class Patch:
    """Cells of one shape. Each has nodes of its own, so jumps between cells stay sharp."""

    shape: Shape
    degree: int  # the nodes are `lattice(shape, degree) / degree`, in that order
    cells: Array  # (cells,) their numbers in the mesh, rising
    xy: Array  # (cells, nodes, 2)
    values: tuple[Array, ...]  # (cells, nodes) for each expression, real or complex


def on_lattices(
    fields: Fields, expressions: Sequence[Expr], degree: int, cells: Array | None = None
) -> list[Patch]:
    """A patch for each shape, of all cells or of those given, rising."""
    patches = []
    for batch in fields.space.points.batches:
        own = batch.cells if cells is None else cells[np.isin(cells, batch.cells)]
        if len(own):
            patches.append(_patch(fields, expressions, batch.shape, degree, own))
    return patches


def _patch(
    fields: Fields, expressions: Sequence[Expr], shape: Shape, degree: int, cells: Array
) -> Patch:
    nodes, sites = lattice(shape, degree) / degree, Sites(cells)
    xy = np.empty((len(cells), len(nodes), 2))
    values = [np.empty(xy.shape[:2]) for _ in expressions]
    zones = zip(*(fields.pieces(each, sites) for each in expressions), strict=True)
    for zone in zones if expressions else [()]:
        members = np.arange(len(cells))[zone[0][1] if zone else slice(None)]
        for sample, chosen in chunks(fields.space, sites.only(members)):
            sample.reference, rows = nodes, members[chosen]
            xy[rows] = np.moveaxis(sample.mapping.xy, 0, -1)
            for index, (resolved, _) in enumerate(zone):
                found = fields.on(sample, resolved)
                values[index] = values[index].astype(
                    np.result_type(values[index], found), copy=False
                )
                values[index][rows] = found
    return Patch(shape, degree, cells, xy, tuple(values))
