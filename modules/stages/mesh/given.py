"""Meshes that the user brings: typed into the case, or in a file."""

import dataclasses
from pathlib import Path

import numpy as np

from mefisto.interfaces import container
from mefisto.interfaces.drawing import Point
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Curve, Mesh
from mefisto.modules.geometry.soundness import areas


def by_hand(points: tuple[Point, ...], listed: tuple[tuple[int, ...], ...]) -> Mesh:
    """Cells keep their numbers, and so do vertices up to the first that no cell uses."""
    if not listed:
        raise BadInput("there are no cells. List each by its three or four vertices.")
    seen: dict[frozenset[int], int] = {}
    for number, cell in enumerate(listed):
        named = f"cell {number}, {list(cell[:8])},"
        if len(cell) not in (3, 4):
            raise BadInput(f"{named} has {len(cell)} vertices. A cell has three or four.")
        if min(cell) < 0 or max(cell) >= len(points):
            raise BadInput(
                f"{named} names a vertex that does not exist. Vertices count from 0, so the last "
                f"is {len(points) - 1}."
            )
        if len(set(cell)) < len(cell):
            raise BadInput(f"{named} names a vertex twice. A triangle lists only three.")
        if (first := seen.setdefault(frozenset(cell), number)) != number:
            raise BadInput(f"{named} repeats cell {first}. Remove one of them.")

    cells = np.array([(*cell, -1)[:4] for cell in listed], np.int32)
    used, cells[cells >= 0] = np.unique(cells[cells >= 0], return_inverse=True)
    vertices = np.array(points, float)[used]
    turned = np.where(cells[:, 3:] < 0, cells[:, [0, 2, 1, 3]], cells[:, [0, 3, 2, 1]])
    return Mesh(vertices, np.where(areas(vertices, cells)[:, None] < 0, turned, cells))


def from_file(path: Path) -> tuple[Mesh, bool]:
    """The mesh, and whether its cracks are known to be meant: a stage made it with no warning."""
    if not _is_stored(path):
        from mefisto.modules.stages.mesh.formats import read_mesh

        return read_mesh(path), False
    header = container.peek(path, path.name)
    stored = container.load(path, path.name) if header.product is Mesh else None
    if not isinstance(stored, Mesh):
        raise BadInput(
            f"{path.name} is a {header.product.kind} file, not a mesh. "
            "`mefisto mesh CASE -o FILE` stores one."
        )
    mesh = Mesh(stored.vertices, stored.cells, stored.cell_groups, stored.edge_groups, stored.bends)
    return mesh, not header.edited and not header.origin.warnings


def scaled(mesh: Mesh, scale: float) -> Mesh:
    if scale == 1:
        return mesh
    if not 1e-100 < scale * mesh.extent < 1e100:
        raise BadInput(f"mesh.scale = {scale:g} leaves the mesh with no usable size.")
    factor = repr(float(scale))
    curves = (Curve(f"{factor}*({each.x})", f"{factor}*({each.y})") for each in mesh.bends.curves)
    return dataclasses.replace(
        mesh,
        vertices=scale * mesh.vertices,
        edge_groups=tuple(
            dataclasses.replace(each, points=scale * each.points) for each in mesh.edge_groups
        ),
        bends=dataclasses.replace(
            mesh.bends, curves=tuple(curves), polynomials=scale * mesh.bends.polynomials
        ),
    )


def _is_stored(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".npz" or file.read(4) == b"PK\x03\x04"
    except OSError as fault:
        raise BadInput(f"{path} cannot be read: {(fault.strerror or '').lower()}.") from None
