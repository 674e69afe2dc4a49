"""Local systems of coordinates, in which decks may give their nodes."""

from typing import NamedTuple

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput


class CoordinateFrame(NamedTuple):
    """A rectangular, cylindrical or spherical coordinate system, with angles in degrees."""

    origin: Array = np.zeros(3)
    axes: Array = np.eye(3)  # a row for each
    form: str = "R"  # rectangular; C for r, θ, z; S for r, θ from the z axis, φ

    def to_global(self, local: Array) -> Array:
        """Convert local coordinates (count, 3) to global ones."""
        if self.form == "C":
            r, (cos, sin) = local[:, 0], _cos_sin(local[:, 1])
            local = np.column_stack([r * cos, r * sin, local[:, 2]])
        elif self.form == "S":
            (up, out), (cos, sin) = _cos_sin(local[:, 1]), _cos_sin(local[:, 2])
            local = local[:, :1] * np.column_stack([out * cos, out * sin, up])
        placed: Array = self.origin + local @ self.axes
        return placed


def _cos_sin(degrees: Array) -> tuple[Array, Array]:
    """Compute the cosine and sine, exact at right angles so that nodes on an axis stay on it."""
    right = degrees % 90 == 0
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.where(right, cos.round(), cos), np.where(right, sin.round(), sin)


def _normalise(vector: Array) -> Array:
    """Scale an axis to unit length, and refuse one that is zero or not finite."""
    length = float(np.linalg.norm(vector))
    if not 0 < length < np.inf:
        raise BadInput("the points that give its axes coincide or lie in a line.")
    return vector / length


def build_frame(origin: Array, z: Array, towards_x: Array, form: str = "R") -> CoordinateFrame:
    """Build a frame from its origin, the direction `z`, and another direction in its x-z plane."""
    z = _normalise(z)
    y = _normalise(np.cross(z, towards_x))
    return CoordinateFrame(origin, np.array([np.cross(y, z), y, z]), form)


def build_rotation(start: Array, end: Array, degrees: float) -> CoordinateFrame:
    """Build the frame that turns points about the axis `start`-`end` (Rodrigues' formula)."""
    axis, (cos, sin) = _normalise(end - start), _cos_sin(np.array(degrees))
    axes = cos * np.eye(3) + sin * np.cross(axis, np.eye(3)) + (1 - cos) * np.outer(axis, axis)
    return CoordinateFrame(start - start @ axes, axes)
