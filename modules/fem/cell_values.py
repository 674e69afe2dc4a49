"""Some cells of one shape, each at some points: the geometry there, and the basis."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS
from mefisto.interfaces.points import Batch
from mefisto.modules.elements.dof_layout import Seat, side_steps
from mefisto.modules.elements.mapped_corrections import (
    divide_by_radius,
    evaluate_radius,
    extend_to_curve,
)
from mefisto.modules.elements.mapping import Chain, Mapping
from mefisto.modules.elements.polynomials import Orders, functions_at
from mefisto.modules.elements.reference import corners
from mefisto.modules.elements.transformation import transformation
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import CURVATURE, CURVATURE_RATE
from mefisto.modules.expressions.evaluation import Lookup, evaluate, first_point, require_finite
from mefisto.modules.expressions.tree import Expr, Field
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.curvature import differentiate_curvature
from mefisto.modules.geometry.curves import on_sides

FRAME = ("nx", "ny", CURVATURE)
CURVED = "_curved"  # 1 on a curved side of the boundary, and 0 on any other
PIVOT = ("_pivot_x", "_pivot_y")  # see `Space.pivot`


@dataclass
class Sample:
    """Every array of values broadcasts to (cells, points)."""

    space: Space
    batch: Batch
    rows: Array  # (cells,) in the batch; all straight or all curved
    reference: Array  # (points, 2), or (cells, points, 2)
    weights: Array = field(default_factory=lambda: np.ones(1))  # (points,) of the rule
    degree: int | None = None  # of the rule, over cells
    shares: Array | None = None  # (cells,) of an edge or a point that several cells see
    sides: Array | None = None  # (cells,) on edges: which side of each cell
    two_sided: Array | None = None  # (cells,) whether nothing chose between the two normals
    given_frame: Array | None = None  # (cells, points, 3) in place of the cells' own
    _transformations: dict[str, Array | None] = field(default_factory=dict)

    @property
    def cells(self) -> Array:
        return self.batch.cells.take(self.rows)

    @property
    def size(self) -> tuple[int, int]:
        return len(self.rows), self.reference.shape[-2]

    @cached_property
    def dofs(self) -> Array:
        return self.batch.dofs.take(self.rows, axis=0)

    @cached_property
    def mapping(self) -> Mapping:
        return self.space.cells.mapping(self.batch, self.rows, self.reference)

    # Geometry

    @cached_property
    def _steps(self) -> Array:
        return np.asarray(np.array(side_steps(self.batch.shape))[self.sides].T[..., None])

    @cached_property
    def _tangent(self) -> Array:
        (ds, dt), (by_s, by_t) = self._steps, self.mapping.jacobian
        return np.asarray(ds * by_s + dt * by_t)

    @cached_property
    def scale(self) -> Array:
        """Times `weights`, the area or the length of each point, or its share of a point."""
        if self.shares is None:
            return self.mapping.determinant
        length = 1.0 if self.sides is None else np.hypot(*self._tangent)
        return np.asarray(self.shares[:, None] * length)

    def name(self, word: str | Field) -> Any:
        """The value of `x`, `y`, the normal or the curvature."""
        if word in ("x", "y"):
            return self.mapping.xy[int(word == "y")]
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

    def evaluate(self, expression: Expr, lookup: Lookup | None = None) -> Any:
        """Refuses a value that is not finite, or that depends on a normal which nothing chose."""
        lookup = lookup or self.name
        values = evaluate(expression, lookup)
        require_finite(values, self.name)
        if self.is_ambiguous(expression):
            self.require_either_normal(values, evaluate(expression, reversed_normal(lookup)))
        return values

    def is_ambiguous(self, expression: Expr) -> bool:
        undecided = self.two_sided is not None and self.two_sided.any()
        return bool(undecided and set(FRAME) & set(tree.names_in(expression)))

    def require_either_normal(self, values: Any, with_the_other: Any) -> None:
        assert self.two_sided is not None
        same = abs(values - with_the_other) <= 1e-9 * np.max(abs(values))
        if (differing := ~same & self.two_sided[:, None]).any():
            raise BadInput(
                f"an inner edge has two normals, and at {first_point(differing, self.name)} the "
                "choice matters. Add `in`: the normal then points out of those cells."
            )

    # The basis

    @cached_property
    def _straight(self) -> Mapping:
        """For elements with derivative unknowns: polynomials in x and y, on curved cells too."""
        return _pulled_back(self.mapping)

    def _mapping_of(self, unknown: str) -> Mapping:
        by_values = self.space.anatomy(unknown, self.batch.shape).by_values
        return self.mapping if by_values else self._straight

    def chain(self, which: Field) -> Chain:
        """Return a derivative of an unknown as factors on those of its reference functions."""
        functions, orders = (
            self.space.functions(which.unknown, self.batch.shape),
            (which.dx, which.dy),
        )
        if functions.element.radial:
            return divide_by_radius(self.mapping, self._axis_lifts, orders)
        if self._is_below_geometry(which.unknown):
            return extend_to_curve(self.mapping, functions, orders)
        return self._mapping_of(which.unknown).chain(orders) if which.order else {(0, 0): 1.0}

    @cached_property
    def _axis_lifts(self) -> Array:
        corners = self.space.mesh.cells[self.cells, : CORNERS[self.batch.shape]]
        return np.asarray(self.space.axis_lifts[corners])

    def _is_below_geometry(self, unknown: str) -> bool:
        """Tell whether it is a pressure, say, of lower degree than these curved cells.

        The equation must take no derivative of it, since it will jump a little at inner curves.
        """
        points, anatomy = self.space.points, self.space.anatomy(unknown, self.batch.shape)
        return (
            anatomy.by_values
            and 0 < anatomy.side_degree < points.order
            and points.derivatives[points.unknowns.index(unknown)] == 0
            and self.space.cells.is_curved(self.batch, self.rows[0])
        )

    def shares_points(self, unknown: str) -> bool:
        """Whether all cells use the same table."""
        return self._mapping_of(unknown).reference.ndim == 2

    def table(self, unknown: str, orders: Orders) -> Array:
        """A derivative of the reference functions: (points, functions), perhaps for each cell."""
        shape, points = self.batch.shape, self._mapping_of(unknown).reference
        made = (
            self.space.tabulated(unknown, shape, self.degree, orders) if points.ndim == 2 else None
        )
        return (
            functions_at(self.space.functions(unknown, shape), points, orders)
            if made is None
            else made
        )

    def transformation(self, unknown: str) -> Array | None:
        """H_T (cells, functions, dofs); None where the reference basis is the cell's own."""
        if unknown not in self._transformations:
            functions = self.space.functions(unknown, self.batch.shape)
            anatomy = self.space.anatomy(unknown, self.batch.shape)
            self._transformations[unknown] = None
            if functions.element.radial:  # so that the dofs are still the values at the nodes
                at_nodes = dataclasses.replace(self.mapping, reference=anatomy.points)
                radii = evaluate_radius(at_nodes, self._axis_lifts)
                self._transformations[unknown] = radii[..., None] * np.eye(radii.shape[1])
            elif not anatomy.by_values:
                straight = _pulled_back(dataclasses.replace(self.mapping, reference=anatomy.points))
                self._transformations[unknown] = transformation(
                    functions, straight, self.side_normals(anatomy.seats)
                )
        return self._transformations[unknown]

    def side_normals(self, seats: Sequence[Seat]) -> Array:
        """The true normals (cells, seats, 2) at those seats that lie inside a side, or else zero.

        Both cells of a side get the same: to the right, from its lower vertex to its higher.
        """
        mesh, count = self.space.mesh, CORNERS[self.batch.shape]
        normals = np.zeros((len(self.rows), len(seats), 2))
        corners = mesh.cells.take(self.cells, axis=0)
        for index, seat in enumerate(seats):
            if seat.entity == "side":
                pairs = corners[:, [seat.number, (seat.number + 1) % count]]
                tx, ty = on_sides(mesh, pairs, np.array([float(seat.fraction)]), 1)[:, 0].T
                sense = np.sign(pairs[:, 1] - pairs[:, 0]) / np.hypot(tx, ty)
                normals[:, index] = np.column_stack([ty * sense, -tx * sense])
        return normals

    def on_dofs(self, unknown: str, values: Array) -> Array:
        """From (cells, any, functions) on the reference functions to the same on the basis."""
        matrix = self.transformation(unknown)
        if matrix is None:
            return values[..., : len(self.space.functions(unknown, self.batch.shape).element.dofs)]
        return np.asarray(values @ matrix)

    def basis(self, which: Field) -> Array:
        """A derivative (cells, points, dofs) of each of an unknown's basis functions."""
        total = sum(
            np.asarray(factor)[..., None] * self.table(which.unknown, orders)
            for orders, factor in self.chain(which).items()
        )
        whole = np.broadcast_to(total, (*self.size, np.shape(total)[-1]))
        return self.on_dofs(which.unknown, whole)

    def field(self, which: Field, solution: Array) -> Array:
        """A derivative of the function whose degrees of freedom are `solution`."""
        local = solution.take(self.dofs[:, self.space.columns(which.unknown, self.batch.shape)])
        if (matrix := self.transformation(which.unknown)) is not None:
            local = (matrix @ local[..., None])[..., 0]
        total: Any = 0.0
        for orders, factor in self.chain(which).items():
            table = self.table(which.unknown, orders)[..., : local.shape[1]]
            by_axes = local @ table.T if table.ndim == 2 else np.einsum("cpi,ci->cp", table, local)
            total = total + factor * by_axes
        return np.asarray(total)


def reversed_normal(lookup: Lookup) -> Lookup:
    return lambda word: -lookup(word) if word in FRAME else lookup(word)


def _pulled_back(mapping: Mapping) -> Mapping:
    """The straight cells' affine map, at the points which it takes to where `mapping` goes."""
    straight = Mapping(mapping.shape, mapping.corners, mapping.reference, affine=True)
    if mapping.bulges is None:
        return straight
    return dataclasses.replace(
        straight, reference=straight.to_reference(*mapping.derivative((0, 0)))
    )
