"""The materials, fields and terms of placed parts, written in an outer case's axes and groups."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mefisto.interfaces.case.part_metadata import Makeup, Placement, Portrait
from mefisto.interfaces.case.terms import Material, Materials, Place, Spread, Term
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import parse, text_of
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.substructuring.axes import Axes


@dataclass(frozen=True)
class Body:
    """One case's own mesh, somewhere inside a part."""

    name: str  # such as "a" or "a.b"
    axes: Axes
    makeup: Makeup
    unknowns: tuple[str, ...]

    @property
    def everywhere(self) -> Place:
        return self.place(Place(self.makeup.cells))

    def place(self, own: Place) -> Place:
        cells = tuple(f"{self.name}.{name}" for name in own.cells) or (self.name,)
        edges = tuple(f"{self.name}.{name}" for name in own.edges)
        at = None if own.at is None else self.axes.point(own.at)
        where = own.where and text_of(self.axes.scalar(parse(own.where)))
        return Place(cells, edges, at, where, self.name.partition(".")[0])

    def scalar(self, text: str) -> Expr:
        moving = [of for of in self.makeup.vectors.values() if set(of) <= set(self.unknowns)]
        return self.axes.scalar(parse(text), moving)

    def term(self, own: Term) -> Term:
        """A load that keeps its direction has the outer axes' test functions already."""
        turned = (
            self.scalar(own.integrand) if own.follower else self.axes.scalar(parse(own.integrand))
        )
        label, total = f"{self.name}: {own.label}", own.total and text_of(self.scalar(own.total))
        place = self.place(own.place)
        return dataclasses.replace(
            own, integrand=text_of(turned), place=place, label=label, bounds=(), total=total
        )

    def spread(self, own: Spread) -> Spread:
        return Spread(own.key, text_of(self.scalar(own.value)), self.place(own.place), own.case)

    def fields(self) -> dict[str, str | None]:
        texts = self.makeup.fields
        if not self.makeup.has_origin:  # x and y are then the outer ones, as for a height
            texts = {name: text_of(self.axes.inwards(parse(text))) for name, text in texts.items()}
        own = {name: self.scalar(text) for name, text in texts.items()}
        turned = self.axes.fields(own, self.makeup.vectors.values())
        return {name: text_of(each) for name, each in turned.items()}

    def values(self, own: Mapping[str, str | None]) -> dict[str, str | None]:
        return {key: text and text_of(self.scalar(text)) for key, text in own.items()}


def bodies_of(placements: Sequence[Placement], portraits: Sequence[Portrait]) -> list[Body]:
    bodies = []
    for part in placements:
        portrait = portraits[part.source]
        for inner in portrait.bodies:
            axes = Axes(part.rotate, part.translate).around(Axes(inner.rotate, inner.translate))
            name = f"{part.name}.{inner.name}" if inner.name else part.name
            unknowns = tuple(portrait.physics.elements)
            bodies.append(Body(name, axes, portrait.makeups[inner.source], unknowns))
    return bodies


def with_materials(own: Materials, bodies: Sequence[Body]) -> Materials:
    entries, defaults = list(own.entries), dict(own.defaults)
    for first, *_ in (alike := _alike(bodies)):
        defaults = dict.fromkeys(first.makeup.materials.defaults) | defaults
    for group in alike:
        first, theirs = group[0], group[0].makeup.materials
        given = first.values(theirs.defaults)
        differing = {key: text for key, text in given.items() if text != defaults[key]}
        for entry in (Material(Place(first.makeup.cells), differing), *theirs.entries):
            values = differing if entry.values is differing else first.values(entry.values)
            values = {key: text or given[key] for key, text in values.items()}
            label = f"{first.name}: {entry.label}"
            entries += [Material(_in_all(group, entry.place), values, label)] * bool(values)
    return Materials(tuple(entries), defaults, own.requires)


def field_entries(bodies: Sequence[Body]) -> Iterator[Material]:
    """In a case with parts a derived field is looked up cell by cell, as a material's key is."""
    for group in _alike(bodies):
        yield Material(_in_all(group, Place(group[0].makeup.cells)), group[0].fields())


def _in_all(group: Sequence[Body], own: Place) -> Place:
    cells = tuple(name for body in group for name in body.place(Place(own.cells)).cells)
    return dataclasses.replace(group[0].place(own), cells=cells)


def _alike(bodies: Sequence[Body]) -> list[list[Body]]:
    """Bodies whose data read the same in the outer axes."""
    groups: dict[tuple[object, ...], list[Body]] = {}
    varies: dict[int, bool] = {}
    for body in bodies:
        if (makeup := id(body.makeup)) not in varies:
            varies[makeup] = _depends_on_position(body.makeup)
        key = (makeup, body.axes.turn, varies[makeup] and body.axes.translate)
        groups.setdefault(key, []).append(body)
    return list(groups.values())


def _depends_on_position(makeup: Makeup) -> bool:
    texts = [*makeup.fields.values(), *makeup.materials.defaults.values()]
    for entry in makeup.materials.entries:
        texts += [entry.place.where, *entry.values.values()]
    return any({"x", "y"} & set(tree.names_in(parse(text))) for text in texts if text)
