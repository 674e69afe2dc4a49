"""The inputs of stages that are no products of the graph: files, plug-ins, answers and parts.

The command line loads this to list the stages, so each function imports what it needs itself.
"""

from contextlib import suppress
from functools import partial
from typing import Any

from mefisto.interfaces.errors import BadInput, about
from mefisto.pipelines.engine.stage import ExtraInput, Run, StageFunction


def _digest_mesh_files(run: Run) -> list[str]:
    """Hash the files that the mesh is read from."""
    from mefisto.interfaces.case.sections import Geometry
    from mefisto.pipelines.engine.keys import file_digest, mesh_files

    return [file_digest(path) for path in mesh_files(run.get(Geometry))]


def _digest_plugin(run: Run) -> list[str]:
    """Hash the solver of the user's own, if there is one: a file, a program or a package.

    What a Python function does cannot be hashed, so its solution belongs to this run alone.
    """
    if callable(run.plugin):
        return [run.identity]
    if run.plugin:
        from mefisto.modules.solvers.external.plugins import fingerprint

        return [fingerprint(run.plugin)]
    section = run.inputs.sections.get("case.method")
    if section is None or "answer" in run.inputs.products:
        return []
    from mefisto.modules.solvers.registry import EXTERNAL, resolve_method_name

    name = section.value.name
    with about(run.inputs.case_name):
        if name == EXTERNAL or resolve_method_name(name) != EXTERNAL:
            return []
        from mefisto.modules.solvers.external.plugins import package_fingerprint

        return [package_fingerprint(name)]


def _pass_plugin(run: Run) -> dict[str, Any]:
    """Pass the plug-in to the stage, if there is one."""
    return {"plugin": run.plugin} if run.plugin else {}


def _digest_answer(run: Run) -> list[str]:
    """List the key of the answer that another program has given, unless a plug-in solves."""
    answer = run.inputs.products.get("answer")
    return [answer.origin.key] if answer and not run.plugin else []


def _pass_answer(run: Run) -> dict[str, Any]:
    """Pass the answer that another program has given, unless a plug-in solves."""
    answer = run.inputs.products.get("answer")
    return {"answer": answer.value} if answer and not run.plugin else {}


def _digest_macros(run: Run) -> list[str]:
    """List the key of each part's macro-element."""
    from mefisto.pipelines.engine.parts import list_macro_keys

    return list_macro_keys(run)


def _pass_macros(run: Run) -> dict[str, Any]:
    """Pass each part's macro-element."""
    from mefisto.pipelines.engine.parts import load_macros

    return {"macros": load_macros(run)}


def _pass_earlier_macro(run: Run) -> dict[str, Any]:
    """Pass an earlier macro-element of the case, which may spare most of the condensation."""
    earlier = run.inputs.earlier.get("macro") or run.inputs.products.get("macro")
    with suppress(BadInput):  # a damaged one is merely of no help
        return {"macro": earlier and earlier.value}
    return {}


def integrate_on_ranks(run: Run, integrate: StageFunction) -> StageFunction:
    """Wrap the function of the element matrices, so that each MPI rank integrates its own cells."""
    from mefisto.interfaces.numbering import Numbering
    from mefisto.modules.linalg.distributed_blocks import integrate_distributed

    return partial(integrate_distributed, integrate, run.get(Numbering))


MESH_FILES = ExtraInput(_digest_mesh_files, is_outside=True)
PLUGIN = ExtraInput(_digest_plugin, _pass_plugin)
ANSWER = ExtraInput(_digest_answer, _pass_answer)
MACROS = ExtraInput(_digest_macros, _pass_macros)
EARLIER_MACRO = ExtraInput(arguments=_pass_earlier_macro)
