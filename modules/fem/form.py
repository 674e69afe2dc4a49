"""Compiled forms: the symbolic work and the geometry are done once, and the numbers many times.

A form is a sum of integrals ∫ ᵗDv A Du, or ∫ ᵗDv b. Compiling finds each term's sites, and in each
material region the formulas for the entries of A or b. Those may hold parameters, data and known
fields, whose values are read anew at every assembly.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import (
    Expansion,
    differentiate,
    differentiate_by,
    expand_term,
)
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.tree import ONE, ZERO, Expr, FieldDerivative
from mefisto.modules.fem.cell_integrals import CellSubset, sum_cell_matrices, sum_cell_vectors
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import Degrees, IntegrationDomain, find_domain, iterate_quadrature
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.quadrature.adaptive import NAMES, Grading, grade_sites, raise_degrees
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients, fit_coefficients
from mefisto.modules.fem.requirements import check_load
from mefisto.modules.fem.space import Space

MAX_KEPT_ENTRIES = 4_000_000  # of all element matrices: a larger mesh keeps no geometry

State = Mapping[str, Array]  # the dofs (dofs,) of each known field, by its name
Integrands = Iterator[tuple[CellValues, Coefficients]]


class KnownField(NamedTuple):
    """A derivative of a field whose dofs are given. In a coefficient it stands as a name."""

    name: str
    which: FieldDerivative  # of the unknown whose element and dofs the field uses


class ExpandedTerm(NamedTuple):
    """A term in one material region, as the coefficient of each product of basis functions."""

    term: Term
    expansion: Expansion

    @property
    def is_adaptive(self) -> bool:
        """Whether it may be integrated adaptively.

        One on the cells' strains may not: it may need its reduced rule to avoid locking.
        """
        has_strains = any(len(key) > 1 and any(f.order for f in key) for key in self.expansion)
        return self.term.place.key == "on" or not has_strains


@dataclass
class Quadrature:
    """A rule on some sites. From its second use on, it keeps the geometry of a small mesh."""

    space: Space
    sites: IntegrationDomain
    degrees: Degrees
    _is_used: bool = False
    _samples: list[CellValues] | None = None

    def __iter__(self) -> Iterator[CellValues]:
        samples = iterate_quadrature(self.space, self.sites, self.degrees)
        if self._is_used and self._samples is None and _is_small(self.space):
            self._samples = list(samples)
        self._is_used = True
        return samples if self._samples is None else iter(self._samples)


@dataclass
class Integral:
    """The terms that share a place, a rule and a material region."""

    regions: MaterialRegions
    zone: int
    quadrature: Quadrature
    terms: list[ExpandedTerm]
    sizes: dict[str, "Form"]  # the integrals that divide totals, by their names in the terms

    def iterate(self, state: State, sizes: dict[str, Any], fitted: bool) -> Integrands:
        """Yield cell values at quadrature points, each with the summed coefficients there."""
        evaluate = partial(_evaluate_terms, state, sizes)
        space, degrees = self.quadrature.space, self.quadrature.degrees
        grading = (self._fixed_grading or self._grade()) if fitted else None
        if grading is None or len(grading.smooth.cells) == len(self.quadrature.sites.cells):
            for sample in self._check(self.quadrature):
                yield sample, evaluate(self.terms, sample)
            return
        smooth, steep, patches, totals = grading
        adaptive = [term for term in self.terms if term.is_adaptive]
        others = [term for term in self.terms if not term.is_adaptive]
        for sample in self._check(iterate_quadrature(space, smooth, degrees)):
            yield sample, evaluate(self.terms, sample)
        for rough in [steep, *(rough for _, rough in patches)]:
            for sample in self._check(iterate_quadrature(space, rough, degrees)):
                if others:
                    yield sample, evaluate(others, sample)
        for sample in iterate_quadrature(space, steep, raise_degrees(degrees)):
            yield sample, evaluate(adaptive, sample)
        products = [product for term in adaptive for product in term.expansion]
        for patch, _ in patches:
            yield fit_coefficients(patch, totals, products, partial(evaluate, adaptive))

    def differentiate(self, variable: str | Expr) -> "Integral":
        """Differentiate by a known field's name, or by a parameter, on which sizes may depend."""
        sizes = dict(self.sizes)
        if isinstance(variable, str):
            rule = partial(_differentiate_by_field, name=variable)
        else:
            slopes = {variable: ONE}
            for name, form in self.sizes.items():
                sizes[f"{name}'{variable.op}"] = form.derivative(variable)
                slopes[tree.name(name)] = tree.name(f"{name}'{variable.op}")
            rule = partial(_differentiate_by_parameter, slopes=slopes)
        terms = [
            ExpandedTerm(term, nonzero)
            for term, expansion in self.terms
            if (nonzero := {product: c for product, c in rule(expansion).items() if c != ZERO})
        ]
        return replace(self, terms=terms, sizes=sizes)

    @property
    def _formulas(self) -> list[Expr]:
        """The coefficients that may be integrated adaptively."""
        return [c for term in self.terms if term.is_adaptive for c in term.expansion.values()]

    def _grade(self) -> Grading:
        """Sort the sites by the rule that the coefficients need there."""
        with about(self.terms[0].term.label):
            return grade_sites(self.quadrature.space, self.quadrature.sites, self._formulas)

    @cached_property
    def _fixed_grading(self) -> Grading | None:
        """The grading of the sites, or None if it may change with a parameter or with data."""
        features = list_features(self._formulas, NAMES)
        if any(_has_data(feature) and tree.names_in(feature) for feature in features):
            return None
        return self._grade()

    def _check(self, samples: Iterable[CellValues]) -> Iterator[CellValues]:
        """Pass samples on, but refuse the values of loads that the physics rules out there."""
        for sample in samples:
            for term, _ in self.terms:
                if term.bounds:
                    with about(term.label):
                        check_load(term.bounds, self.regions, self.zone, sample)
            yield sample


