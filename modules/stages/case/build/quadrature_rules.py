"""The degree of the rule that integrates a term."""

from dataclasses import dataclass, field

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.mesh import CORNERS, Shape
from mefisto.modules.elements.dof_layout import anatomy_of
from mefisto.modules.elements.quadrature import MOST_DEGREE
from mefisto.modules.expressions.calculus import Expansion
from mefisto.modules.expressions.degree import Degree, degree_of
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, Field
from mefisto.modules.stages.case.build.materials import formulas_of

# The degree allowed for a coefficient that is no polynomial. A product of such gets one more.
ROUGH = 3


@dataclass
class RuleChooser:
    """Rules are exact for polynomial coefficients on straight triangles and parallelograms."""

    elements: dict[str, tuple[Element, ...]]
    materials: Materials
    order: int  # of the curved cells' geometry
    override: int | None
    _of_key: dict[str, Degree] = field(default_factory=dict)

    def degrees(
        self, expansion: Expansion, place: Place, asked: int | None
    ) -> dict[str, tuple[int, int]]:
        """By shape, on straight and on curved cells. A term's own rule comes before the model's."""
        asked = self.override if asked is None else asked
        if asked is not None:
            return dict.fromkeys(CORNERS, (asked, asked))
        on_edges = place.key == "on"
        curving = 2 * (self.order - 1) + 2 * on_edges
        degrees = {}
        for shape in CORNERS:
            straight = (shape == "quad" and not on_edges) + max(
                self._coefficient(coefficient) + sum(self._field(each, shape) for each in fields)
                for fields, coefficient in expansion.items()
            )
            degrees[str(shape)] = (min(straight, MOST_DEGREE), min(straight + curving, MOST_DEGREE))
        return degrees

    def _field(self, which: Field, shape: Shape) -> int:
        elements = [each for each in self.elements[which.unknown] if each.shape == shape]
        degree = anatomy_of(elements[0]).degree if elements else 0
        return max(0, degree - which.order) if shape == "triangle" else degree

    def _coefficient(self, coefficient: Expr) -> int:
        degree = degree_of(coefficient, self._leaf, ROUGH)
        return min(degree.value, 16 if degree.exact else ROUGH + 1)

    def _leaf(self, leaf: Expr) -> Degree:
        key = leaf.value.partition("'")[0]
        if key not in self.materials.defaults:
            return Degree(int(key in ("x", "y")))
        if key not in self._of_key:
            self._of_key[key] = Degree(0)  # ends a circle of keys, which is refused later
            texts = formulas_of(self.materials, key)
            parts = [degree_of(parse(text), self._leaf, ROUGH) for text in texts] or [Degree(0)]
            self._of_key[key] = Degree(max(parts).value, all(part.exact for part in parts))
        return self._of_key[key]
