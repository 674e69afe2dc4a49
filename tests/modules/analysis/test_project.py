from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from mefisto import interfaces


@pytest.mark.parametrize("lift", [0, 0.1])
def test_a_string_is_projected_with_its_ends_at_zero(lift, bar, shell):
    ends = f'[[fix]]\non = "left"\nw = 0\n[[fix]]\non = "right"\nw = {lift}\n'
    Path("string.toml").write_text(f"{bar}{ends}[[load]]\npressure = 1\n")
    assert not shell("mefisto project string.toml --modes 2 -o two.npz").stderr
    projected = interfaces.read("two.npz")
    assert projected.stiffness == approx([np.pi**2, 0, 4 * np.pi**2], rel=1e-5)
    assert projected.mass == approx([1, 0, 1])
    assert projected.loads[0] == approx([0.2**0.5 * 2 / np.pi, 0], abs=1e-6)
    assert projected.lifts.max() == approx(lift) if lift else projected.lifts is None
