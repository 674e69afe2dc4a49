"""A table of place and time brings its true total, whether or not the steps meet its rows."""

import numpy as np
import pytest


@pytest.mark.parametrize("steps", [3, 10, 37])
@pytest.mark.parametrize("peak", [0, 200])
def test_a_table_of_place_and_time_brings_its_total(solve, tmp_path, steps, peak):
    xs, times = np.array([0, 0.4, 0.41, 0.42, 1]), np.array([0, 0.3, 0.52, 0.53, 0.54, 1])
    values = 1 + np.random.default_rng(0).random((len(xs), len(times)))
    values[2, 3] += peak
    rows = (f"{xs[i]},{times[j]},{value}\n" for (i, j), value in np.ndenumerate(values))
    (tmp_path / "q.csv").write_text("x,time,q\n" + "".join(rows))
    result = solve(f"""
    data = {{ q = {{ file = "{tmp_path}/q.csv", value = "q", of = ["x", "time"] }} }}
    mesh = {{ rectangle = [0, 0, 1, 1], divisions = [3, 3] }}
    model = {{ physics = "heat" }}
    material = [{{ k = 1, capacity = 1 }}]
    load = [{{ source = "q" }}]
    analysis = {{ type = "transient", end = 1, steps = {steps} }}
    output = [{{ name = "heat", integral = "T" }}]""")
    total = np.trapezoid(np.trapezoid(values, times), xs)
    assert result.outputs["heat"] == pytest.approx(total, rel=1e-3)
