import math
import random
from fractions import Fraction

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import exact_polynomials
from mefisto.modules.expressions.calculus import (
    expand_bilinear,
    lower_operators,
    partial_derivative,
)
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import check_length, format_expression, parse
from mefisto.modules.expressions.tree import FUNCTIONS, FieldDerivative


def value(text, **names):
    return evaluate(
        lower_operators(parse(text), ()), {key: np.asarray(v) for key, v in names.items()}
    )


@pytest.mark.parametrize(
    "text, wanted",
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1 + 2**2*3", 13),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1.5D+2 + 007", 157),
        ("(1 + 2j)*conj(1 + 2j)", 5),
        ("min(3, x, 5) + max(x, -1)", 4),
        ("lambda*2", 6),
        ("1 < x <= 2 and not x == 3", 1),
        ("where(x > 5, log(x - 5), 7)", 7),
        ("x > 5 and log(x - 5) > 0", 0),
        ("atan2(1, 1)*4", math.pi),
        ("lap(x^3) + dot(grad(x^2), 2*grad(x))", 20),
    ],
)
def test_values(text, wanted):
    assert value(text, x=2.0, **{"lambda": 3.0}) == pytest.approx(wanted)


@pytest.mark.parametrize("text", ["sqrt(-x)", "1/(x - 2)", "where(log(-x) > 0, 1, 2)", "9^9^9^9"])
def test_what_has_no_value_is_not_finite(text):
    assert not np.isfinite(value(text, x=2.0))


@pytest.mark.parametrize(
    "text, says",
    [
        ("__import__('os')", "no meaning"),
        ("x.real", "no meaning"),
        ("[1][0]", "no meaning"),
        ("open(x)", "no function"),
        ("sine(x)", '"sin"'),
        ("0,5", "comma"),
        ("2 x", "product"),
        ("x = 1", "=="),
        ("sin(1, 2)", "2 arguments"),
        ("(" * 5000 + "1" + ")" * 5000, "nested|brackets"),
        ("-" * 9000 + "1", "nested"),
        ("x+" * 20000 + "1", "longer"),
    ],
    ids=range(12),
)
def test_anything_else_is_refused(text, says):
    with pytest.raises(BadInput, match=says):
        parse(check_length(text))


@pytest.mark.parametrize("function", sorted(FUNCTIONS))
def test_each_derivative_agrees_with_a_difference(function):
    arguments = "x^2/2, 1 - x" if function in ("atan2", "min", "max") else "x^x/2"
    tree, x = parse(f"{function}({arguments})"), np.array([0.3, 0.9])
    difference = (evaluate(tree, {"x": x + 1e-6}) - evaluate(tree, {"x": x - 1e-6})) / 2e-6
    assert evaluate(partial_derivative(tree, "x"), {"x": x}) == pytest.approx(difference, abs=1e-7)


def test_a_term_expands_to_the_non_zero_entries_of_a():
    form = expand_bilinear(
        lower_operators(parse("3*dot(grad(u), grad(test(u))) + x*dx(u)*test(2*u + 1)"), ["u"])
    )
    u, v = FieldDerivative("u"), FieldDerivative("u", test=True)
    assert {key: format_expression(each) for key, each in form.items()} == {
        (v._replace(dx=1), u._replace(dx=1)): "3",
        (v._replace(dy=1), u._replace(dy=1)): "3",
        (v, u._replace(dx=1)): "2*x",
    }


@pytest.mark.parametrize(
    "text", ["u*u*test(u)", "abs(u)", "1/u", "where(u > 0, u, 0)", "test(u)^2"]
)
def test_what_is_not_linear_is_refused(text):
    with pytest.raises(BadInput, match="linear"):
        expand_bilinear(lower_operators(parse(text), ["u"]))


def test_random_text_is_refused_or_survives_being_printed(fuzz):
    choose, parsed = random.Random(1975), 0
    pieces = "x x y 2 0.1 1j + - * / ^ ( ) ( ) , < == and not sin( where( min( dx( grad(".split()  # noqa: SIM905
    for _ in range(20000 * fuzz):
        text = " ".join(choose.choices(pieces, k=choose.randint(1, 9)))
        try:
            tree = lower_operators(parse(text), ())
        except BadInput:
            continue
        parsed += 1
        names = {"x": np.float64(0.7), "y": np.float64(1.9)}
        first, again = (
            complex(evaluate(each, names)) for each in (tree, parse(format_expression(tree)))
        )
        assert first == pytest.approx(again) or not np.isfinite([first, again]).any(), text
    assert parsed > 300


def test_polynomials_are_exact():
    assert exact_polynomials.parse_polynomial("(x - 0.1)^2/3") == {
        (2, 0): Fraction(1, 3),
        (1, 0): Fraction(-1, 15),
        (0, 0): Fraction(1, 300),
    }
    for text in "sin(x)", "1/x", "x^0.5", "pi*x", "(1 + x)^1000", "9^9^9", "1e9999999":
        with pytest.raises(BadInput):
            exact_polynomials.parse_polynomial(text)


def test_the_curvature_has_one_derivative_along_an_edge():
    assert "_curvature_rate" in format_expression(lower_operators(parse("ds(ds(dn(w)))"), ["w"]))
    with pytest.raises(BadInput, match="curvature"):
        lower_operators(parse("ds(ds(ds(nx)))"), ["w"])
