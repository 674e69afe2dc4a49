"""How well shaped the cells are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.validity import cell_centres, min_angles, signed_areas

LIMITS = (0, 10, 20, 30, 40, 50, 60, 90)


@dataclass(frozen=True)
class MeshQuality:
    """A histogram of the cells' least angles, the worst cell's centre, and the range of sizes."""

    classes: Sequence[tuple[int, int, int]]  # two limits of the least angle, and how many cells
    worst: Point
    sizes: tuple[float, float]  # the roots of the least and the greatest area


def measure_mesh_quality(mesh: Mesh) -> MeshQuality:
    """Measure the least angles and the sizes of a mesh's cells."""
    angles = min_angles(mesh.vertices, mesh.cells).round(6)
    counts = np.histogram(angles, LIMITS)[0].tolist()
    x, y = cell_centres(mesh, np.array([angles.argmin()]))[0]
    sizes = np.sqrt(signed_areas(mesh.vertices, mesh.cells))
    classes = list(zip(LIMITS, LIMITS[1:], counts, strict=False))
    return MeshQuality(classes, (x, y), (sizes.min(), sizes.max()))
