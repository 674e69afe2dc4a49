"""Meshes that the user brings: typed into the case, or in a file."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.container import npz
from mefisto.interfaces.container.record import Array, Origin
from mefisto.interfaces.errors import BadInput, about, format_point
from mefisto.interfaces.mesh import Curve, Mesh, Unjoined
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.merging import merge_vertices
from mefisto.modules.geometry.outline import find_cracks
from mefisto.modules.geometry.topology import build_sides, find_sides
from mefisto.modules.geometry.validity import require_usable_size, require_valid_cells, signed_areas
from mefisto.modules.meshing.attach_curves import CurveAttacher

SLIVER = 0.4  # of a cell's depth: files that are in use overlap so far where their parts touch


def load_user_mesh(geometry: Geometry, curves: CurveAttacher) -> Mesh:
    """Load and check the user's mesh. Its outline is judged with the shape that the curves give."""
    if geometry.file is None:
        subject, surveyed = "mesh.cells", False
        with about(subject):
            mesh = build_typed_mesh(
                geometry.vertices if geometry.vertex_array is None else geometry.vertex_array,
                geometry.cells if geometry.cell_array is None else geometry.cell_array,
            )
    else:
        path = Path(geometry.file)
        mesh, surveyed = load_mesh_file(path, geometry.name)
        subject, mesh = path.name, scale_mesh(mesh, geometry.scale)
    with about(subject):
        if geometry.cell == "quad" and len(mesh.cells_of("triangle")):
            raise BadInput(
                'it has triangles, and mesh.cell = "quad" acts only with `rectangle` or `size`. '
                "Remove that key."
            )
        require_valid_cells(mesh)
        if geometry.merge and (len(mesh.unjoined.touching) or not surveyed):
            mesh, surveyed = _merge(mesh), False
    mesh = curves.attach(mesh)
    with about(subject):
        unjoined = _find_unjoined(mesh, 0.0 if geometry.file is None else SLIVER)
    if surveyed:  # its other cracks are cuts
        unjoined = dataclasses.replace(
            mesh.unjoined, overlapping=unjoined.overlapping, by_curves=unjoined.by_curves
        )
    if geometry.merge is not None:
        unjoined = dataclasses.replace(unjoined, meant=not geometry.merge)
    return dataclasses.replace(mesh, unjoined=unjoined)


def _merge(mesh: Mesh) -> Mesh:
    """Join the vertices that coincide, unless some of them are the faces of a stored cut."""
    if mesh.unjoined.beside_cuts:
        raise BadInput(
            "this stored mesh has cuts as well as unjoined cells, and merging would close them. "
            "Give mesh.merge = true in the case that made it."
        )
    return merge_vertices(mesh, find_cracks(mesh).coincident)


def _find_unjoined(mesh: Mesh, allowance: float) -> Unjoined:
    """Find where cells touch or overlap, and refuse straight cells that overlap too deeply.

    `allowance` is a share of their depth. What is less is left for a solve to refuse or accept.
    """
    cracks = find_cracks(mesh)
    if not len(cracks.overlapping):
        return Unjoined(cracks.touching)
    straight = Mesh(mesh.vertices, mesh.cells, precision=mesh.precision)
    if len(deep := find_cracks(straight, allowance).overlapping):
        raise BadInput(
            f"cells overlap near {format_point(deep[0])}: the mesh covers that place twice. Remove "
            "the extra cells, or mesh the parts together so that they share their sides."
        )
    by_curves = not len(find_cracks(straight).overlapping)
    return Unjoined(cracks.touching, cracks.overlapping, by_curves)


def build_typed_mesh(
    points: tuple[Point, ...] | Array, listed: tuple[tuple[int, ...], ...] | Array
) -> Mesh:
    """Build a mesh from the vertices and cells typed in the case, turning cells anticlockwise.

    Cells keep their numbers, and so do vertices up to the first that no cell uses.
    """
    cells = _read_cells(listed, len(points))
    used, cells[cells >= 0] = np.unique(cells[cells >= 0], return_inverse=True)
    vertices = np.array(points, float)[used]
    require_usable_size(Mesh(vertices, cells).extent, "the mesh")
    turned = np.where(cells[:, 3:] < 0, cells[:, [0, 2, 1, 3]], cells[:, [0, 3, 2, 1]])
    return Mesh(vertices, np.where(signed_areas(vertices, cells)[:, None] < 0, turned, cells))


