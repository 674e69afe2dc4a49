"""Terms that depend on the time or the frequency, as sums of fixed terms times scalar factors.

A station is one time step or one frequency.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.analysis import Stations
from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.separation import separate_variable
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import IntegrationDomain, find_domain
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space

Factor = Expr | int | None  # of the variable; or the one station where it acts; None if constant


@dataclass(frozen=True)
class SeparatedTerm:
    """A term that is free of the time or the frequency, and the factor that multiplies it."""

    term: Term
    factor: Factor
    sites: IntegrationDomain | None  # in place of the term's own


def separate_terms(
    space: Space, zones: MaterialRegions, terms: Iterable[Term], stations: Stations
) -> Iterator[tuple[Term, Expr | None, IntegrationDomain]]:
    """Yield resolved terms, each with its factor, or with None if it still holds the variable."""
    for term in terms:
        with about(term.label.partition(",")[0]):
            everywhere = find_domain(space, term.place)
        for zone, sites in zones.split(everywhere):
            resolved = zones.resolve(parse(term.integrand), zone)
            for factor, rest in separate_variable(resolved, stations.variable).items():
                if stations.variable in tree.names_in(rest):
                    yield (
                        dataclasses.replace(term, integrand=format_expression(factor * rest)),
                        None,
                        sites,
                    )
                    continue
                with about(term.label):
                    evaluate_factor(factor, stations)
                yield dataclasses.replace(term, integrand=format_expression(rest)), factor, sites


def freeze_term(term: Term, variable: str, value: float) -> Term:
    """Give the variable one value in a term."""
    integrand = tree.substitute(parse(term.integrand), {variable: tree.number(value)})
    label = f"{term.label}, at {variable} = {value:g}"
    return dataclasses.replace(term, integrand=format_expression(integrand), label=label)


def split_parametric_terms(
    space: Space, zones: MaterialRegions, terms: Iterable[Term], stations: Stations
) -> Iterator[SeparatedTerm]:
    """Split terms into fixed terms with factors, or else into one term for each station."""
    for term, factor, sites in separate_terms(space, zones, terms, stations):
        if factor is not None:
            yield SeparatedTerm(term, None if factor == tree.ONE else factor, sites)
            continue
        for index, value in enumerate(stations.values):
            yield SeparatedTerm(freeze_term(term, stations.variable, value), index, sites)


def evaluate_factor(factor: Expr | int, stations: Stations) -> tuple[Array, Array]:
    """Evaluate a factor, and return the stations where it is not zero and its values there."""
    if isinstance(factor, int):
        return np.array([factor]), np.ones(1)
    values = evaluate(factor, {stations.variable: stations.values})
    values = np.broadcast_to(values, stations.values.shape)
    require_finite_at(np.isfinite(values), stations)
    return np.flatnonzero(values), values[values != 0]


def require_finite_at(finite: Array, stations: Stations) -> None:
    """Raise BadInput, naming the first station whose flag in `finite` is false."""
    if not finite.all():
        raise BadInput(
            f"the value is not finite at {stations.variable} = {stations.values[finite.argmin()]:g}"
            ". Look for a division by zero, or a root or logarithm of a negative number."
        )
