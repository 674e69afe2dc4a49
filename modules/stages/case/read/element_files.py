"""From an element's file to its exact description."""

import re
from fractions import Fraction
from typing import Any, Literal

from mefisto.interfaces.case.element import Code, Element, Functional, Polynomial
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.dof_layout import dof_layout, locate_dof
from mefisto.modules.elements.reference import VERTICES
from mefisto.modules.expressions import exact_polynomials
from mefisto.modules.expressions.budget import limit_arithmetic
from mefisto.modules.stages.case.read.documents import Catalogue
from mefisto.modules.stages.case.schema.tables import TomlTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error, validate
from mefisto.modules.stages.case.schema.value_types import DofPoints, Number, Point

MAX_DEGREE = 8
MAX_FUNCTIONALS = 200
MAX_TERMS = 1000
MAX_EFFORT = 2_000_000  # of reading one

_CODES: dict[str, tuple[Code, ...]] = {
    "VP": ("VP",),
    "DT": ("DX", "DY"),
    "DDT": ("DXX", "DXY", "DYY"),
    "DX": ("DX",),
    "DY": ("DY",),
    "DXY": ("DXY",),
    "DN": ("DN",),
}

ExactPoint = tuple[Fraction, Fraction]


class DofsTable(TomlTable):
    """A `[[dofs]]` table: the functionals that `codes` names, at each of some points."""

    at: DofPoints
    codes: list[str]


class FunctionalTable(TomlTable):
    """One term of an element's relation: a functional at a point, times a factor."""

    code: str
    at: Point
    times: Number = 1


class ElementRelationTable(TomlTable):
    """A `[[relation]]` of an element: a sum of functionals that vanishes on its space."""

    terms: list[FunctionalTable]


class ElementFile(TomlTable):
    """The keys of an element's file: Ciarlet's cell, polynomial space and degrees of freedom."""

    cell: Literal["triangle", "quad"]
    space: str
    remove: list[Number] = []
    add: list[Number] = []
    discontinuous: bool = False
    twin: str | None = None
    richer: str = ""
    dofs: list[DofsTable]
    relation: list[ElementRelationTable] = []


def load_elements(name: str, catalogue: Catalogue) -> tuple[Element, ...]:
    """Read an element, and the twin that stands for it on the other shape of cell if it has one."""
    element, twin = _build_element(*catalogue.find(name, "element", "elements"))
    if twin is None:
        return (element,)
    with about(f"{element.name}, twin"):
        other, _ = _build_element(*catalogue.find(twin, "element", "elements"))
        if other.shape == element.shape:
            raise BadInput(f"{other.name} must be for the other shape of cell.")
    return element, other


def _build_element(name: str, document: dict[str, Any]) -> tuple[Element, str | None]:
    """Build an element from its file's tables. Return it, and the name of its twin if any."""
    with about(name), limit_arithmetic(MAX_EFFORT):
        file = validate(ElementFile, document)
        _check_size_limits(file)
        dofs: list[Functional] = []
        for number, block in enumerate(file.dofs, 1):
            with about(f"[[dofs]] {number}"):
                points = _read_points(file.cell, block.at)
                codes = [code for word in block.codes for code in _expand_code(word)]
                dofs += [
                    _make_functional(file.cell, code, point) for point in points for code in codes
                ]
        relations = []
        for number, relation in enumerate(file.relation, 1):
            with about(f"[[relation]] {number}"):
                relations.append(
                    tuple(_read_relation_term(file.cell, term) for term in relation.terms)
                )
        space = _build_polynomial_space(file)
        element = Element(
            file.cell,
            space,
            tuple(dofs),
            tuple(relations),
            file.discontinuous,
            name,
            richer=file.richer,
        )
        dof_layout(element)  # which is exact work too, so it is done within the bound
    return element, file.twin