def _read_cells(listed: tuple[tuple[int, ...], ...] | Array, count: int) -> Array:
    """Check cells of `count` vertices, and return them as (cells, 4), with -1 ending a triangle."""

    def refuse(is_faulty: Array, fault: str) -> None:
        if is_faulty.any():
            number = int(is_faulty.argmax())
            raise BadInput(f"cell {number}, {[*map(int, listed[number][:8])]}, {fault}")

    if not len(listed):
        raise BadInput("there are no cells. List each by its three or four vertices.")
    if isinstance(listed, np.ndarray):
        cells = np.pad(listed, ((0, 0), (0, 4 - listed.shape[1])), constant_values=-1)
        sizes = 4 - (cells[:, 3] == -1)
    else:
        sizes = np.array([len(cell) for cell in listed])
        is_odd = (sizes < 3) | (sizes > 4)
        refuse(is_odd, f"has {sizes[is_odd.argmax()]} vertices. A cell has three or four.")
        cells = np.array([(*cell, -1)[:4] for cell in listed])
    is_missing = ((cells < 0) | (cells >= count)) & (np.arange(4) < sizes[:, None])
    refuse(
        is_missing.any(axis=1),
        f"names a vertex that does not exist. Vertices count from 0, so the last is {count - 1}.",
    )
    rising = np.sort(cells, axis=1)
    refuse((np.diff(rising) == 0).any(axis=1), "names a vertex twice. A triangle lists only three.")
    order, repeated = np.lexsort(rising.T), np.full(len(cells), -1)
    is_repeat = (rising[order[1:]] == rising[order[:-1]]).all(axis=1)
    repeated[order[1:][is_repeat]] = order[:-1][is_repeat]
    refuse(repeated >= 0, f"repeats cell {repeated[(repeated >= 0).argmax()]}. Remove one of them.")
    return cells.astype(np.int32)


def load_mesh_file(path: Path, name: str | None = None) -> tuple[Mesh, bool]:
    """Read the mesh, and tell whether a stage has already noted where it is unjoined."""
    if not _is_stored(path):
        from mefisto.modules.formats.read import read_mesh

        return read_mesh(path, name), False
    if name is not None:
        raise BadInput(f"{path.name} is a stored mesh, which has no name. Remove mesh.name.")
    header = npz.read_header(path, path.name)
    stored = npz.load(path, path.name) if header.product is Mesh else None
    if not isinstance(stored, Mesh):
        raise BadInput(
            f"{path.name} is a {header.product.kind} file, not a mesh. "
            "`mefisto mesh CASE -o FILE` stores one."
        )
    mesh = dataclasses.replace(stored, origin=Origin())
    if header.edited:
        with about(path.name):
            _require_coherent(mesh)
    # A file from before `Mesh.unjoined` tells of such places in its warnings alone.
    warned = any(re.search("crack|overlap", warning) for warning in header.origin.warnings)
    return mesh, not header.edited and not warned


def scale_mesh(mesh: Mesh, scale: float) -> Mesh:
    """Multiply every coordinate of a mesh by `scale`, those of its curves included."""
    if scale == 1:
        return mesh
    require_usable_size(scale * mesh.extent, f"with mesh.scale = {scale:g} the mesh")
    factor = repr(float(scale))
    curves = (
        Curve(f"{factor}*({curve.x})", f"{factor}*({curve.y})") for curve in mesh.bends.curves
    )
    return dataclasses.replace(
        mesh,
        vertices=scale * mesh.vertices,
        precision=scale * mesh.precision,
        unjoined=dataclasses.replace(
            mesh.unjoined,
            touching=scale * mesh.unjoined.touching,
            overlapping=scale * mesh.unjoined.overlapping,
        ),
        edge_groups=tuple(
            dataclasses.replace(group, points=scale * group.points) for group in mesh.edge_groups
        ),
        bends=dataclasses.replace(
            mesh.bends, curves=tuple(curves), polynomials=scale * mesh.bends.polynomials
        ),
    )


def _require_coherent(mesh: Mesh) -> None:
    """Check what every stage's mesh has, and one that another program wrote may lack."""
    require_usable_size(mesh.extent, "the mesh")
    unused = np.setdiff1d(np.arange(len(mesh.vertices)), mesh.cells)
    if len(unused):
        raise BadInput(f"vertex {unused[0]} belongs to no cell. Remove it.")
    pairs = np.concatenate([mesh.bends.sides, *(group.sides for group in mesh.edge_groups)])
    stray = pairs[find_sides(build_sides(mesh), pairs) < 0]
    if len(stray):
        start, end = map(format_point, mesh.vertices[stray[0]])
        raise BadInput(f"a group or a curve joins {start} to {end}, which is no side of a cell.")
    try:
        is_finite = bool(np.isfinite(evaluate_sides(mesh, mesh.bends.sides, np.array([0.5]))).all())
    except (KeyError, TypeError):
        is_finite = False
    if not is_finite:
        raise BadInput("one of its curves is not a finite expression of s alone.")


def _is_stored(path: Path) -> bool:
    """Test whether a file is a stored product (.npz), by its suffix or its first bytes."""
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".npz" or file.read(4) == b"PK\x03\x04"
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {(error.strerror or '').lower()}.") from None