@dataclass(frozen=True, eq=False)
class Form:
    """A bilinear form, a linear form or a functional, ready to be assembled any number of times.

    `state` gives the dofs of the known fields that were named to `compile_form`.
    """

    space: Space
    integrals: tuple[Integral, ...] = ()

    def __add__(self, other: "Form") -> "Form":
        return Form(self.space, self.integrals + other.integrals)

    def coefficients(self, state: State | None = None, fitted: bool = True) -> Integrands:
        """Yield cell values at quadrature points, each with the form's coefficients there.

        Where a coefficient is narrow or switched, its values are moment-fitted to give the true
        integrals, unless `fitted` is false.
        """
        divisors = dict.fromkeys(form for part in self.integrals for form in part.sizes.values())
        measures = {form: form.scalar() for form in divisors}
        for integral in self.integrals:
            sizes = {name: measures[form] for name, form in integral.sizes.items()}
            yield from integral.iterate(state or {}, sizes, fitted)

    def matrices(
        self,
        state: State | None = None,
        *,
        packed: bool = False,
        dtype: type = float,
        share: CellSubset = None,
    ) -> tuple[Array, ...]:
        """Integrate a bilinear form into element matrices (cells, entries), an array to a batch.

        Each matrix is stored by rows: only its lower triangle, if `packed`. With a `share`, which
        must hold all of the form's cells, the arrays have only those rows.
        """
        try:
            return sum_cell_matrices(self.space, self.coefficients(state), packed, dtype, share)
        except OverflowError:
            role = self.integrals[0].terms[0].term.role
            raise BadInput(
                f"the {role} overflows: choose units that keep the numbers smaller."
            ) from None

    def vector(self, state: State | None = None) -> Array:
        """Assemble a linear form into its vector (dofs,)."""
        return sum_cell_vectors(self.space, self.coefficients(state))

    def scalar(self, state: State | None = None) -> Any:
        """Integrate a functional, which holds no test function and no unknown, to a number."""
        return sum(
            (coefficients[()] * sample.measure * sample.weights).sum()
            for sample, coefficients in self.coefficients(state)
        )

    def derivative(self, *variables: str | Expr) -> "Form":
        """Differentiate symbolically, by known fields (their names) or by a parameter (its node).

        By a field w, the result is the Gateaux derivative d/dε F(w + ε u), in which u is a trial
        function: a residual gives its tangent, and a functional its gradient. By several
        variables, it is the sum of the derivatives. The geometry is shared with this form.
        """
        slopes = (part.differentiate(variable) for part in self.integrals for variable in variables)
        return Form(self.space, tuple(slope for slope in slopes if slope.terms))


