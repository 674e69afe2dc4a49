import math
import random
from pathlib import Path

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.elements.dof_layout import DERIVATIVE_ORDERS, dof_layout, side_steps
from mefisto.modules.elements.nodal_basis import derive_basis_functions
from mefisto.modules.elements.polynomials import tabulate_basis
from mefisto.modules.stages.case.read.documents import Catalogue, list_catalogue
from mefisto.modules.stages.case.read.element_files import load_elements

CONIC = '[["1/3", 0], ["2/3", 0], ["2/3", "1/3"], ["1/3", "2/3"], [0, "2/3"], [0, "1/3"]]'


def basis(name="mine.toml", text=""):
    return derive_basis_functions(load_elements(name, Catalogue(Path(), {"mine.toml": text}))[0])


def element(space, at, codes='"VP"', more=""):
    return f'cell = "triangle"\nspace = "{space}"\n{more}\n[[dofs]]\nat = {at}\ncodes = [{codes}]\n'


@pytest.mark.parametrize("name", list_catalogue("elements"))
def test_each_function_is_one_for_its_own_unknown_and_zero_for_the_others(name):
    functions = basis(name)
    anatomy, rows = dof_layout(functions.element), []
    for dof, seat, point in zip(
        functions.element.dofs, anatomy.locations, anatomy.points, strict=True
    ):
        if dof.code == "DN":
            dx, dy = side_steps(functions.element.shape)[seat.number]
            slopes = dy * tabulate_basis(functions, point, (1, 0)) - dx * tabulate_basis(
                functions, point, (0, 1)
            )
            rows.append(slopes / math.hypot(dx, dy))
        else:
            rows.append(tabulate_basis(functions, point, DERIVATIVE_ORDERS[dof.code]))
    assert np.array(rows)[:, : len(rows)] == pytest.approx(np.eye(len(rows)), abs=1e-7)


def test_the_formulas_are_the_textbook_ones():
    assert basis("P2").formulas[3] == "4 x - 4 x^2 - 4 x y"
    assert basis("mini").formulas[3] == "27 x y - 27 x^2 y - 27 x y^2"


def test_counts_that_differ_are_both_given():
    reason = basis(text=element("P5", '"vertices"', '"VP", "DT", "DDT"')).reason
    assert "18 degrees of freedom" in reason and "dimension 21" in reason


def test_existence_is_decided_exactly():
    assert "2 - 9 x - 9 y + 9 x^2 + 9 x y + 9 y^2" in basis(text=element("P2", CONIC)).reason
    nudged = CONIC.replace('"1/3", 0', '"1/3 + 1e-30", 0')
    assert not basis(text=element("P2", nudged)).reason


def test_a_polynomial_or_a_relation_that_adds_nothing_is_harmless():
    always = (
        '[[relation]]\nterms = [{ code = "DX", at = [0, 0] }, '
        '{ code = "DX", at = [1, 0], times = -1 }]'
    )
    functions = basis(text=element("P1", '"vertices"', more='add = ["x + y"]') + always)
    assert functions.formulas == ("1 - x - y", "x", "y")


@pytest.mark.parametrize(
    "text, says",
    [
        (element("P1", '"vertices"', '"VV"'), "VV"),
        (element("P1", '"vertices"', '"DN"'), "inside a side"),
        (element("P1", "[[0, 0], [1, 0], [1, 1]]"), "outside"),
        (element("P99", '"vertices"'), "degree"),
        (element("P1", '"vertices"', more='remove = ["x*y"]'), "monomials"),
        (element("P1", '"corners"'), "vertices"),
    ],
)
def test_a_mistake_in_the_file_is_named(text, says):
    with pytest.raises(BadInput, match=says):
        basis(text=text)


def decimals(count, digits, seed=0):
    choose = random.Random(seed)
    return [f"0.{choose.randrange(10**digits // 2):0{digits}}" for _ in range(count)]


def scattered(count, digits):
    return [[*pair] for pair in zip(*(decimals(count, digits, k) for k in (1, 2)), strict=True)]


def polynomials(count, sign, digits):
    monomials = [f"x^{i}*y^{j}" for i in range(10) for j in range(10 - i)]
    rows = (zip(monomials, decimals(55, digits, k), strict=True) for k in range(count))
    return f"add = {[' + '.join(map(sign.join, row)) for row in rows]}"


def long_relation(count):
    terms = (f'{{ code = "VP", at = ["1/{k}", "1/{k * k + 1}"] }}' for k in range(2, count))
    return f"[[relation]]\nterms = [{', '.join(terms)}]"


@pytest.mark.parametrize(
    "text",
    [
        element("P8", scattered(45, 16)),
        element("P0", scattered(21, 2), more=polynomials(20, "*", 90)),
        element("P1", '"vertices"', more=polynomials(1, "/", 90)),
        element("P8", '"vertices"') + long_relation(1000),
    ],
    ids=["points", "coefficients", "denominators", "relation"],
)
def test_numbers_that_grow_are_stopped_wherever_they_come_from(text):
    with pytest.raises(BadInput, match=r"mine\.toml.*too much exact arithmetic"):
        basis(text=text)


def test_the_long_decimals_that_the_manual_allows_give_a_basis():
    inner = (np.polynomial.Legendre.basis(8).deriv().roots() + 1) / 2
    lobatto = [0, *inner.round(16).tolist(), 1]
    square = element("Q8", [[x, y] for x in lobatto for y in lobatto]).replace("triangle", "quad")
    for text in square, element("P8", scattered(45, 6)):
        functions = basis(text=text)
        values = tabulate_basis(functions, dof_layout(functions.element).points)
        assert values == pytest.approx(np.eye(len(values)), abs=1e-4)
