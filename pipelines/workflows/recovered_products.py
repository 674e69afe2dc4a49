"""The products of a case with the parts' interiors recovered, to show the whole structure."""

from collections.abc import Callable
from functools import cache
from typing import Any

from mefisto.pipelines.engine.runner import Runner


def recover_products(runner: Runner) -> Callable[[str], Any]:
    """Return a getter like `Runner.value`, whose mesh, points and solution cover the parts too."""
    if not runner.has_parts:
        return runner.value
    from mefisto.modules.fem.space import Space
    from mefisto.modules.substructuring.recovery import InteriorRecovery

    @cache
    def recovery() -> InteriorRecovery:
        condensed_space = Space(*map(runner.value, ("mesh", "points", "basis")))
        return InteriorRecovery(condensed_space, runner.value("parts"))

    @cache
    def product(kind: str) -> Any:
        if kind == "solution":
            return recovery().recover_solution(runner.value(kind))
        if kind in ("mesh", "points"):
            return recovery().space.cells.drawn if kind == "mesh" else recovery().space.points
        return runner.value(kind)

    return product
