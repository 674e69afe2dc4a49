"""Load cases that are sums of others."""

from collections.abc import Mapping

Combinations = dict[str, dict[str, float]]  # by name: the factor of each load case


def share(own: str | None, case: str, combinations: Mapping[str, Mapping[str, float]]) -> float:
    """How much of what is given for the load case `own` acts in `case`. With none, it acts once."""
    return 1.0 if own in (None, case) else combinations.get(case, {}).get(own or "", 0.0)
