"""The check of a physics' `requires`: bounds on material values, load values and positions."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import LoadRequirement
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point, listing
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions import intervals, tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.data import (
    CELL_CENTRE,
    call_data_function,
    is_data_call,
    is_varying_data_call,
)
from mefisto.modules.expressions.evaluation import (
    describe_first_point,
    evaluate,
    evaluate_at_points,
)
from mefisto.modules.expressions.intervals import Interval
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_values import FRAME, CellValues
from mefisto.modules.fem.counterexamples import Outline, find_counterexample, holds_within
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.materials import MaterialRegions, MissingValue
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import rounding_tolerance

POSITION = {"x", "y", *CELL_CENTRE}
PROOF_RANGE = 4  # the factor on a symbolic parameter, either way, that one proof is to cover


class MaterialRequirements:
    """The conditions on the materials in each zone, resolved once and checked at each solve.

    Those on x and y alone are checked at once. A strict inequality may become an equality on the
    outline of a material.
    """

    def __init__(self, zones: MaterialRegions, space: Space) -> None:
        self._zones, self._space = zones, space
        self._keys: dict[str, list[str]] = {}  # that each condition uses, by its text
        self._proved: dict[Expr, dict[Expr, Interval]] = {}  # the parameters' ranges, by condition
        for text in zones.materials.requires:
            names = tree.names_in(parse(text))
            if keys := [name for name in names if name in zones.materials.defaults]:
                self._keys[text] = keys
            else:
                _check_position(text, zones.mesh)
        self._conditions = [
            (zone, sites, conditions)
            for zone, sites in zones.split(IntegrationDomain(np.arange(len(zones.mesh.cells))))
            if (conditions := _resolve_conditions(zones, zone, self._keys))
        ]

    @cached_property
    def _box(self) -> Array:
        """The lowest and the highest corner (2, 2) of the box round the mesh's vertices."""
        x, y = self._zones.mesh.vertices.T
        return np.array([[x.min(), y.min()], [x.max(), y.max()]])

    def check(self) -> None:
        """Raise BadInput, with the key and a place, for a value that the physics rules out."""
        is_curved = len(self._zones.mesh.bends.sides) > 0  # so that it may leave its box
        for zone, sites, conditions in self._conditions:
            in_doubt = {
                condition: text
                for condition, text in conditions.items()
                if (is_curved and {"x", "y"} & set(tree.names_in(condition)))
                or not self._holds_in_box(condition)
            }
            if in_doubt:
                self._search_cells(zone, sites, in_doubt)

    def _holds_in_box(self, condition: Expr) -> bool:
        """Tell whether a condition surely holds in the box round the mesh.

        It is proved for a range of each symbolic parameter, which serves the solves that follow.
        """
        proved = self._proved.get(condition)
        if proved is not None and all(
            span.low <= call_data_function(symbol.op, ())[0] <= span.high
            for symbol, span in proved.items()
        ):
            return True
        spans = {}
        for node in tree.nodes(condition):
            if is_data_call(node.op) and not is_varying_data_call(node.op):
                value, _ = call_data_function(node.op, ())
                spans[node] = Interval(*sorted((value / PROOF_RANGE, value * PROOF_RANGE)))
        box = {name: Interval(*ends) for name, ends in zip("xy", self._box.T, strict=True)}
        is_lasting = not any(is_varying_data_call(node.op) for node in tree.nodes(condition))
        if spans and is_lasting and intervals.bound(condition, box, known=dict(spans)).low == 1:
            self._proved[condition] = spans
            return True
        return holds_within(condition, self._box)

    def _search_cells(
        self, zone: int, sites: IntegrationDomain, conditions: Mapping[Expr, str]
    ) -> None:
        """Raise BadInput if one of some conditions, each with its text, fails in a zone's cells."""
        zones = self._zones
        outline = _flag_outline(self._space, zones.of_cells == zone)
        for sample, _ in iterate_chunks(self._space, sites):
            sample.reference = quadrature.cell_rule(sample.batch.shape, 5)[0]
            beside = Outline(outline.sides[sample.cells], outline.vertices[sample.cells])
            for condition, text in conditions.items():
                if breach := _find_breach(condition, sample, beside):
                    values = {key: tree.name(key) for key in self._keys[text]}
                    label = zones.find_label(self._keys[text], zone)
                    raise BadInput(
                        f"{label}: {_describe_breach(text, values, zones, zone, *breach)}"
                    )


