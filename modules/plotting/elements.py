"""An element's unknowns, and its basis functions on the reference cell."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mefisto.interfaces.basis import Basis, ReferenceBasis
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.errors import CheckFailed
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.elements.dof_layout import dof_layout, side_steps
from mefisto.modules.elements.polynomials import tabulate_basis
from mefisto.modules.elements.reference import corners, lattice
from mefisto.modules.plotting.colours import ColourBands, add_colour_bar
from mefisto.modules.plotting.contours import fill_contours
from mefisto.modules.plotting.facets import triangulate_lattice
from mefisto.modules.plotting.figure import INK, draw_lines, new_figure, shorten_label
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

FINENESS = 28
_MARKS: dict[str, dict[str, Any]] = {
    "value": {"marker": "o", "markersize": 6},
    "first derivatives": {"marker": "o", "markersize": 12, "fillstyle": "none"},
    "second derivatives": {"marker": "o", "markersize": 18, "fillstyle": "none"},
    "normal derivative": {"marker": "|", "markersize": 14, "markeredgewidth": 1.6},
}


def basis(scene: Scene, options: Options) -> Figure:
    """Draw each element's degrees of freedom, and the contours of each basis function."""
    chosen = _choose_elements(scene, options)
    counts = [len(member.element.dofs) for member in chosen]
    columns = max(3, min(max(counts), int(np.ceil(1.15 * max(counts) ** 0.5))))
    rows = [max(2, -(-count // columns)) for count in counts]
    names = [
        f"{shorten_label(member.element.name)}: {count} unknown{'s' * (count > 1)}"
        for member, count in zip(chosen, counts, strict=True)
    ]
    figure = new_figure(1.15 * columns + 2.9, 1.3 * sum(rows) + 1.1, "; ".join(names))
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(sum(rows), columns + 1, width_ratios=[2.4] + [1] * columns)
    bands, panels = ColourBands(np.linspace(-1.05, 1.05, 22).round(2), -1, 1, "RdBu_r"), []
    for functions, first, height in zip(chosen, np.cumsum([0, *rows]), rows, strict=False):
        element = functions.element
        _draw_dofs(_add_cell_axes(figure, grid[first : first + height, 0], element), element)
        points = lattice(element.shape, FINENESS) / FINENESS
        triangles, table = (
            triangulate_lattice(element.shape, FINENESS)[0],
            tabulate_basis(functions, points).T,
        )
        for index, (dof, values) in enumerate(zip(element.dofs, table, strict=False)):
            axes = _add_cell_axes(
                figure, grid[first + index // columns, 1 + index % columns], element
            )
            fill_contours(axes, points, triangles, values / abs(values).max(), bands)
            axes.plot(*dof_layout(element).points[index], "o", color=INK, markersize=3.5, zorder=4)
            axes.set_title(f"{dof.code} at ({dof.at[0]}, {dof.at[1]})", fontsize=7.5, pad=2)
            panels.append(axes)
    bar = add_colour_bar(panels, bands, "each function over its greatest size", below=True)
    bar.set_ticks([0.5, 5.5, 10.5, 15.5, 20.5], labels=[*map(bands.text, (-1, -0.5, 0, 0.5, 1))])
    return figure


def _choose_elements(scene: Scene, options: Options) -> list[ReferenceBasis]:
    """Choose the element that is named, or else those of the case that its cells use."""
    derived: Basis = scene.element(options.element) if options.element else scene.product(Basis)
    if failures := derived.failures():
        raise CheckFailed(failures[0])
    indices = [choices[0] for choices in derived.by_unknown.values()]
    if scene.case and not options.element:
        mesh = scene.product(Mesh)
        every = [index for choices in derived.by_unknown.values() for index in choices]
        used = [
            index for index in every if len(mesh.cells_of(derived.elements[index].element.shape))
        ]
        indices = used or indices
    return [derived.elements[index] for index in dict.fromkeys(indices)]


def _add_cell_axes(figure: Figure, where: Any, element: Element) -> Axes:
    """Add a panel that shows the outline of an element's reference cell."""
    axes = figure.add_subplot(where, aspect="equal", xlim=(-0.06, 1.06), ylim=(-0.06, 1.06))
    axes.set(xticks=[], yticks=[], frame_on=False)
    vertices = corners(element.shape)
    draw_lines(axes, np.vstack([vertices, vertices[:1]])[None], zorder=3)
    return axes


def _draw_dofs(axes: Axes, element: Element) -> None:
    """Draw dofs in the usual symbols: a dot for a value, a ring for each order of derivatives."""
    layout, used = dof_layout(element), {}
    axes.set(xlim=(-0.2, 1.2), ylim=(-0.2, 1.2))
    axes.fill(*corners(element.shape).T, color="#e8eef6")
    for dof, location, point, order in zip(
        element.dofs, layout.locations, layout.points, layout.orders, strict=True
    ):
        words = list(_MARKS)[3 if dof.code == "DN" else order]
        used[words] = Line2D([], [], color=INK, linestyle="", **_MARKS[words])
        if dof.code == "DN":
            dx, dy = side_steps(element.shape)[location.number]
            tip = point + 0.14 * np.array([dy, -dx]) / np.hypot(dx, dy)
            draw_lines(axes, np.array([[point, tip]]), width=1.6)
        else:
            axes.plot(*point, color=INK, zorder=4, **_MARKS[words])
    axes.legend(used.values(), used, loc="upper center", bbox_to_anchor=(0.5, 0), labelspacing=1.1)
