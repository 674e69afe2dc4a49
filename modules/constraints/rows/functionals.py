"""Rows of the constraint matrix C, from a linear expression evaluated at points of cells."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from mefisto.interfaces.constraints import ConstraintRows
from mefisto.interfaces.container.record import Array, field_types
from mefisto.interfaces.mesh import Shape
from mefisto.modules.constraints.elimination import entry_rows, row_maxima
from mefisto.modules.elements.dof_layout import DofLayout, dof_layout
from mefisto.modules.elements.reference import points_on_side
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.evaluation import evaluate, require_finite
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_integrals import evaluate_functionals
from mefisto.modules.fem.cell_values import CellValues, reverse_normal
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks, set_side_points
from mefisto.modules.fem.implied_derivatives import Derivative, differentiate_condition
from mefisto.modules.fem.materials import MaterialRegions, group_by_label
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.edges import compute_edge_frames

NOISE = 1e-11  # of a row's largest entry


@dataclass(frozen=True)
class RowBlock:
    """Some rows of C, each with 1 for its largest entry once the unknowns are of one dimension."""

    matrix: Any
    rows: ConstraintRows

    @classmethod
    def from_matrix(cls, matrix: Any, **given: Any) -> Self:
        """Make a block from a matrix and any arrays of `Rows`, or values that broadcast to them."""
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
        return cls(sparse.csr_array(matrix), ConstraintRows(**arrays))

    def replace(self, matrix: Any = None, **arrays: Any) -> "RowBlock":
        """Copy the block with another matrix, or with some arrays of `Rows` replaced."""
        kept = {name: getattr(self.rows, name) for name in field_types(ConstraintRows)}
        return RowBlock.from_matrix(self.matrix if matrix is None else matrix, **(kept | arrays))

    def with_condition(self, index: int) -> "RowBlock":
        """Copy the block with its rows attributed to the condition of this index."""
        return self.replace(condition=index)

    def only(self, chosen: Array) -> "RowBlock":
        """Keep the rows that a mask chooses."""
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: Array) -> "RowBlock":
        """Take the rows of these indices."""
        arrays = {name: getattr(self.rows, name)[rows] for name in field_types(ConstraintRows)}
        return RowBlock(self.matrix[rows], ConstraintRows(**arrays))


def stack_row_blocks(blocks: Sequence[RowBlock], dofs: int) -> RowBlock:
    """Stack blocks of rows into one, which is empty if there are none."""
    blocks = [RowBlock.from_matrix(sparse.csr_array((0, dofs))), *blocks]
    arrays = {
        name: np.concatenate([getattr(b.rows, name) for b in blocks])
        for name in field_types(ConstraintRows)
    }
    return RowBlock(
        sparse.vstack([block.matrix for block in blocks], format="csr"), ConstraintRows(**arrays)
    )


@dataclass
class RowMaker:
    """A builder of constraint rows on one space and its material regions."""

    space: Space
    zones: MaterialRegions

    @property
    def scale(self) -> Array:
        """The scale of each dof, which brings the unknowns to one dimension."""
        return self.space.scale

    def dof_layouts(self, expression: Expr, shape: Shape) -> list[DofLayout]:
        """List the dof layouts of the unknowns in an expression, or of all if it names none."""
        unknowns = {field.unknown for field in tree.fields_in(expression)} or self.space.unknowns
        return [dof_layout(self.space.functions(name, shape).element) for name in sorted(unknowns)]

    def spare_order(self, expression: Expr, shape: Shape) -> int:
        """Count how many more times an expression can be differentiated and still be a dof."""
        highest = max(int(layout.orders.max()) for layout in self.dof_layouts(expression, shape))
        return highest - max((field.order for field in tree.fields_in(expression)), default=0)

    def iterate_chunks(
        self, expression: Expr, sites: IntegrationDomain
    ) -> Iterator[tuple[Expr, CellValues, Array]]:
        """Yield by chunk the expression in its region, the cell values, and the sites' indices."""
        for zone, members in group_by_label(self.zones.of_cells[sites.cells]):
            resolved = self.zones.resolve(expression, zone)
            for sample, chosen in iterate_chunks(self.space, sites.select(members)):
                yield resolved, sample, np.arange(len(sites.cells))[members][chosen]

    def build_edge_rows(
        self, expression: Expr, sites: IntegrationDomain, across: int = 0
    ) -> RowBlock:
        """Build rows for an expression and its tangential derivatives, wherever dofs give them.

        `across` is the order of the normal derivative that is taken first.
        """
        assert sites.sides is not None
        half_edges, blocks = 4 * sites.cells + sites.sides, []
        points = self.space.points
        for resolved, sample, chosen in self.iterate_chunks(expression, sites):
            shape = sample.batch.shape
            nodes = np.vstack([layout.points for layout in self.dof_layouts(resolved, shape)])
            fractions = np.unique(nodes[nodes[:, 1] == 0, 0])
            if not len(fractions):
                continue
            set_side_points(sample, fractions)
            sample.given_frame = compute_edge_frames(
                self.space.mesh, points.sides, half_edges, fractions
            )[chosen]
            for along in range(self.spare_order(resolved, shape) - across + 1):
                blocks.append(self.build_nodal_rows(sample, resolved, (along, across, 0, 0)))
        return stack_row_blocks(blocks, points.dofs)

    def build_nodal_rows(
        self, sample: CellValues, expression: Expr, derivative: Derivative
    ) -> RowBlock:
        """Build rows for a derivative of an expression, at the points whose own dofs give it."""
        values = self.values(sample, differentiate_condition(expression, derivative))
        layouts = [
            dof_layout(self.space.functions(n, sample.batch.shape).element)
            for n in self.space.unknowns
        ]
        nodes = np.vstack([layout.points for layout in layouts])
        sizes = abs(values) / self.scale[sample.dofs][:, None]
        counting = sizes > 1e-7 * sizes.max(axis=2, keepdims=True)
        is_local = at_point = (abs(sample.reference[..., None, :] - nodes) < 1e-12).all(axis=-1)
        if sample.sides is not None:
            # On a skew cell, the slope's derivative along a side is the lone DXY there together
            # with the second derivative along it, which the whole side's dofs give.
            start, end = (
                points_on_side(sample.batch.shape, sample.sides, np.full(1, t))[:, None]
                for t in (0.0, 1.0)
            )
            a, b = end - start, nodes - start
            on_this_side = abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) < 1e-12
            twisted = (
                counting & is_local & np.concatenate([layout.is_lone_twist for layout in layouts])
            ).any(axis=2)
            is_local = is_local | (twisted[..., None] & on_this_side[:, None])
        kept = counting.any(axis=2) & ~(counting & ~is_local).any(axis=2)
        block = self.block(sample, values * is_local, derivative)
        return block.replace(yields=(counting & ~at_point).any(axis=2).ravel()).only(kept.ravel())

    def values(self, sample: CellValues, expression: Expr) -> Array:
        """Evaluate a linear expression on each basis function: (cells, points, local dofs).

        Either normal of an inner edge will do if it changes only the sign.
        """
        expansion = expand_bilinear(expression)
        coefficients = {key: evaluate(term, sample.look_up) for key, term in expansion.items()}
        for coefficient in coefficients.values():
            require_finite(coefficient, sample.look_up)
        if sample.is_ambiguous(expression):
            lookup = reverse_normal(sample.look_up)
            first = np.array(
                [np.broadcast_to(coefficient, sample.size) for coefficient in coefficients.values()]
            )
            second = np.array(
                [
                    np.broadcast_to(evaluate(term, lookup), sample.size)
                    for term in expansion.values()
                ]
            )
            sign = np.where((first * second.conj()).real.sum(axis=0) < 0, -1, 1)
            sample.require_either_normal(first, sign * second)
        return evaluate_functionals(sample, coefficients)

    def block(
        self, sample: CellValues, values: Array, derivative: Derivative = (0, 0, 0, 0)
    ) -> RowBlock:
        """Scatter local values into a row of C for each point of each cell, not yet scaled."""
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
        return RowBlock.from_matrix(
            matrix,
            cell=np.repeat(sample.cells, count),
            side=np.repeat(np.broadcast_to(sides, cells), count),
            frame=frame.reshape(-1, 5),
            derivative=derivative,
        )

    def sizes(self, matrix: Any) -> Array:
        """Return the largest entry of each row, once the unknowns are of one dimension."""
        return row_maxima(
            sparse.csr_array(
                (matrix.data / self.scale[matrix.indices], matrix.indices, matrix.indptr),
                matrix.shape,
            )
        )

    def normalise(self, block: RowBlock, before: Array | None = None) -> RowBlock:
        """Scale the rows, and clear them of rounding.

        Drop those that cancelled from sizes `before`.
        """
        matrix = block.matrix.copy()
        matrix.sum_duplicates()
        sizes = self.sizes(matrix)
        kept = sizes > (0 if before is None else 1e-7 * before)
        sizes[~kept] = 1
        matrix.data = matrix.data / sizes[entry_rows(matrix)]
        matrix.data[abs(matrix.data) < NOISE * self.scale[matrix.indices]] = 0
        matrix.eliminate_zeros()
        return (
            dataclasses.replace(block, matrix=matrix)
            .replace(gain=block.rows.gain / sizes)
            .only(kept)
        )
