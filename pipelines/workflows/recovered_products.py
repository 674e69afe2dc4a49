"""The products of a case with the parts' interiors recovered, to show the whole structure."""

from collections.abc import Callable
from functools import cache
from typing import cast

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.container.record import Product
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.product_getter import P, ProductGetter
from mefisto.interfaces.solution import Solution
from mefisto.modules.expressions.data import binding
from mefisto.pipelines.engine.runner import Runner


def recover_products(runner: Runner) -> ProductGetter:
    """Return a getter like `Runner.get`, whose mesh, points and solution cover the parts too."""
    if not runner.has_parts:
        return runner.get
    from mefisto.interfaces.macro import Parts
    from mefisto.modules.fem.space import Space
    from mefisto.modules.substructuring.recovery import InteriorRecovery

    @cache
    def recovery() -> InteriorRecovery:
        condensed_space = Space(runner.get(Mesh), runner.get(Points), runner.get(Basis))
        return InteriorRecovery(condensed_space, runner.get(Parts))

    @cache
    def recovered_solution() -> Solution:
        return recovery().recover_solution(runner.get(Solution))

    recovered: dict[type[Product], Callable[[], Product]] = {
        Mesh: lambda: recovery().space.cells.drawn,
        Points: lambda: recovery().space.points,
        Solution: recovered_solution,
    }

    def get(product: type[P]) -> P:
        with binding(runner.inputs.functions):
            return cast(P, recovered[product]()) if product in recovered else runner.get(product)

    return get
