import numpy as np
import pytest


@pytest.fixture
def grid():
    """The `[mesh]` of a unit square in n × n cells, with its inner vertices moved at random."""

    def mesh(n, shape="triangle", distortion=0.2, shear=0.0):
        xy = np.mgrid[: n + 1, : n + 1][::-1].reshape(2, -1).T.astype(float)
        inner = ((xy > 0) & (xy < n)).all(axis=1)
        xy[inner] += np.random.default_rng(n).uniform(-distortion, distortion, (inner.sum(), 2))
        xy[:, 0] += shear * xy[:, 1]
        cells = []
        for count, a in enumerate(j * (n + 1) + i for j in range(n) for i in range(n)):
            quad = [a, a + 1, a + n + 2, a + n + 1]
            parts = [quad[:3], [a, *quad[2:]]]
            if shape == "quad" or (shape == "mixed" and count % 3):
                parts = [quad]
            # Each cell starts at another corner, so that neighbours disagree on every direction.
            cells += [np.roll(part, count).tolist() for part in parts]
        return f"[mesh]\nvertices = {(xy / n).tolist()}\ncells = {cells}\n"

    return mesh
