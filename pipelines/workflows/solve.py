"""Solve a case that has been read: every stage up to its results, with [adapt] if it asks."""

from contextlib import nullcontext
from typing import Any

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Plots
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.results import Results
from mefisto.pipelines.engine.memory_check import reserve_solver_memory
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.timings import list_timings
from mefisto.pipelines.workflows import adapt


def check_case(runner: Runner) -> None:
    """Refuse, before anything is solved, inputs that are no case, or a slip in a `[[plot]]`."""
    runner.get(Outputs)
    if runner.get(Plots).tables:
        from mefisto.pipelines.workflows.pictures import parse_plot_tables

        parse_plot_tables(runner)


def solve_case(runner: Runner, *, errors: bool = False) -> Runner:
    """Run every stage after `case`, and return the runner that holds the `Results`.

    That is a new runner if the mesh is adapted, or if `errors` are estimated on the mesh as it is.
    """
    if case := runner.inputs.products.get("case"):
        runner.store.keep(case)
    refines = errors or adapt.adapt_section(runner).tolerance
    is_known_to_fit = not refines and runner.is_ready(Mesh) and runner.is_ready(Plan)
    with nullcontext() if is_known_to_fit else reserve_solver_memory(runner):
        return adapt.compute_results(runner, errors=errors)


def summarise_run(runner: Runner, case_seconds: float = 0.0) -> dict[str, Any]:
    """Return what `run --json` prints. `case_seconds` is the time that reading the case took."""
    return runner.get(Results).summary() | {"stages": list_timings(runner, case_seconds)}
