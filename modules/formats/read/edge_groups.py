"""A file's groups of edge elements and of nodes, as groups of the cells' sides."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import listing, warn
from mefisto.interfaces.mesh import EdgeGroup
from mefisto.modules.formats.read.raw_mesh import ABSENT, ElementBlock, GroupKey, RawMesh
from mefisto.modules.geometry.topology import side_keys


def sort_unique(values: Array) -> Array:
    """Sort the values and drop repeats: far quicker than `np.unique` if nearly in order."""
    ranked = np.sort(values, kind="stable")
    return ranked.compress(np.diff(ranked, prepend=-1) != 0)


def side_columns(block: ElementBlock) -> list[list[int]]:
    """List, for each side of the block's cells, the columns of its nodes from end to end."""
    corners, within = block.kind.corners, block.kind.order - 1
    return [
        [side, *range(corners + side * within, corners + (side + 1) * within), (side + 1) % corners]
        for side in range(corners)
    ]


def build_edge_groups(
    raw: RawMesh, cells: list[ElementBlock], plane: Array, used: Array, vertex_of: Array, file: str
) -> tuple[EdgeGroup, ...]:
    """Convert a file's groups of edges and nodes to groups of sides, and warn of stray members.

    `used` flags the nodes of `cells`, and `vertex_of` is -1 for a node that is no corner.
    """
    edges, nodes = _collect_members(raw)
    marked = np.zeros(len(plane), bool)
    for members in (*edges.values(), *nodes.values()):
        marked[members] = True
    sides, outer = _find_marked_sides(marked, cells)
    keys = side_keys(sides[:, 0], sides[:, 1])

    errors = {title: raw.element_errors.get(title[0], "") for title in edges}
    for (name, _), members in nodes.items():
        for title in (title for title in edges if name and title[0] == name):
            if not np.isin(members[vertex_of[members] >= 0], edges[title]).all():
                errors[title] = (
                    f"{file} gives this name to edges and also to other nodes. Rename one of them."
                )
    groups, astray = [], []
    for title, pairs in edges.items():
        wanted = sort_unique(side_keys(pairs[:, 0], pairs[:, 1]))
        places = np.searchsorted(keys, wanted)
        places = places[places < len(keys)]
        places = places[keys[places] == wanted[: len(places)]]
        if lost := len(wanted) - len(places):
            astray.append(f"{lost} of {len(wanted)} in {_describe_group(title)}")
            errors[title] = (
                f"in {file}, {lost} of its {len(wanted)} edges are no side of a cell. Embed them "
                "in the surface or take them out of the group, or choose the sides with `where`."
            )
        if len(places):
            groups.append(EdgeGroup(*title, vertex_of[sides[places, :2]], fault=errors[title]))
    if astray:
        warn(
            f"{file}: groups with edges that are no side of a cell cannot be used: "
            f"{listing(astray, 10)}."
        )

    names = {name for name, _ in edges if name}
    numbers = {number for _, number in edges if number is not None}
    astray = []
    for (name, number), members in nodes.items():
        if name in names:
            continue
        held = members[used[members]]
        if len(held) < len(members):
            lost = len(members) - len(held)
            astray.append(f"{lost} of {len(members)} in {_describe_group((name, number))}")
        number = None if number in numbers else number
        if len(held) and (name or number is not None):
            group = _build_node_group((name, number), held, sides, outer, plane, vertex_of)
            groups.append(dataclasses.replace(group, fault=raw.node_errors.get(name, "")))
    if astray:
        warn(f"{file}: nodes that belong to no cell are left out: {listing(astray, 10)}.")
    return tuple(groups)


def _describe_group(title: GroupKey) -> str:
    """Name a group for a message, by its name or else its number."""
    return f'"{title[0]}"' if title[0] else f"group {title[1]}"


def _collect_members(raw: RawMesh) -> tuple[dict[GroupKey, Array], dict[GroupKey, Array]]:
    """Collect the ends of each group's edge elements, and each group's nodes and point elements."""
    ends = np.full((raw.count, 2), -1, np.int32)
    for kind, nodes, elements in raw.blocks:
        if kind.corners <= 2:
            ends[elements, : kind.corners] = nodes[:, : kind.corners]
    edges, lone = {}, {title: list(parts) for title, parts in raw.node_groups.items()}
    for title, parts in raw.element_groups.items():
        members = np.concatenate(parts)
        pairs = ends[members[ends[members, 0] >= 0]]
        points = pairs[:, 1] < 0
        if not points.all():
            edges[title] = pairs[~points]
        if points.any():
            lone.setdefault(title, []).append(pairs[points, 0])
    return edges, {title: sort_unique(np.concatenate(parts)) for title, parts in lone.items()}


def _find_marked_sides(marked: Array, cells: list[ElementBlock]) -> tuple[Array, Array]:
    """Find the sides with both ends marked, by rising key, and tell which are on the boundary.

    A side is given by its ends, then the nodes between them.
    """
    width = 1 + max(block.kind.order for block in cells)
    parts = []
    for block in cells:
        at_corners = marked[block.nodes[:, : block.kind.corners]]
        for first, *within, last in side_columns(block):
            rows = block.nodes[at_corners[:, first] & at_corners[:, last]]
            sides = np.full((len(rows), width), ABSENT, np.int32)
            sides[:, : 2 + len(within)] = rows[:, [first, last, *within]]
            parts.append(sides)
    sides = np.concatenate(parts)
    keys = side_keys(sides[:, 0], sides[:, 1])
    # Between cells of different orders, the side with more nodes counts.
    order = np.lexsort([(sides == ABSENT).sum(axis=1), keys])
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1) != 0)
    return sides[order[firsts]], np.diff(firsts, append=len(keys)) == 1


def _build_node_group(
    title: GroupKey, nodes: Array, sides: Array, outer: Array, plane: Array, vertex_of: Array
) -> EdgeGroup:
    """Make a group of the sides whose nodes are all among these, and of the nodes left over.

    An inner side does not count if both its ends lie on the group's boundary sides: it only cuts
    a corner, or crosses a thin body.
    """
    member = np.zeros(len(plane) + 1, bool)
    member[nodes] = member[ABSENT] = True
    chosen = np.flatnonzero(member[sides[:, 0]])
    chosen = chosen[member[sides[chosen]].all(axis=1)]
    on_outline = np.zeros(len(plane), bool)
    on_outline[sides[chosen[outer[chosen]], :2]] = True
    whole = sides[chosen[outer[chosen] | ~on_outline[sides[chosen, :2]].all(axis=1)]]
    member[whole] = False
    others = nodes[member[nodes]]
    vertices = vertex_of[others]
    return EdgeGroup(
        *title, vertex_of[whole[:, :2]], vertices[vertices >= 0], plane[others[vertices < 0]]
    )
