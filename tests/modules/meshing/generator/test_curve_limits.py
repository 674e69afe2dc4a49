"""Drawings of very many waves: each is followed truly, or refused after little work."""

import math
import tracemalloc

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.geometry.curve_segments import CurveSegment
from mefisto.modules.geometry.search.box_tree import bound_segments, find_overlapping_boxes
from mefisto.modules.meshing.generator.arclength import Tracks


def flower(waves, depth=0.1, radius=1):
    return tuple(f"({radius} + {depth}*sin({waves}*s))*{part}(s)" for part in ("cos", "sin"))


@pytest.mark.parametrize(
    "curves, size, says",
    [
        ([flower(2000)], 0.1, "1: it turns too often"),
        ([flower(2048)], 0.1, "1: it turns too often"),
        ([flower(500, radius=radius) for radius in range(1, 20)], 0.1, "curves before it"),
        ([("sin(900*s)", "sin(899*s + 1)")], 0.1, "pass over one another"),
        ([("sin(150*s)", "sin(149*s + 1)")], 0.1, "pass over one another"),
        ([flower(300)], 1e-5, "mesh.size.* cells"),
    ],
    ids=["waves", "waves in step", "many curves", "scribble", "crossings", "size"],
)
def test_a_refusal_takes_few_points_and_little_memory(draw, monkeypatch, curves, size, says):
    draw.mesh(1, draw.box())  # which loads the kernels
    counts, points = [], CurveSegment.points

    def counted(piece, s, order=0):
        counts.append(np.size(s))
        assert sum(counts) < 2e6
        return points(piece, s, order)

    monkeypatch.setattr(CurveSegment, "points", counted)
    tracemalloc.start()
    try:
        with pytest.raises(BadInput, match=says):
            draw.mesh(size, *(draw.parametric(*each) for each in curves))
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("waves", [2000, 2048, 4096])
def test_waves_cannot_hide_between_the_samples(draw, waves):
    wavy = draw.parametric("s", f"0.3*sin({waves}*s)/{waves}")
    length = math.tau * np.hypot(1, 0.3 * np.cos(np.arange(64) * math.tau / 64)).mean()
    tracks = Tracks((wavy,))
    assert tracks.lengths[0] * tracks.scale == pytest.approx(length, 2e-4)


def test_the_tree_of_boxes_finds_what_trying_every_pair_does():
    z = np.random.default_rng(0).random((337, 2)) @ [1, 1j]
    some, others = (
        bound_segments(z[:300], z[:300] + 0.1, 0.02),
        bound_segments(z[300:], z[300:], 0.05),
    )
    meet = (some[:, :, None] + others[[2, 3, 0, 1], None] <= 0).all(axis=0)
    assert (
        sorted(np.column_stack(find_overlapping_boxes(some, others)).tolist())
        == np.argwhere(meet).tolist()
    )
