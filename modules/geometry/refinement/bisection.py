"""Conforming refinement: bisecting some sides, and splitting the cells beside them by templates."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, CellGroup, Mesh, Shape
from mefisto.modules.geometry.curves import blend_side_offsets, evaluate_sides
from mefisto.modules.geometry.refinement.split_sides import SplitSides
from mefisto.modules.geometry.topology import next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex, require_unfolded

# A cell's corners are A, B, C, D; a is the middle of the side that starts at A; o is the centre.
# Each template is keyed by the sides that it halves, and serves for every turn of the cell.
LETTERS = "ABCDabcdo-"
TEMPLATES: dict[Shape, dict[str, str]] = {
    "triangle": {
        "a": "AaC- aBC-",
        "ab": "aBb- AaC- abC-",
        "abc": "Aac- aBb- cbC- bca-",
    },
    "quad": {
        "ac": "AacD aBCc",
        "ad": "Aaod aBCo doCD",
        "abcd": "Aaod aBbo obCc docD",
    },
}
OTHER_DIAGONAL = "aBb- Aab- AbC-"  # of "ab", where b halves the longer side


def find_cells_at_vertices(mesh: Mesh, vertices: Array) -> Array:
    """Find the cells that have one of these vertices."""
    chosen = np.zeros(len(mesh.vertices) + 1, bool)
    chosen[vertices] = True
    return np.flatnonzero(chosen[mesh.cells].view(np.int32))


def split_sides(mesh: Mesh, pairs: Array) -> Mesh:
    """Bisect the sides that join `pairs` (sides, 2), and return the conforming finer mesh."""
    return split_with_parents(mesh, pairs)[0]


def split_with_parents(mesh: Mesh, pairs: Array) -> tuple[Mesh, Array]:
    """Bisect the sides that join `pairs` (sides, 2). Return the mesh and each cell's parent.

    A quad must have an even number of them.

    Vertices keep their numbers. So do cells: one child takes its parent's, the others come last.
    """
    keys = np.unique(side_keys(pairs[:, 0], pairs[:, 1]))
    chains = SplitSides(np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), len(mesh.vertices), 2)
    vertices = [mesh.vertices, evaluate_sides(mesh, chains.ends, np.array([0.5]))[:, 0]]
    near = find_cells_at_vertices(mesh, chains.ends[:, 0])
    halved = chains.find(mesh.cells[near], next_corners(mesh.cells[near]))
    patterns = (halved >= 0) @ (1 << np.arange(4))
    cells, added, parents = mesh.cells.copy(), [], []
    waiting = patterns != 0

    for shape, count in CORNERS.items():
        alike = (mesh.cells[near, 3] < 0) == (shape == "triangle")
        for sides, template in TEMPLATES[shape].items():
            for turn in range(count):
                turned = (np.arange(4) + turn) % count
                pattern = sum(1 << int(turned["abcd".index(side)]) for side in sides)
                rows = np.flatnonzero(waiting & alike & (patterns == pattern))
                if not len(rows):
                    continue
                waiting[rows] = False
                nodes = np.full((len(rows), len(LETTERS)), -1, np.int32)
                nodes[:, :4] = mesh.cells[near[rows]][:, turned]
                nodes[:, 4:8] = chains.first + halved[rows][:, turned]
                if "o" in template:
                    nodes[:, 8] = sum(map(len, vertices)) + np.arange(len(rows))
                    across = nodes[:, [0, 2]] if sides == "ad" else nodes[:, :4]
                    vertices.append(_place_centres(mesh, near[rows], across))
                children = _apply_template(template, nodes)
                if sides == "ab":
                    lengths = abs(np.diff(as_complex(mesh.vertices[nodes[:, :3]])))
                    other = lengths[:, 1] > lengths[:, 0]
                    children[other] = _apply_template(OTHER_DIAGONAL, nodes[other])
                cells[near[rows]] = children[:, 0]
                added.append(children[:, 1:].reshape(-1, 4))
                parents.append(np.repeat(near[rows], children.shape[1] - 1))
    if waiting.any():
        raise ValueError("a quad cannot be split into quads along an odd number of its sides")

    parent = np.concatenate(parents)
    new_cells = len(cells) + np.arange(len(parent))
    fine = dataclasses.replace(
        mesh,
        vertices=np.concatenate(vertices),
        cells=np.concatenate([cells, *added]),
        cell_groups=inherit_groups(mesh, parent),
        edge_groups=chains.split_groups(mesh.edge_groups),
        bends=chains.split_bends(mesh.bends),
    )
    require_unfolded(fine, np.append(near[patterns != 0], new_cells))
    return fine, np.append(np.arange(len(cells)), parent)


def split_quads(mesh: Mesh, quads: Array) -> tuple[Mesh, Array]:
    """Split quads along their shorter diagonals. Return the mesh and each cell's parent."""
    corners, cells = mesh.cells[quads], mesh.cells.copy()
    z = as_complex(mesh.vertices[corners])
    is_turned = abs(z[:, 1] - z[:, 3]) < abs(z[:, 0] - z[:, 2])
    corners[is_turned] = np.roll(corners[is_turned], 1, axis=1)
    halves = np.column_stack([corners, np.full(len(quads), -1, np.int32)])
    cells[quads] = halves[:, [0, 1, 2, 4]]
    cells = np.vstack([cells, halves[:, [0, 2, 3, 4]]])
    split = dataclasses.replace(mesh, cells=cells, cell_groups=inherit_groups(mesh, quads))
    return split, np.append(np.arange(len(mesh.cells)), quads)


def inherit_groups(mesh: Mesh, parents: Array) -> tuple[CellGroup, ...]:
    """Extend the cell groups to new cells, which follow the mesh's own and have these parents."""
    new_cells = len(mesh.cells) + np.arange(len(parents))
    return tuple(
        dataclasses.replace(
            group, cells=np.append(group.cells, new_cells[np.isin(parents, group.cells)])
        )
        for group in mesh.cell_groups
    )


def _apply_template(template: str, nodes: Array) -> Array:
    """Make the children (cells, children, 4) that a template spells, from each cell's nodes."""
    return nodes[:, [[LETTERS.index(letter) for letter in child] for child in template.split()]]


def _place_centres(mesh: Mesh, quads: Array, across: Array) -> Array:
    """Place the new vertex inside each quad, at the mean of `across` plus the cell's bulge.

    The middle of a diagonal makes the child at its end similar to the parent.
    """
    bulge = blend_side_offsets(mesh, "quad", quads, np.array([[0.5, 0.5]]))[:, 0]
    return np.asarray(mesh.vertices[across].mean(axis=1) + bulge)
