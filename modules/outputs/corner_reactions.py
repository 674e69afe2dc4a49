"""How the edges at a plate's singular corner share its force.

Where w goes as r^(1 + λ), the forces within r of the corner grow as r^(λ − 1), and cancel. A test
function that steps from one edge to the next in the least cell would magnify their error as much.
So the edges take equal shares at the corner itself, and each one's own weight returns smoothly over
the graded cells, as 1 − f(r/ρ). Since ∫ f = 0, an even shear is still counted exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from mefisto.interfaces.container.record import Array
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.validity import as_complex
from mefisto.modules.substructuring.reaction_constraints import ReactionConstraints

FADE = Polynomial([1, -1]) ** 3 * Polynomial([1, 3, -24])  # f: quintic, as a side's deflection is
MIN_GROWTH = 0.15  # of a graded side's length, over the distance of its far end from the corner
REACH = 0.1  # ρ, over the length of the graded sides
MIN_DEPTH = 32  # of ρ over the least side, for a corner to count as graded
MAX_TURN = 0.3  # radians: a line of sides that turns more has come to another corner
MIN_LOPSIDED = 0.1  # of the forces near a corner: the share that shows an unbounded reaction


@dataclass(frozen=True)
class GradedCorner:
    """A graded vertex at which a reaction's place ends, and the rows of the fixes near it."""

    xy: Array
    reach: float  # ρ
    rows: Array
    distances: Array  # (rows,) r
    orders: Array  # (rows,) how often each differentiates along its edge
    gains: Array  # (rows,) the weight of each for a test function with a unit derivative by r
    excess: Array  # (rows,) the weight of its edge in the reaction, less the mean of the edges

    def list_innermost(self) -> Array:
        """List the rows at the corner itself."""
        return np.asarray(self.rows[self.distances == 0])

    def is_singular(self, multipliers: Array) -> bool:
        """Tell whether the forces grow towards the corner, by those beside it and far from it."""
        forces = abs(multipliers[self.rows] * self.gains) * (self.orders == 0)
        least = self.distances[self.distances > 0].min()
        is_near = self.distances < np.sqrt(least * self.reach)
        is_far = ~is_near & (self.distances < self.reach)
        return bool(forces[is_near & (self.distances >= least)].sum() > forces[is_far].sum())

    def measure_excess(self, multipliers: Array, shrink: float = 1.0) -> Array:
        """Return each row's force (rows,) beyond an equal share, weighted by f(r/(shrink ρ))."""
        radius = shrink * self.reach
        fades = np.array([FADE.deriv(k)(self.distances / radius) / radius**k for k in range(3)])
        fade = np.choose(self.orders, fades) * (self.distances < radius)
        return np.asarray(multipliers[self.rows] * self.gains * self.excess * fade)

    def is_unbounded(self, multipliers: Array) -> bool:
        """Tell whether the edges' forces fail to match near the corner, so that neither settles."""
        far, middle, near = (self.measure_excess(multipliers, 4.0**-k) for k in range(3))
        inner, outer = abs((near - middle).sum()), abs((middle - far).sum())
        return bool(inner > outer and inner > MIN_LOPSIDED * abs(near - middle).sum())


def find_graded_corners(
    space: Space, hold: ReactionConstraints, unknown: str, on_edges: Array, weights: Array
) -> Iterator[GradedCorner]:
    """Find the graded vertices at which held sides with different `weights` (rows,) meet.

    `on_edges` flags the rows that hold the unknown's value on a side.
    """
    if space.points.derivatives[space.unknowns.index(unknown)] < 2:
        return
    rows, units = hold.constraints.rows, hold.units[unknown]
    ends, z = space.points.sides.ends, as_complex(space.mesh.vertices)
    held = np.unique(rows.side[on_edges])
    counted = np.zeros(len(ends))
    np.maximum.at(counted, rows.side[on_edges], abs(weights[on_edges] / units[on_edges]))
    is_along = np.isin(rows.condition, rows.condition[on_edges]) & ~rows.derivative[:, 1:].any(1)
    inside = counted[held] > 0
    for vertex in np.intersect1d(ends[held[inside]], ends[held[~inside]]):
        spokes = held[(ends[held] == vertex).any(axis=1)]
        rays = [_follow_ray(z, ends, held, vertex, spoke) for spoke in spokes]
        graded = min(abs(z[ends[ray]] - z[vertex]).max() for ray in rays)
        least_reach = MIN_DEPTH * abs(np.diff(z[ends[spokes]])).max()
        if least_reach > graded:
            continue
        excess = np.zeros(len(ends))
        for ray in rays:
            excess[ray] = counted[ray[0]] - counted[spokes].mean()
        near = np.flatnonzero(is_along & np.isin(rows.side, np.concatenate(rays)))
        outwards = z[ends[rows.side[near]]].mean(axis=1) - z[vertex]
        senses = np.sign((outwards / (1j * as_complex(rows.frame[near, 2:4]))).real)
        orders = rows.derivative[near, 0].astype(int)
        distances = abs(as_complex(rows.frame[near, :2]) - z[vertex])
        distances[distances < 0.1 * abs(outwards).min()] = 0
        yield GradedCorner(
            space.mesh.vertices[vertex],
            max(REACH * graded, least_reach),
            near,
            distances,
            orders,
            rows.gain[near] * senses**orders,
            excess[rows.side[near]],
        )


def _follow_ray(z: Array, ends: Array, held: Array, corner: int, side: int) -> list[int]:
    """List the held sides that lead away from a corner, for as long as they are graded."""
    ray, tip = [side], ends[side].sum() - corner
    while len(onward := held[(ends[held] == tip).any(axis=1) & (held != ray[-1])]) == 1:
        following = ends[onward[0]].sum() - tip
        step, span = z[following] - z[tip], z[following] - z[corner]
        if abs(step) < MIN_GROWTH * abs(span) or abs(np.angle(step / span)) > MAX_TURN:
            break
        ray, tip = [*ray, onward[0]], following
    return ray
