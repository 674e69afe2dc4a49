"""Grade a plate's mesh towards the corners at which its moments have no bound.

Where w goes as r^(1 + λ), cells of size h miss about (1 − λ) (h/L)^(2λ) of the sag, on a span L,
and (1 − λ) (h/L)^λ of the moment across a line through the corner.
"""

import math
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mefisto.interfaces.case.drawing import RefinementPoint
from mefisto.interfaces.case.plates import Plate
from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.case.terms import Materials
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point, warn
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.singular_corners.find import (
    Corner,
    PlateSupports,
    find_plate_supports,
    find_singular_corners,
    select_sides,
)
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices, split_sides
from mefisto.modules.geometry.refinement.grading import (
    count_remaining_halvings,
    grade_mesh,
    halve_cells,
    halve_with_parents,
)
from mefisto.modules.geometry.topology import build_sides, find_sides
from mefisto.modules.geometry.validity import as_complex, cell_centres
from mefisto.modules.substructuring import as_substructures
from mefisto.modules.substructuring.placed_parts import PlacedPart

SAG_ERROR = 1e-4  # that is sought, for each corner
MOMENT_ERROR = 5e-4  # likewise, as far as MAX_MOMENT_LEVELS below the span
MAX_MOMENT_LEVELS = 20
MAX_SAG_ERROR = 1e-2  # with more than this left, the case is refused
MAX_STRIP_ERROR = 2e-3  # with more, an element for parallelograms is said to be coarse
SPAN = 20  # in mean sizes of a cell, if the mesh is larger than that
WIDE_LEVELS = 2  # the first, which halve the cells within REACH times their radius of a corner
REACH = 4
SPARE_LEVELS = 3  # for an estimate of the error, which halves the cells again
# Where the plate can move, rounding is a spring of ε (L/h)² to the ground, or ε (L/h)³ in a strip.
MIN_MOVING_CELL = 1e-4  # of the mesh's extent
MIN_MOVING_STRIP = 4e-4
MIN_SETTLING_CELL = 2e-6  # on a support that moves, which takes that spring's force
MIN_STILL_STRIP = 1.5e-5  # along a support
MAX_CONTRAST = 50  # of rigidities, for which those sizes hold; beyond it they grow
MIN_SLIGHT_CELL = 1e-7  # at a slight corner, where a spring stands for what lies within


def grade_corners(mesh: Mesh, refinement: Refinement, parts: Parts | None = None) -> Mesh:
    """Halve the cells at each singular corner of each plate, until they are small enough."""
    for plate in refinement.plates:
        named = as_substructures(parts).name_own_cells(mesh)
        holds, kept = find_plate_supports(named, plate), _find_kept_sides(mesh, plate, parts)
        with threadpool_limits(1):  # threads only slow the many small eigenproblems
            singular = list(find_singular_corners(named, plate, holds))
        corners = [corner for corner in singular if corner.vertex not in kept]
        if not corners:
            continue
        if not refinement.grade:
            _warn_of_coarse_corners(mesh, corners)
        elif plate.parallelograms and len(mesh.cells_of("quad")):
            mesh = _grade_in_strips(mesh, corners, holds, kept)
        else:
            mesh = _grade_in_rings(mesh, corners, kept)
    return mesh


def require_fine_joints(mesh: Mesh, refinement: Refinement, parts: Parts | None) -> None:
    """Refuse a singular corner at a part's external vertex, if its cells are too large for it.

    The exponents are those of an isotropic plate of one thickness.
    """
    if not (placed := as_substructures(parts).list_placed(mesh)):
        return
    external = np.concatenate([p.vertices_in(mesh)[p.macro.exterior.vertices] for p in placed])
    for plate in refinement.plates:
        holds = find_plate_supports(mesh, plate)
        for part in placed:
            _add_own_supports(holds, mesh, part)
        uniform = replace(plate, rigidities=(), materials=Materials((), {}), springs=())
        corners = list(find_singular_corners(mesh, uniform, holds, external))
        if not refinement.grade:
            _warn_of_coarse_corners(mesh, corners)
        elif fault := _describe_coarsest(mesh, corners):
            raise BadInput(
                f"{fault}, since a part's external edges are not graded. Keep that corner inside "
                "one part, give each part that meets there the same `mesh.refine` at it, or take "
                "the mesh as it is with `mesh.grade = false`."
            )


