"""Refuse a mesh that could be made but not solved on, before it is made."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.errors import about
from mefisto.modules.elements.dof_layout import anatomy_of
from mefisto.modules.runtime import mpi
from mefisto.modules.runtime.memory import machine_memory, most_cells, reserving
from mefisto.modules.solvers.plan import too_large
from mefisto.pipelines.engine.runner import Runner

# Under what the leanest method takes on a strip four cells wide, whose factor has hardly any fill.
BYTES_PER_CELL, BYTES_PER_ENTRY = 300, 16
# Under a factor's entries for each square of a grid that is so many wide, with one dof a vertex.
FILL: dict[str, Callable[[int], float]] = {
    "multifrontal": lambda width: 7 * max(math.log2(width) - 3, 0),  # George has 7.75 log₂
    "profile": lambda width: 0.6 * max(width - 3, 0),
    "frontal": lambda width: 0.6 * max(width - 3, 0),
}


@contextmanager
def room_to_solve(runner: Runner) -> Iterator[None]:
    pairs = runner.value("case.elements").by_unknown.values()
    dofs = sum(min(len(each.dofs) for each in pair) for pair in pairs)
    entries = dofs * (dofs + 1) // 2  # of a cell's matrix, of which each rank holds a share
    with reserving(BYTES_PER_CELL + BYTES_PER_ENTRY * entries / mpi.count()):
        cells, factor = foreseen(runner.value)
        size = 8 * (factor + cells * entries)
        if size > machine_memory():
            with about(runner.inputs.case_name):
                raise too_large(runner.method, f"over {size / 1e9:.3g}")
        yield


def foreseen(section: Callable[[str], Any]) -> tuple[int, float]:
    """The cells, and the fewest entries that a factor in memory can have; or zeros.

    The fill follows the mesh's width, which only a rectangle tells beforehand. One of too many
    cells is left for the mesh stage to refuse.
    """
    geometry, method = section("case.geometry"), section("case.method").name
    on_disk = method != "multifrontal" and section("case.storage").memory
    conditions = section("case.conditions").conditions
    thinned = any(each.kind == "fix" and each.probes[0].place.key == "in" for each in conditions)
    if not geometry.divisions or method not in FILL or on_disk or thinned:
        return 0, 0
    across, along = sorted(n * section("case.refinement").subdivide for n in geometry.divisions)
    shared = sum(min(map(_shared, pair)) for pair in section("case.elements").by_unknown.values())
    cells, most = across * along * (1 + (geometry.cell == "triangle")), most_cells()[0]
    return (cells, across * along * shared**2 * FILL[method](across)) if cells <= most else (0, 0)


def _shared(element: Element) -> int:
    """The dofs of one vertex and one side, of which separators are made."""
    seats = () if element.discontinuous else anatomy_of(element).seats
    return sum(seat.entity != "inside" and seat.number == 0 for seat in seats)
