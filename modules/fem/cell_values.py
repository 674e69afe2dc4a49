"""The geometry and the basis functions of some cells at some points, like deal.II's FEValues."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS
from mefisto.interfaces.points import CellBatch
from mefisto.modules.elements.dof_layout import DofLocation, side_steps
from mefisto.modules.elements.mapped_corrections import (
    divide_by_radius,
    evaluate_radius,
    extend_to_curve,
)
from mefisto.modules.elements.mapping import ChainRule, Mapping
from mefisto.modules.elements.polynomials import Orders, tabulate_basis
from mefisto.modules.elements.reference import centre, corners
from mefisto.modules.elements.transformation import compute_basis_transformation
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import CURVATURE, CURVATURE_RATE
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.expressions.evaluation import (
    Lookup,
    describe_first_point,
    evaluate,
    require_finite,
)
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.curvature import differentiate_curvature
from mefisto.modules.geometry.curves import evaluate_sides

FRAME = ("nx", "ny", CURVATURE)
CURVED = "_curved"  # 1 on a curved side of the boundary, and 0 on any other
PIVOT = ("_pivot_x", "_pivot_y")  # see `Space.pivot`

FieldValues = Callable[[FieldDerivative], Array]  # at a sample's points: (cells, points)


@dataclass
class CellValues:
    """The geometry and the basis of some cells of one shape, each at some points.

    An instance is called a sample. Every array of values broadcasts to (cells, points).
    """

    space: Space
    batch: CellBatch
    rows: Array  # (cells,) in the batch; all straight or all curved
    reference: Array  # (points, 2), or (cells, points, 2)
    weights: Array = field(default_factory=lambda: np.ones(1))  # (points,) of the rule
    degree: int | None = None  # of the rule, over cells
    shares: Array | None = None  # (cells,) of an edge or a point that several cells see
    sides: Array | None = None  # (cells,) on edges: which side of each cell
    two_sided: Array | None = None  # (cells,) whether nothing chose between the two normals
    given_frame: Array | None = None  # (cells, points, 3) in place of the cells' own
    geometry_factors: dict[Any, Any] = field(default_factory=dict)  # kept by assembly
    _transformations: dict[str, Array | None] = field(default_factory=dict)

    @property
    def cells(self) -> Array:
        """The cells' indices in the mesh."""
        return self.batch.cells.take(self.rows)

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells, and of points in each."""
        return len(self.rows), self.reference.shape[-2]

    @cached_property
    def dofs(self) -> Array:
        """The global degrees of freedom (cells, n) of each cell."""
        return self.batch.dofs.take(self.rows, axis=0)

    @cached_property
    def mapping(self) -> Mapping:
        """The map from the reference cell to each cell, at the points."""
        return self.space.cells.mapping(self.batch, self.rows, self.reference)

    # Geometry

    @cached_property
    def _centres(self) -> Array:
        """The image (2, cells, 1) of the reference cell's centroid."""
        return dataclasses.replace(self.mapping, reference=centre(self.batch.shape)[None]).xy

    @cached_property
    def _steps(self) -> Array:
        """The direction (2, cells, 1) of each side in the reference cell."""
        return np.asarray(np.array(side_steps(self.batch.shape))[self.sides].T[..., None])

    @cached_property
    def _tangent(self) -> Array:
        """The tangent (2, cells, points) of each side, not normalised."""
        (ds, dt), (by_s, by_t) = self._steps, self.mapping.jacobian
        return np.asarray(ds * by_s + dt * by_t)

    @cached_property
    def measure(self) -> Array:
        """The Jacobian: times `weights`, it is each point's area, length, or share of a point."""
        if self.shares is None:
            return self.mapping.determinant
        length = 1.0 if self.sides is None else np.hypot(*self._tangent)
        return np.asarray(self.shares[:, None] * length)

    def look_up(self, word: str | FieldDerivative) -> Any:
        """Look up a geometric name at the points: `x`, `y`, the normal, the curvature or the pivot.

        Raises BadInput if it needs a normal and the points are not on edges.
        """
        if word in ("x", "y"):
            return self.mapping.xy[int(word == "y")]
        if word in CELL_CENTRE:
            return self._centres[CELL_CENTRE.index(word)]
        if word in PIVOT:
            return self.space.pivot[PIVOT.index(word)]
        if word == CURVED:
            sides = self.space.points.sides.of_cells[self.cells, self.sides]
            return self.space.curved_boundary[sides, None].astype(float)
        if word == CURVATURE_RATE and self.sides is not None:
            shape, steps = self.batch.shape, self._steps[..., 0].T[:, None]
            ends = (self.sides[:, None] + [0, 1]) % CORNERS[shape]
            along = (self.reference - corners(shape)[ends[:, :1]]) * steps
            pairs = self.space.mesh.cells[self.cells[:, None], ends]
            return differentiate_curvature(self.space.mesh, pairs, along.sum(2) / (steps**2).sum(2))
        if word not in FRAME or (self.given_frame is None and self.sides is None):
            raise BadInput("this needs the normal, which exists only `on` edges.")
        if self.given_frame is not None:
            return self.given_frame[..., FRAME.index(word)]
        (tx, ty), length = self._tangent, np.hypot(*self._tangent)
        if word != CURVATURE:
            return (ty if word == "nx" else -tx) / length
        (ds, dt), second = self._steps, self.mapping.derivative
        ax, ay = ds * ds * second((2, 0)) + 2 * ds * dt * second((1, 1)) + dt * dt * second((0, 2))
        return (tx * ay - ty * ax) / length**3

    def bind_fields(self, field: FieldValues) -> Lookup:
        """Extend `look_up` to the unknowns and their derivatives, which `field` evaluates once."""

        @cache
        def lookup(word: str | FieldDerivative) -> Any:
            if not isinstance(word, FieldDerivative):
                return self.look_up(word)
            if word.test:
                raise BadInput("test functions belong in terms.")
            return field(word)

        return lookup

    def evaluate(self, expression: Expr, lookup: Lookup | None = None) -> Any:
        """Evaluate an expression at the points.

        Raises BadInput if it is not finite, or depends on which normal an inner edge takes.
        """
        lookup = lookup or self.look_up
        values = evaluate(expression, lookup)
        require_finite(values, self.look_up)
        if self.is_ambiguous(expression):
            self.require_either_normal(values, evaluate(expression, reverse_normal(lookup)))
        return values

    def is_ambiguous(self, expression: Expr) -> bool:
        """Tell whether an expression uses the normal on an inner edge, where there are two."""
        undecided = self.two_sided is not None and self.two_sided.any()
        return bool(undecided and set(FRAME) & set(tree.names_in(expression)))

    def require_either_normal(self, values: Any, with_the_other: Any) -> None:
        """Raise BadInput if values on an inner edge change when the normal is reversed."""
        assert self.two_sided is not None
        same = abs(values - with_the_other) <= 1e-9 * np.max(abs(values))
        if (differing := ~same & self.two_sided[:, None]).any():
            raise BadInput(
                "an inner edge has two normals, and at "
                f"{describe_first_point(differing, self.look_up)} the "
                "choice matters. Add `in`: the normal then points out of those cells."
            )

    # The basis

    @cached_property
    def _straight(self) -> Mapping:
        """The straight cells' affine map, for elements whose dofs include derivatives.

        Their functions are polynomials in x and y, on curved cells too.
        """
        return _pull_back_to_straight(self.mapping)

    def _choose_mapping(self, unknown: str) -> Mapping:
        """Choose an unknown's map: the true one for nodal values, or else the straight one."""
        by_values = self.space.dof_layout(unknown, self.batch.shape).is_lagrange
        return self.mapping if by_values else self._straight

    def chain(self, which: FieldDerivative) -> ChainRule:
        """Apply the chain rule: give a derivative as factors on the reference derivatives."""
        functions, orders = (
            self.space.functions(which.unknown, self.batch.shape),
            (which.dx, which.dy),
        )
        if functions.element.radial:
            return divide_by_radius(self.mapping, self._axis_lifts, orders)
        if self._is_below_geometry(which.unknown):
            return extend_to_curve(self.mapping, functions, orders)
        return (
            self._choose_mapping(which.unknown).chain_rule(orders) if which.order else {(0, 0): 1.0}
        )

    @cached_property
    def _axis_lifts(self) -> Array:
        """The values (cells, corners) of `Space.axis_lifts` at each cell's vertices."""
        corners = self.space.mesh.cells[self.cells, : CORNERS[self.batch.shape]]
        return np.asarray(self.space.axis_lifts[corners])

    def _is_below_geometry(self, unknown: str) -> bool:
        """Tell whether an unknown, such as a pressure, is of lower degree than these curved cells.

        The equation must take no derivative of it, since it will jump a little at inner curves.
        """
        points, layout = self.space.points, self.space.dof_layout(unknown, self.batch.shape)
        return (
            layout.is_lagrange
            and 0 < layout.side_degree < points.order
            and points.derivatives[points.unknowns.index(unknown)] == 0
            and self.space.cells.is_curved(self.batch, self.rows[0])
        )

    def has_shared_points(self, unknown: str) -> bool:
        """Tell whether all cells evaluate an unknown's functions at the same reference points."""
        return self._choose_mapping(unknown).reference.ndim == 2

    def table(self, unknown: str, orders: Orders) -> Array:
        """Tabulate a derivative of the reference functions: ([cells,] points, functions)."""
        if (table := self._shared_tables.get((unknown, orders))) is None:
            table = self._tabulate(unknown, orders)
            if table.ndim == 2:
                self._shared_tables[unknown, orders] = table
        return table

    @cached_property
    def _shared_tables(self) -> dict[tuple[str, Orders], Array]:
        """The tables that have been made and are the same in all cells, and so are small."""
        return {}

    def _tabulate(self, unknown: str, orders: Orders) -> Array:
        """Look up a table among those of the space, or else compute it."""
        shape, points = self.batch.shape, self._choose_mapping(unknown).reference
        stored = (
            self.space.stored_table(unknown, shape, self.degree, orders)
            if points.ndim == 2
            else None
        )
        if stored is not None:
            return stored
        values = tabulate_basis(self.space.functions(unknown, shape), points, orders)
        if self.sides is None or any(orders):
            return values
        # A function that vanishes on a side must do so exactly, or a stiff film would feel it.
        return np.where(abs(values) < 1e-12, 0, values)

    def transformation(self, unknown: str) -> Array | None:
        """Return the transformation H_T (cells, functions, dofs), or None if it is trivial."""
        if unknown not in self._transformations:
            functions = self.space.functions(unknown, self.batch.shape)
            layout = self.space.dof_layout(unknown, self.batch.shape)
            self._transformations[unknown] = None
            if functions.element.radial:  # so that the dofs are still the values at the nodes
                at_nodes = dataclasses.replace(self.mapping, reference=layout.points)
                radii = evaluate_radius(at_nodes, self._axis_lifts)
                self._transformations[unknown] = radii[..., None] * np.eye(radii.shape[1])
            elif not layout.is_lagrange:
                straight = _pull_back_to_straight(
                    dataclasses.replace(self.mapping, reference=layout.points)
                )
                self._transformations[unknown] = compute_basis_transformation(
                    functions, straight, self.side_normals(layout.locations)
                )
        return self._transformations[unknown]

    def side_normals(self, seats: Sequence[DofLocation]) -> Array:
        """Compute the true normals (cells, seats, 2) at dofs inside a side; zero at the others.

        Both cells of a side get the same: to the right, from its lower vertex to its higher.
        """
        mesh, count = self.space.mesh, CORNERS[self.batch.shape]
        normals = np.zeros((len(self.rows), len(seats), 2))
        corners = mesh.cells.take(self.cells, axis=0)
        for index, seat in enumerate(seats):
            if seat.entity == "side":
                pairs = corners[:, [seat.number, (seat.number + 1) % count]]
                tx, ty = evaluate_sides(mesh, pairs, np.array([float(seat.fraction)]), 1)[:, 0].T
                sense = np.sign(pairs[:, 1] - pairs[:, 0]) / np.hypot(tx, ty)
                normals[:, index] = np.column_stack([ty * sense, -tx * sense])
        return normals

    def transform_to_dofs(self, unknown: str, values: Array) -> Array:
        """Transform values (cells, any, functions) from the reference functions to the basis."""
        matrix = self.transformation(unknown)
        if matrix is None:
            return values[..., : len(self.space.functions(unknown, self.batch.shape).element.dofs)]
        return np.asarray(values @ matrix)

    def basis(self, which: FieldDerivative) -> Array:
        """Evaluate a derivative (cells, points, dofs) of each of an unknown's basis functions."""
        total = sum(
            np.asarray(factor)[..., None] * self.table(which.unknown, orders)
            for orders, factor in self.chain(which).items()
        )
        whole = np.broadcast_to(total, (*self.size, np.shape(total)[-1]))
        return self.transform_to_dofs(which.unknown, whole)

    def field(self, which: FieldDerivative, solution: Array) -> Array:
        """Evaluate a derivative (cells, points) of the function whose dofs are `solution`."""
        local = solution.take(self.dofs[:, self.space.columns(which.unknown, self.batch.shape)])
        if (matrix := self.transformation(which.unknown)) is not None:
            local = (matrix @ local[..., None])[..., 0]
        total: Any = 0.0
        for orders, factor in self.chain(which).items():
            table = self.table(which.unknown, orders)[..., : local.shape[1]]
            by_axes = local @ table.T if table.ndim == 2 else np.einsum("cpi,ci->cp", table, local)
            total = total + factor * by_axes
        return np.asarray(total)


def reverse_normal(lookup: Lookup) -> Lookup:
    """Wrap a lookup so that the normal and the curvature change sign."""
    return lambda word: -lookup(word) if word in FRAME else lookup(word)


def _pull_back_to_straight(mapping: Mapping) -> Mapping:
    """Build the straight cells' affine map, with the same physical points as `mapping`."""
    straight = Mapping(mapping.shape, mapping.corners, mapping.reference, affine=True)
    if mapping.bulges is None:
        return straight
    return dataclasses.replace(
        straight, reference=straight.to_reference(*mapping.derivative((0, 0)))
    )