def _add_own_supports(holds: PlateSupports, mesh: Mesh, part: PlacedPart) -> None:
    """Mark in `holds` the sides of a part's skin that its own fixes hold."""
    interior, sides = part.macro.interior, build_sides(mesh)
    rows, unknowns = interior.constraints.rows, interior.points.unknowns
    for index, condition in enumerate(interior.constraints.conditions):
        held = rows.side[(rows.condition == index) & (rows.side >= 0)]
        if condition.kind != "fix" or not len(held):
            continue
        pairs = part.vertices_in(mesh)[interior.points.sides.ends[held]]
        outer = find_sides(sides, pairs[(pairs >= 0).all(axis=1)])
        fixed = lower_operators(parse(condition.probes[0].expression), unknowns)
        for field in tree.fields_in(fixed):
            if interior.points.derivatives[unknowns.index(field.unknown)] == 2:
                holds.sides[outer[outer >= 0], min(field.order, 1)] = True


def _find_kept_sides(mesh: Mesh, plate: Plate, parts: Parts | None) -> Array:
    """Find the ends (sides, 2) of the sides that are joined to others, and so must stay whole."""
    ends = build_sides(mesh).ends
    joints = [ends[select_sides(mesh, place)] for place in plate.joints]
    return np.concatenate([*joints, as_substructures(parts).find_joined_sides(mesh)])


def _grade_in_rings(mesh: Mesh, corners: list[Corner], kept: Array) -> Mesh:
    """Grade with a ring of cells for each level, which leaves the rest of the mesh as it is."""
    mesh = _refine_surroundings(mesh, corners, kept)
    foci, crowded, slight_error = [], [], 0.0
    for corner in corners:
        levels, error = _choose_levels(mesh, corner, _limit_size(corner))
        if corner.is_slight:  # their errors add up, as round a polygon of many sides
            error = slight_error = slight_error + error
        if error > MAX_SAG_ERROR:
            raise BadInput(
                f"{_describe_corner(mesh, corner, error)} in the least cells that rounding allows. "
                "Round that corner off, lessen any great contrast of stiffness, draw the plate "
                "nearer the origin, or take the mesh as it is with `mesh.grade = false`."
            )
        fan = mesh.cells[find_cells_at_vertices(mesh, np.array([corner.vertex]))]
        if levels and np.isin(fan, kept).any():
            crowded.append(corner.vertex)
            levels -= 1
        x, y = mesh.vertices[corner.vertex]
        foci.append(RefinementPoint((x, y), levels))
    if crowded:  # the first ring would halve the far sides too
        ends = build_sides(mesh).ends
        mesh = split_sides(mesh, ends[np.isin(ends, crowded).any(axis=1)])
    return grade_mesh(mesh, tuple(foci))


def _refine_surroundings(mesh: Mesh, corners: list[Corner], kept: Array) -> Mesh:
    """Halve the cells that are large for their distance from a held corner that is to be graded.

    Rings alone leave cells as large as that distance. They serve the sag, but not the shear on a
    perimeter round a column, which takes third derivatives. The cells along a curved inner line
    are halved farther out: their slopes jump a little across it, which spoils the shear there too.
    """
    corners = [corner for corner in corners if corner.held and not corner.is_slight]
    wanting = [c for c in corners if _choose_levels(mesh, c, _limit_size(c))[0] > 2 * WIDE_LEVELS]
    apexes = as_complex(mesh.vertices)[[corner.vertex for corner in wanting]]
    sizes = [_measure_corner(mesh, corner)[0] for corner in wanting]
    for level in range(WIDE_LEVELS):
        middles = as_complex(cell_centres(mesh, np.arange(len(mesh.cells))))
        radii: Array = abs(as_complex(mesh.vertices)[mesh.cells[:, :3]].T - middles).max(axis=0)
        marked = np.zeros(len(mesh.cells), bool)
        halves = build_sides(mesh).halves[find_sides(build_sides(mesh), mesh.bends.sides)]
        curved = halves[halves[:, 1] >= 0].ravel() // 4
        for apex, size in zip(apexes, sizes, strict=True):
            is_large: Array = radii > size / 2 ** (level + 2)
            marked |= is_large & (abs(middles - apex) < REACH * np.minimum(radii, size))
            marked[curved] |= is_large[curved] & (abs(middles[curved] - apex) < 2 * REACH * size)
        finer = halve_cells(mesh, np.flatnonzero(marked))
        if (find_sides(build_sides(finer), kept) >= 0).all():
            mesh = finer
    return mesh


def _limit_size(corner: Corner) -> float:
    """Give the least size of a corner's cells that rounding allows, over the mesh's extent."""
    if corner.is_slight and corner.still:
        return MIN_SLIGHT_CELL
    if corner.held:
        return 0 if corner.still else MIN_SETTLING_CELL
    return MIN_MOVING_CELL * math.sqrt(max(1, corner.contrast / MAX_CONTRAST))


