"""The mesh: vertices, cells, groups and exact curves."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mefisto.interfaces.container.record import (
    Array,
    Indices,
    Product,
    Reals,
    Record,
    require,
    require_finite,
    require_shape,
    require_within,
)

Shape = Literal["triangle", "quad"]
CORNERS: dict[Shape, int] = {"triangle": 3, "quad": 4}
MAX_CELLS = 100_000_000  # a larger mesh is refused before it is made


@dataclass(frozen=True)
class CellGroup(Record):
    """A named or numbered set of cells, which `in` selects."""

    name: str  # empty if the group has only a number
    number: int | None
    cells: Indices  # (count,) rising
    fault: str = ""  # why its file does not give it whole: a place that names it is refused


@dataclass(frozen=True)
class EdgeGroup(Record):
    """A named or numbered set of sides, which `on` selects.

    Only a file's node group has `vertices` and `points`.
    """

    name: str  # empty if the group has only a number
    number: int | None
    sides: Indices  # (count, 2) the ends of each side, once, in either order
    vertices: Indices = field(default_factory=lambda: np.empty(0))  # nodes on none of `sides`
    points: Reals = field(default_factory=lambda: np.empty((0, 2)))  # such nodes inside a side
    fault: str = ""  # why its file does not give it whole: a place that names it is refused


@dataclass(frozen=True)
class Curve(Record):
    """An exact curve, as expressions of `s`. On an arc, `s` is the angle in radians."""

    x: str
    y: str


@dataclass(frozen=True)
class CurvedSides(Record):
    """The sides that are not straight. Each is a stretch of an exact curve or of a polynomial.

    The polynomials are a file's curved sides, through nodes at equal steps of s from 0 to 1. They
    are numbered after the curves.
    """

    sides: Indices = field(default_factory=lambda: np.empty((0, 2)))  # (bends, 2) vertices
    carriers: Indices = field(default_factory=lambda: np.empty(0))  # (bends,) curve or polynomial
    spans: Reals = field(default_factory=lambda: np.empty((0, 2)))  # (bends, 2) s at each end
    curves: tuple[Curve, ...] = ()
    polynomials: Reals = field(default_factory=lambda: np.empty((0, 3, 2)))  # (count, nodes, 2)

    def check(self) -> None:
        """Check that each curved side has a valid carrier and a finite span."""
        require_shape("bends.sides", self.sides, None, 2)
        require_shape("bends.carriers", self.carriers, len(self.sides))
        require_shape("bends.spans", self.spans, len(self.sides), 2)
        require_shape("bends.polynomials", self.polynomials, None, None, 2)
        require_within("bends.carriers", self.carriers, len(self.curves) + len(self.polynomials))
        require_finite("bends.spans", self.spans)
        require_finite("bends.polynomials", self.polynomials)


@dataclass(frozen=True)
class Unjoined(Record):
    """Where the cells of a given mesh touch or overlap without being joined, but for its cuts."""

    touching: Reals = field(default_factory=lambda: np.empty((0, 2)))  # (count, 2) points
    overlapping: Reals = field(default_factory=lambda: np.empty((0, 2)))  # (count, 2) points
    by_curves: bool = False  # whether the cells overlap only when their sides are curved
    meant: bool = False  # whether `mesh.merge = false` leaves them so
    beside_cuts: bool = False  # whether the mesh has cuts too, which no merging may close

    def check(self) -> None:
        """Check that both arrays are lists of points."""
        require_shape("unjoined.touching", self.touching, None, 2)
        require_shape("unjoined.overlapping", self.overlapping, None, 2)


@dataclass(frozen=True)
class Mesh(Product):
    """A mesh of triangles and quads. Every vertex is in a cell, and cells run anticlockwise."""

    kind = "mesh"

    vertices: Reals  # (vertices, 2)
    cells: Indices  # (cells, 4) vertices; a triangle's last is -1
    cell_groups: tuple[CellGroup, ...] = ()
    edge_groups: tuple[EdgeGroup, ...] = ()
    bends: CurvedSides = field(default_factory=CurvedSides)
    precision: float = 0.0  # how far a coordinate may be off, from the way its file was written
    unjoined: Unjoined = field(default_factory=Unjoined)

    def cells_of(self, shape: Shape) -> Array:
        """Return the numbers of the cells of one shape, sorted."""
        return np.flatnonzero((self.cells[:, 3] < 0) == (shape == "triangle"))

    @property
    def extent(self) -> float:
        """The longer side of the box around the mesh."""
        return float(max(np.ptp(self.vertices[:, 0]), np.ptp(self.vertices[:, 1])))

    def check(self) -> None:
        """Check that the coordinates are finite and that every index is in range."""
        count = len(self.vertices)
        require_shape("vertices", self.vertices, None, 2)
        require_finite("vertices", self.vertices)
        require_shape("cells", self.cells, None, 4)
        require(len(self.cells), "it has no cells")
        require_within("cells", self.cells[:, :3], count)
        require_within("cells", self.cells[:, 3], count, -1)
        require_within("bends.sides", self.bends.sides, count)
        for group in self.cell_groups:
            require_shape("cell_groups", group.cells, None)
            require_within("cell_groups", group.cells, len(self.cells))
        for edges in self.edge_groups:
            require_shape("edge_groups", edges.sides, None, 2)
            require_shape("edge_groups", edges.vertices, None)
            require_shape("edge_groups", edges.points, None, 2)
            require_within("edge_groups", edges.sides, count)
            require_within("edge_groups", edges.vertices, count)

    def summary(self) -> dict[str, Any]:
        """Return the counts, and the area and the least angle of the straight-sided cells."""
        plane = self.vertices.view(np.complex128).ravel()
        area, sharpest = 0.0, np.inf
        for shape, corners in CORNERS.items():
            cells = self.cells_of(shape)
            for start in range(0, len(cells), 4096):
                z = plane.take(self.cells.take(cells[start : start + 4096], axis=0).T[:corners])
                sides = np.roll(z, -1, axis=0) - z
                turns = -np.roll(sides, 1, axis=0) * sides.conj()  # its argument is the angle
                area += float(turns[: corners - 1 : 2].imag.sum()) / 2
                flattest = turns.flat[np.argmax(turns.real / np.maximum(abs(turns), 1e-300))]
                sharpest = min(sharpest, abs(float(np.angle(flattest, deg=True))))
        quads = int(np.count_nonzero(self.cells[:, 3] >= 0))
        return {
            "vertices": len(self.vertices),
            "triangles": len(self.cells) - quads,
            "quads": quads,
            "area": area,
            "min_angle": sharpest,
        }
