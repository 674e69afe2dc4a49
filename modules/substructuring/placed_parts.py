"""Each part of a case, with its place in the outer mesh."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.substructuring.axes import Axes


@dataclass(frozen=True)
class PlacedPart:
    """A macro-element with its name, its axes and its cells in the outer mesh."""

    name: str
    axes: Axes
    macro: Macro
    skin: Array  # the outer cells that stand for its skin

    @property
    def outline(self) -> Array:
        """The part's boundary (sides, 3, 2) in the outer axes."""
        return self.axes.place_points(self.macro.exterior.outline)

    def vertices_in(self, mesh: Mesh) -> Array:
        """Map the part's vertices to the outer ones; -1 beyond the skin, and for the vertex -1."""
        inner = self.macro.interior.mesh
        outer = np.full(len(inner.vertices) + 1, -1)
        outer[inner.cells[self.macro.exterior.skin]] = mesh.cells[self.skin]
        return outer


def count_skin_cells(parts: Parts) -> int:
    """Count the cells of all the parts' skins."""
    return sum(len(parts.macros[placement.source].exterior.skin) for placement in parts.placements)


def count_own_cells(mesh: Mesh, parts: Parts | None) -> int:
    """Count the cells of an outer mesh that are the case's own, and no part's."""
    count = len(mesh.cells) - (count_skin_cells(parts) if parts else 0)
    require(count >= 0, "the mesh is not that of these parts.")
    return count


def place_parts(parts: Parts | None, first: int) -> list[PlacedPart]:
    """List the placed parts, with the cells of their skins numbered from `first`."""
    placed = []
    for placement in parts.placements if parts else ():
        assert parts
        macro = parts.macros[placement.source]
        skin = first + np.arange(len(macro.exterior.skin))
        placed.append(
            PlacedPart(placement.name, Axes(placement.rotate, placement.translate), macro, skin)
        )
        first += len(skin)
    return placed


def list_placed_parts(mesh: Mesh, parts: Parts | None) -> list[PlacedPart]:
    """List the placed parts of an outer mesh, whose skins follow the case's own cells."""
    return place_parts(parts, count_own_cells(mesh, parts))
