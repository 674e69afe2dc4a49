"""The sides that a file's cells of second or higher order really curve."""

import numpy as np

from mefisto.interfaces.mesh import Bends
from mefisto.interfaces.record import Array
from mefisto.modules.geometry.topology import side_keys
from mefisto.modules.stages.mesh.formats.contents import ABSENT, Block
from mefisto.modules.stages.mesh.formats.grouping import side_columns

# A node's distance from its side's chord, over the chord's length. Between these two, the digits
# that the file gives decide whether the side is curved.
SURELY_STRAIGHT, SURELY_CURVED = 1e-6, 1e-3


def bends_of(cells: list[Block], plane: Array, used: Array, vertex_of: Array) -> Bends:
    blocks = [block for block in cells if block.kind.order > 1]
    if not blocks:
        return Bends()
    noise = 1.5 * rounding_of(plane[used].ravel())
    curved = [
        _curved(block.nodes[:, columns], plane, noise)
        for block in blocks
        for columns in side_columns(block)
    ]
    curved = [sides for sides in curved if len(sides)]
    if not curved:
        return Bends()
    count = max(sides.shape[1] for sides in curved)
    ends = vertex_of[np.concatenate([sides[:, [0, -1]] for sides in curved])]
    polynomials = np.concatenate([_resampled(plane[sides], count) for sides in curved])
    _, firsts = np.unique(side_keys(ends[:, 0], ends[:, 1]), return_index=True)
    return Bends(
        sides=ends[firsts],
        carriers=np.arange(len(firsts)),
        spans=np.tile([0.0, 1.0], (len(firsts), 1)),
        polynomials=polynomials[firsts],
    )


def rounding_of(values: Array) -> float:
    """The step between the largest values as they were written: with 6 digits or more."""
    largest = float(abs(values).max())
    sample = values[:: len(values) // 4000 * 2 + 1]
    sample = abs(sample[abs(sample) > 1e-6 * largest])
    if largest < 1e-100 or not len(sample):
        return 0.0
    single = (sample.astype(np.float32) == sample).all()
    step = largest * (2.0**-23 if single else 2.0**-50)
    mantissas = sample / 10.0 ** np.floor(np.log10(sample))
    for decimals in range(5, 13):
        if (abs(mantissas - mantissas.round(decimals)) < 2e-14).all():
            return max(step, float(10.0 ** (np.floor(np.log10(largest)) - decimals)))
    return step


def _curved(sides: Array, plane: Array, noise: float) -> Array:
    """Of sides given by their nodes from end to end, those with a node off the chord."""
    sides = sides[sides[:, 1] != ABSENT]
    z = plane.view(np.complex128).ravel()
    start = z[sides[:, :1]]
    chord = z[sides[:, -1:]] - start
    offset = abs(((z[sides[:, 1:-1]] - start) / chord).imag)
    off = offset > np.clip(noise / abs(chord), SURELY_STRAIGHT, SURELY_CURVED)
    curved: Array = sides[off.any(axis=1)]
    return curved


def _resampled(polynomials: Array, count: int) -> Array:
    """The same curves, through `count` nodes at equal steps."""
    given = polynomials.shape[1]
    if given == count:
        return polynomials
    old, new = (np.vander(np.linspace(-1, 1, nodes), given) for nodes in (given, count))
    start = polynomials[:, :1]
    resampled: Array = start + new @ np.linalg.inv(old) @ (polynomials - start)
    resampled[:, [0, -1]] = polynomials[:, [0, -1]]
    return resampled
