"""Fixes, ties and loads, as the symbols of a drawing."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.terms import Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, warn
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.assembly import evaluate_coefficients
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.places import select_cells, select_edges
from mefisto.modules.geometry.topology import half_edge_ends
from mefisto.modules.plotting.figure import shorten_label
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene
from mefisto.modules.plotting.shading import shade_cells

MAX_LEGEND_ENTRIES = 16  # of fixes, and of loads, in the legend
_HELD = ["#1c2430", "#3b6ea5", "#2e7d5b", "#7d8794", "#6a4c93"]
_LOADED = ["#d62728", "#f07f13", "#b5179e", "#8c2d04"]
_TRIANGLE = np.array([0, 1 + 0.6j, 1 - 0.6j])  # with its tip on the edge, and the normal as 1
_RING = 0.55 + 0.4 * np.exp(2j * np.pi * np.arange(16) / 16)
_WEDGE = np.array([0.15, 0.75 + 0.4j, 0.55, 0.75 - 0.4j])
_ZIGZAG = np.array([0, 0.3, 0.45 + 0.4j, 0.75 - 0.4j, 1.05 + 0.4j, 1.35 - 0.4j, 1.5, 1.8])
_PLACES = ("on", "in", "at", "where", "to")


def draw_symbols(
    axes: Axes, scene: Scene, options: Options, box: Array
) -> list[tuple[Artist, str]]:
    """Draw the fixes, ties and loads, and return their entries in the legend.

    If the model is wrong this only warns, so that the mesh is still drawn.
    """
    try:
        pen = _Pen(axes, scene, scene.space, 0.022 * float(np.ptp(box, axis=0).max()))
        return [
            *list(pen.conditions())[:MAX_LEGEND_ENTRIES],
            *list(pen.loads(options))[:MAX_LEGEND_ENTRIES],
        ]
    except BadInput as error:
        warn(f"not every fix and load is drawn: {error}")
        return []


@dataclass
class _Pen:
    """A painter of the symbols of one model's conditions and loads, at one size."""

    axes: Axes
    scene: Scene
    space: Space
    size: float  # of a symbol

    def conditions(self) -> Iterator[tuple[Artist, str]]:
        """Draw each fix, tie and relation, and yield its legend entry."""
        assert self.scene.case
        entries = {
            (stated.kind, stated.entry): stated for stated in self.scene.case.conditions.conditions
        }
        for index, ((kind, number), condition) in enumerate(entries.items()):
            colour, shape = _HELD[index % len(_HELD)], _TRIANGLE if kind == "fix" else _RING
            for place in filter(None, [*(probe.place for probe in condition.probes), condition.to]):
                self._mark(place, shape, colour, "xx")
            words = self._describe(f"[[{kind}]] {number}")
            yield _legend_marker("^" if kind == "fix" else "o", colour), words

    def loads(self, options: Options) -> Iterator[tuple[Artist, str]]:
        """Draw each load and spring, and yield its legend entry.

        Forces in the plane are arrows, to scale within one load. Others mark their place.
        """
        case = self.scene.case
        assert case
        entries: dict[str, list[Term]] = {}
        for term in (*case.linear.terms, *case.outputs.supports):
            if options.case is None or combination_factor(
                term.case, options.case, case.linear.combinations
            ):
                listed = entries.setdefault(term.label.partition(",")[0], [])
                listed += [term] * (term not in listed)
        for index, (label, terms) in enumerate(entries.items()):
            colour, place = _LOADED[index % len(_LOADED)], terms[0].place
            if label.startswith("[[spring]]"):
                colour = _HELD[(index + 1) % len(_HELD)]
                patch = self._mark(place, _ZIGZAG, colour, "++")
                yield (
                    patch or _legend_marker("s" if place.at else r"$\approx$", colour),
                    self._describe(label),
                )
            elif self._draw_forces([term for term in terms if term.role == "load"], colour):
                yield _legend_marker(r"$\rightarrow$", colour), self._describe(label)
            else:
                patch = self._mark(place, _WEDGE, colour, "..")
                yield (
                    patch or _legend_marker("o" if place.at else "v", colour),
                    self._describe(label),
                )

    def _describe(self, label: str) -> str:
        """Describe a table of the case as it is written, less its place."""
        assert self.scene.case
        name, _, number = label.removeprefix("[[").partition("]] ")
        tables = self.scene.case.document.get(name, [])
        if not number.isdigit() or int(number) > len(tables):
            return shorten_label(label)
        table: dict[str, Any] = tables[int(number) - 1]
        words = [
            str(value) if key == "support" else f"{key} = {_format_value(value)}"
            for key, value in table.items()
            if key not in (*_PLACES, "terms", "case")
        ]
        case = f" ({table['case']})" if "case" in table else ""
        return shorten_label(f"{name} {number}{case}{': ' * bool(words)}{', '.join(words)}", 44)

    def _mark(self, place: Place, shape: Array, colour: str, hatch: str) -> Artist | None:
        """Mark a place with a symbol; if it is an area, hatch it and return the hatching."""
        mesh, sides = self.space.mesh, self.space.points.sides
        if place.key == "in":
            style = {"facecolor": "none", "edgecolor": colour, "hatch": hatch, "alpha": 0.45}
            return shade_cells(self.axes, mesh, sides, select_cells(mesh, place), **style)
        if place.at is not None:
            lone, z, normals = np.array([place.at]), np.empty(0), np.empty(0)
        else:
            edges = select_edges(mesh, sides, place, with_nodes=True)
            lone = np.vstack([mesh.vertices[edges.vertices], edges.points])
            z, normals = self._sample_sides(half_edge_ends(mesh, edges.halves[:, 0]))
        marker = "^" if shape is _TRIANGLE else "s" if shape is _ZIGZAG else "o"
        self.axes.plot(*lone.T, marker, color=colour, mec="white", markersize=9, zorder=5)
        corners = z[:, None] + self.size * normals[:, None] * shape
        polygons = list(np.stack([corners.real, corners.imag], axis=-1))
        if shape is _ZIGZAG:
            self.axes.add_collection(LineCollection(polygons, color=colour, linewidth=1, zorder=4))
        else:
            self.axes.add_collection(PolyCollection(polygons, color=colour, linewidth=0, zorder=4))
        return None

    def _sample_sides(self, pairs: Array) -> tuple[Array, Array]:
        """Find evenly spaced points of some sides and their outward normals, both complex."""
        count = 1 + 3000 // max(len(pairs), 1)
        fractions = (np.arange(count) + 0.5) / count
        z, tangents = (
            evaluate_sides(self.space.mesh, pairs, fractions, order).reshape(-1, 2) @ [1, 1j]
            for order in (0, 1)
        )
        kept = _thin_points(z, 1.7 * self.size)
        return z[kept], -1j * tangents[kept] / abs(tangents[kept])

    def _draw_forces(self, terms: list[Term], colour: str) -> bool:
        """Draw the in-plane forces of some load terms as arrows, and tell whether there are any."""
        scene, space = self.scene, self.space
        if scene.motion is None or not terms:
            return False
        assert scene.case
        tests = [
            (FieldDerivative(name, test=True),) for name in scene.outputs.vectors[scene.motion]
        ]
        zones = MaterialRegions(space.mesh, scene.case.linear.materials, space.unknowns)
        if stations := scene.case.linear.stations:  # a load that varies is drawn as it ends
            zones = zones.with_variables({stations.variable: stations.values[-1]})
        place, samples = terms[0].place, []
        rule = 59 if place.key == "on" else 8 if len(space.mesh.cells) < 2000 else 1
        degrees = dict.fromkeys(terms[0].degrees, (rule, rule))
        finely = [dataclasses.replace(term, degrees=degrees, bounds=()) for term in terms]
        for sample, coefficients in evaluate_coefficients(space, zones, finely, fitted=False):
            fx, fy = (np.real(coefficients.get(test, 0.0)) for test in tests)
            normal = (
                0j if sample.sides is None else sample.look_up("nx") + 1j * sample.look_up("ny")
            )
            parts = np.broadcast_arrays(
                sample.look_up("x") + 1j * sample.look_up("y"), fx + 1j * fy, normal
            )
            samples.append(np.reshape(parts, (3, -1)))
        z, forces, normals = np.hstack(samples) if samples else np.zeros((3, 0), complex)
        if not forces.any():
            return False
        kept = _thin_points(z, self.size * (5 if place.key == "in" else 1.5))
        steps = forces[kept] / abs(forces).max() * self.size * (2.4 if place.key == "in" else 3.6)
        # An arrow that pushes on an edge ends there. One along it stands a little off.
        outward = (steps * normals[kept].conj()).real
        tails = z[kept] - steps * (outward < -0.2 * abs(steps))
        sliding = (abs(outward) <= 0.2 * abs(steps)) & (place.key == "on")
        steps = np.where(sliding, 0.36 * steps, steps)
        tails += sliding * (0.6 * self.size * normals[kept] - steps / 2)
        self.axes.quiver(
            *(tails.real, tails.imag, steps.real, steps.imag),
            color=colour,
            angles="xy",
            scale_units="xy",
            scale=1,
            units="inches",
            width=0.03 if place.at else 0.016,
            headwidth=4,
            zorder=5,
        )
        return True


def _thin_points(z: Array, gap: float) -> Array:
    """Choose points from the lower left, each at least `gap` from those before; give indices."""
    fine = (z - z[:1]) * 8 / gap
    left = np.unique(np.rint(fine.real) + 1j * np.rint(fine.imag), return_index=True)[1]
    kept: list[int] = []
    while len(left) and len(kept) < 1000:
        kept.append(left[0])
        left = left[abs(z[left] - z[left[0]]) >= gap]
    return np.array(kept, int)


def _legend_marker(marker: str, colour: str) -> Line2D:
    """Make a marker for the legend."""
    return Line2D([], [], marker=marker, color=colour, linestyle="", markersize=8)


def _format_value(value: Any) -> str:
    """Format a value of the case for the legend."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if type(value) in (int, float) else str(value).replace("'", "")