def _grade_in_strips(mesh: Mesh, corners: list[Corner], holds: PlateSupports, kept: Array) -> Mesh:
    """Grade by halving whole rows of quads, so that parallelograms stay parallelograms."""
    along_support = np.asarray(holds.still[build_sides(mesh).of_cells].any(axis=1))
    levels, errors = np.zeros(len(corners), int), np.zeros(len(corners))
    for index, corner in enumerate(corners):
        fan = find_cells_at_vertices(mesh, np.array([corner.vertex]))
        trial, parents = halve_with_parents(mesh, fan)
        if (find_sides(build_sides(trial), kept) >= 0).all():
            is_still = len(fan) == 1 and along_support[parents[len(mesh.cells) :]].all()
            moving = MIN_MOVING_STRIP * max(1, corner.contrast / MAX_CONTRAST) ** (1 / 3)
            least = MIN_STILL_STRIP if is_still else moving
            levels[index], errors[index] = _choose_levels(mesh, corner, least)
    if errors.max() > MAX_STRIP_ERROR:
        warn(
            f"{_describe_corner(mesh, corners[errors.argmax()], errors.max())} with this element, "
            "whose parallelograms cannot be graded deeply enough. Use triangles."
        )
    vertices = np.array([corner.vertex for corner in corners])
    for level in range(levels.max()):
        mesh = halve_cells(mesh, find_cells_at_vertices(mesh, vertices[levels > level]))
    return mesh


def _choose_levels(mesh: Mesh, corner: Corner, min_size: float) -> tuple[int, float]:
    """Count the halvings that a corner needs, as far as rounding allows, and the error left.

    `min_size` is the least size of a cell, as a share of the mesh's extent.
    """
    exponent, (size, span) = corner.exponent, _measure_corner(mesh, corner)
    for_sag = math.log2((1 - exponent) / SAG_ERROR) / (2 * exponent)
    for_moment = min(math.log2((1 - exponent) / MOMENT_ERROR) / exponent, MAX_MOMENT_LEVELS)
    levels = math.ceil(max(for_sag, for_moment) + math.log2(size / span))
    fan = find_cells_at_vertices(mesh, np.array([corner.vertex]))
    levels = min(levels, int(count_remaining_halvings(mesh, fan).min()) - SPARE_LEVELS)
    if min_size:
        levels = min(levels, math.floor(math.log2(size / (min_size * mesh.extent))))
    levels = max(levels, 0)
    error = _estimate_error(exponent, size / span / 2**levels)
    if corner.is_slight:  # it is let turn, against a spring if its support is still
        error *= exponent**3 if corner.still else exponent / 4
    return levels, error


def _measure_corner(mesh: Mesh, corner: Corner) -> tuple[float, float]:
    """Measure the cells at a corner, and the span against which they count as small."""
    z, fan = (
        as_complex(mesh.vertices),
        mesh.cells[find_cells_at_vertices(mesh, np.array([corner.vertex]))],
    )
    size = abs(z[fan[fan >= 0]] - z[corner.vertex]).max()
    mean_size = math.sqrt(np.ptp(z.real) * np.ptp(z.imag) / len(mesh.cells))
    return float(size), min(mesh.extent, SPAN * mean_size)


def _estimate_error(exponent: float, size: float) -> float:
    """Estimate the share of the sag that cells of this size, over the span, miss at a corner."""
    return float((1 - exponent) * min(size, 1) ** (2 * exponent))


def _warn_of_coarse_corners(mesh: Mesh, corners: list[Corner]) -> None:
    """Say about how wrong the mesh is that the user asked to keep."""
    if fault := _describe_coarsest(mesh, corners):
        warn(f"{fault} on the mesh as it is. Remove `mesh.grade = false`. Or else add [adapt].")


def _describe_coarsest(mesh: Mesh, corners: list[Corner]) -> str | None:
    """Begin a message about the corner whose cells miss most of the sag, if they miss too much."""
    errors = [
        _estimate_error(corner.exponent, _measure_corner(mesh, corner)[0] / mesh.extent)
        for corner in corners
    ]
    if max(errors, default=0) <= MAX_SAG_ERROR:
        return None
    return _describe_corner(mesh, corners[int(np.argmax(errors))], max(errors))


def _describe_corner(mesh: Mesh, corner: Corner, error: float) -> str:
    """Begin a message about a corner, and the share of the sag that is missed there."""
    return (
        f"the moments have no bound at the corner {format_point(mesh.vertices[corner.vertex])}, "
        f"and the sag may be about {100 * error:.2g}% off"
    )
