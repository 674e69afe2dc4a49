"""Terms that depend on the time or the frequency, as fixed terms with a weight at each station."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.analysis import Stations
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.record import Array
from mefisto.interfaces.terms import Term
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.separation import separated
from mefisto.modules.expressions.syntax import parse, text_of
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.forms.sites import Sites, sites_of
from mefisto.modules.forms.space import Space
from mefisto.modules.forms.zones import Zones

Factor = Expr | int | None  # of the variable; or the one station where it acts; None if constant


@dataclass(frozen=True)
class Piece:
    term: Term
    factor: Factor
    sites: Sites | None  # in place of the term's own


def pieces_of(
    space: Space, zones: Zones, terms: Iterable[Term], stations: Stations
) -> Iterator[Piece]:
    variable = stations.variable
    for term in terms:
        with about(term.label.partition(",")[0]):
            everywhere = sites_of(space, term.place)
        for zone, sites in zones.split(everywhere):
            resolved = zones.resolve(parse(term.integrand), zone)
            for factor, rest in separated(resolved, variable).items():
                if variable not in tree.names_in(rest):
                    with about(term.label):
                        weights_of(factor, stations)
                    fixed = dataclasses.replace(term, integrand=text_of(rest))
                    yield Piece(fixed, None if factor == tree.ONE else factor, sites)
                    continue
                for index, value in enumerate(stations.values):
                    now = tree.substitute(factor * rest, {variable: tree.number(value)})
                    label = f"{term.label}, at {variable} = {value:g}"
                    fixed = dataclasses.replace(term, integrand=text_of(now), label=label)
                    yield Piece(fixed, index, sites)


def weights_of(factor: Expr | int, stations: Stations) -> tuple[Array, Array]:
    """The stations where a factor is not zero, and its values there."""
    if isinstance(factor, int):
        return np.array([factor]), np.ones(1)
    values = evaluate(factor, {stations.variable: stations.values})
    values = np.broadcast_to(values, stations.values.shape)
    require_finite_at(np.isfinite(values), stations)
    return np.flatnonzero(values), values[values != 0]


def require_finite_at(finite: Array, stations: Stations) -> None:
    if not finite.all():
        raise BadInput(
            f"the value is not finite at {stations.variable} = {stations.values[finite.argmin()]:g}"
            ". Look for a division by zero, or a root or logarithm of a negative number."
        )
