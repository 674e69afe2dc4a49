"""Integrals of expressions that switch or kink where the solution passes some level.

The solution has no formula to bound. So each smooth part of a switch gets a name, and is bounded in
a box by the parabolas through its samples there. The adaptive rules then treat it as any formula.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.intervals import Interval
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import Degrees, IntegrationDomain, iterate_chunks
from mefisto.modules.fem.quadrature.adaptive import (
    NAMES,
    AdaptivePatch,
    drop_removable_poles,
    sample_adaptively,
)
from mefisto.modules.fem.quadrature.boxes import Boxes, enclose
from mefisto.modules.fem.space import Space

SWITCHES = (*tree.COMPARISONS, "min", "max", "abs")
MAX_SWITCHED_SITES = 4000  # among more, the ordinary rule's errors are small and cancel
# For kinks alone, whose errors are far below their bounds: of boxes in all, and of each line
MAX_KINK_SPLITS = 200, 4
ROUNDING = 1e-9  # of the range of a smooth part: so near its level, it has not passed it

Evaluate = Callable[[CellValues, Expr], Array]


def name_smooth_parts(expressions: Sequence[Expr]) -> tuple[list[Expr], dict[str, Expr]]:
    """List the switches on the solution, written in names for their smooth parts, and the parts."""
    parts: dict[str, Expr] = {}

    def is_switched(node: Expr) -> bool:
        return any(inner.op in SWITCHES for inner in tree.nodes(node))

    def rename(node: Expr) -> Expr:
        if not tree.fields_in(node):
            return node
        if not is_switched(node):
            parts[name := f"part {len(parts)}"] = node
            return tree.name(name)
        if node.op in SWITCHES and len(node.args) == 2 and not any(map(is_switched, node.args)):
            return tree.apply(node.op, rename(node.args[0] - node.args[1]), tree.ZERO)
        return tree.apply(node.op, *map(rename, node.args))

    nodes = (node for expression in expressions for node in tree.nodes(expression))
    switches = [node for node in nodes if node.op in SWITCHES and tree.fields_in(node)]
    return [rename(switch) for switch in dict.fromkeys(switches)], parts


def enclose_samples(values: Array) -> Interval:
    """Bound the parabolas through even samples (boxes, 3) or (boxes, 3, 3) of a smooth function."""
    axes = tuple(range(1, values.ndim))
    bulge = sum(abs(np.diff(values, 2, axis)).max(axis=axes) for axis in axes) / 4
    return enclose(values.min(axis=axes) - bulge, values.max(axis=axes) + bulge, -ROUNDING)


@dataclass
class SwitchedPatch(AdaptivePatch):
    """A patch whose features also hold the names of smooth functions of the solution."""

    parts: dict[str, Expr]
    evaluate: Evaluate

    def enclose(self, boxes: Boxes | None = None, margin: float = -ROUNDING) -> dict[str, Interval]:
        """Bound the position, the normal and the smooth parts in some boxes, or in each owner."""
        sampled = {name: enclose_samples(values) for name, values in self._sample(boxes).items()}
        return super().enclose(boxes, margin) | sampled

    def _sample(self, boxes: Boxes | None) -> dict[str, Array]:
        """Evaluate each smooth part at three points along each axis of each box."""
        shape = (3,) * self.axes
        fractions = np.array(list(np.ndindex(shape))) / 2
        if boxes is None:
            sample = self.locate(slice(None), fractions)
        else:
            sample = self.locate(boxes.owners, boxes.place(fractions))
        return {
            name: self.evaluate(sample, part).real.reshape(-1, *shape)
            for name, part in self.parts.items()
        }

    def _choose_max_splits(self) -> tuple[int, int]:
        """Allow few splits if the solution only kinks and no formula may be narrow."""
        is_kinked = all(
            feature.op not in tree.COMPARISONS and self.parts.keys() & tree.names_in(feature)
            for feature in self.features
        )
        return MAX_KINK_SPLITS if is_kinked else super()._choose_max_splits()

    def _choose_axes(self, boxes: Boxes) -> Array:
        """Choose for each box the axis along which the smooth parts change most."""
        votes = np.zeros((2, len(boxes.owners)))
        for values in self._sample(boxes).values() if len(boxes.owners) else ():
            slopes = abs(np.array([np.ptp(values[:, :, 1], axis=1), np.ptp(values[:, 1], axis=1)]))
            votes += slopes / (slopes.sum(axis=0) + 1e-300)
        return np.asarray(votes[1] > 1.1 * votes[0], int)


def sample_across_switches(
    space: Space,
    sites: IntegrationDomain,
    degrees: Degrees,
    expression: Expr,
    evaluate: Evaluate,
    evaluate_perturbed: Evaluate,
) -> Iterator[CellValues]:
    """Yield samples that integrate a real expression, also where it switches with the solution.

    `evaluate_perturbed` takes a solution with other rounding errors: noise has no sign to follow.
    """

    def evaluate_above_noise(sample: CellValues, part: Expr) -> Array:
        values = evaluate(sample, part)
        noise = abs(values - evaluate_perturbed(sample, part)).max(axis=1, keepdims=True)
        return np.where(abs(values) <= noise, 0.0, values)

    switches, parts = name_smooth_parts([expression])
    if switches and sites.reference is None:
        errors, amounts = np.zeros((2, len(switches), len(sites.cells)))
        for sample, chosen in iterate_chunks(space, sites):
            patch = SwitchedPatch(sample, switches, parts, evaluate_above_noise)
            errors[:, chosen], amounts[:, chosen] = patch.assess()
        is_switched = (errors > ROUNDING * amounts.sum(axis=1, keepdims=True)).any(axis=0)
        if is_switched.sum() <= MAX_SWITCHED_SITES:
            formulas = list_features([drop_removable_poles(expression, space.mesh)], NAMES)
            totals = np.r_[amounts.sum(axis=1), np.zeros(len(formulas))]
            for chunk, _ in iterate_chunks(space, sites.select(is_switched)):
                patch = SwitchedPatch(chunk, switches + formulas, parts, evaluate)
                for _, _, sample in patch.subdivide(totals, max(degrees[chunk.batch.shape])):
                    yield sample
            sites = sites.select(~is_switched)
    if len(sites.cells):
        yield from sample_adaptively(space, sites, degrees, expression)
