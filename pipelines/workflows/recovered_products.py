"""The products of a case with the parts' interiors recovered, to show the whole structure."""

from functools import cache
from typing import Any

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.product_getter import ProductGetter
from mefisto.interfaces.solution import Solution
from mefisto.modules.expressions.data import binding
from mefisto.pipelines.engine.runner import Runner


def recover_products(runner: Runner) -> ProductGetter:
    """Return a getter like `Runner.get`, whose mesh, points and solution cover the parts too."""
    if not runner.has_parts:
        return lambda kind: runner.value(getattr(kind, "kind", kind))
    from mefisto.interfaces.macro import Parts
    from mefisto.modules.fem.space import Space
    from mefisto.modules.substructuring.recovery import InteriorRecovery

    @cache
    def recovery() -> InteriorRecovery:
        condensed_space = Space(runner.get(Mesh), runner.get(Points), runner.get(Basis))
        return InteriorRecovery(condensed_space, runner.get(Parts))

    @cache
    def product(kind: Any) -> Any:
        kind = getattr(kind, "kind", kind)
        with binding(runner.inputs.functions):
            if kind == Solution.kind:
                return recovery().recover_solution(runner.get(Solution))
            if kind == Mesh.kind:
                return recovery().space.cells.drawn
            return recovery().space.points if kind == Points.kind else runner.value(kind)

    return product
