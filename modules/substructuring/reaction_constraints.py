"""The fixes of a case and of its opened parts, each with its share of a solution's forces."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.modules.substructuring.axes import Axes
from mefisto.modules.substructuring.conditions import find_passed_rows, move_rows
from mefisto.modules.substructuring.recovery import InteriorRecovery, OpenedPart


@dataclass(frozen=True)
class ReactionConstraints:
    """The constraints of a case or of one opened part, as its reactions are summed from them."""

    constraints: Constraints  # its rows lie in the opened mesh; its matrices are on its own dofs
    units: dict[str, Array]  # by unknown (rows,): C times the function that is 1 for it
    overruled: Array
    depth: int = 0  # among parts of parts; each follows the case that it is a part of
    passed: Array | None = None  # the rows of that case that it passed on
    sums: Any = None  # (passed, rows) each as a sum of its own rows

    @property
    def is_inside(self) -> bool:
        """Whether these are a part's constraints, and not the outermost case's."""
        return self.depth > 0


def collect_reaction_constraints(
    opening: InteriorRecovery, constraints: Constraints, overruled: Array
) -> Sequence[ReactionConstraints]:
    """Collect the constraints of a case and then of its opened parts, depth first.

    A part passes on to the case a sum of its rows that involves only external dofs. The reaction of
    that row is counted in the case, for the condition of the last row in the sum, and so that row
    belongs to no condition within the part.
    """
    closed, sides = opening.closed, opening.space.points.sides
    units = {name: constraints.matrix.csr() @ closed.unit(name) for name in closed.unknowns}
    if not opening.insides:
        return [ReactionConstraints(constraints, units, overruled)]
    assert opening.parts
    stated = sum(condition.entry >= 0 for condition in constraints.conditions)
    passed, holds = (
        find_passed_rows(opening.parts, constraints.rows, stated),
        list[ReactionConstraints](),
    )
    for inside in opening.insides:
        macro, rows = inside.part.macro, passed[inside.index]
        nested = collect_reaction_constraints(
            inside.opening, macro.interior.constraints, macro.interior.overruled
        )
        first, *deeper = (_move_to_outer(hold, inside, opening) for hold in nested)
        first.constraints.rows.condition[macro.exterior.passed] = -1
        for name, unit in units.items():
            units[name] = unit.astype(np.result_type(unit, first.units[name]), copy=False)
            units[name][rows] = first.units[name][macro.exterior.passed]
        holds += [dataclasses.replace(first, passed=rows, sums=macro.exterior.sums.csr()), *deeper]
    cells = np.append(np.arange(len(closed.mesh.cells)), -1)
    moved = move_rows(constraints.rows, Axes(), cells, closed.points.sides.ends, sides)
    return [
        ReactionConstraints(dataclasses.replace(constraints, rows=moved), units, overruled),
        *holds,
    ]


def _move_to_outer(
    hold: ReactionConstraints, inside: OpenedPart, opening: InteriorRecovery
) -> ReactionConstraints:
    """Copy constraints into the axes and the opened mesh of the case that `inside` is part of."""
    axes, graft, points = inside.part.axes, inside.graft, opening.space.points
    units = dict(hold.units)
    for x, y in points.vectors.values():
        units[x], units[y] = axes.components(units[x], units[y])
    ends = graft.vertices[inside.opening.space.points.sides.ends]
    rows = move_rows(hold.constraints.rows, axes, np.append(graft.cells, -1), ends, points.sides)
    rows = dataclasses.replace(rows, condition=rows.condition.copy())
    constraints = dataclasses.replace(hold.constraints, rows=rows)
    return dataclasses.replace(hold, constraints=constraints, units=units, depth=hold.depth + 1)
