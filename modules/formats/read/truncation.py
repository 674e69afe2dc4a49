"""Whether a file with no mark at its end has lost cells, as its unused nodes may show."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point

MAX_SPARE_NODES = 200  # that are looked at one by one
REACH = 3  # of a lost cell from the mesh, in sides of the nearest cell


def require_no_lost_cells(spare: Array, plane: Array, cells: Array, remedy: str) -> None:
    """Refuse the mesh if nodes that no cell uses lie where those of lost cells would.

    A whole file has such nodes too: within the body, at the centre of an arc, or alone and far
    off. `spare` is (nodes, 2), and `cells` (cells, 4) are anticlockwise rows of `plane`.
    """
    z = plane.view(np.complex128).ravel()
    corners = z[np.where(cells < 0, cells[:, :1], cells)]
    sides = np.roll(corners, -1, axis=1) - corners
    remote = 0
    for point in (spare[:, 0] + 1j * spare[:, 1]).tolist():
        if len(spare) <= MAX_SPARE_NODES:
            distances = abs(corners - point)
            inside = ((sides.conj() * (point - corners)).imag >= 0).all(axis=1).any()
            if inside or _is_centre_of_arc(corners, distances):
                continue
            nearest = distances.min(axis=1).argmin()
            if remote < 2 and not distances.min() <= REACH * abs(sides[nearest]).max():
                remote += 1  # too few to make a cell
                continue
        raise BadInput(
            f"no cell uses {len(spare)} of its nodes, such as the one at "
            f"{format_point((point.real, point.imag))}, so the file seems to be cut off. Save it "
            f"again; or, if it is whole, {remedy}."
        )


def _is_centre_of_arc(corners: Array, distances: Array) -> bool:
    """Tell whether the nearest corners are three or more, equally far and close together."""
    radius = distances.min()
    arc = np.unique(corners[distances < 1.001 * radius])
    return len(arc) >= 3 and bool(abs(arc[1:] - arc[0]).min() < 0.95 * radius)
