"""The materials in each cell. A zone is the cells that the same `[[material]]` tables cover."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, listing, point_text
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower
from mefisto.modules.expressions.evaluation import on_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import Sites, whole_cells_in
from mefisto.modules.geometry.cell_maps import find_true_centres
from mefisto.modules.geometry.level_sets import find_switches
from mefisto.modules.geometry.validity import centres


class MissingValue(BadInput):
    pass


def partition(
    mesh: Mesh, places: Sequence[Place], labels: Sequence[str]
) -> tuple[Array, list[list[int]]]:
    """The zone of each cell, and for each zone the places that cover it."""
    zone, covering = np.zeros(len(mesh.cells), np.int32), [list[int]()]
    for index, (place, label) in enumerate(zip(places, labels, strict=True)):
        if place == Place():
            covering = [[*each, index] for each in covering]
            continue
        with about(label):
            cells = whole_cells_in(mesh, place)
        touched = np.flatnonzero(np.bincount(zone[cells]))
        zone[cells] = len(covering) + np.searchsorted(touched, zone[cells])
        covering += [[*covering[each], index] for each in touched]
    return zone, covering


def grouped(labels: Array) -> Iterator[tuple[int, Array | slice]]:
    """Each label, and where it stands."""
    if len(labels) and labels.min() == labels.max():
        yield int(labels[0]), slice(None)
    elif len(labels):
        order = np.argsort(labels, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[members[0]]), members


class Zones:
    def __init__(self, mesh: Mesh, materials: Materials, unknowns: Sequence[str]) -> None:
        self.mesh, self.materials, self.unknowns = mesh, materials, unknowns
        entries = materials.entries
        self.of_cells, self._covering = partition(
            mesh, [e.place for e in entries], [e.label for e in entries]
        )
        self._switches: list[dict[Expr, Expr]] = [{} for _ in self._covering]
        for switch in dict.fromkeys(find_switches(v for e in entries for v in e.values.values())):
            self._part_zones(switch)
        self._values: dict[tuple[int, str], Expr] = {}
        self._variables: dict[str, Expr] = {}
        self._kept: Array | None = None

    def _part_zones(self, switch: Expr) -> None:
        """Part the zones along a condition by which a value jumps, as the mesh is cut there.

        A point on the border then has the value of the cell from which it is seen.
        """
        middles = find_true_centres(self.mesh, np.arange(len(self.of_cells)))
        verdicts = on_points(switch, middles) == 1
        if verdicts.all() or not verdicts.any():  # it may guard a formula on the boundary
            return
        labels, self.of_cells = np.unique(2 * self.of_cells + verdicts, return_inverse=True)
        self._covering = [self._covering[label // 2] for label in labels]
        self._switches = [
            self._switches[label // 2] | {switch: tree.number(label % 2)} for label in labels
        ]

    def _parse(self, text: str, zone: int) -> Expr:
        """Read a material's value, with its switches as they stand in a zone."""
        return tree.rewrite(parse(text), lambda node, _: self._switches[zone].get(node))

    def given(self, variables: Mapping[str, float]) -> Self:
        """The same zones, where `time` or `omega` has a value."""
        zones = copy.copy(self)
        zones._variables = {name: tree.number(value) for name, value in variables.items()}
        return zones

    def within(self, cells: Array) -> Self:
        """The same zones, where sites in any other cell are passed over."""
        zones = copy.copy(self)
        zones._kept = np.isin(np.arange(len(self.of_cells)), cells, kind="table")
        return zones

    def split(self, sites: Sites) -> Iterator[tuple[int, Sites]]:
        if self._kept is not None:
            sites = sites.only(self._kept[sites.cells])
        for zone, members in grouped(self.of_cells[sites.cells]):
            yield zone, sites.only(members)

    def written_out(self, expression: Expr, zone: int, keys: Collection[str]) -> Expr:
        """With the zone's values for these keys alone, of which none refers to itself."""
        texts = {n: self._given(n, zone)[0] for n in tree.names_in(expression) if n in keys}
        found = {
            n: self.written_out(self._parse(text, zone), zone, keys)
            for n, text in texts.items()
            if text
        }
        return tree.substitute(expression, found) if found else expression

    def resolve(self, expression: Expr, zone: int) -> Expr:
        """With the zone's values for the material keys, and then its operators carried out."""
        lowered = lower(self._substituted(expression, zone, ()), self.unknowns)
        return tree.substitute(lowered, self._variables) if self._variables else lowered

    def _substituted(self, expression: Expr, zone: int, pending: tuple[str, ...]) -> Expr:
        keys = [name for name in tree.names_in(expression) if name in self.materials.defaults]
        for key in keys:
            if key in pending:
                raise BadInput(f"these material keys refer to one another: {listing(pending)}.")
            if (zone, key) not in self._values:
                text, _ = self._given(key, zone)
                if text is None:
                    raise self._missing([*pending, key], zone)
                self._values[zone, key] = self._substituted(
                    self._parse(text, zone), zone, (*pending, key)
                )
        return tree.substitute(expression, {key: self._values[zone, key] for key in keys})

    def label_of(self, keys: Collection[str], zone: int) -> str:
        """Name the `[[material]]` table that gives one of these keys in a zone."""
        return max(self._given(key, zone)[1] for key in keys) or "[[material]]"

    def _given(self, key: str, zone: int) -> tuple[str | None, str]:
        """A key's expression, and the table that gives it, if one does."""
        entries = [self.materials.entries[index] for index in self._covering[zone]]
        last = next((entry for entry in reversed(entries) if key in entry.values), None)
        if last is None or last.values[key] is None:
            return self.materials.defaults[key], ""
        return last.values[key], last.label

    def _missing(self, chain: list[str], zone: int) -> MissingValue:
        cell = int(np.argmax(self.of_cells == zone))
        groups = [each.name or each.number for each in self.mesh.cell_groups if cell in each.cells]
        where = point_text(centres(self.mesh, np.array([cell]))[0])
        lacking = [key for key in chain if not self._given(key, zone)[1]]
        return MissingValue(
            f"no [[material]] gives {' or '.join(lacking)} to the cell at {where}"
            + (f", in {listing(groups)}." if groups else ".")
        )
