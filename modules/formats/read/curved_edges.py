"""The sides that a file's cells of second or higher order really curve."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CurvedSides
from mefisto.modules.formats.read.edge_groups import side_columns
from mefisto.modules.formats.read.precision import count_digits, sample_coordinates
from mefisto.modules.formats.read.raw_mesh import ABSENT, ElementBlock
from mefisto.modules.geometry.topology import side_keys

# A node's distance from its side's chord, over the chord's length. Between these two, the digits
# that the file gives decide whether the side is curved.
SURELY_STRAIGHT, SURELY_CURVED = 1e-6, 1e-3


def extract_bends(
    cells: list[ElementBlock], plane: Array, used: Array, vertex_of: Array
) -> CurvedSides:
    """Record as polynomials the sides whose midside nodes lie off the chord, beyond rounding."""
    blocks = [block for block in cells if block.kind.order > 1]
    if not blocks:
        return CurvedSides()
    noise = 1.5 * _estimate_rounding(plane[used].ravel())
    curved = [
        _select_curved(block.nodes[:, columns], plane, noise)
        for block in blocks
        for columns in side_columns(block)
    ]
    curved = [sides for sides in curved if len(sides)]
    if not curved:
        return CurvedSides()
    count = max(sides.shape[1] for sides in curved)
    ends = vertex_of[np.concatenate([sides[:, [0, -1]] for sides in curved])]
    polynomials = np.concatenate([_resample(plane[sides], count) for sides in curved])
    _, firsts = np.unique(side_keys(ends[:, 0], ends[:, 1]), return_index=True)
    return CurvedSides(
        sides=ends[firsts],
        carriers=np.arange(len(firsts)),
        spans=np.tile([0.0, 1.0], (len(firsts), 1)),
        polynomials=polynomials[firsts],
    )


def _estimate_rounding(values: Array) -> float:
    """Estimate the step between the largest values as they were written."""
    largest = float(abs(values).max())
    sample = sample_coordinates(values)
    single = (sample.astype(np.float32) == sample).all()
    digits, negative = _count_needed_digits(sample), sample[sample < 0]
    if (
        len(negative) and _count_needed_digits(negative) < digits
    ):  # in a field of fixed width, a sign takes one
        digits -= 1
    step = float(10.0 ** (np.floor(np.log10(largest)) + 1 - digits))
    return max(step, largest * (2.0**-23 if single else 2.0**-50))


def _count_needed_digits(values: Array) -> int:
    """Count the significant digits that the values need, taken to be 6 at least."""
    return int(count_digits(values).max(initial=6))


def _select_curved(sides: Array, plane: Array, noise: float) -> Array:
    """Select, of sides given by their nodes from end to end, those with a node off the chord."""
    sides = sides[sides[:, 1] != ABSENT]
    z = plane.view(np.complex128).ravel()
    start = z[sides[:, :1]]
    chord = z[sides[:, -1:]] - start
    offset = abs(((z[sides[:, 1:-1]] - start) / chord).imag)
    off = offset > np.clip(noise / abs(chord), SURELY_STRAIGHT, SURELY_CURVED)
    curved: Array = sides[off.any(axis=1)]
    return curved


def _resample(polynomials: Array, count: int) -> Array:
    """Interpolate the same curves at `count` nodes at equal steps."""
    given = polynomials.shape[1]
    if given == count:
        return polynomials
    old, new = (np.vander(np.linspace(-1, 1, nodes), given) for nodes in (given, count))
    start = polynomials[:, :1]
    resampled: Array = start + new @ np.linalg.inv(old) @ (polynomials - start)
    resampled[:, [0, -1]] = polynomials[:, [0, -1]]
    return resampled
