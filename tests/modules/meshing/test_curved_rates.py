"""Subdivided curved cells must not cost an element its rate."""

import math

import pytest

import mefisto

R = math.sqrt(0.5)
RIM = [[1, 0], [R, R], [0, 1], [-R, R], [-1, 0], [-R, -R], [0, -1], [R, -R]]
TRIANGLES = [[8, k, (k + 1) % 8] for k in range(8)]
# No quad has two sides on the rim: the map of such a cell is singular at the corner between them.
QUADS = [[k, (k + 2) % 8, 8 + (k // 2 + 1) % 4, 8 + k // 2] for k in range(0, 8, 2)]
DISCS = {
    "P": ([*RIM, [0, 0]], TRIANGLES),
    "Q": ([*RIM, [0.4, 0], [0, 0.4], [-0.4, 0], [0, -0.4]], [*QUADS, [8, 9, 10, 11]]),
}


def l2_error(element, subdivide):
    """T vanishes on the true circle alone, so a wrong rim shows as well as a wrong inner point."""
    vertices, cells = DISCS[element[0]]
    case = {
        "mesh": {"vertices": vertices, "cells": cells, "subdivide": subdivide},
        "curve": [{"name": "rim", "circle": {"center": [0, 0], "radius": 1}}],
        "model": {"physics": "heat", "element": element, "quadrature": 16},
        "material": [{"k": 1}],
        "fix": [{"on": "rim", "T": 0}],
        "load": [{"source": "(3 + 4*x + x^2 + y^2)*exp(x)"}],
        "output": [{"name": "squared", "integral": "(T - (1 - x^2 - y^2)*exp(x))^2"}],
    }
    return math.sqrt(mefisto.run(case).outputs["squared"])


@pytest.mark.parametrize("element", ["P2", "P3", "P4", "P5", "Q2", "Q3"])
def test_error_on_a_subdivided_disc_falls_at_the_full_rate(element):
    rate = math.log2(l2_error(element, 4) / l2_error(element, 8))
    assert rate == pytest.approx(int(element[1]) + 1, abs=0.35)
