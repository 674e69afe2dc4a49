"""The rate and the limit of an output, from its values on three meshes (Richardson)."""

import math
from collections.abc import Sequence

ROUNDING = 1e-11  # of a value: a smaller change says nothing of the mesh
STEEPEST = 40.0


def richardson(
    sizes: Sequence[float], values: Sequence[float]
) -> tuple[float | None, float | None]:
    """The p and the f₀ of f = f₀ + C h^p, for sizes in any order and any ratios.

    If the values swing, the error is taken to change its sign at each step. Values that have
    settled have no rate, and values that diverge have no limit.
    """
    (h1, f1), (h2, f2), (h3, f3) = sorted(zip(sizes, values, strict=True), reverse=True)
    noise = ROUNDING * max(map(abs, values))
    if not h1 > h2 > h3 > 0:
        return None, None
    if min(abs(f2 - f1), abs(f3 - f2)) <= noise:
        return None, f3 if abs(f3 - f2) <= noise else None
    ratio = (f2 - f1) / (f3 - f2)
    sign, first, second = math.copysign(1, ratio), math.log(h1 / h2), math.log(h2 / h3)

    def ratio_at(p: float) -> float:
        """(h1^p ∓ h2^p) / (h2^p ∓ h3^p), which rises with p."""
        return (1 - sign + math.expm1(p * first)) / (1 - sign - sign * math.expm1(-p * second))

    steepest = min(STEEPEST, 600 / max(first, second))
    low, high = -0.9 * steepest, steepest  # uneven, so that no trial is 0
    if not ratio_at(low) < abs(ratio) < ratio_at(high):
        return None, None
    while high - low > 1e-12:
        rate = (low + high) / 2
        low, high = (rate, high) if ratio_at(rate) < abs(ratio) else (low, rate)
    return rate, f3 + (f3 - f2) / (sign * math.exp(rate * second) - 1) if rate > 1e-6 else None
