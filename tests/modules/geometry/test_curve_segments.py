import itertools
import math

import numpy as np
import pytest

from mefisto.interfaces.case.drawing import Arc, Parametric, Polyline, Stroke
from mefisto.interfaces.errors import BadInput
from mefisto.modules.geometry.curve_segments import split_into_segments
from mefisto.modules.geometry.curves import evaluate_curve

SQUARE = ((0, 0), (2, 0), (2, 2), (0, 2))


def length(piece):
    if piece.curve is None:
        return math.dist(piece.start, piece.end)
    return piece.radius * abs(piece.span[1] - piece.span[0])


@pytest.mark.parametrize("radius", [0.3, 1])
@pytest.mark.parametrize("points", [SQUARE, SQUARE[::-1]])
def test_rounded_corners_join_smoothly_and_are_shared_between_names(points, radius):
    made = split_into_segments(Stroke(tuple("abcd"), Polyline(points, (radius,) * 4, closed=True)))
    for one, other in itertools.pairwise([*made, made[0]]):
        assert one.end == pytest.approx(other.start)
        arriving, leaving = one.points(one.span[1], 1), other.points(other.span[0], 1)
        assert arriving[0] * leaving[1] == pytest.approx(arriving[1] * leaving[0])
    for name in "abcd":
        total = sum(length(piece) for piece in made if piece.names == (name,))
        assert total == pytest.approx(2 - radius * (2 - math.pi / 2))


def test_a_radius_that_does_not_fit_is_refused():
    with pytest.raises(BadInput, match=r"from \(0, 0\) to \(2, 0\) is too short"):
        split_into_segments(Stroke(polyline=Polyline(SQUARE, (1.5, 0.6, 0, 0), closed=True)))


@pytest.mark.parametrize(
    "stroke",
    [
        Stroke(polyline=Polyline(SQUARE[:2], (0, 0), closed=False)),
        Stroke(arc=Arc((1, 2), 3, (400, 100))),
        Stroke(parametric=Parametric("2*cos(s)", "sin(s)", (0, math.tau))),
    ],
)
def test_the_nearest_point_is_the_foot_of_the_normal(stroke):
    (piece,) = split_into_segments(stroke)
    s = np.interp([1e-5, 0.3, 0.8, 1 - 1e-5], [0, 1], piece.span)
    off = piece.points(s) + 0.01 * piece.points(s, 1)[:, ::-1] * [1, -1]
    assert piece.find_nearest(off) == pytest.approx(s, abs=1e-7)
    if piece.curve is not None:
        assert evaluate_curve(piece.curve, s) == pytest.approx(piece.points(s))
