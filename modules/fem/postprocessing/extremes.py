"""The search for the maxima of many functions at once, each on the unit interval or square."""

from collections.abc import Callable

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh, Shape
from mefisto.modules.geometry.places import rounding_tolerance
from mefisto.modules.geometry.search.coincident_points import is_among

SURVEY_POINTS = 5000  # a place with few cells is sampled more densely, up to about so many points
MAX_SURVEY_DEGREE = 32
MAX_CLIMBS = 1024  # cells, sides or stretches in which one summit is looked for
MAX_STEPS = 40
FINEST_STEP = 1e-6
PROBE = 1e-5  # a start with nothing higher so near, nor a step away, is a summit: most corners are
NOISE = 1e-14  # of a height: a smaller gain is rounding

# From some functions' numbers (count,) and points (count, points, axes) to heights (count, points)
Heights = Callable[[Array, Array], Array]


def require_ordered(values: Array) -> Array:
    """Return the values, or refuse them if they are complex."""
    if np.iscomplexobj(values):
        raise BadInput(
            "complex amplitudes have no order. If this is linear in the unknowns, its abs is its "
            "peak. If not, name it in model.fields, which gives its greatest value over a cycle."
        )
    return values


def choose_survey_degree(degree: int, count: int, axes: int) -> int:
    """Return a multiple of an element's degree, for the lattice in each of `count` places."""
    afforded = min((SURVEY_POINTS / count) ** (1 / axes), MAX_SURVEY_DEGREE)
    return degree * max(1, int(afforded / degree))


def flag_cells_at(mesh: Mesh, points: Array) -> Array:
    """Flag the cells (cells,) that have a vertex at one of some points (count, 2)."""
    is_wanted = is_among(mesh.vertices, points, rounding_tolerance(mesh))
    is_wanted = np.append(is_wanted, False)  # a triangle's fourth vertex is -1
    return np.asarray(is_wanted[mesh.cells].any(axis=1))


def map_from_square(shape: Shape, points: Array) -> Array:
    """Map points (..., 2) of the unit square onto the reference cell.

    On a triangle, (a, b) goes to (a − ab/2, b − ab/2): two sides share the hypotenuse.
    """
    return points - points.prod(axis=-1, keepdims=True) / 2 if shape == "triangle" else points


def map_to_square(shape: Shape, points: Array) -> Array:
    """Invert `map_from_square`."""
    if shape != "triangle":
        return points
    half = 1 + (points - points[..., ::-1]) / 2
    return np.asarray(np.clip(half - np.sqrt(np.maximum(half**2 - 2 * points, 0)), 0, 1))


def choose_contenders(tops: Array, spreads: Array, best: float) -> Array:
    """Return the numbers of the cells that may hold more than `best` between their samples.

    `tops` and `spreads` are the greatest sample of each cell and the range of its samples. A field
    that the samples resolve rises above them by less than that range.
    """
    contenders = np.flatnonzero(tops + spreads > best + 100 * NOISE * abs(best))
    if len(contenders) <= MAX_CLIMBS:
        return contenders
    rankings = tops[contenders], tops[contenders] + spreads[contenders]
    half = MAX_CLIMBS // 2
    return np.union1d(*(contenders[np.argpartition(-ranking, half)[:half]] for ranking in rankings))


def climb(heights: Heights, starts: Array, spacing: float) -> tuple[Array, Array]:
    """Return the summits (count, axes) near `starts` (count, axes), and their heights (count,).

    Each step tries a stencil of three points along each axis, which needs no smoothness, and then
    Newton's steps on the quadratic through that stencil, which follow a narrow ridge.
    """
    count, axes = starts.shape
    stencil = np.indices((3,) * axes).reshape(axes, -1).T - 1.0
    summits, steps = starts.copy(), np.full((count, 1), min(spacing, 1.0) / 2)
    probes = np.vstack([np.zeros(axes), PROBE * stencil, steps[0] * stencil])
    probed = heights(np.arange(count), np.clip(starts[:, None] + probes, 0, 1))
    tops = np.array(probed[:, 0], float)
    active = np.flatnonzero(probed.max(axis=1) > tops + NOISE * abs(tops))
    for _ in range(MAX_STEPS):
        if not len(active):
            break
        here, step = summits[active], steps[active]
        centres = np.clip(here, step, 1 - step)
        around = np.clip(centres[:, None] + step[:, None] * stencil, 0, 1)
        sampled = heights(active, around)
        leaps = _step_by_newton(sampled, stencil, (here - centres) / step)
        leaps = np.clip(here[:, None] + step[:, None] * leaps, 0, 1)
        tried = np.hstack([heights(active, leaps), sampled])
        winners, rows = tried.argmax(axis=1), np.arange(len(active))
        gains = tried[rows, winners] > tops[active] + NOISE * abs(tops[active])
        summits[active[gains]] = np.hstack([leaps, around])[rows, winners][gains]
        tops[active[gains]] = tried[rows, winners][gains]
        steps[active, 0] *= np.where(gains, np.where(winners < leaps.shape[1], 0.25, 1), 1 / 16)
        active = active[steps[active, 0] > FINEST_STEP]
    return summits, tops


def _step_by_newton(sampled: Array, stencil: Array, offsets: Array) -> Array:
    """Return steps (count, trials, axes) towards the tops of the quadratics that fit the samples.

    They start from `offsets` (count, axes) in the stencil. There is one along each axis, for a top
    on a side of the square, and one that is free.
    """
    axes = stencil.shape[1]
    products = (stencil[:, :, None] * stencil[:, None]).reshape(len(stencil), -1)
    monomials = np.hstack([np.ones((len(stencil), 1)), stencil, products / 2])
    fit = (sampled - sampled[:, :1]) @ np.linalg.pinv(monomials).T
    hessians = fit[:, 1 + axes :].reshape(-1, axes, axes)
    gradients = fit[:, 1 : 1 + axes] + (hessians @ offsets[..., None])[..., 0]
    bends, directions = np.linalg.eigh(hessians)

    def rise(slopes: Array, curvatures: Array) -> Array:
        return np.asarray(slopes / np.where(curvatures == 0, np.inf, abs(curvatures)))

    along_axes = rise(gradients, hessians.diagonal(axis1=1, axis2=2))[:, None] * np.eye(axes)
    free = rise((gradients[:, None] @ directions)[:, 0], bends)[:, None] @ directions.mT
    return np.hstack([along_axes, free])
