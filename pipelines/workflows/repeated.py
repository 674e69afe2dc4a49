"""One solve after another of the same case, as a Python model and a sweep make them."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.errors import MefistoError
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.workflows.case_reader import CaseReader, CaseSource
from mefisto.pipelines.workflows.solve import check_case, solve_case, summarise_run

if TYPE_CHECKING:
    from mefisto.modules.solvers.protocol import Plugin


def solve_again(
    reader: CaseReader,
    source: CaseSource,
    plugin: "str | Plugin | None",
    messages: list[str],
    *,
    errors: bool = False,
    symbolic: bool = True,
) -> tuple[Runner, dict[str, Any]]:
    """Solve a case on what the reader's store holds. Return its runner, and `run --json`'s results.

    Warnings go into `messages`. If the solve fails with symbols, numbers have the last word: with
    them, terms may cancel, and a refusal is worded as `run` words it.
    """
    start = time.perf_counter()
    inputs = reader.read(source, symbolic=symbolic and not errors)
    case_seconds = time.perf_counter() - start
    runner = Runner(
        replace(inputs, read_case=True), Observer(messages.append), reader.store, plugin
    )
    runner.inputs.read_case = inputs.read_case  # the case's warnings are told all the same
    try:
        source.bind(runner)
        if inputs.read_case:
            check_case(runner)
        runner = solve_case(runner, errors=errors)
    except MefistoError:
        if not reader.has_symbols:
            raise
    else:
        return runner, summarise_run(runner, case_seconds)
    messages.clear()
    return solve_again(reader, source, plugin, messages, errors=errors, symbolic=False)