def _check_size_limits(file: ElementFile) -> None:
    """Refuse an element with too many dofs or relations, before any is worked out."""
    count = 0
    for number, block in enumerate(file.dofs, 1):
        with about(f"[[dofs]] {number}"):
            points = _read_points(file.cell, block.at) if isinstance(block.at, str) else block.at
            count += len(points) * sum(len(_expand_code(word)) for word in block.codes)
    if not 0 < count <= MAX_FUNCTIONALS:
        raise BadInput(f"it must have from 1 to {MAX_FUNCTIONALS} degrees of freedom.")
    terms = sum(len(relation.terms) for relation in file.relation)
    if len(file.relation) > MAX_FUNCTIONALS or terms > MAX_TERMS:
        raise BadInput(f"it may have {MAX_FUNCTIONALS} relations, of {MAX_TERMS:,} terms in all.")


def _build_polynomial_space(file: ElementFile) -> tuple[Polynomial, ...]:
    """Build the polynomials that span the element's space: Pk or Qk, less `remove`, plus `add`."""
    match = re.fullmatch(r"([PQ])([0-9]{1,3})", file.space.upper())
    if not match or int(match[2]) > MAX_DEGREE:
        raise BadInput(
            f"space must be Pk or Qk, with a degree k up to {MAX_DEGREE}, not "
            f"{excerpt(file.space)}."
        )
    k, size = int(match[2]), sum if match[1] == "P" else max
    powers = [(i, j) for i in range(k + 1) for j in range(k + 1) if size((i, j)) <= k]
    for text in map(str, file.remove):
        with about("remove"):
            terms = list(exact_polynomials.parse_polynomial(text))
            if len(terms) != 1 or terms[0] not in powers:
                raise BadInput(f"{excerpt(text)} is not one of the monomials of {file.space}.")
        powers.remove(terms[0])
    space = [{power: Fraction(1)} for power in sorted(powers, key=exact_polynomials.graded_order)]
    with about("add"):
        if len(file.add) > MAX_FUNCTIONALS:
            raise BadInput(f"it may list {MAX_FUNCTIONALS} polynomials at most.")
        space += filter(None, (exact_polynomials.parse_polynomial(str(text)) for text in file.add))
    if not space:
        raise BadInput("its space is empty.")
    return tuple(tuple((i, j, str(c)) for (i, j), c in terms.items()) for terms in space)


def _read_points(shape: Shape, at: str | list[list[float | str]]) -> list[ExactPoint]:
    """Give the exact reference points of "vertices", "midsides", "center" or a list."""
    corners = [(Fraction(x), Fraction(y)) for x, y in VERTICES[shape]]
    if at == "vertices":
        return corners
    if at == "midsides":
        sides = zip(corners, corners[1:] + corners[:1], strict=True)
        return [((a + c) / 2, (b + d) / 2) for (a, b), (c, d) in sides]
    if isinstance(at, str):
        return [(Fraction(1, len(corners)),) * 2 if shape == "triangle" else (Fraction(1, 2),) * 2]
    with about("at"):
        return [
            (exact_polynomials.parse_rational(x), exact_polynomials.parse_rational(y))
            for x, y in at
        ]


def _expand_code(word: str) -> tuple[Code, ...]:
    """Expand a code into single functionals, as DT into DX and DY."""
    if word.upper() not in _CODES:
        raise unknown_key_error(word, list(_CODES), "code")
    return _CODES[word.upper()]


def _make_functional(shape: Shape, code: Code, point: ExactPoint, times: str = "1") -> Functional:
    """Make a functional at a point of the reference cell. DN must lie inside a side."""
    location, text = locate_dof(shape, point), f"({point[0]}, {point[1]})"
    if location is None:
        raise BadInput(f"the point {text} is outside the reference {shape}.")
    if code == "DN" and location.entity != "side":
        raise BadInput(f"DN needs a normal, so its point must lie inside a side; {text} does not.")
    return Functional(code, (str(point[0]), str(point[1])), times)


def _read_relation_term(shape: Shape, term: FunctionalTable) -> Functional:
    """Read one term of a relation as a functional with its factor."""
    single: dict[str, Code] = {code: code for codes in _CODES.values() for code in codes}
    if term.code.upper() not in single:
        raise unknown_key_error(term.code, list(single), "code")
    (point,) = _read_points(shape, [term.at])
    return _make_functional(
        shape, single[term.code.upper()], point, str(exact_polynomials.parse_rational(term.times))
    )
