"""`report`: gather a case's results, pictures and texts for the page."""

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.errors import BadInput, MefistoError, about, warn
from mefisto.interfaces.files import read_text, require_parent_folder, write_atomically
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.modules.outputs.balance import compute_balances
from mefisto.modules.outputs.mesh_quality import measure_mesh_quality
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene
from mefisto.modules.stages.case.read.documents import apply_settings, parse_toml
from mefisto.modules.stages.plot import render_picture
from mefisto.modules.stages.report import Picture, ReportContents, report
from mefisto.pipelines.engine.runner import Observer
from mefisto.pipelines.workflows.adapt import compute_results
from mefisto.pipelines.workflows.open_case import open_case
from mefisto.pipelines.workflows.pictures import (
    attribute_to_case,
    build_scene,
    parse_plot_table,
    parse_plot_tables,
)

MAX_STATES = 6  # load cases or modes that get pictures unasked


def write_report(
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    observer: Observer,
    path: Path,
) -> tuple[str, Results]:
    """Solve a case and write its HTML report, whatever its checks say.

    Return the case's name and its results.
    """
    if path.suffix.lower() not in (".html", ".htm"):
        raise BadInput(f"{path}: a report is a page, so its name must end in .html.")
    require_parent_folder(path)
    warnings: list[str] = []

    def note(message: str) -> None:
        warnings.extend(message.split("warning: ", 1)[1:])
        observer.warn(message)

    with open_case(arguments, settings, plugin, Observer(note, observer.working)) as runner:
        name = runner.inputs.case_name
        if Case.kind not in runner.inputs.products:
            raise BadInput("a report needs the case: give the case file too.")
        asked, case = parse_plot_tables(runner), runner.get(Case)
        runner = compute_results(runner)
        scene, results = build_scene(runner), runner.get(Results)
        with attribute_to_case(runner), observer.working("report"):
            model = _draw_picture(scene, parse_plot_table(scene, {"kind": "mesh"}))
            pictures = [_draw_picture(scene, options) for options in asked] or list(
                _draw_default_pictures(scene)
            )
            history = None
            if results.estimate and results.estimate.tolerance:
                history = _draw_picture(scene, parse_plot_table(scene, {"kind": "convergence"}))
            solution, parts = (
                scene.product(Solution),
                runner.get(Parts) if runner.has_parts else None,
            )
            balances = list(compute_balances(case, parts, scene.space, solution, scene.measure))
        sources = _collect_source_texts(case, name, settings)
        quality = measure_mesh_quality(scene.space.mesh)
        dossier = ReportContents(
            name, sources, settings, warnings, model, pictures, balances, quality, history
        )
        with write_atomically(path) as file:
            file.write(report(case, results, dossier))
    return name, results


def _draw_picture(scene: Scene, options: Options) -> Picture:
    """Draw one picture for the report, as a PNG or a GIF, with its caption."""
    suffix = "gif" if options.file and options.format == "gif" else "png"
    content = render_picture(scene, dataclasses.replace(options, file=f"report.{suffix}"))
    caption = "The mesh, with its groups, fixes and loads" if options.kind == "mesh" else ""
    mode = f"mode {options.mode}" if options.mode else None
    words = [options.kind, options.value, options.case, mode]
    return Picture(options.title or caption or ", ".join(filter(None, words)), suffix, content)


def _draw_default_pictures(scene: Scene) -> Iterator[Picture]:
    """Draw the unknowns and the fields that the physics names, for a case with no `[[plot]]`."""
    assert scene.case
    outputs, analysis = scene.outputs, scene.case.analysis
    kinds: list[dict[str, Any]] = [{"kind": "deformed" if scene.is_solid else "isovalues"}]
    states: list[dict[str, Any]]
    if analysis.type == "modes":
        states = [{"mode": mode} for mode in range(1, analysis.count + 1)]
    else:
        states = [{"case": case} if case else {} for case in scene.cases]
        kinds += [{"kind": "vectors"}] if outputs.vectors and not scene.is_solid else []
        kinds += [{"value": name} for name in outputs.shown]
    tables = [kind | state for state in states[:MAX_STATES] for kind in kinds]
    if analysis.type == "transient" or len(analysis.hertz) > 1:
        tables.insert(0, {"kind": "history"})
    for table in tables:
        try:
            yield _draw_picture(scene, parse_plot_table(scene, table))
        except BadInput as error:
            warn(f"a picture is left out of the report: {error}")


def _collect_source_texts(case: Case, name: str, settings: Mapping[str, Any]) -> dict[str, str]:
    """Collect the texts of the case and of the files that it reads, by name.

    The case is its file, if that is still the one that was solved; or else the tables that were.
    """
    others = {Path(path).name: text for path, text in case.texts.items()}
    with suppress(MefistoError), about(name):
        text = read_text(Path(case.folder) / Path(name).name)
        if apply_settings(parse_toml(text), settings) == case.document:
            return {Path(name).name: text} | others
    return {"The case's tables": json.dumps(case.document, indent=1, ensure_ascii=False)} | others
