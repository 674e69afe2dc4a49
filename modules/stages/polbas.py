"""The polbas stage (POLBAS 1): the basis functions of a case's elements."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Elements
from mefisto.modules.elements.nodal_basis import derive_basis_functions


def polbas(elements: Elements) -> Basis:
    """Derive the basis functions of every distinct element of a case."""
    distinct = list(
        dict.fromkeys(element for pair in elements.by_unknown.values() for element in pair)
    )
    return Basis(
        elements=tuple(map(derive_basis_functions, distinct)),
        by_unknown={
            name: tuple(map(distinct.index, choices))
            for name, choices in elements.by_unknown.items()
        },
    )