def check_load(
    bounds: Sequence[LoadRequirement], zones: MaterialRegions, zone: int, sample: CellValues
) -> None:
    """Raise BadInput for a load's value that the physics rules out on the sample's sites."""
    for bound in bounds:
        values = {key: parse(text) for key, text in bound.values.items()}
        try:
            condition = zones.resolve(tree.substitute(parse(bound.condition), values), zone)
        except MissingValue:
            continue
        if condition == tree.ONE or set(tree.names_in(condition)) - {*POSITION, *FRAME}:
            continue  # one that depends on omega cannot be judged here
        if breach := _find_breach(condition, sample, None):
            raise BadInput(_describe_breach(bound.condition, values, zones, zone, *breach))


def _check_position(text: str, mesh: Mesh) -> None:
    """Raise BadInput if a condition on x and y alone fails at a vertex."""
    condition = lower_operators(parse(text), ())
    holds = evaluate_at_points(condition, mesh.vertices, rounding_tolerance(mesh)) == 1
    if not holds.all():
        place = format_point(mesh.vertices[holds.argmin()])
        raise BadInput(f"the physics requires {text}, but the mesh reaches {place}.")


def _resolve_conditions(zones: MaterialRegions, zone: int, texts: Iterable[str]) -> dict[Expr, str]:
    """Write each condition that may fail in a zone as one of the position, with its text."""
    conditions: dict[Expr, str] = {}
    for text in texts:
        try:
            condition = zones.resolve(parse(text), zone)
        except MissingValue:  # which is an error only if something needs that key
            continue
        if condition != tree.ONE and set(tree.names_in(condition)) <= POSITION:
            conditions.setdefault(condition, text)
    return conditions


def _flag_outline(space: Space, inside: Array) -> Outline:
    """Flag the sides and vertices of every cell that lie on the outline of the cells `inside`."""
    sides = space.points.sides
    is_inside = (sides.halves >= 0) & inside[sides.halves // 4]
    on_outline = is_inside[:, 0] != is_inside[:, 1]
    vertices = np.zeros(len(space.mesh.vertices), bool)
    vertices[sides.ends[on_outline]] = True
    return Outline(on_outline[sides.of_cells], vertices[space.mesh.cells])


def _find_breach(
    condition: Expr, sample: CellValues, outline: Outline | None
) -> tuple[CellValues, Any] | None:
    """Find where a condition fails: at the sample's points, or else between them.

    Returns a sample, and flags (cells, points) that mark those points in it.
    """
    failing = np.broadcast_to(evaluate(condition, sample.look_up) != 1, sample.size)
    if failing.any():
        return sample, failing
    is_at_points = sample.shares is not None and sample.sides is None
    names = set(tree.names_in(condition))
    if is_at_points or not names or names - {"x", "y"}:
        return None
    witness = find_counterexample(condition, sample, outline)
    return (witness, np.ones((1, 1), bool)) if witness else None


def _describe_breach(
    condition: str,
    keys: Mapping[str, Expr],
    zones: MaterialRegions,
    zone: int,
    sample: CellValues,
    failing: Any,
) -> str:
    """Say what the keys' values are at the first failing point, and what the physics requires."""
    values = []
    for key, expression in keys.items():
        numbers = evaluate(zones.resolve(expression, zone), sample.look_up)
        values.append(f"{key} = {np.broadcast_to(numbers, sample.size)[failing][0]:.6g}")
    return (
        f"{listing(values)} at {describe_first_point(failing, sample.look_up)}, but the physics "
        f"requires {condition.replace('*', ' ')}."
    )
