from dataclasses import dataclass

import numpy as np
import pytest

from mefisto.interfaces.case.terms import Materials, Place, Term
from mefisto.modules.expressions.data import PARAMETER_KEY, binding
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem import form as forms
from mefisto.modules.fem.form import compile_form
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space

RULES = {"triangle": (8, 8), "quad": (8, 8)}
C = f"_{PARAMETER_KEY}c(0)"  # a symbolic parameter
TOP = Place(edges=("boundary",), where="y > 0.999")


@dataclass
class Constant:
    value: float
    key: str = f"{PARAMETER_KEY}c"

    def __call__(self, arguments, by):
        return np.float64(0 if by else self.value), ""

    def bound(self, ranges, by):
        return self((), by)[0], self((), by)[0], np.float64(0)


def with_c(value, assemble, *arguments):
    with binding({Constant.key: Constant(value)}):
        return assemble(*arguments)


def term(integrand, place=Place(), **keys):  # noqa: B008
    return Term("load", integrand, place, RULES, **keys)


def dense(form, state=None):
    points = form.space.points
    matrix = np.zeros((points.dofs, points.dofs))
    for batch, cells in zip(points.batches, form.matrices(state), strict=True):
        rows, columns = np.broadcast_arrays(batch.dofs[:, :, None], batch.dofs[:, None])
        np.add.at(matrix, (rows.ravel(), columns.ravel()), cells.ravel())
    return matrix


@pytest.fixture
def compiler(grid, solve):
    """Give `compile_form` on a distorted square, for the unknowns a and b."""

    def on(shape="triangle", a="P2", b="P1", k="1"):
        model = f'[model]\nunknowns = {{ a = "{a}", b = "{b}" }}\n'
        result = solve(grid(3, shape) + model + '[[term]]\nstiffness = "a*test(a) + b*test(b)"')
        space = Space(*map(result._runner.value, ("mesh", "points", "basis")))
        regions = MaterialRegions(space.mesh, Materials((), {"k": k}), space.unknowns)
        return lambda *terms, **keys: compile_form(terms, space, regions, **keys)

    return on


@pytest.mark.parametrize(
    "shape, a, b", [("triangle", "P2", "P1"), ("quad", "Q2", "Q1"), ("triangle", "bell", "P1")]
)
def test_the_tangent_is_the_derivative_of_the_residual(shape, a, b, compiler):
    residual = compiler(shape, a, b, k="1 + a^2 + sin(b)")(
        term("k*dot(grad(a), grad(test(a))) + (a*dx(b) + exp(x*b))*test(b)"),
        term("(a^4 - 1)*test(a)", TOP),
        known={"a": "a", "b": "b"},
    )
    u, step = np.random.default_rng(0).uniform(-1, 1, (2, residual.space.points.dofs))
    ahead, behind = (residual.vector(dict.fromkeys("ab", u + h * step)) for h in (1e-6, -1e-6))
    tangent = dense(residual.derivative("a", "b"), dict.fromkeys("ab", u))
    assert tangent @ step == pytest.approx((ahead - behind) / 2e-6, rel=1e-6, abs=1e-7)


def test_an_energy_gives_its_gradient_and_a_known_field_is_a_coefficient(compiler):
    compile_terms = compiler()
    energy = compile_terms(term("dot(grad(a), grad(a))/2"), known={"a": "a"})
    stiffness = dense(compile_terms(term("dot(grad(a), grad(test(a)))")))
    u = np.random.default_rng(1).normal(size=len(stiffness))
    assert energy.scalar({"a": u}) == pytest.approx(u @ stiffness @ u / 2)
    assert energy.derivative("a").vector({"a": u}) == pytest.approx(stiffness @ u)
    weighted = compile_terms(term("w*dot(grad(a), grad(test(a)))"), known={"w": "b"})
    assert dense(weighted, {"w": 3.0 * weighted.space.unit("b")}) == pytest.approx(3 * stiffness)


@pytest.mark.parametrize("shape, a, b", [("triangle", "P2", "P1"), ("quad", "Q2", "Q1")])
def test_assembling_again_follows_a_parameter_with_no_symbolic_work(
    shape, a, b, compiler, monkeypatch
):
    compile_terms = compiler(shape, a, b)
    text = "(1 + {0}*x)*dot(grad(a), grad(test(a))) + {0}^2*dx(a)*test(b)"
    form = compile_terms(term(text.format(C)))
    expected = {c: dense(compile_terms(term(text.format(c)))) for c in (1, 2, 0, 3)}
    for c, matrix in expected.items():
        assert with_c(c, dense, form) == pytest.approx(matrix)
        for name in ("expand_term", "find_domain", "grade_sites"):
            monkeypatch.setattr(forms, name, None)
    slope = (expected[3] - expected[1]) / 2  # exact for a quadratic
    monkeypatch.undo()
    assert with_c(2, dense, form.derivative(parse(C))) == pytest.approx(slope)


def test_geometry_is_kept_only_on_reuse_and_on_a_small_mesh(compiler, monkeypatch):
    def count_distinct_samples(form):
        samples = [sample for _ in range(4) for sample, _ in form.coefficients()]
        return len(set(map(id, samples)))

    compile_terms = compiler()
    assert count_distinct_samples(compile_terms(term("x*test(a)"))) == 2
    monkeypatch.setattr(forms, "MAX_KEPT_ENTRIES", 100)
    assert count_distinct_samples(compile_terms(term("x*test(a)"))) == 4


def test_adaptive_quadrature_follows_a_narrow_source_that_a_parameter_moves(compiler):
    form = compiler()(term(f"exp(-((x - {C})^2 + (y - 0.5)^2)/1e-4)*test(a)"))
    for c in (5, 5, 0.2, 0.8):
        total = with_c(c, form.vector).sum()
        assert total == pytest.approx(np.pi * 1e-4 * (c < 1), rel=1e-3, abs=1e-12)


def test_a_total_stays_the_same_whatever_parameter_weighs_it(compiler):
    weight = f"(1 + {C}*x)"
    form = with_c(1, compiler(), term(f"7*{weight}*test(a)", TOP, total=weight))
    assert [with_c(c, form.vector).sum() for c in (1, 2, 3)] == pytest.approx([7, 7, 7])
    quotient = (with_c(2 + 1e-6, form.vector) - with_c(2 - 1e-6, form.vector)) / 2e-6
    assert with_c(2, form.derivative(parse(C)).vector) == pytest.approx(quotient, abs=1e-8)
