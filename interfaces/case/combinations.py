"""Load cases that are sums of others."""

from collections.abc import Mapping

Combinations = dict[str, dict[str, float]]  # by name: the factor of each load case


def combination_factor(
    given_in: str | None, case: str, combinations: Mapping[str, Mapping[str, float]]
) -> float:
    """Return the factor with which a load given in one load case acts in `case`.

    A load that names no case acts once in every one.
    """
    return 1.0 if given_in in (None, case) else combinations.get(case, {}).get(given_in or "", 0.0)
