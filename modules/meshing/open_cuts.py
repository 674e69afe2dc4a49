"""Opening a given mesh along some of its inner sides."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import EdgeGroup, Mesh, Unjoined
from mefisto.modules.geometry.outline import are_on_sides
from mefisto.modules.geometry.topology import (
    build_sides,
    connected_components,
    find_sides,
    half_edge_ends,
    is_boundary_side,
)


def open_along_sides(mesh: Mesh, pairs: Array) -> Mesh:
    """Open cracks along the sides `pairs`: each fan of cells between them gets its own vertex.

    An inner tip has a single fan, so the cut stays closed there. Both faces keep their groups.
    """
    sides = build_sides(mesh)
    cut = np.zeros(len(sides.ends), bool)
    cut[find_sides(sides, pairs)] = True
    inner = ~is_boundary_side(sides)
    on = np.isin(np.arange(len(mesh.vertices) + 1), pairs)

    # Half-side h starts at corner h. Across a whole side, one half's start is the other's end.
    whole = sides.halves[inner & ~cut & on[sides.ends].any(axis=1)]
    last = np.where(mesh.cells[whole // 4, 3] < 0, 2, 3)
    arrivals = np.where(whole % 4 == last, whole - last, whole + 1)
    links = np.column_stack([whole.ravel(), arrivals[:, ::-1].ravel()])
    old = mesh.cells.ravel()
    corners = np.flatnonzero(on[old])
    fans = connected_components(
        len(corners), *np.searchsorted(corners, links[on[old[links[:, 0]]]]).T
    )

    leaders = np.unique(fans)
    originals = old[corners[leaders]]
    extra = np.ones(len(leaders), bool)
    extra[np.unique(originals, return_index=True)[1]] = False
    numbers = np.where(extra, len(mesh.vertices) + np.cumsum(extra) - 1, originals)
    cells = old.copy()
    cells[corners] = numbers[np.searchsorted(leaders, fans)]
    source = np.append(np.arange(len(mesh.vertices)), originals[extra])
    parted = Mesh(mesh.vertices[source], cells.reshape(-1, 4), mesh.cell_groups)

    def map_sides(pairs: Array) -> tuple[Array, Array]:
        """Return the sides that these have become, in the same direction, and each one's row."""
        halves = sides.halves[find_sides(sides, pairs)]
        rows = np.nonzero(halves >= 0)[0]
        ends = half_edge_ends(parted, halves[halves >= 0])
        ends = np.where(source[ends[:, :1]] == pairs[rows, :1], ends, ends[:, ::-1])
        once = np.sort(np.unique(ends, axis=0, return_index=True)[1])
        return ends[once], rows[once]

    opened = sides.ends[cut & inner]
    shut = np.bincount(map_sides(opened)[1], minlength=len(opened)) < 2
    if shut.any():
        raise BadInput(
            f"the cut at {format_point(mesh.vertices[opened[shut.argmax()]].mean(axis=0))} is a "
            "single side between two tips, so it cannot open. Subdivide the mesh."
        )

    def update_group(group: EdgeGroup) -> EdgeGroup:
        lone = np.flatnonzero(np.isin(source, group.vertices))
        return dataclasses.replace(group, sides=map_sides(group.sides)[0], vertices=lone)

    bent, rows = map_sides(mesh.bends.sides)
    bends = dataclasses.replace(
        mesh.bends, sides=bent, carriers=mesh.bends.carriers[rows], spans=mesh.bends.spans[rows]
    )
    groups = tuple(map(update_group, mesh.edge_groups))
    return dataclasses.replace(
        mesh,
        vertices=parted.vertices,
        cells=parted.cells,
        edge_groups=groups,
        bends=bends,
        unjoined=_drop_cut_joints(mesh, pairs),
    )


def _drop_cut_joints(mesh: Mesh, pairs: Array) -> Unjoined:
    """Strike from the mesh's unjoined places those that lie on the cut sides: they are meant."""
    touching = mesh.unjoined.touching
    touching = touching[~are_on_sides(mesh, pairs, touching)]
    return dataclasses.replace(mesh.unjoined, touching=touching, beside_cuts=len(touching) > 0)
