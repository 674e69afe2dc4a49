"""The materials in each cell. A zone is the cells that the same `[[material]]` tables cover."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from mefisto.interfaces.errors import BadInput, about, listing, point_text
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.record import Array
from mefisto.interfaces.terms import Bound, Materials, Place
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower
from mefisto.modules.expressions.evaluation import evaluate, first_point, on_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.forms.sample import FRAME, Sample
from mefisto.modules.forms.sites import Sites, chunks
from mefisto.modules.forms.space import Space
from mefisto.modules.geometry.places import cells_in, rounding
from mefisto.modules.geometry.soundness import centres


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
            cells = cells_in(mesh, place)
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


def _probes(space: Space, sites: Sites) -> Iterator[Sample]:
    for sample, _ in chunks(space, sites):
        sample.reference = quadrature.on_cell(sample.batch.shape, 5)[0]
        yield sample


class Zones:
    def __init__(self, mesh: Mesh, materials: Materials, unknowns: Sequence[str]) -> None:
        self.mesh, self.materials, self.unknowns = mesh, materials, unknowns
        entries = materials.entries
        self.of_cells, self._covering = partition(
            mesh, [e.place for e in entries], [e.label for e in entries]
        )
        self._values: dict[tuple[int, str], Expr] = {}
        self._variables: dict[str, Expr] = {}
        self._kept: Array | None = None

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
        found = {n: self.written_out(parse(text), zone, keys) for n, text in texts.items() if text}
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
                self._values[zone, key] = self._substituted(parse(text), zone, (*pending, key))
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

    def check(self, space: Space) -> None:
        """Refuse values that the physics rules out, and name the key and a place."""
        everywhere = self.split(Sites(np.arange(len(self.mesh.cells))))
        suspects = [each for each in everywhere if not self._all_hold(*each, space)]
        for text in self.materials.requires:
            condition = parse(text)
            keys = [name for name in tree.names_in(condition) if name in self.materials.defaults]
            if not keys:
                holds = (
                    on_points(lower(condition, ()), self.mesh.vertices, rounding(self.mesh)) == 1
                )
                if not holds.all():
                    where = point_text(self.mesh.vertices[holds.argmin()])
                    raise BadInput(f"the physics requires {text}, but the mesh reaches {where}.")
                continue
            for zone, sites in suspects:
                self._require(text, keys, zone, sites, space)

    def _condition(self, text: str, zone: int) -> Expr:
        """One that cannot be judged here counts as true."""
        try:
            condition = self.resolve(parse(text), zone)
        except MissingValue:  # which is a fault only if something needs that key
            return tree.ONE
        return tree.ONE if set(tree.names_in(condition)) - {"x", "y"} else condition  # as of omega

    def _all_hold(self, zone: int, sites: Sites, space: Space) -> bool:
        """In one pass, where a formula that several conditions share is evaluated once."""
        on_keys = (
            text
            for text in self.materials.requires
            if any(name in self.materials.defaults for name in tree.names_in(parse(text)))
        )
        conditions = dict.fromkeys(self._condition(text, zone) for text in on_keys)
        conditions.pop(tree.ONE, None)
        for sample in _probes(space, sites) if conditions else ():
            known: dict[Expr, Any] = {}
            if any(np.any(evaluate(each, sample.name, known=known) != 1) for each in conditions):
                return False
        return True

    def _require(self, text: str, keys: list[str], zone: int, sites: Sites, space: Space) -> None:
        condition = self._condition(text, zone)
        for sample in _probes(space, sites) if condition != tree.ONE else ():
            failing = np.broadcast_to(evaluate(condition, sample.name) != 1, sample.size)
            if failing.any():
                label = max(self._given(key, zone)[1] for key in keys) or "[[material]]"
                named = {key: tree.name(key) for key in keys}
                raise BadInput(f"{label}: {self._breach(text, named, failing, zone, sample)}")

    def require_bounds(self, bounds: Sequence[Bound], zone: int, sample: Sample) -> None:
        """Refuse a load's value that the physics rules out, at the points where it is used."""
        for bound in bounds:
            values = {key: parse(text) for key, text in bound.values.items()}
            try:
                condition = self.resolve(tree.substitute(parse(bound.condition), values), zone)
            except MissingValue:
                continue
            if set(tree.names_in(condition)) - {"x", "y", *FRAME}:  # such as omega
                continue
            failing = np.broadcast_to(evaluate(condition, sample.name) == 0, sample.size)
            if failing.any():
                raise BadInput(self._breach(bound.condition, values, failing, zone, sample))

    def _breach(
        self, condition: str, keys: Mapping[str, Expr], failing: Array, zone: int, sample: Sample
    ) -> str:
        found = []
        for key, expression in keys.items():
            values = evaluate(self.resolve(expression, zone), sample.name)
            found.append(f"{key} = {np.broadcast_to(values, sample.size)[failing][0]:.6g}")
        return (
            f"{listing(found)} at {first_point(failing, sample.name)}, but the physics requires "
            f"{condition.replace('*', ' ')}."
        )
