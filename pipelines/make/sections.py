"""The files that Make goes by: one for each section of a case, rewritten only if it differs."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mefisto.interfaces.container import npz
from mefisto.interfaces.container.codec import digest
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import write_atomically
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.output_folder import PICTURES, SECTIONS, make_folder, save
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.make.quoting import format_rule

SOURCES = "sources.mk"


def product_path(folder: Path, kind: str) -> Path:
    """Return the path of a product or a section in an output folder."""
    return folder / (SECTIONS if "." in kind else "") / f"{kind}.npz"


def stamp_path(folder: Path, options: Sequence[str]) -> Path:
    """Return the stamp's path, whose name tells which settings the sections were written with."""
    return folder / SECTIONS / f"stamp-{digest(*options)[:8]}.npz"


def write_sections(given: Inputs, stamp: Path) -> None:
    """Write beside the stamp each section that has changed, and the list of the case's files."""
    make_folder(stamp.parent)
    for kind, section in given.sections.items():
        path, recipe = (
            stamp.with_name(f"{kind}.npz"),
            keys.compute_recipe(kind, [section.origin.key]),
        )
        with suppress(BadInput):
            if npz.read_header(path, str(path)).origin.recipe == recipe:
                continue
        save(
            dataclasses.replace(
                section.value, origin=dataclasses.replace(section.origin, recipe=recipe)
            ),
            path,
        )
    _write_sources(given, stamp)


def _write_sources(given: Inputs, stamp: Path) -> None:
    """Write the rules that make the products depend on the files that the case names."""
    case, folder = given.products["case"].value, stamp.parent.parent
    macros = [Path(source.path) for source in case.assembly.sources if not source.case]
    needs = {
        stamp: [*map(Path, (*case.texts, *case.data.files)), *macros],
        product_path(folder, "mesh"): keys.mesh_files(case.geometry),
        product_path(folder, "parts"): macros,
    }
    if case.plots.tables and not case.condensation.portrait:  # a lost picture is drawn again
        from mefisto.pipelines.workflows.pictures import parse_plot_tables

        needs[folder / PICTURES] = [
            folder / options.file for options in parse_plot_tables(Runner(given))
        ]
    lines = []
    for target, files in needs.items():
        if files:  # the second rule lets a file be deleted once the case no longer names it
            lines += [format_rule([target], files), format_rule(files, [])]
    with write_atomically(stamp.with_name(SOURCES)) as file:
        file.write("".join(f"{line}\n" for line in lines).encode(errors="surrogateescape"))
