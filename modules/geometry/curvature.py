"""How the curvature changes along true sides."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_sides, find_bends


def differentiate_curvature(mesh: Mesh, pairs: Array, fractions: Array) -> Array:
    """Return dκ/ds (sides, points), which is the same whichever way a side is run through.

    For a side z(t), κ = Im(z″/z′)/|z′|, so dκ/ds = Im(z‴/z′ − 3/2 (z″/z′)²)/|z′|².
    """
    bends = mesh.bends
    bent = find_bends(bends, pairs)
    is_sampled = bends.carriers[bent[bent >= 0]] >= len(bends.curves)
    if is_sampled.any() and bends.polynomials.shape[1] < 4:
        vertex = mesh.vertices[pairs[bent >= 0][is_sampled.argmax(), 0]]
        raise BadInput(
            f"this ds needs the change of the edge's curvature, which the quadratic side at "
            f"{format_point(vertex)} does not tell. Give that edge as a [[curve]]."
        )
    first, second, third = (evaluate_sides(mesh, pairs, fractions, n) @ [1, 1j] for n in (1, 2, 3))
    return np.asarray((third / first - 1.5 * (second / first) ** 2).imag / abs(first) ** 2)
