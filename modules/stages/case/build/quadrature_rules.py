"""The degree of the rule that integrates a term."""

from dataclasses import dataclass, field

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.mesh import CORNERS, Shape
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.quadrature import MAX_DEGREE
from mefisto.modules.expressions.calculus import Expansion
from mefisto.modules.expressions.degree import Degree, estimate_degree
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.stages.case.build.materials import list_formulas

# The degree allowed for a coefficient that is no polynomial. A product of such gets one more.
NON_POLYNOMIAL_DEGREE = 3


@dataclass
class QuadratureChooser:
    """Chooses quadrature rules, exact for polynomials on straight triangles and parallelograms."""

    elements: dict[str, tuple[Element, ...]]
    materials: Materials
    order: int  # of the curved cells' geometry
    override: int | None
    _degree_by_key: dict[str, Degree] = field(default_factory=dict)

    def degrees(
        self, expansion: Expansion, place: Place, asked: int | None
    ) -> dict[str, tuple[int, int]]:
        """Choose a term's degrees for each shape, on straight and on curved cells.

        A degree that the term has `asked` for comes before the model's.
        """
        asked = self.override if asked is None else asked
        if asked is not None:
            return dict.fromkeys(CORNERS, (asked, asked))
        on_edges = place.key == "on"
        curving = 2 * (self.order - 1) + 2 * on_edges
        degrees = {}
        for shape in CORNERS:
            straight = (shape == "quad" and not on_edges) + max(
                self._coefficient_degree(coefficient)
                + sum(self._field_degree(factor, shape) for factor in fields)
                for fields, coefficient in expansion.items()
            )
            degrees[str(shape)] = (min(straight, MAX_DEGREE), min(straight + curving, MAX_DEGREE))
        return degrees

    def _field_degree(self, factor: FieldDerivative, shape: Shape) -> int:
        """Find the polynomial degree of an unknown's derivative on cells of one shape."""
        elements = [element for element in self.elements[factor.unknown] if element.shape == shape]
        degree = dof_layout(elements[0]).degree if elements else 0
        return max(0, degree - factor.order) if shape == "triangle" else degree

    def _coefficient_degree(self, coefficient: Expr) -> int:
        """Find the degree to allow for a coefficient, up to a limit."""
        degree = estimate_degree(coefficient, self._name_degree, NON_POLYNOMIAL_DEGREE)
        return min(degree.value, 16 if degree.exact else NON_POLYNOMIAL_DEGREE + 1)

    def _name_degree(self, leaf: Expr) -> Degree:
        """Find a name's degree in x and y. A material key has the highest among its formulas."""
        key = leaf.value.partition("'")[0]
        if key not in self.materials.defaults:
            return Degree(int(key in ("x", "y")))
        if key not in self._degree_by_key:
            self._degree_by_key[key] = Degree(0)  # ends a circle of keys, which is refused later
            texts = list_formulas(self.materials, key)
            parts = [
                estimate_degree(parse(text), self._name_degree, NON_POLYNOMIAL_DEGREE)
                for text in texts
            ] or [Degree(0)]
            self._degree_by_key[key] = Degree(max(parts).value, all(part.exact for part in parts))
        return self._degree_by_key[key]
