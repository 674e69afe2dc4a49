"""Rows of C, from a linear expression at the points of a sample."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from mefisto.interfaces.constraints import Rows
from mefisto.interfaces.container.record import Array, hints_of
from mefisto.interfaces.mesh import Shape
from mefisto.modules.constraints.elimination import largest, rows_of_entries
from mefisto.modules.elements.dof_layout import Anatomy, anatomy_of
from mefisto.modules.elements.reference import on_side
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand
from mefisto.modules.expressions.evaluation import evaluate, require_finite
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.assembly import functionals
from mefisto.modules.fem.cell_values import Sample, reversed_normal
from mefisto.modules.fem.domains import Sites, along_sides, chunks
from mefisto.modules.fem.implied_derivatives import Derivative, derived
from mefisto.modules.fem.materials import Zones, grouped
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.edges import frames

NOISE = 1e-11  # of a row's largest entry


@dataclass(frozen=True)
class Block:
    """Some rows of C, each with 1 for its largest entry once the unknowns are of one dimension."""

    matrix: Any
    rows: Rows

    @classmethod
    def of(cls, matrix: Any, **given: Any) -> Self:
        """With any of the arrays of `Rows`, or values that broadcast to them."""
        count = matrix.shape[0]
        values = {
            "condition": -1,
            "cell": -1,
            "side": -1,
            "frame": 0,
            "derivative": 0,
            "gain": 1,
            "share": 1,
            "yields": False,
        }
        widths = {"frame": (5,), "derivative": (4,)}
        arrays = {
            k: np.broadcast_to(v, (count, *widths.get(k, ()))) for k, v in (values | given).items()
        }
        return cls(sparse.csr_array(matrix), Rows(**arrays))

    def changed(self, matrix: Any = None, **arrays: Any) -> "Block":
        kept = {name: getattr(self.rows, name) for name in hints_of(Rows)}
        return Block.of(self.matrix if matrix is None else matrix, **(kept | arrays))

    def of_condition(self, index: int) -> "Block":
        return self.changed(condition=index)

    def only(self, chosen: Array) -> "Block":
        return self.taken(np.flatnonzero(chosen))

    def taken(self, rows: Array) -> "Block":
        arrays = {name: getattr(self.rows, name)[rows] for name in hints_of(Rows)}
        return Block(self.matrix[rows], Rows(**arrays))


def stacked(blocks: Sequence[Block], dofs: int) -> Block:
    blocks = [Block.of(sparse.csr_array((0, dofs))), *blocks]
    arrays = {
        name: np.concatenate([getattr(b.rows, name) for b in blocks]) for name in hints_of(Rows)
    }
    return Block(sparse.vstack([block.matrix for block in blocks], format="csr"), Rows(**arrays))


@dataclass
class RowMaker:
    space: Space
    zones: Zones

    @property
    def scale(self) -> Array:
        return self.space.scale

    def anatomies(self, expression: Expr, shape: Shape) -> list[Anatomy]:
        unknowns = {which.unknown for which in tree.fields_in(expression)} or self.space.unknowns
        return [anatomy_of(self.space.functions(name, shape).element) for name in sorted(unknowns)]

    def spare_order(self, expression: Expr, shape: Shape) -> int:
        """How many more times the expression can be differentiated and still be one of the dofs."""
        most = max(int(each.orders.max()) for each in self.anatomies(expression, shape))
        return most - max((which.order for which in tree.fields_in(expression)), default=0)

    def sampled(self, expression: Expr, sites: Sites) -> Iterator[tuple[Expr, Sample, Array]]:
        """The expression in each zone, with samples there and their places among the sites."""
        for zone, members in grouped(self.zones.of_cells[sites.cells]):
            resolved = self.zones.resolve(expression, zone)
            for sample, chosen in chunks(self.space, sites.only(members)):
                yield resolved, sample, np.arange(len(sites.cells))[members][chosen]

    def along_edges(self, expression: Expr, sites: Sites, across: int = 0) -> Block:
        """The expression, and its derivatives along the edge, wherever the dofs there give them."""
        assert sites.sides is not None
        halves, blocks = 4 * sites.cells + sites.sides, []
        points = self.space.points
        for resolved, sample, chosen in self.sampled(expression, sites):
            shape = sample.batch.shape
            nodes = np.vstack([each.points for each in self.anatomies(resolved, shape)])
            fractions = np.unique(nodes[nodes[:, 1] == 0, 0])
            if not len(fractions):
                continue
            along_sides(sample, fractions)
            sample.given_frame = frames(self.space.mesh, points.sides, halves, fractions)[chosen]
            for along in range(self.spare_order(resolved, shape) - across + 1):
                blocks.append(self.determined(sample, resolved, (along, across, 0, 0)))
        return stacked(blocks, points.dofs)

    def determined(self, sample: Sample, expression: Expr, derivative: Derivative) -> Block:
        """A derivative of the expression, at those points whose own dofs are enough to give it."""
        values = self.values(sample, derived(expression, derivative))
        anatomies = [
            anatomy_of(self.space.functions(n, sample.batch.shape).element)
            for n in self.space.unknowns
        ]
        nodes = np.vstack([each.points for each in anatomies])
        sizes = abs(values) / self.scale[sample.dofs][:, None]
        counting = sizes > 1e-7 * sizes.max(axis=2, keepdims=True)
        own = at_point = (abs(sample.reference[..., None, :] - nodes) < 1e-12).all(axis=-1)
        if sample.sides is not None:
            # On a skew cell, the slope's derivative along a side is the lone DXY there together
            # with the second derivative along it, which the whole side's dofs give.
            start, end = (
                on_side(sample.batch.shape, sample.sides, np.full(1, t))[:, None]
                for t in (0.0, 1.0)
            )
            a, b = end - start, nodes - start
            on_this_side = abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) < 1e-12
            twisted = (counting & own & np.concatenate([each.lone for each in anatomies])).any(
                axis=2
            )
            own = own | (twisted[..., None] & on_this_side[:, None])
        kept = counting.any(axis=2) & ~(counting & ~own).any(axis=2)
        block = self.block(sample, values * own, derivative)
        return block.changed(yields=(counting & ~at_point).any(axis=2).ravel()).only(kept.ravel())

    def values(self, sample: Sample, expression: Expr) -> Array:
        """As `functionals`. Either normal of an inner edge will do if it changes only the sign."""
        expansion = expand(expression)
        coefficients = {key: evaluate(each, sample.name) for key, each in expansion.items()}
        for each in coefficients.values():
            require_finite(each, sample.name)
        if sample.is_ambiguous(expression):
            lookup = reversed_normal(sample.name)
            first = np.array([np.broadcast_to(each, sample.size) for each in coefficients.values()])
            second = np.array(
                [
                    np.broadcast_to(evaluate(each, lookup), sample.size)
                    for each in expansion.values()
                ]
            )
            sign = np.where((first * second.conj()).real.sum(axis=0) < 0, -1, 1)
            sample.require_either_normal(first, sign * second)
        return functionals(sample, coefficients)

    def block(self, sample: Sample, values: Array, derivative: Derivative = (0, 0, 0, 0)) -> Block:
        """A row for each point of each cell, not yet scaled."""
        cells, count, width = values.shape
        columns = np.broadcast_to(sample.dofs[:, None], values.shape).ravel()
        starts = np.arange(cells * count + 1) * width
        matrix = sparse.csr_array(
            (values.ravel(), columns, starts), (cells * count, self.space.points.dofs)
        )
        frame = np.zeros((cells, count, 5))
        frame[..., 0], frame[..., 1] = sample.mapping.xy
        frame[..., 2:] = 0 if sample.given_frame is None else sample.given_frame
        sides = (
            -1
            if sample.sides is None
            else self.space.points.sides.of_cells[sample.cells, sample.sides]
        )
        return Block.of(
            matrix,
            cell=np.repeat(sample.cells, count),
            side=np.repeat(np.broadcast_to(sides, cells), count),
            frame=frame.reshape(-1, 5),
            derivative=derivative,
        )

    def sizes(self, matrix: Any) -> Array:
        return largest(
            sparse.csr_array(
                (matrix.data / self.scale[matrix.indices], matrix.indices, matrix.indptr),
                matrix.shape,
            )
        )

    def normalised(self, block: Block, before: Array | None = None) -> Block:
        """Scale the rows, and clear them of rounding.

        Drop those that cancelled from sizes `before`.
        """
        matrix = block.matrix.copy()
        matrix.sum_duplicates()
        sizes = self.sizes(matrix)
        kept = sizes > (0 if before is None else 1e-7 * before)
        sizes[~kept] = 1
        matrix.data = matrix.data / sizes[rows_of_entries(matrix)]
        matrix.data[abs(matrix.data) < NOISE * self.scale[matrix.indices]] = 0
        matrix.eliminate_zeros()
        return (
            dataclasses.replace(block, matrix=matrix)
            .changed(gain=block.rows.gain / sizes)
            .only(kept)
        )
