"""How far a file's coordinates may be off, judged by the digits with which they were written."""

import numpy as np

from mefisto.interfaces.container.record import Array

ALL_DIGITS = 17
MAX_SAMPLE = 4000
# Both are fractions of a cell's side. A last digit that is coarser than the first was typed, as
# in 0.5, and not rounded. No rounding is taken to exceed the second.
MAX_DECIMAL_ROUNDING, MAX_ROUNDING = 2e-3, 0.05
MAX_IRREGULAR_ROUNDING = 1e-3  # of the mesh's size: off a grid, so fine a digit was not typed


def sample_coordinates(values: Array) -> Array:
    """Take some thousands of the values (count,), leaving out those that are zero to rounding."""
    sample = values[:: len(values) // MAX_SAMPLE * 6 + 1]
    nonzero: Array = sample[abs(sample) > 1e-6 * abs(values).max()]
    return nonzero


def count_digits(values: Array) -> Array:
    """Count the significant digits of each value (count,). More than 13 count as all."""
    mantissas = values / 10.0 ** np.floor(np.log10(abs(values)))
    digits = np.full(len(values), ALL_DIGITS)
    for count in range(13, 0, -1):
        digits[abs(mantissas - mantissas.round(count - 1)) < 2e-14] = count
    return digits


def estimate_precision(written: Array, plane: Array, cells: Array) -> float:
    """Bound the rounding of the coordinates `written`, or give 0 if they are taken to be exact.

    It is half a unit of the last digit, or of the last bit in single precision. `cells`
    (cells, 3 or more) are rows of `plane` (nodes, 2), and give the size that is expected.
    """
    sample = sample_coordinates(written[np.isfinite(written)])
    digits = count_digits(sample)
    if not len(sample) or _is_binary_fraction(sample):
        return 0.0
    exponents, max_digits = np.floor(np.log10(abs(sample))), digits.max()
    places = (exponents + 1 - digits)[digits == max_digits]
    units = np.rint(sample[digits == max_digits] / 10.0**places)
    if max_digits < 6 and (abs((units + 50) % 100 - 50) <= 5).all():
        return 0.0  # a small gap was typed, as in 0.501 or 1.999
    if (sample < 0).any() and digits[sample < 0].max() == max_digits - 1 > 3:
        # In a field of fixed width, a sign takes the room of a digit.
        places = np.append(
            places, (exponents + 1 - digits)[(sample < 0) & (digits == max_digits - 1)]
        )
    decimal = 10.0 ** places.max() / 2 if max_digits < ALL_DIGITS else 0.0
    slack = np.maximum(0.51 * 10.0 ** (exponents + 1 - max_digits), 1e-14 * abs(sample))
    is_single = max_digits > 6 and (abs(sample.astype(np.float32) - sample) <= slack).all()
    if not decimal and not is_single:
        return 0.0

    z = plane.view(np.complex128).ravel()
    corners = z.take(cells[:, :3].T)
    sides = abs(corners - np.roll(corners, 1, axis=0))
    side = np.median(sides[:, :: len(cells) // MAX_SAMPLE + 1])
    if decimal > MAX_DECIMAL_ROUNDING * side:
        is_fine = decimal <= MAX_IRREGULAR_ROUNDING * np.ptp(plane, axis=0).max()
        if not is_fine or decimal > MAX_ROUNDING * side or _is_grid(plane):
            return 0.0
    single = float(np.spacing(np.float32(abs(sample).max()))) / 2 if is_single else 0.0
    return float(min(decimal + single, MAX_ROUNDING * sides.min()))


def _is_grid(plane: Array) -> bool:
    """Tell whether nodes (nodes, 2) fill a fair share of the grid of their own x and y."""
    return len(np.unique(plane[:, 0])) * len(np.unique(plane[:, 1])) <= 4 * len(plane)


def _is_binary_fraction(values: Array) -> bool:
    """Tell whether all values have few bits, as 12 and 0.0625 do: no rounding leaves only such."""
    mantissas, _ = np.frexp(values)
    return bool((mantissas * 2**16 % 1 == 0).all())
