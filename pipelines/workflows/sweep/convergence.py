"""The rate and the limit of an output, from its values on three meshes (Richardson)."""

import math
from collections.abc import Sequence

ROUNDING = 1e-11  # of a value: a smaller change says nothing of the mesh
AGREEMENT_TOLERANCE = 1e-8  # of a value: rounding in a large system may reach it
MIN_RATE = 1.5  # the least rate that tells changes below AGREED from rounding
MAX_RATE = 40.0


def richardson_extrapolate(
    sizes: Sequence[float], values: Sequence[float]
) -> tuple[float | None, float | None]:
    """Fit f = f₀ + C h^p to three values, and return the rate p and the limit f₀.

    The sizes may have any order and any ratios. If the values swing, the error is taken to change
    its sign at each step. Values that have settled have no rate, and values that diverge have no
    limit.
    """
    (h1, f1), (h2, f2), (h3, f3) = sorted(zip(sizes, values, strict=True), reverse=True)
    size = max(map(abs, values))
    if not h1 > h2 > h3 > 0:
        return None, None
    if abs(f3 - f2) <= ROUNDING * size:
        return None, f3
    ratio, first, second = (f2 - f1) / (f3 - f2), math.log(h1 / h2), math.log(h2 / h3)
    rate = _solve_for_rate(ratio, first, second) if abs(f2 - f1) > ROUNDING * size else None
    if max(values) - min(values) <= AGREEMENT_TOLERANCE * size and (
        rate is None or rate < MIN_RATE
    ):
        return None, f3
    if rate is None or rate <= 1e-6:
        return rate, None
    return rate, f3 + (f3 - f2) / (math.copysign(math.exp(rate * second), ratio) - 1)


def _solve_for_rate(ratio: float, first: float, second: float) -> float | None:
    """Find the rate by bisection, from the ratio of the two changes, log(h1/h2) and log(h2/h3)."""
    sign = math.copysign(1, ratio)

    def ratio_at(p: float) -> float:
        """(h1^p ∓ h2^p) / (h2^p ∓ h3^p), which rises with p."""
        return (1 - sign + math.expm1(p * first)) / (1 - sign - sign * math.expm1(-p * second))

    steepest = min(MAX_RATE, 600 / max(first, second))
    low, high = -0.9 * steepest, steepest  # uneven, so that no trial is 0
    if not ratio_at(low) < abs(ratio) < ratio_at(high):
        return None
    while high - low > 1e-12:
        rate = (low + high) / 2
        low, high = (rate, high) if ratio_at(rate) < abs(ratio) else (low, rate)
    return rate
