"""The loads against the reactions. The two are found apart: by integration, and from K u − f."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mefisto.interfaces.case import Case
from mefisto.interfaces.solution import Solution
from mefisto.interfaces.terms import Output, Place
from mefisto.modules.expressions.calculus import expand, lower
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Field
from mefisto.modules.forms.integration import vector_of
from mefisto.modules.forms.space import Space
from mefisto.modules.forms.zones import Zones


@dataclass(frozen=True)
class Balance:
    case: str
    unknown: str
    applied: complex
    reaction: complex
    gross: float  # the sum of the sizes of the nodal loads and reactions

    @property
    def imbalance(self) -> float:
        return abs(self.applied + self.reaction) / (self.gross or 1)

    def shown(self, total: complex) -> complex:
        return total if abs(total) > 1e-13 * self.gross else 0.0


def balances_of(
    case: Case,
    space: Space,
    solution: Solution,
    measure: Callable[[Sequence[Output]], dict[str, Any]],
) -> Iterator[Balance]:
    if solution.analysis != "static":
        return
    unknowns = [name for name in space.unknowns if _is_conserved(name, case, space)]
    zones = Zones(space.mesh, case.linear.materials, space.unknowns)
    applied = [term for term in case.linear.terms if term not in case.outputs.supports]
    for name in solution.cases:
        loads = vector_of(space, zones, [each for each in applied if each.case in (None, name)])
        asked = [Output(each, "reaction", each, Place(), name) for each in unknowns]
        found, forces = measure(asked), solution.state(name).forces
        for unknown in unknowns:
            own, reaction = loads[space.unit(unknown)], found[unknown]
            reaction = complex(*reaction) if isinstance(reaction, list) else reaction
            gross = float(abs(own).sum() + max(abs(reaction), np.abs(forces).sum()))
            yield Balance(name, unknown, own.sum(), reaction, gross)


def _is_conserved(unknown: str, case: Case, space: Space) -> bool:
    """Whether a uniform value of it strains nothing but the supports, so that a sum must vanish."""
    materials = case.bilinear.materials.defaults
    return all(
        test != Field(unknown, test=True)
        for term in case.bilinear.terms
        if term not in case.outputs.supports
        for test, _ in expand(lower(parse(term.integrand), space.unknowns, materials))
    )
