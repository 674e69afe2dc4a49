"""Short ways to draw, and measures of a mesh that do not go through the mesher's own code."""

import numpy as np
import pytest

from mefisto.interfaces.case.drawing import Arc, Parametric, Polyline, Region, Stroke
from mefisto.interfaces.case.sections import Geometry
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.topology import build_sides, side_keys
from mefisto.modules.meshing.generator import generate_mesh

GAUSS, WEIGHTS = np.polynomial.legendre.leggauss(8)


class Measured:
    """A mesh, which must be conforming, with no inverted cell and no unused vertex."""

    def __init__(self, mesh):
        mesh.check()
        self.mesh = mesh
        self.cells = mesh.cells[:, : 3 if mesh.cells[0, 3] < 0 else 4]
        self.points = mesh.vertices.view(complex).ravel()
        self.corners = self.points[self.cells]
        self.pairs = np.stack([self.cells, np.roll(self.cells, -1, axis=1)], axis=-1)
        ways = np.roll(self.corners, -1, axis=1) - self.corners
        self.sides = abs(ways)
        self.angles = np.angle(-np.roll(ways, 1, axis=1) / ways, deg=True)
        sides = build_sides(mesh)
        self.boundary = sides.ends[sides.halves[:, 1] < 0]
        self.groups = {group.name: group.sides for group in mesh.edge_groups}
        self.regions = {group.name: group.cells for group in mesh.cell_groups}
        assert self.angles.min() > 0
        assert len(np.unique(self.cells)) == len(self.points)
        for group in self.groups.values():
            assert self.among(group, sides.ends).all()

    @staticmethod
    def among(pairs, others):
        return np.isin(side_keys(pairs[..., 0], pairs[..., 1]), side_keys(*others.T))

    def length(self, name=None):
        """Along the true curves, of a group or of the boundary."""
        pairs = self.groups[name] if name else self.boundary
        speeds = np.linalg.norm(evaluate_sides(self.mesh, pairs, (GAUSS + 1) / 2, 1), axis=-1)
        return (speeds @ WEIGHTS).sum() / 2

    def area(self, name=None):
        """Within the true curves, by Green's theorem."""
        pairs = self.pairs[self.regions[name] if name else slice(None)].reshape(-1, 2)
        pairs = pairs[~np.isin(pairs @ [1 << 32, 1], pairs @ [1, 1 << 32])]
        x = evaluate_sides(self.mesh, pairs, (GAUSS + 1) / 2)[..., 0] - self.points[0].real
        return (
            x * evaluate_sides(self.mesh, pairs, (GAUSS + 1) / 2, 1)[..., 1] @ WEIGHTS
        ).sum() / 2

    def true_angles(self):
        tangents = evaluate_sides(
            self.mesh, self.pairs.reshape(-1, 2), np.array([1e-9, 1 - 1e-9]), 1
        )
        tangents = (tangents @ [1, 1j]).reshape(self.pairs.shape)
        return 90 - np.angle(tangents[..., 0] / np.roll(tangents[..., 1], 1, 1) / 1j, deg=True)

    def between_curves(self):
        """Whether both sides of each corner lie on named curves."""
        named = self.among(self.pairs, np.concatenate(list(self.groups.values())))
        return named & np.roll(named, 1, axis=1)


class Draw:
    def line(self, *points, name="edge", closed=False, **keys):
        radii = tuple(float(point[2]) if len(point) > 2 else 0.0 for point in points)
        shape = Polyline(tuple((float(x), float(y)) for x, y, *_ in points), radii, closed)
        return Stroke((name,) if isinstance(name, str) else name, polyline=shape, **keys)

    def polygon(self, *points, **keys):
        return self.line(*points, closed=True, **keys)

    def box(self, x0=0, y0=0, x1=1, y1=1, **keys):
        return self.polygon((x0, y0), (x1, y0), (x1, y1), (x0, y1), **keys)

    def circle(self, x, y, radius, angles=(0, 360), name="round", **keys):
        return Stroke((name,), arc=Arc((x, y), radius, angles), **keys)

    def parametric(self, x, y, span=(0, 2 * np.pi), name="round", **keys):
        return Stroke((name,), parametric=Parametric(x, y, span), **keys)

    def mesh(self, size, *strokes, regions=(), **keys):
        """A region is (name, x, y) or (name, x, y, size)."""
        regions = tuple(Region(name, (x, y), *own) for name, x, y, *own in regions)
        return Measured(
            generate_mesh(Geometry(size=str(size), strokes=strokes, regions=regions, **keys))
        )


@pytest.fixture
def draw():
    return Draw()
