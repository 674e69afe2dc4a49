"""Cell validity and measures: areas, angles, folds, and the limit on the number of cells."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.modules.runtime.memory import max_cells_in_memory

FLAT_SINE = 1e-12  # the sine of an angle that counts as none
BATCH = 4096


def as_complex(points: Array) -> Array:
    """View points (..., 2) as x + iy, without a copy where they are contiguous."""
    return np.ascontiguousarray(points, float).view(np.complex128)[..., 0]


def as_points(z: Array) -> Array:
    """Convert x + iy to points (..., 2)."""
    return np.stack([z.real, z.imag], axis=-1)


def signed_areas(vertices: Array, cells: Array) -> Array:
    """Compute the areas of straight cells, negative for those that run clockwise."""
    z = as_complex(vertices)
    last = np.where(cells[:, 3] < 0, cells[:, 0], cells[:, 3])
    diagonals = z[cells[:, 2]] - z[cells[:, 0]], z[last] - z[cells[:, 1]]
    return np.asarray((diagonals[0].conj() * diagonals[1]).imag / 2)


def cell_centres(mesh: Mesh, cells: Array) -> Array:
    """Compute the mean (..., 2) of each cell's vertices."""
    corners = mesh.cells[cells][..., None]
    total = np.where(corners < 0, 0, mesh.vertices[corners[..., 0]]).sum(axis=-2)
    return np.asarray(total / (corners >= 0).sum(axis=-2))


def min_angles(vertices: Array, cells: Array) -> Array:
    """Compute the smallest angle of each straight cell, in degrees."""
    least = np.empty(len(cells))
    for corners in CORNERS.values():
        chosen = (cells[:, 3] < 0) == (corners == 3)
        z = as_complex(vertices)[cells[chosen, :corners].T]
        sides = np.roll(z, -1, axis=0) - z
        least[chosen] = abs(np.angle(-np.roll(sides, 1, axis=0) * sides.conj(), deg=True)).min(0)
    return least


def is_folded(vertices: Array, cells: Array) -> Array:
    """Tell whether each straight cell fails to turn left at every corner."""
    result = np.zeros(len(cells), bool)
    for corners in CORNERS.values():
        chosen = np.flatnonzero((cells[:, 3] < 0) == (corners == 3))
        for start in range(0, len(chosen), BATCH):
            batch = chosen[start : start + BATCH]
            result[batch] = ~(
                _corner_sines(vertices, cells.take(batch, axis=0)[:, :corners]) > FLAT_SINE
            ).all(axis=0)
    return result


def require_valid_cells(mesh: Mesh) -> None:
    """Refuse a cell that is flat, folded, twisted or not convex."""
    invalid = np.flatnonzero(is_folded(mesh.vertices, mesh.cells))
    if not len(invalid):
        return
    corners = mesh.cells[invalid[0]][mesh.cells[invalid[0]] >= 0]
    sines = _corner_sines(mesh.vertices, corners[None])[:, 0]
    worst = format_point(mesh.vertices[corners[sines.argmin()]])
    backwards = np.count_nonzero(sines < -FLAT_SINE)
    if (abs(sines) <= FLAT_SINE).all():
        defect = "is flat: it has no area. Check the coordinates of its vertices"
    elif backwards > 2:
        defect = "is folded over: it runs clockwise. Reverse its vertices"
    elif backwards == 2:
        defect = "is twisted: two of its sides cross. List its vertices in order around it"
    elif backwards == 1:
        defect = f"is not convex, and folds at {worst}. Move that vertex, or use two triangles"
    else:
        defect = f"is flat at its corner {worst}. Move that vertex, or use triangles"
    others = f" {len(invalid)} cells have such faults." if len(invalid) > 1 else ""
    place = format_point(cell_centres(mesh, invalid[0]))
    raise BadInput(f"cell {invalid[0]}, around {place}, {defect}.{others}")


def require_unfolded(mesh: Mesh, cells: Array) -> None:
    """Refuse cells that have just been given vertices on the true curves, if that folded one."""
    faulty = cells[is_folded(mesh.vertices, mesh.cells[cells])]
    if len(faulty):
        raise BadInput(
            f"placing new points on the true curve would fold the cell around "
            f"{format_point(cell_centres(mesh, faulty[0]))}: the curve bulges too far into it. "
            "Start from more segments or smaller cells along that curve."
        )


def require_usable_size(extent: float, subject: str) -> None:
    """Refuse an extent so large or so small that its powers would overflow or underflow."""
    if not 1e-60 < extent < 1e60:
        raise BadInput(f"{subject} is {extent:g} across, which is no size to compute with.")


def require_cell_capacity(cells: int, key: str) -> None:
    """Refuse more cells than the limit allows, before any is made. `key` names the cause."""
    max_cells, limit = max_cells_in_memory()
    if cells > max_cells:
        count = f"{cells:,}" if cells < 10**18 else "over 10^18"
        raise BadInput(f"{key} would make {count} cells, and {limit} {max_cells:,}. Ask for fewer.")


def _corner_sines(vertices: Array, cells: Array) -> Array:
    """Compute the sines (corners, cells) of the angles; zero beside a side with no length."""
    z = as_complex(vertices).take(cells.T)
    sides = np.roll(z, -1, axis=0) - z
    sides *= 1 / np.maximum(abs(sides), 1e-300)
    return np.asarray((np.roll(sides, 1, axis=0).conj() * sides).imag)
