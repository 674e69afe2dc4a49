"""The mesh with its groups, and the model on it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CellGroup, EdgeGroup, Mesh
from mefisto.interfaces.points import Points, Sides
from mefisto.modules.geometry.curves import find_bends
from mefisto.modules.geometry.topology import build_sides, is_boundary_side
from mefisto.modules.geometry.validity import cell_centres
from mefisto.modules.plotting.facets import bounds
from mefisto.modules.plotting.figure import (
    INK,
    draw_lines,
    is_users,
    new_plan_axes,
    parent_figure,
    shorten_label,
)
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene
from mefisto.modules.plotting.shading import sample_true_sides, shade_cells

MAX_GROUPS = 12  # of each sort in the legend
MAX_NUMBERS = 1500
_AREAS = ["#cfe2f3", "#fde3c4", "#d5ecd0", "#e6d8f0", "#fbf3bd", "#f6d3d8", "#cdeeea", "#e4dccf"]
_EDGES = ["#1f77b4", "#2ca02c", "#9467bd", "#e6a700", "#17becf", "#e377c2", "#8c564b", "#8fb000"]


def mesh(scene: Scene, options: Options) -> Figure:
    """Draw the mesh with its groups, the case's fixes and loads, and any numbers asked for."""
    drawn = scene.product(Mesh)
    sides = build_sides(drawn)
    outline = sample_true_sides(drawn, sides.ends[is_boundary_side(sides)])
    box = np.reshape(options.window, (2, 2)) if options.window else bounds(outline.reshape(-1, 2))
    facts = drawn.summary()
    heading = [f"{facts[key]:,} {key}" for key in ("triangles", "quads", "vertices") if facts[key]]
    margin = 0 if options.window else 0.1 if scene.case else 0.03  # a case's symbols need room
    axes = new_plan_axes(box, *heading, margin=margin, bar=False)
    shade_cells(axes, drawn, sides, np.arange(len(drawn.cells)), facecolor="#eef1f5")
    weight = 0.4 if options.window else float(np.clip(25 / len(drawn.cells) ** 0.5, 0.05, 0.5))
    bent = find_bends(drawn.bends, sides.ends) >= 0
    for chosen in bent, ~bent:
        draw_lines(axes, sample_true_sides(drawn, sides.ends[chosen]), "#6b7480", weight)
    draw_lines(axes, outline, width=0.9)
    legend = list(_draw_groups(axes, drawn, sides))
    if scene.case:
        from mefisto.modules.plotting.symbols import draw_symbols

        legend += draw_symbols(axes, scene, options, box)
    if options.numbers:
        _draw_numbers(
            axes, cell_centres(drawn, np.arange(len(drawn.cells))), box, "#1f5fa8", "cells"
        )
    if options.points or options.numbers:
        xy = scene.product(Points).xy if options.points else drawn.vertices
        axes.plot(*xy.T, "o", color=INK, markersize=2.5, zorder=6)
        _draw_numbers(axes, xy, box, INK, "points" if options.points else "vertices")
    figure = parent_figure(axes)
    if not is_users(axes):
        _add_legend(figure, legend)
    elif legend:
        axes.legend(*zip(*legend, strict=True))
    return figure


def _draw_groups(axes: Axes, mesh: Mesh, sides: Sides) -> Iterator[tuple[Artist, str]]:
    """Draw the groups, the larger underneath so that all show, and yield their legend entries."""
    areas = sorted((g for g in mesh.cell_groups if len(g.cells)), key=lambda g: -len(g.cells))
    for index, area in enumerate(areas[: 10 * MAX_GROUPS]):
        patch = shade_cells(axes, mesh, sides, area.cells, facecolor=_AREAS[index % len(_AREAS)])
        yield from _legend_entry(patch, area, index, len(areas))
    named = (g for g in mesh.edge_groups if not g.name.endswith(".boundary"))  # parts' outlines
    edges = sorted(named, key=lambda group: -len(group.sides))
    for index, edge in enumerate(edges[: 10 * MAX_GROUPS]):
        colour = _EDGES[index % len(_EDGES)]
        line = draw_lines(axes, sample_true_sides(mesh, edge.sides), colour, 2.2, zorder=3)
        lone = np.vstack([mesh.vertices[edge.vertices], edge.points])
        axes.plot(*lone.T, "o", color=colour, markersize=4.5, zorder=3)
        yield from _legend_entry(line, edge, index, len(edges))


def _legend_entry(
    artist: Artist, group: CellGroup | EdgeGroup, index: int, count: int
) -> Iterator[tuple[Artist, str]]:
    """Yield a group's legend entry if there is room; the last says how many are left out."""
    if index < MAX_GROUPS:
        more = f" (and {count - MAX_GROUPS} more groups)" * (index + 1 == MAX_GROUPS < count)
        yield artist, shorten_label(group.name or str(group.number), 30) + more


def _draw_numbers(axes: Axes, xy: Array, box: Array, colour: str, what: str) -> None:
    """Write the index of each point within the box; refuse more than can be read."""
    seen = np.flatnonzero(((xy >= box[0]) & (xy <= box[1])).all(axis=1))
    if len(seen) > MAX_NUMBERS:
        raise BadInput(
            f"the numbers of {len(seen):,} {what} could not be read. Choose a `window` that holds "
            f"at most {MAX_NUMBERS}."
        )
    size = float(np.clip(90 / max(len(seen), 1) ** 0.5, 4, 9))
    for index in seen:
        centred = what == "cells"
        axes.annotate(
            str(index),
            xy[index],
            (0, 0) if centred else (2, 2),
            textcoords="offset points",
            ha="center" if centred else "left",
            va="center" if centred else "bottom",
            style="italic" if centred else "normal",
            color=colour,
            fontsize=size,
            zorder=7,
        ).set_in_layout(False)


def _add_legend(figure: Figure, legend: list[tuple[Artist, str]]) -> None:
    """Put a legend under the picture, on a figure that grows to hold it."""
    if legend:
        artists, names = zip(*legend, strict=True)
        width, height = figure.get_size_inches()
        columns = int(np.clip(width / (0.7 + 0.068 * max(map(len, names))), 1, 5))
        figure.legend(artists, names, loc="outside lower center", ncols=columns)
        figure.set_size_inches(width, height + 0.1 + 0.19 * -(-len(names) // columns))