def compile_form(
    terms: Iterable[Term],
    space: Space,
    regions: MaterialRegions,
    sites: IntegrationDomain | None = None,
    known: Mapping[str, str] | None = None,
) -> Form:
    """Compile the sum of some terms, over `sites` or else over their own places.

    `known` names the fields that are coefficients, each with the unknown whose dofs it uses.
    {"T": "T"} makes the unknown itself known: the form is then a residual, and may be nonlinear.
    """
    if known:
        regions = copy.copy(regions)
        regions.unknowns = (*regions.unknowns, *known)
    groups: dict[Any, list[Term]] = defaultdict(list)
    for term in terms:
        groups[term.place, tuple(term.degrees.items())].append(term)
    integrals = []
    for group in groups.values():
        with about(group[0].label.partition(",")[0]):
            domain = sites or find_domain(space, group[0].place)
        sizes: dict[str, Form] = {}
        divisors = [_compile_size(term, space, regions, sizes) for term in group]
        for zone, part in regions.split(domain):
            expanded = [
                ExpandedTerm(term, {product: c / divisor for product, c in expansion.items()})
                for term, divisor in zip(group, divisors, strict=True)
                if (expansion := expand_term(term, partial(_resolve, regions, zone, known or {})))
            ]
            if expanded:
                quadrature = Quadrature(space, part, group[0].degrees)
                integrals.append(Integral(regions, zone, quadrature, expanded, sizes))
    return Form(space, tuple(integrals))


def _resolve(
    regions: MaterialRegions, zone: int, known: Mapping[str, str], integrand: Expr
) -> Expr:
    """Resolve an integrand in a region, with names for the known fields but not for their tests."""

    def freeze(node: Expr, _: tuple[Expr, ...]) -> Expr | None:
        if node.op != "field" or node.value.test or node.value.unknown not in known:
            return None
        name = node.value.unknown
        return Expr("name", value=KnownField(name, node.value._replace(unknown=known[name])))

    resolved = regions.resolve(integrand, zone)
    return tree.rewrite(resolved, freeze) if known else resolved


def _compile_size(
    term: Term, space: Space, regions: MaterialRegions, sizes: dict[str, Form]
) -> Expr:
    """Give the size ∫ weight of the place over which a term spreads its total; 1 for other terms.

    If a parameter or data may change it, it is a name, whose form is entered in `sizes`.
    """
    if term.total is None:
        return ONE
    weight = replace(term, integrand=term.total, total=None, bounds=())
    form = compile_form([weight], space, regions)
    if not (size := form.scalar()):
        raise BadInput(f"{term.label}: its place has no size, so a total cannot be spread over it.")
    if not any(_has_data(part.terms[0].expansion[()]) for part in form.integrals):
        return tree.number(size)
    sizes[f"∫{term.total}"] = form
    return tree.name(f"∫{term.total}")


def _differentiate_by_field(expansion: Expansion, name: str) -> Expansion:
    """Differentiate coefficients by each derivative of a known field, which becomes the trial."""
    slopes: Expansion = {}
    for product, coefficient in expansion.items():
        for leaf in tree.nodes(coefficient):
            if isinstance(leaf.value, KnownField) and leaf.value.name == name:
                if not all(field.test for field in product):
                    raise ValueError("the form has a trial function already.")
                slopes[*product, leaf.value.which] = differentiate_by(coefficient, leaf)
    return slopes


def _differentiate_by_parameter(expansion: Expansion, slopes: dict[Expr, Expr]) -> Expansion:
    """Differentiate coefficients, given the slopes of a parameter and of what depends on it."""
    return {
        product: differentiate(coefficient, lambda leaf: slopes.get(leaf, ZERO), slopes)
        for product, coefficient in expansion.items()
    }


def _evaluate_terms(
    state: State, sizes: dict[str, Any], terms: Sequence[ExpandedTerm], sample: CellValues
) -> Coefficients:
    """Sum the coefficients of some terms at a sample's points. Equal formulas share one array."""
    fields: dict[KnownField, Array] = {}

    def look_up(word: Any) -> Any:
        if isinstance(word, KnownField):
            if word not in fields:
                fields[word] = sample.field(word.which, state[word.name])
            return fields[word]
        return sizes[word] if word in sizes else sample.look_up(word)

    values: dict[Expr, Any] = {}
    total: Coefficients = {}
    for term, expansion in terms:
        with about(term.label):
            for product, formula in expansion.items():
                if formula not in values:
                    values[formula] = sample.evaluate(formula, look_up)
                value = values[formula]
                total[product] = total[product] + value if product in total else value
    return total


def _has_data(expression: Expr) -> bool:
    """Tell whether an expression holds a parameter or data, whose values may change."""
    return any(is_data_call(node.op) for node in tree.nodes(expression))


def _is_small(space: Space) -> bool:
    """Tell whether a space is small enough for a form to keep the geometry of its cells."""
    entries = sum(batch.dofs.size * batch.dofs.shape[1] for batch in space.points.batches)
    return entries <= MAX_KEPT_ENTRIES
