"""The editor as a command: a mesh from any source, retouched by flags or in a window, and saved."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from mefisto.interfaces.container import npz
from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.files import require_parent_folder
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.protection import protecting_inputs
from mefisto.modules.meshing.editing.edits import Edit, Move, Split, Swap, apply_edits
from mefisto.pipelines.cli import display
from mefisto.pipelines.engine.output_folder import save
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows.read_case import gather_inputs

_FORMS = {
    "--move": "VERTEX=X,Y, such as 12=0.4,0.5",
    "--swap": "the two vertices of a diagonal, such as 3,7",
    "--split": "the number of a cell, such as 5",
}


def parse_edits(flags: Sequence[tuple[str, str]]) -> list[Edit]:
    """Parse the (flag, text) pairs of `--move`, `--swap` and `--split` into edits.

    Cells are split last and together, so that every number is that of the given mesh.
    """
    edits, cells = list[Edit](), list[int]()
    for flag, text in flags:
        try:
            if flag == "--move":
                vertex, place = text.split("=")
                x, y = map(float, place.strip(" []()").split(","))
                if not math.hypot(x, y) < 1e100:
                    raise ValueError
                edits.append(Move(int(vertex), (x, y)))
            elif flag == "--swap":
                a, b = map(int, text.split(","))
                edits.append(Swap((a, b)))
            else:
                cells += map(int, text.split(","))
        except ValueError:
            raise BadInput(f"{flag} takes {_FORMS[flag]}, not {excerpt(text)}.") from None
    return edits + [Split(tuple(cells))] * bool(cells)


def _is_mesh(path: Path) -> bool:
    """Tell whether there is a stored mesh at this path."""
    with suppress(BadInput):
        return npz.read_header(path, path.name).product is Mesh
    return False


def edit_mesh_file(
    arguments: Sequence[str], settings: Mapping[str, Any], edits: Sequence[Edit], output: Path
) -> None:
    """Apply edits to a mesh and save it. With no edits, open the editor's window."""
    if output.suffix.lower() != ".npz":
        raise BadInput(f"{output}: the edited mesh is an interface file, so its name ends in .npz.")
    require_parent_folder(output)
    runner = Runner(
        gather_inputs(arguments, settings, mesh_alone=True), display.terminal_observer()
    )
    mesh = runner.get(Mesh)

    def store(edited: Mesh) -> None:
        # With no recipe it is known by its content, and never made again from the case.
        origin = dataclasses.replace(mesh.origin, key=content_key(edited), recipe="")
        with protecting_inputs() if _is_mesh(output) else nullcontext():  # it may replace itself
            save(dataclasses.replace(edited, origin=origin), output)

    if edits:
        with about(runner.inputs.case_name):
            edited = apply_edits(mesh, edits)
        store(edited)
        return
    from mefisto.modules.plotting.editor_window import open_window

    editor = open_window(mesh, f"mefisto edit: {output}", store)
    if not editor.saved:
        display.print_message(f"The window was closed without saving, so {output} was not written.")
    elif editor.unsaved:
        display.print_message(
            f"{output} holds the mesh as it was last saved, without the later edits."
        )
