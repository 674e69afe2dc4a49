"""Find the vertices of a plate at which its moments have no bound."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mefisto.interfaces.case.plates import Plate
from mefisto.interfaces.case.terms import Material, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate_at_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.materials import MaterialRegions, group_by_label
from mefisto.modules.fem.singular_corners.williams import Wedge, find_exponent
from mefisto.modules.geometry.edges import MAX_SMOOTH_ANGLE, find_directions
from mefisto.modules.geometry.places import select_cells, select_edges
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.sampled_curves import find_sampled_corners
from mefisto.modules.geometry.topology import build_sides, is_boundary_side
from mefisto.modules.geometry.validity import as_complex, cell_centres

MAX_EXPONENT = 0.98  # above it, the moments do not double within the digits of the coordinates
MAX_SLIGHT_TURN = np.radians(22)  # a corner that turns less is too slight to be held on a mesh
MAX_SLIGHT_EXPONENT = 0.4
MAX_GRADED_SIDE = 1e-3  # of the mesh's extent
INSET = 1e-3  # of the way from a vertex to a cell's centre: where its rigidity is taken
PLATE_STIFFNESS = 10  # about that of a plate against its sag, in units of D/L²
ISOTROPIC = np.array([[1, 0, 0.3], [0, 1.4, 0], [0.3, 0, 1]])


@dataclass(frozen=True)
class Corner:
    """A vertex of a plate at which the moments are singular."""

    vertex: int
    exponent: float  # λ, where w goes as r^(1 + λ)
    held: bool  # whether w is held there
    still: bool  # whether it is held at zero
    contrast: float  # of its rigidity to that of the softest thing that may carry it
    wedge: Wedge

    @property
    def is_slight(self) -> bool:
        """Whether its supports hold the slope in directions that differ, but only a little."""
        along, across = (self.wedge.directions[held] for held in self.wedge.held.T)
        held = np.append(along, 1j * across)
        turns = abs(np.angle((held / held[:1]) ** 2)) / 2
        return 1e-7 < turns.max(initial=0) < MAX_SLIGHT_TURN and self.exponent < MAX_SLIGHT_EXPONENT


@dataclass(frozen=True)
class PlateSupports:
    """What the supports of a plate do to the sides and cells of a mesh."""

    sides: Array  # (sides, 2) whether the value, and the slope across, are held
    cells: Array  # (cells,) whether the value is held all over
    still: Array  # (sides,) whether the value is held at zero


def find_plate_supports(mesh: Mesh, plate: Plate) -> PlateSupports:
    """Mark what each support holds. The border of held cells is clamped."""
    sides = build_sides(mesh)
    held, still = np.zeros((len(sides.ends), 2), bool), np.zeros(len(sides.ends), bool)
    cells = np.zeros(len(mesh.cells), bool)
    for support in plate.supports:
        if support.place.edges:
            chosen = select_sides(mesh, support.place)
        else:
            inside = select_present_cells(mesh, support.place)
            cells[inside] |= support.holds == "value"
            chosen = sides.of_cells[inside][mesh.cells[inside] >= 0]
            held[chosen, 1] = True
        held[chosen, int(support.holds == "slope")] = True
        still[chosen] |= support.holds == "value" and not support.moves
    return PlateSupports(held, cells, still)


def find_singular_corners(
    mesh: Mesh, plate: Plate, holds: PlateSupports, among: Array | None = None
) -> Iterator[Corner]:
    """Judge each vertex where an edge, a support or a border of materials turns, ends or changes.

    The corners of a sampled curve are not meant, and are left out: see `find_sampled_corners`.
    With `among`, so are all but those vertices.
    """
    sides = build_sides(mesh)
    zones = _find_zones(mesh, plate)
    is_active = np.append(~holds.cells, False)[sides.halves // 4]  # (sides, 2)
    is_outer = is_active[:, 0] != is_active[:, 1]
    is_border = np.diff(zones.of_cells[sides.halves // 4])[:, 0] != 0
    is_line = is_outer | (is_active.all(axis=1) & (holds.sides.any(axis=1) | is_border))
    lines = np.flatnonzero(is_line)
    z = as_complex(mesh.vertices)
    directions = (z[sides.ends[:, 1]] - z[sides.ends[:, 0]])[:, None] * [1, -1]
    directions[lines] = find_directions(mesh, sides.ends[lines])
    kinds = holds.sides[lines] @ [1, 2] + 4 * is_boundary_side(sides)[lines]
    vertices = np.setdiff1d(
        _find_breaks(sides.ends[lines], directions[lines], kinds),
        find_sampled_corners(mesh, sides.ends[lines], plate.drawn),
    )
    vertices = vertices if among is None else np.intersect1d(vertices, among)

    near = find_cells_at_vertices(mesh, vertices)
    near = near[~holds.cells[near]]
    rows, seats = np.nonzero(np.isin(mesh.cells[near], vertices))
    cells, apexes = near[rows], mesh.cells[near[rows], seats]
    points = (1 - INSET) * mesh.vertices[apexes] + INSET * cell_centres(mesh, cells)
    rigidities = _evaluate_rigidities(plate, zones, cells, points)
    flanks = _find_flanks(mesh, sides, cells, seats)
    scales = np.trace(rigidities, axis1=1, axis2=2)
    softest = scales.min(initial=np.inf)
    if not holds.sides[:, 0].any() and (bedding := _sum_springs(plate, zones)) > 0:
        softest = min(softest, bedding * mesh.extent**2 / PLATE_STIFFNESS)
    for vertex, members in group_by_label(apexes):
        spokes, rays = np.unique(flanks[members], return_inverse=True)
        away = directions[spokes, (sides.ends[spokes, 1] == vertex).astype(int)]
        wedge = Wedge(rays.reshape(-1, 2), away, holds.sides[spokes], rigidities[members])
        if (exponent := find_exponent(wedge)) < MAX_EXPONENT:
            held, still = wedge.held[:, 0].any(), holds.still[spokes].any()
            contrast = scales[members].max() / softest
            yield Corner(vertex, exponent, bool(held), bool(still), float(contrast), wedge)


def select_sides(mesh: Mesh, place: Place) -> Array:
    """Select the sides of a place, passing over the names that this mesh lacks.

    Those may be a part's. If they are wrong, the stage that uses the place names its table.
    """
    chosen = [np.empty(0, int)]
    for name in place.edges:
        with suppress(BadInput):
            chosen.append(
                select_edges(mesh, build_sides(mesh), replace(place, edges=(name,))).sides
            )
    return np.concatenate(chosen)


def select_present_cells(mesh: Mesh, place: Place) -> Array:
    """Select the cells of a place, passing over names as `select_sides` does."""
    chosen = [np.empty(0, int)]
    for index in range(max(len(place.cells), 1)):
        with suppress(BadInput):
            chosen.append(select_cells(mesh, replace(place, cells=place.cells[index : index + 1])))
    return np.concatenate(chosen)


def _find_zones(mesh: Mesh, plate: Plate) -> MaterialRegions:
    """Part the cells by their materials, and by the terms that give them rigidity."""
    entries = list(plate.materials.entries)
    entries += [Material(rigidity.place, {}) for rigidity in plate.rigidities]
    present = tuple(entry for entry in entries if len(select_present_cells(mesh, entry.place)))
    return MaterialRegions(mesh, replace(plate.materials, entries=present), ())


def _find_breaks(pairs: Array, directions: Array, kinds: Array) -> Array:
    """Find the vertices of these sides, but for those where two of one kind run smoothly on."""
    order = np.argsort(pairs.ravel(), kind="stable")
    vertices, first, counts = np.unique(pairs.ravel()[order], return_index=True, return_counts=True)
    one, other = order[first], order[first + counts - 1]
    turns = np.angle(-directions.ravel()[one] / directions.ravel()[other])
    is_smooth = (
        (counts == 2) & (abs(turns) < MAX_SMOOTH_ANGLE) & (kinds[one // 2] == kinds[other // 2])
    )
    return np.asarray(vertices[~is_smooth])


def _find_flanks(mesh: Mesh, sides: Sides, cells: Array, seats: Array) -> Array:
    """Give the two sides (cells, 2) at one corner of each cell, in anticlockwise order."""
    counts = np.where(mesh.cells[cells, 3] < 0, 3, 4)
    before = (seats - 1) % counts
    return np.column_stack([sides.of_cells[cells, seats], sides.of_cells[cells, before]])


def _evaluate_rigidities(
    plate: Plate, zones: MaterialRegions, cells: Array, points: Array
) -> Array:
    """Evaluate D (cells, 3, 3) at a point of each cell.

    Where it is not positive definite, or not given, it is taken as isotropic: the stage that
    integrates the form judges the materials.
    """
    matrices: Array = np.zeros((len(cells), 9))
    for rigidity in plate.rigidities:
        rows = np.isin(cells, select_present_cells(zones.mesh, rigidity.place))
        for column, text in enumerate(rigidity.entries):
            matrices[rows, column] += _evaluate_coefficient(text, zones, cells[rows], points[rows])
    matrices = matrices.reshape(-1, 3, 3)
    matrices = (matrices + matrices.transpose(0, 2, 1)) / 2
    eigenvalues = np.linalg.eigvalsh(matrices)
    matrices[eigenvalues[:, 0] <= 1e-9 * eigenvalues[:, 2]] = ISOTROPIC
    return np.asarray(matrices)


def _sum_springs(plate: Plate, zones: MaterialRegions) -> float:
    """Estimate the stiffness of all the springs together, ∫ k, by the midpoint rule."""
    mesh, sides, total = zones.mesh, build_sides(zones.mesh), 0.0
    z = as_complex(mesh.vertices)
    for spring in plate.springs:
        if spring.place.at is not None:
            cells, points, sizes = np.zeros(1, int), np.array([spring.place.at]), np.ones(1)
        elif spring.place.edges:
            chosen = select_sides(mesh, spring.place)
            cells, ends = sides.halves[chosen, 0] // 4, sides.ends[chosen]
            points, sizes = mesh.vertices[ends].mean(axis=1), abs(np.diff(z[ends])[:, 0])
        else:
            cells = select_present_cells(mesh, spring.place)
            a, b, c, d = z[np.where(mesh.cells < 0, mesh.cells[:, :1], mesh.cells)[cells]].T
            points, sizes = cell_centres(mesh, cells), ((c - a).conj() * (d - b)).imag / 2
        total += float(sizes @ _evaluate_coefficient(spring.stiffness, zones, cells, points))
    return total


def _evaluate_coefficient(text: str, zones: MaterialRegions, cells: Array, points: Array) -> Array:
    """Evaluate the real part of a coefficient at a point of each cell, or 0 where it has none.

    A name that is neither a material's nor a coordinate, such as omega, counts as 1.
    """
    values = np.zeros(len(cells))
    for zone, members in group_by_label(zones.of_cells[cells]):
        with suppress(BadInput):
            coefficient = zones.resolve(parse(text), zone)
            others = dict.fromkeys(set(tree.names_in(coefficient)) - {"x", "y"}, tree.ONE)
            values[members] = evaluate_at_points(
                tree.substitute(coefficient, others), points[members]
            ).real
    return np.where(np.isfinite(values), values, 0)
