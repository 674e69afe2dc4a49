"""The materials in each cell.

A material region, or zone, is the cells that the same `[[material]]` tables cover.
"""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point, listing
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.evaluation import evaluate_at_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import IntegrationDomain, find_whole_cells
from mefisto.modules.geometry.cell_maps import find_true_centres
from mefisto.modules.geometry.level_sets import find_switches
from mefisto.modules.geometry.validity import cell_centres


class MissingValue(BadInput):
    """A material key that is needed has no value in some region."""


def partition_cells(
    mesh: Mesh, places: Sequence[Place], labels: Sequence[str]
) -> tuple[Array, list[list[int]]]:
    """Partition the cells by the places that cover them.

    Returns the zone of each cell, and for each zone the indices of its places.
    """
    zone, covering = np.zeros(len(mesh.cells), np.int32), [list[int]()]
    for index, (place, label) in enumerate(zip(places, labels, strict=True)):
        if place == Place():
            covering = [[*indices, index] for indices in covering]
            continue
        with about(label):
            cells = find_whole_cells(mesh, place)
        touched = np.flatnonzero(np.bincount(zone[cells]))
        zone[cells] = len(covering) + np.searchsorted(touched, zone[cells])
        covering += [[*covering[old_zone], index] for old_zone in touched]
    return zone, covering


def group_by_label(labels: Array) -> Iterator[tuple[int, Array | slice]]:
    """Yield each distinct label with its positions in the array."""
    if len(labels) and labels.min() == labels.max():
        yield int(labels[0]), slice(None)
    elif len(labels):
        order = np.argsort(labels, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[members[0]]), members


class MaterialRegions:
    """The regions (zones) of a mesh that share material values, and those values as formulas."""

    def __init__(self, mesh: Mesh, materials: Materials, unknowns: Sequence[str]) -> None:
        self.mesh, self.materials, self.unknowns = mesh, materials, unknowns
        entries = materials.entries
        self.of_cells, self._covering = partition_cells(
            mesh, [e.place for e in entries], [e.label for e in entries]
        )
        self._switches: list[dict[Expr, Expr]] = [{} for _ in self._covering]
        for switch in dict.fromkeys(find_switches(v for e in entries for v in e.values.values())):
            self.split_along(switch)
        self._values: dict[tuple[int, str], Expr] = {}
        self._variables: dict[str, Expr] = {}
        self._kept: Array | None = None

    def split_along(self, switch: Expr) -> None:
        """Split the zones along a condition by which a value jumps, as the mesh is cut there.

        A point on the border then has the value of the cell from which it is seen.
        """
        middles = find_true_centres(self.mesh, np.arange(len(self.of_cells)))
        verdicts = evaluate_at_points(switch, middles) == 1
        if verdicts.all() or not verdicts.any():  # it may guard a formula on the boundary
            return
        labels, self.of_cells = np.unique(2 * self.of_cells + verdicts, return_inverse=True)
        self._covering = [self._covering[label // 2] for label in labels]
        self._switches = [
            self._switches[label // 2] | {switch: tree.number(label % 2)} for label in labels
        ]

    def parse_value(self, text: str, zone: int) -> Expr:
        """Read a material's value, with its switches as they stand in a zone."""
        return tree.rewrite(parse(text), lambda node, _: self._switches[zone].get(node))

    def with_variables(self, variables: Mapping[str, float]) -> Self:
        """Copy the regions, with a value for `time` or `omega`."""
        zones = copy.copy(self)
        zones._variables = {name: tree.number(value) for name, value in variables.items()}
        return zones

    def restrict_to(self, cells: Array) -> Self:
        """Copy the regions, so that `split` passes over sites outside some cells."""
        zones = copy.copy(self)
        zones._kept = np.isin(np.arange(len(self.of_cells)), cells, kind="table")
        return zones

    def split(self, sites: IntegrationDomain) -> Iterator[tuple[int, IntegrationDomain]]:
        """Split a domain by material, and yield each zone's index with its sites."""
        if self._kept is not None:
            sites = sites.select(self._kept[sites.cells])
        for zone, members in group_by_label(self.of_cells[sites.cells]):
            yield zone, sites.select(members)

    def substitute_keys(self, expression: Expr, zone: int, keys: Collection[str]) -> Expr:
        """Substitute a zone's values for these keys alone, of which none may refer to itself."""
        texts = {n: self._find_value(n, zone)[0] for n in tree.names_in(expression) if n in keys}
        values = {
            n: self.substitute_keys(self.parse_value(text, zone), zone, keys)
            for n, text in texts.items()
            if text
        }
        return tree.substitute(expression, values) if values else expression

    def resolve(self, expression: Expr, zone: int) -> Expr:
        """Substitute a zone's material values into an expression, and carry out its operators.

        Raises MissingValue if a key has no value there.
        """
        lowered = lower_operators(self._substitute_values(expression, zone, ()), self.unknowns)
        return tree.substitute(lowered, self._variables) if self._variables else lowered

    def _substitute_values(self, expression: Expr, zone: int, pending: tuple[str, ...]) -> Expr:
        """Substitute material values recursively. `pending` keys reveal a circular definition."""
        keys = [name for name in tree.names_in(expression) if name in self.materials.defaults]
        for key in keys:
            if key in pending:
                raise BadInput(f"these material keys refer to one another: {listing(pending)}.")
            if (zone, key) not in self._values:
                text, _ = self._find_value(key, zone)
                if text is None:
                    raise self._missing_value_error([*pending, key], zone)
                self._values[zone, key] = self._substitute_values(
                    self.parse_value(text, zone), zone, (*pending, key)
                )
        return tree.substitute(expression, {key: self._values[zone, key] for key in keys})

    def find_label(self, keys: Collection[str], zone: int) -> str:
        """Name the `[[material]]` table that gives one of these keys in a zone."""
        return max(self._find_value(key, zone)[1] for key in keys) or "[[material]]"

    def _find_value(self, key: str, zone: int) -> tuple[str | None, str]:
        """Find a key's text in a zone, and the label of the table that gives it ("" by default)."""
        entries = [self.materials.entries[index] for index in self._covering[zone]]
        last = next((entry for entry in reversed(entries) if key in entry.values), None)
        if last is None or last.values[key] is None:
            return self.materials.defaults[key], ""
        return last.values[key], last.label

    def _missing_value_error(self, chain: list[str], zone: int) -> MissingValue:
        """Build the error for a chain of keys whose last has no value in a zone."""
        cell = int(np.argmax(self.of_cells == zone))
        groups = [
            group.name or group.number for group in self.mesh.cell_groups if cell in group.cells
        ]
        where = format_point(cell_centres(self.mesh, np.array([cell]))[0])
        lacking = [key for key in chain if not self._find_value(key, zone)[1]]
        return MissingValue(
            f"no [[material]] gives {' or '.join(lacking)} to the cell at {where}"
            + (f", in {listing(groups)}." if groups else ".")
        )
