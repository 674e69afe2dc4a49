"""In a harmonic run, a field that is not linear in the unknowns is its value over a cycle."""

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions.cycles import find_peak_phase

SQUARE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [1, 1] }
model = { physics = "plane-stress" }
material = [{ E = 1e9, nu = 0.3, rho = 1e-6, alpha = 1e-9 }]
fix = [{ at = [0, 0], support = "clamped" }, { at = [1, 0], uy = 0 }]
analysis = { type = "harmonic", hertz = 1 }
[[load]]
on = "boundary"
fx = "2*nx + 0.8*exp(-0.5j)*ny"
fy = "0.8*exp(-0.5j)*nx + 1.5j*ny"
[[load]]
dT = "3j"
"""
TURNS = np.exp(2j * np.pi * np.arange(200_000) / 200_000)
SXX, SYY, SXY = ((amplitude * TURNS).real for amplitude in (2, 1.5j, 0.8 * np.exp(-0.5j)))
MISES = np.sqrt(SXX**2 + SYY**2 - SXX * SYY + 3 * SXY**2)
RADIUS = np.hypot((SXX - SYY) / 2, SXY)
S3, S2, S1 = np.sort([(SXX + SYY) / 2 - RADIUS, 0 * SXX, (SXX + SYY) / 2 + RADIUS], axis=0)


def probe(solve, expressions, **settings):
    outputs = [{"name": text, "value": text, "at": [0.3, 0.6], "hertz": 1} for text in expressions]
    return solve(SQUARE, output=outputs, **settings).outputs


def test_the_stresses_are_those_of_the_motion_in_time(solve):
    expected = {"mises": MISES.max(), "s1": S1.max(), "s2": S2.max(), "s3": S3.min()}
    expected |= {"tresca": (S1 - S3).max(), "abs(mises)/2": MISES.max() / 2, "imag(syy)": 1.5}
    assert probe(solve, expected) == pytest.approx(expected, rel=1e-6)


def test_any_field_may_be_greatest_least_or_mean(solve):
    fields = {"use": "mises/4", "margin": "4 - mises", "loss": "sxx*sxy", "shifted": "(sxx - 1)^2"}
    fields |= {"power": "real(sxx*conj(sxy))/2", "twice": "2*loss", "ramp": "x^2*sxx^2"}
    mean = (SXX * SXY).mean()
    expected = {"use": MISES.max() / 4, "margin": 4 - MISES.max(), "loss": mean, "shifted": 9}
    expected |= {"power": mean, "twice": 2 * mean, "dx(ramp)": 0.6 * 4}
    cycle = {"margin": "least", "loss": "mean"}
    values = probe(solve, expected, model__fields=fields, model__cycle=cycle)
    assert values == pytest.approx(expected, rel=1e-6)


def test_a_response_with_no_damping_swings_both_ways(solve):
    settings = {
        "material": [{"E": 1e9, "nu": 0.3, "rho": 1e-6}],
        "load": [{"on": "boundary", "fx": "-2*nx"}],
    }
    assert probe(solve, ["s1", "s3"], **settings) == pytest.approx({"s1": 2, "s3": -2})


def test_the_higher_of_two_close_peaks_is_chosen():
    peaks = np.random.default_rng(0).uniform(0, 2 * np.pi, 100)
    phases = find_peak_phase(lambda t: two_peaks(t - peaks))
    assert two_peaks(phases - peaks) == pytest.approx(1 + 1e-4, abs=1e-8)


def two_peaks(phase):
    return np.cos(2 * phase) + 1e-4 * np.cos(phase)


def test_a_cycle_of_no_field_and_an_extreme_of_amplitudes_are_refused(solve):
    with pytest.raises(BadInput, match=r'cycle.*"mises"'):
        solve(SQUARE, model__cycle={"misses": "mean"})
    with pytest.raises(BadInput, match=r"no order.*model\.fields"):
        solve(SQUARE, output=[{"name": "top", "max": "sxx*syy"}])
