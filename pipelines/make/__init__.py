"""A Makefile with a rule for each stage of each case."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import read_bytes
from mefisto.pipelines.engine.extras import MACROS
from mefisto.pipelines.engine.graph import LAST_PRODUCT, required_stages
from mefisto.pipelines.engine.output_folder import PICTURES, RESULTS, default_output_folder
from mefisto.pipelines.make.quoting import format_rule, quote_for_recipe
from mefisto.pipelines.make.rules import (
    case_rules,
    insert_adapt_stage,
    part_rules,
    result_rules,
    stage_rules,
)
from mefisto.pipelines.workflows.read_case import gather_inputs, read_document


def generate_makefile(
    cases: Sequence[Path],
    options: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    keep_factor: bool,
) -> str:
    """Generate the text of a Makefile for some cases. Paths stay as they are given.

    `options` are the arguments that `mefisto case` is to get, for these `settings`.
    """
    for case in cases:
        read_bytes(case)  # says why it cannot be read
    folders = {default_output_folder(case): case for case in cases}
    if len(folders) < len(set(cases)):
        raise BadInput("two of these cases would share one output folder: rename one.")
    program = (
        "mefisto"
        if shutil.which("mefisto")
        else quote_for_recipe([str(Path(sys.argv[0]).absolute())])
    )
    lines = [
        "# Written by `mefisto makefile`. Run it from the folder where that was run.",
        f"MEFISTO ?= {program.replace('#', '$(hash)')}",
        "hash := \\#",
        "equals := =",
        ".SUFFIXES:",
        ".PHONY: all",
        format_rule(
            [Path("all")], [folder / file for folder in folders for file in (RESULTS, PICTURES)]
        ),
    ]
    for folder, case in folders.items():
        document = _read_document_or_empty(case, settings)
        analysis = _get_table_key(document, "analysis", "type")
        method = _get_table_key(document, "solver", "method")
        required = required_stages(LAST_PRODUCT, analysis, method, "part" in document)
        stages = insert_adapt_stage(required, bool(_get_table_key(document, "adapt", "tolerance")))
        lines += case_rules(case, folder, options, stages) + result_rules(folder, options, stages)
        for stage in stages:
            if MACROS not in stage.extras and (keep_factor or not stage.on_request):
                lines += stage_rules(stage, folder, folder / RESULTS, plugin, keep_factor)
        if "part" in document:
            lines += part_rules(gather_inputs([str(case)], settings).products["case"].value, folder)
    return "\n".join(lines) + "\n"


def _read_document_or_empty(case: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Read a case file with the settings applied. An error is left for its own rule to report."""
    from mefisto.modules.stages.case.read.documents import apply_settings

    with suppress(BadInput):
        return apply_settings(read_document(case), settings)
    return {}


def _get_table_key(document: dict[str, Any], name: str, key: str) -> str:
    """Get a key of a table as text, or "" if the case has no such table."""
    table = document.get(name)
    return str(table.get(key)) if isinstance(table, dict) else ""
