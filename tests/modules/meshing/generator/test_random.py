"""What must hold for any drawing, on seeded random ones."""

import numpy as np
import pytest


def star(random, center, low, high):
    count = random.integers(5, 25)
    turns = (np.arange(count) + random.uniform(-0.4, 0.4, count)) / count
    return center + random.uniform(low, high, count) * np.exp(2j * np.pi * turns)


def enclosed(loop):
    loop = loop - loop[0]
    return abs((loop.conj() * np.roll(loop, 1)).imag.sum()) / 2


@pytest.mark.parametrize("seed", range(60))
def test_outlines_with_holes_are_filled_exactly_and_with_fair_angles(draw, seed):
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(-6, 6)
    shift = scale * random.choice([0, 1e4]) * np.exp(1j * seed)
    spots = random.permutation([0.27, 0.27j, -0.27, -0.27j])[: random.integers(1, 5)]
    loops = [star(random, 0, 1, 2)]
    loops += [star(random, spot, 0.05, 0.18)[::-1] for spot in spots]
    loops = [shift + scale * loop for loop in loops]
    segments = [(a, b) for loop in loops for a, b in zip(loop, np.roll(loop, -1), strict=True)]
    strokes = [
        draw.line(*[(z.real, z.imag) for z in random.permutation(segments[k])], name=str(k))
        for k in random.permutation(len(segments))
    ]
    mesh = draw.mesh(scale * random.uniform(0.06, 1), *strokes)

    assert mesh.area() == pytest.approx(enclosed(loops[0]) - sum(map(enclosed, loops[1:])), 1e-9)
    assert sum(map(len, mesh.groups.values())) == len(mesh.boundary)
    for k, (a, b) in enumerate(segments):
        assert mesh.among(mesh.groups[str(k)], mesh.boundary).all()
        assert mesh.length(str(k)) == pytest.approx(abs(b - a), 1e-8)
        assert {a, b} <= set(mesh.points[mesh.groups[str(k)]].ravel())
    # The domain lies to the left of each loop.
    openings = np.concatenate([(np.roll(z, 1) - z) / (np.roll(z, -1) - z) for z in loops])
    sharp = np.concatenate(loops)[np.angle(openings, deg=True) % 360 < 25]
    thin = mesh.angles.min(axis=1) < 25
    assert np.isin(mesh.corners[thin], sharp).any(axis=1).all()
    assert np.count_nonzero(thin) == len(sharp)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("seed", range(15))
def test_circles_and_boxes_on_a_grid_may_touch_cross_and_overlap(draw, seed, cell):
    """Each area is a region's, so they tile the frame. Lengths count each curve in full."""
    random = np.random.default_rng(seed)
    strokes, lengths = [draw.box(-2, -2, 2, 2)], {"edge": 16}
    for k in range(4):
        x, y, r = *random.integers(-2, 3, 2) / 2, random.integers(1, 3) / 2
        if k % 2:
            strokes.append(draw.circle(x, y, r, name=str(k)))
        else:
            strokes.append(draw.box(x - r, y - r, x + r, y + r, name=str(k)))
        lengths[str(k)] = 2 * np.pi * r if k % 2 else 8 * r
    grid = np.linspace(-1.9871, 1.9823, 100)
    regions = [("all", x, y) for x in grid for y in grid]
    mesh = draw.mesh(0.3, *strokes, regions=regions, cell=cell)
    assert mesh.area("all") == pytest.approx(16, 1e-9)
    assert {name: mesh.length(name) for name in lengths} == pytest.approx(lengths, 1e-9)
    angles = mesh.true_angles()
    assert angles.max() < 179
    assert angles[~mesh.between_curves()].min() > 0
