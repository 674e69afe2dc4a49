"""Each element's basis on its reference cell, or why it has none (POLBAS 1)."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.container.record import (
    Indices,
    Product,
    Reals,
    Record,
    require_shape,
    require_within,
)


@dataclass(frozen=True)
class ReferenceBasis(Record):
    """An element's nodal basis: a function for each degree of freedom, then for each relation.

    Each is 1 under its own functional and 0 under the others. The element's basis is the first
    part; the rest serves on cells whose true normals change what the relations say.
    """

    element: Element  # less any relation that the others imply
    monomials: Indices  # (monomials, 2) the powers of x and y
    coefficients: Reals  # (functions, monomials)
    centred: Reals  # the same in powers of x and y less the cell's centre, which lose fewer digits
    formulas: tuple[str, ...]  # the basis in exact fractions, for people to read
    reason: str = ""  # why there is no basis

    def check(self) -> None:
        """Check that the coefficients have a row for each functional and a column per monomial."""
        count = 0 if self.reason else len(self.element.dofs) + len(self.element.relations)
        require_shape("monomials", self.monomials, None, 2)
        require_within("monomials", self.monomials, 64)
        require_shape("coefficients", self.coefficients, count, len(self.monomials))
        require_shape("centred", self.centred, count, len(self.monomials))

    def summary(self) -> dict[str, Any]:
        """Return the element's dofs and coefficients, or why it has no basis."""
        dofs = self.element.dofs
        facts: dict[str, Any] = {"element": self.element.name, "exists": not self.reason}
        if self.reason:
            return facts | {"reason": self.reason}
        return facts | {
            "cell": self.element.shape,
            "dimension": len(dofs),
            "dofs": [
                {"code": dof.code, "at": [float(Fraction(c)) for c in dof.at]} for dof in dofs
            ],
            "monomials": self.monomials.tolist(),
            "coefficients": self.coefficients[: len(dofs)].tolist(),
        }


@dataclass(frozen=True)
class Basis(Product):
    """The reference bases of all the elements that a case uses."""

    kind = "basis"

    elements: tuple[ReferenceBasis, ...]  # each distinct element once
    by_unknown: dict[str, tuple[int, ...]]  # the one asked for, then its twin of the other shape

    def summary(self) -> dict[str, Any]:
        """Summarise the first element, or the first with no basis; the others follow it."""
        first, *others = sorted(self.elements, key=lambda functions: not functions.reason)
        return first.summary() | (
            {"others": [other.summary() for other in others]} if others else {}
        )

    def failures(self) -> tuple[str, ...]:
        """Return a sentence for each element that is not unisolvent."""
        return tuple(
            f"the element {functions.element.name} has no basis: {functions.reason}"
            for functions in self.elements
            if functions.reason
        )
