"""The products of a case with every part opened, for whatever looks at the whole structure."""

from collections.abc import Callable
from functools import cache
from typing import Any

from mefisto.pipelines.engine.runner import Runner


def whole_products(runner: Runner) -> Callable[[str], Any]:
    """Like `Runner.value`. The mesh, the points and the solution then cover the parts too."""
    if not runner.has_parts:
        return runner.value
    from mefisto.modules.fem.space import Space
    from mefisto.modules.substructuring.recovery import Opening

    @cache
    def opening() -> Opening:
        closed = Space(*map(runner.value, ("mesh", "points", "basis")))
        return Opening(closed, runner.value("parts"))

    @cache
    def product(kind: str) -> Any:
        if kind == "solution":
            return opening().solution(runner.value(kind))
        if kind in ("mesh", "points"):
            return opening().space.cells.drawn if kind == "mesh" else opening().space.points
        return runner.value(kind)

    return product
