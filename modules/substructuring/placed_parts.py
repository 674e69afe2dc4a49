"""Each part of a case, with its place in the outer mesh."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.substructuring.axes import Axes


@dataclass(frozen=True)
class Placed:
    name: str
    axes: Axes
    macro: Macro
    skin: Array  # the outer cells that stand for its skin

    @property
    def outline(self) -> Array:
        return self.axes.placed(self.macro.exterior.outline)

    def vertices_in(self, mesh: Mesh) -> Array:
        """The outer vertex of each of its own; -1 beyond the skin, and for the vertex -1."""
        inner = self.macro.interior.mesh
        outer = np.full(len(inner.vertices) + 1, -1)
        outer[inner.cells[self.macro.exterior.skin]] = mesh.cells[self.skin]
        return outer


def skin_cells(parts: Parts) -> int:
    return sum(len(parts.macros[each.source].exterior.skin) for each in parts.placements)


def own_cells(mesh: Mesh, parts: Parts | None) -> int:
    """How many of an outer mesh's cells are the case's own."""
    count = len(mesh.cells) - (skin_cells(parts) if parts else 0)
    require(count >= 0, "the mesh is not that of these parts.")
    return count


def placed_parts(parts: Parts | None, first: int) -> list[Placed]:
    """`first` is the number of the first cell of the first skin."""
    placed = []
    for each in parts.placements if parts else ():
        assert parts
        macro = parts.macros[each.source]
        skin = first + np.arange(len(macro.exterior.skin))
        placed.append(Placed(each.name, Axes(each.rotate, each.translate), macro, skin))
        first += len(skin)
    return placed


def parts_in(mesh: Mesh, parts: Parts | None) -> list[Placed]:
    return placed_parts(parts, own_cells(mesh, parts))
