"""Refuse a mesh that could be made but not solved on, before it is made."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.sections import Conditions, Elements, Geometry, Refinement
from mefisto.interfaces.case.solver import Method, Storage
from mefisto.interfaces.errors import about
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.runtime import mpi
from mefisto.modules.runtime.memory import machine_memory, max_cells_in_memory, reserve_per_cell
from mefisto.modules.solvers.plan import too_large_error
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
def reserve_solver_memory(runner: Runner) -> Iterator[None]:
    """Reserve memory for each cell's share of the solve, within a `with` block.

    Raise at once if the factor is already known to exceed the machine's memory.
    """
    pairs = runner.get(Elements).by_unknown.values()
    dofs = sum(min(len(element.dofs) for element in pair) for pair in pairs)
    entries = dofs * (dofs + 1) // 2  # of a cell's matrix, of which each rank holds a share
    with reserve_per_cell(BYTES_PER_CELL + BYTES_PER_ENTRY * entries / mpi.count()):
        cells, factor = estimate_factor_size(runner)
        size = 8 * (factor + cells * entries)
        if size > machine_memory():
            with about(runner.inputs.case_name):
                raise too_large_error(runner.inputs.method, f"over {size / 1e9:.3g}")
        yield


def estimate_factor_size(runner: Runner) -> tuple[int, float]:
    """Return the number of cells and a lower bound on the factor's entries; or zeros, if unknown.

    The fill-in follows the mesh's width, which only a rectangle tells beforehand. One of too many
    cells is left for the mesh stage to refuse.
    """
    geometry, method = runner.get(Geometry), runner.get(Method).name
    on_disk = method != "multifrontal" and runner.get(Storage).memory
    conditions = runner.get(Conditions).conditions
    fixes_a_region = any(
        condition.kind == "fix" and condition.probes[0].place.key == "in"
        for condition in conditions
    )
    if not geometry.divisions or method not in FILL or on_disk or fixes_a_region:
        return 0, 0
    across, along = sorted(n * runner.get(Refinement).subdivide for n in geometry.divisions)
    separator_dofs = sum(
        min(map(_count_separator_dofs, pair)) for pair in runner.get(Elements).by_unknown.values()
    )
    cells, max_cells = (
        across * along * (1 + (geometry.cell == "triangle")),
        max_cells_in_memory()[0],
    )
    return (
        (cells, across * along * separator_dofs**2 * FILL[method](across))
        if cells <= max_cells
        else (0, 0)
    )


def _count_separator_dofs(element: Element) -> int:
    """Count the dofs of one vertex and one side, of which separators are made."""
    locations = () if element.discontinuous else dof_layout(element).locations
    return sum(location.entity != "inside" and location.number == 0 for location in locations)
