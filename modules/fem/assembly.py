"""Assembly in one call, for terms that are used once. To use them again, keep their `Form`."""

from collections.abc import Iterable

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.modules.fem.domains import IntegrationDomain
from mefisto.modules.fem.form import Integrands, compile_form
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients as Coefficients
from mefisto.modules.fem.space import Space


def evaluate_coefficients(
    space: Space,
    zones: MaterialRegions,
    terms: Iterable[Term],
    sites: IntegrationDomain | None = None,
    fitted: bool = True,
) -> Integrands:
    """Yield cell values with the coefficients of some terms, as `Form.coefficients` does."""
    return compile_form(terms, space, zones, sites).coefficients(fitted=fitted)


def assemble_vector(
    space: Space,
    zones: MaterialRegions,
    terms: Iterable[Term],
    sites: IntegrationDomain | None = None,
) -> Array:
    """Assemble the load vector (dofs,) of some linear terms, over `sites` or their own places."""
    return compile_form(terms, space, zones, sites).vector()
