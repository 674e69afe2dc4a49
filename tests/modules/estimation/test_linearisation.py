"""The symbolic slopes of a goal, against difference quotients of its value."""

import dataclasses

import numpy as np
import pytest

import mefisto
from mefisto.interfaces.case.terms import Place
from mefisto.modules.estimation.goals import linearise_expression, sample_at_points
from mefisto.modules.fem.cell_integrals import sum_cell_vectors
from mefisto.modules.fem.domains import find_domain
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space


def build_fields(physics, harmonic):
    case = {
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [2, 2]},
        "model": {"physics": physics},
        "material": [{"E": 1, "nu": 0.3, "rho": 1}],
        "fix": [{"on": "bottom", "ux": 0, "uy": 0}],
        "load": [{"fy": 1}],
        "analysis": {"type": "harmonic", "hertz": [0.1]} if harmonic else {},
    }
    value = mefisto.run(case)._runner.value
    space, solution = Space(*map(value, ("mesh", "points", "basis"))), value("solution")
    return Fields(space, value("case.outputs"), solution, solution.states()[0])


def evaluate_and_linearise(fields, values, text, at):
    fields = fields.with_state(dataclasses.replace(fields.state, values=values))
    expression, point = fields.read(text), find_domain(fields.space, Place(at=at))
    samples = sample_at_points(fields, expression, point)
    slopes = [(sample, linearise_expression(fields, sample, f)) for sample, f in samples]
    value = fields.evaluate_at(expression, np.array([at]))[0].real
    return value, sum_cell_vectors(fields.space, slopes)


@pytest.mark.parametrize(
    "physics, harmonic, text, at",
    [
        ("plane-stress", False, "mises + max(ux, uy)^2", (0.3, 0.6)),
        ("plane-stress", True, "mises", (0.3, 0.6)),
        ("plane-stress", True, "abs(sxx) + imag(ux*conj(uy))", (0.3, 0.6)),
        ("axisymmetric", False, "(ux/x)^2", (0.0, 0.6)),
    ],
)
def test_a_goals_vector_gives_its_change(physics, harmonic, text, at):
    fields = build_fields(physics, harmonic)
    u, step, *imaginary = np.random.default_rng(0).normal(size=(4, len(fields.values)))
    if harmonic:
        u, step = u + 1j * imaginary[0], step + 1j * imaginary[1]
    ahead, behind = (
        evaluate_and_linearise(fields, u + h * step, text, at)[0] for h in (1e-5, -1e-5)
    )
    vector = evaluate_and_linearise(fields, u, text, at)[1]
    assert (vector @ step).real == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)


def test_a_norm_has_no_slope_at_zero():
    fields = build_fields("plane-stress", False)
    assert not evaluate_and_linearise(fields, 0 * fields.values, "mises", (0.3, 0.6))[1].any()
