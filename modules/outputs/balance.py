"""The check of equilibrium: the loads, by integration, against the reactions, from K u − f."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.case.terms import Output, Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.solution import Solution
from mefisto.modules.expressions.calculus import expand_bilinear, lower_operators
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.assembly import assemble_vector, evaluate_coefficients
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.tractions import apply_to_solution, weigh_term
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring import as_substructures

ROUNDING = 1e-10  # of the nodal forces: a total below this is shown as 0
NOISE = 2 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Balance:
    """The total load and the total reaction on one unknown, in one load case."""

    case: str
    unknown: str
    applied: complex
    reaction: complex
    gross: float  # the sum of the sizes of the nodal loads and reactions
    noise: float = 0.0  # what rounding may leave of K u, where nothing flows
    flows: tuple[float, float] | None = None  # of the films and springs: into the body, and out

    @property
    def imbalance(self) -> float:
        """The sum of the load and the reaction, relative to the nodal forces."""
        return abs(self.drop_rounding(self.applied + self.reaction)) / (self.gross or 1)

    def drop_rounding(self, total: complex) -> complex:
        """Return a total, or 0 if it is no more than rounding."""
        return total if abs(total) > max(ROUNDING * self.gross, self.noise) else 0.0


def compute_balances(
    case: Case,
    parts: Parts | None,
    space: Space,
    solution: Solution,
    measure: Callable[[Sequence[Output]], dict[str, Any]],
) -> Iterator[Balance]:
    """Yield the balance of a static solution for each load case and each conserved unknown.

    `measure` evaluates the reactions, which are given to it as outputs.
    """
    if solution.analysis != "static":
        return
    terms = [*case.bilinear.terms, *case.linear.terms, *as_substructures(parts).list_terms()]
    resisting = [term for term in terms if term.role == "stiffness"]
    terms = [term for term in terms if term not in case.outputs.supports]
    applied, materials = [term for term in terms if term.role == "load"], case.outputs.materials
    tests = {
        test
        for term in terms
        if term.role != "load"
        for test, _ in expand_bilinear(
            lower_operators(parse(term.integrand), space.unknowns, materials.defaults)
        )
    }
    # A sum must vanish only if a uniform value strains nothing but the supports.
    unknowns = [name for name in space.unknowns if FieldDerivative(name, test=True) not in tests]
    zones = MaterialRegions(space.mesh, materials, space.unknowns)
    vectors = {
        load_case: assemble_vector(
            space, zones, [term for term in applied if term.case == load_case]
        )
        for load_case in dict.fromkeys(term.case for term in applied)
    }
    for name in solution.cases:
        shares = (
            combination_factor(load_case, name, case.linear.combinations) * v
            for load_case, v in vectors.items()
        )
        loads = sum(shares, np.zeros(space.points.dofs))
        asked = [Output(unknown, "reaction", unknown, Place(), name) for unknown in unknowns]
        reactions, forces = measure(asked), solution.state(name).forces
        fields = Fields(space, case.outputs, solution, name)
        supported = assemble_forces(fields, case.outputs.supports, fields.values)
        # With signs at random nothing cancels, so this has the size of |K| |u|.
        signs = np.random.default_rng(0).choice([-1, 1], space.points.dofs)
        noise = NOISE * abs(assemble_forces(fields, resisting, signs * fields.values))
        for unknown in unknowns:
            nodal_loads, reaction = loads[space.unit(unknown)], reactions[unknown]
            flows = supported[space.unit(unknown)]
            gross = abs(nodal_loads).sum() + max(
                abs(reaction), abs(forces).sum() + abs(flows).sum()
            )
            inward, outward = flows.real.clip(min=0).sum(), (-flows.real).clip(min=0).sum()
            split = (inward, outward) if flows.any() and np.isrealobj(flows) else None
            rounding = noise[space.unit(unknown)].sum()
            yield Balance(name, unknown, nodal_loads.sum(), reaction, float(gross), rounding, split)


def assemble_forces(fields: Fields, terms: Sequence[Term], values: Array) -> Array:
    """Return the nodal forces f − K u (dofs,) that some terms apply, with `values` for u."""
    nodal = np.zeros(fields.space.points.dofs, fields.values.dtype)
    for term in terms:
        for sample, coefficients in evaluate_coefficients(fields.space, fields.zones, [term]):
            forces = apply_to_solution(sample, coefficients, values)
            np.subtract.at(nodal, sample.dofs, weigh_term(fields, term) * forces)
    return nodal
