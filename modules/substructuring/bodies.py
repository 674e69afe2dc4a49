"""The materials, fields and terms of placed parts, written in an outer case's axes and groups."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mefisto.interfaces.case.part_metadata import PartMetadata, PartModel, Placement
from mefisto.interfaces.case.terms import LoadField, Material, Materials, Place, Term
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.substructuring.axes import Axes


@dataclass(frozen=True)
class PlacedBody:
    """The cells and data of one case, placed somewhere inside a part."""

    name: str  # such as "a" or "a.b"
    axes: Axes
    makeup: PartModel
    unknowns: tuple[str, ...]

    @property
    def everywhere(self) -> Place:
        """The place of all the body's cells, as the outer case names it."""
        return self.place(Place(self.makeup.cells))

    def place(self, local: Place) -> Place:
        """Rewrite a place of the body with the outer case's group names and axes."""
        cells = tuple(f"{self.name}.{name}" for name in local.cells) or (self.name,)
        edges = tuple(f"{self.name}.{name}" for name in local.edges)
        at = None if local.at is None else self.axes.point(local.at)
        where = local.where and format_expression(self.axes.scalar(parse(local.where)))
        return Place(cells, edges, at, where, self.name.partition(".")[0])

    def scalar(self, text: str) -> Expr:
        """Parse a scalar expression of the body, and rewrite it in the outer axes."""
        moving = [pair for pair in self.makeup.vectors.values() if set(pair) <= set(self.unknowns)]
        return self.axes.scalar(parse(text), moving)

    def term(self, local: Term) -> Term:
        """Rewrite a term of the body in the outer axes.

        A load that keeps its direction has the outer axes' test functions already.
        """
        turned = (
            self.scalar(local.integrand)
            if local.follower
            else self.axes.scalar(parse(local.integrand))
        )
        label, total = (
            f"{self.name}: {local.label}",
            local.total and format_expression(self.scalar(local.total)),
        )
        place = self.place(local.place)
        return dataclasses.replace(
            local,
            integrand=format_expression(turned),
            place=place,
            label=label,
            bounds=(),
            total=total,
        )

    def spread(self, local: LoadField) -> LoadField:
        """Rewrite a load field of the body in the outer axes."""
        return LoadField(
            local.key,
            format_expression(self.scalar(local.value)),
            self.place(local.place),
            local.case,
        )

    def fields(self) -> dict[str, str | None]:
        """Write the body's derived fields in the outer axes, by name."""
        texts = self.makeup.fields
        if not self.makeup.has_origin:  # x and y are then the outer ones, as for a height
            texts = {
                name: format_expression(self.axes.rewrite_in_part_axes(parse(text)))
                for name, text in texts.items()
            }
        local = {name: self.scalar(text) for name, text in texts.items()}
        turned = self.axes.fields(local, self.makeup.vectors.values())
        return {name: format_expression(field) for name, field in turned.items()}

    def values(self, local: Mapping[str, str | None]) -> dict[str, str | None]:
        """Rewrite material values of the body in the outer axes."""
        return {key: text and format_expression(self.scalar(text)) for key, text in local.items()}


def list_bodies(
    placements: Sequence[Placement], portraits: Sequence[PartMetadata]
) -> list[PlacedBody]:
    """List the bodies of some placed parts, those of their nested parts included."""
    bodies = []
    for part in placements:
        portrait = portraits[part.source]
        for inner in portrait.bodies:
            axes = Axes(part.rotate, part.translate).compose(Axes(inner.rotate, inner.translate))
            name = f"{part.name}.{inner.name}" if inner.name else part.name
            unknowns = tuple(portrait.physics.elements)
            bodies.append(PlacedBody(name, axes, portrait.makeups[inner.source], unknowns))
    return bodies


def add_part_materials(outer: Materials, bodies: Sequence[PlacedBody]) -> Materials:
    """Append the materials of the bodies to those of the outer case."""
    entries, defaults = list(outer.entries), dict(outer.defaults)
    for first, *_ in (alike := _group_alike(bodies)):
        defaults = dict.fromkeys(first.makeup.materials.defaults) | defaults
    for group in alike:
        first, inner = group[0], group[0].makeup.materials
        given = first.values(inner.defaults)
        differing = {key: text for key, text in given.items() if text != defaults[key]}
        for entry in (Material(Place(first.makeup.cells), differing), *inner.entries):
            values = differing if entry.values is differing else first.values(entry.values)
            values = {key: text or given[key] for key, text in values.items()}
            label = f"{first.name}: {entry.label}"
            entries += [Material(_place_in_all(group, entry.place), values, label)] * bool(values)
    return Materials(tuple(entries), defaults, outer.requires)


def iterate_field_entries(bodies: Sequence[PlacedBody]) -> Iterator[Material]:
    """Yield the bodies' derived fields as material entries.

    In a case with parts a derived field is looked up cell by cell, as a material's key is.
    """
    for group in _group_alike(bodies):
        yield Material(_place_in_all(group, Place(group[0].makeup.cells)), group[0].fields())


def _place_in_all(group: Sequence[PlacedBody], local: Place) -> Place:
    """Make one place that covers the same cell groups in every body of a group."""
    cells = tuple(name for body in group for name in body.place(Place(local.cells)).cells)
    return dataclasses.replace(group[0].place(local), cells=cells)


def _group_alike(bodies: Sequence[PlacedBody]) -> list[list[PlacedBody]]:
    """Group the bodies whose data read the same in the outer axes."""
    groups: dict[tuple[object, ...], list[PlacedBody]] = {}
    varies: dict[int, bool] = {}
    for body in bodies:
        if (makeup := id(body.makeup)) not in varies:
            varies[makeup] = _depends_on_position(body.makeup)
        key = (makeup, body.axes.turn, varies[makeup] and body.axes.translate)
        groups.setdefault(key, []).append(body)
    return list(groups.values())


def _depends_on_position(makeup: PartModel) -> bool:
    """Tell whether any field or material of a part uses x or y."""
    texts = [*makeup.fields.values(), *makeup.materials.defaults.values()]
    for entry in makeup.materials.entries:
        texts += [entry.place.where, *entry.values.values()]
    return any({"x", "y"} & set(tree.names_in(parse(text))) for text in texts if text)
