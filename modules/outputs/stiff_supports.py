"""The force of a film or a spring so stiff that rounding spoils h (ambient − T).

At each of its nodes, it then applies what balances everything else there.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.fem.assembly import evaluate_coefficients
from mefisto.modules.fem.domains import IntegrationDomain
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.tractions import apply_to_solution
from mefisto.modules.outputs.balance import assemble_forces

EPSILON = float(np.finfo(float).eps)
MAX_ROUNDING = 1e-7  # of a reaction; with more, it is taken from the balance of the nodes
MAX_UNBALANCED_ROUNDING = 1e-3  # where that balance is not known; with more, it is refused
LEAST_FLOW = 1e-3  # of a node's stiffness times the field: a smaller reaction counts as so large
MIN_CONTRAST = 1e4  # of a support's stiffness to the body's, for it to count as stiff

FindSites = Callable[[Term], IntegrationDomain | None]  # where a term counts in the reaction


def sum_supports(
    fields: Fields,
    unknown: str,
    forces: Sequence[tuple[Term, Any, float]],
    find_sites: FindSites,
    bound: Callable[[], Array | None],
) -> Any:
    """Sum the forces of some springs and films, each given with its term and its gross size.

    `bound` flags the dofs that constraints act on, or gives None if their balance is not known.
    """
    total, noise = sum(force for _, force, _ in forces), EPSILON * sum(g for *_, g in forces)
    if noise <= MAX_ROUNDING * abs(total):
        return total
    supports, unit = fields.outputs.supports, fields.space.unit(unknown)
    body = [term for term in fields.outputs.terms if term not in supports]
    signs = np.random.default_rng(0).choice([-1, 1], len(unit))  # so that nothing cancels
    resisting = [term for term in body if term.role == "stiffness"]
    stiffness = abs(assemble_forces(fields, resisting, signs * unit * 1.0))[unit]
    stiff = [
        term
        for term in supports
        if term.role != "load"
        and abs(assemble_forces(fields, [term], 1.0 * unit)).max() > MIN_CONTRAST * stiffness.max()
    ]
    places = {term.place for term in stiff}
    if not any(term.place in places for term, *_ in forces):
        return total
    whole = -assemble_forces(fields, stiff, 1.0 * unit) * unit
    is_held = abs(whole) > 1e-12 * abs(whole).max()
    is_bound = bound()
    counted = sum(_count_stiffness(fields, term, find_sites(term), unit) for term in stiff)
    shares = np.where(is_held, counted, 0) / np.where(is_held, whole, 1)
    if is_bound is None or shares[is_bound].any() or any(place.key == "in" for place in places):
        least = LEAST_FLOW * stiffness.mean() * abs(fields.values[unit]).max()
        if noise > MAX_UNBALANCED_ROUNDING * max(abs(total), least):
            raise BadInput(
                f"{stiff[0].label or 'a spring or a film'} is so stiff that its force is lost in "
                f"rounding. Hold {unknown} there with a [[fix]], or make it less stiff."
            )
        return total
    others = [*body, *(term for term in supports if term.place not in places)]
    soft = sum(force for term, force, _ in forces if term.place not in places)
    return soft - shares @ assemble_forces(fields, others, fields.values)


def _count_stiffness(
    fields: Fields, term: Term, sites: IntegrationDomain | None, unit: Array
) -> Array:
    """Return K 1 (dofs,) for the part of a spring that lies on some sites."""
    nodal = np.zeros(len(unit), fields.values.dtype)
    if sites is not None:
        for sample, coefficients in evaluate_coefficients(
            fields.space, fields.zones, [term], sites
        ):
            np.add.at(nodal, sample.dofs, apply_to_solution(sample, coefficients, 1.0 * unit))
    return nodal
