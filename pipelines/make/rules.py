"""The rules of a case, of each stage, and of each part."""

import dataclasses
import json
import os
from collections.abc import Sequence
from pathlib import Path

from mefisto.interfaces.case.sections import Assembly, Case
from mefisto.interfaces.container.codec import digest
from mefisto.pipelines.engine.extras import MACROS, MESH_FILES, PLUGIN
from mefisto.pipelines.engine.graph import CONDENSE, LAST_PRODUCT, PRODUCERS, required_stages
from mefisto.pipelines.engine.output_folder import PICTURES, RESULTS, SECTIONS
from mefisto.pipelines.engine.stage import Stage
from mefisto.pipelines.make.quoting import (
    format_include,
    format_path,
    format_rule,
    quote_for_recipe,
)
from mefisto.pipelines.make.sections import SOURCES, product_path, stamp_path

DATA = "case.data"


def case_rules(
    case: Path, folder: Path, options: Sequence[str], stages: Sequence[Stage]
) -> list[str]:
    """Generate the rules that split a case file into its sections."""
    stamp = stamp_path(folder, options)
    sections = {
        product_path(folder, kind) for stage in stages for kind in stage.inputs if "." in kind
    }
    sections.add(product_path(folder, DATA))
    return [
        "",
        format_rule([stamp], [case]),
        _remove_results_command(folder / RESULTS),
        f"{_remove_command(stamp.parent)}/stamp-*",
        _mefisto_command("case", case, *options, "--sections", "-o", stamp),
        f"{format_rule(sorted(sections), [stamp])} ;+",
        format_include(stamp.with_name(SOURCES)),
    ]


def result_rules(folder: Path, options: Sequence[str], stages: Sequence[Stage]) -> list[str]:
    """Generate the rule of the pictures, and make the results depend on the case."""
    stamp = stamp_path(folder, options)
    products = ["numbering", *(kind for kind in stages[-1].inputs if "." not in kind)]
    drawn = [stamp, *(product_path(folder, kind) for kind in products)]
    return [
        format_rule([folder / RESULTS], [stamp]),
        format_rule([folder / PICTURES], drawn),
        _mefisto_command("plot", *drawn, "--into", folder),
    ]


def stage_rules(
    stage: Stage, folder: Path, results: Path, plugin: str | None = None, keep_factor: bool = False
) -> list[str]:
    """Generate the rules of one stage.

    `results` are the outermost case's, which must not outlive what they were made from.
    """
    large = [] if keep_factor else [kind for kind in PRODUCERS if PRODUCERS[kind].on_request]
    kinds = [kind for kind in (*stage.inputs, *stage.optional) if kind not in large]
    needs = [product_path(folder, kind) for kind in kinds]
    is_last = stage.product == LAST_PRODUCT
    target = results if is_last else product_path(folder, stage.product)
    # A section that uses [data] changes with it, so the data need only be there.
    data = [product_path(folder, DATA)] * stage.uses_data
    words: list[Path | str] = [stage.name, *needs, *data]
    lines = [format_rule([target], data, order_only=True)] * bool(data)
    if stage.companion:
        words += ["--into", folder]
        lines.append(f"{format_rule([product_path(folder, stage.companion)], [target])} ;+")
    else:
        words += ["-o", target]
    used_plugin = plugin if PLUGIN in stage.extras else None
    if used_plugin:
        from mefisto.modules.solvers.external.plugins import list_plugin_files

        words += ["--method", used_plugin]
        needs += list_plugin_files(used_plugin)
    if used_plugin and not stage.companion:
        mark = (
            folder / SECTIONS / f"plugin-{digest(used_plugin)[:8]}"
        )  # tells which one solved last
        needs.append(mark)
        lines += [
            format_rule([mark], [product_path(folder, "case.method")], order_only=True),
            f"{_remove_command(mark.parent)}/plugin-* && touch {_quote(mark)}",
        ]
    lines.append(format_rule([target], needs))
    if used_plugin or any(extra.is_outside for extra in stage.extras):
        lines.append(_remove_results_command(results))  # a file may change while the case does not
    lines.append(_mefisto_command(*words))
    if is_last:  # with a missed check the results stay, but never look up to date
        backdate = _if_results(target, f"touch -t 197001020000 {_quote(target)}")
        lines[-1] += f" || {{ s=$$?; {backdate}; exit $$s; }}"
    return lines


def insert_adapt_stage(stages: Sequence[Stage], adapts: bool) -> list[Stage]:
    """Put one `adapt` stage in place of the mesh's, if the case adapts.

    Either way `post` depends on [adapt], so that it notices a new one.
    """
    read = [kind for stage in stages for kind in stage.inputs if "." in kind]
    sections = tuple(dict.fromkeys([*read, "case.analysis", "case.adapt"]))
    *earlier, post = stages
    more = ("case.adapt", "estimate") if adapts else ("case.adapt",)
    adapt = Stage(
        "adapt",
        "mesh",
        sections,
        "",
        extras=(MESH_FILES, PLUGIN),
        uses_data=True,
        companion="estimate",
    )
    return [
        *(adapt if adapts and stage.product == adapt.product else stage for stage in earlier),
        dataclasses.replace(post, inputs=(*post.inputs, *more)),
    ]


def part_rules(case: Case, folder: Path) -> list[str]:
    """Generate the rules of each distinct part, at any depth, up to its macro-element."""
    from mefisto.pipelines.engine.parts import list_part_cases, part_folder_name

    def gather_rules(assembly: Assembly, part_folder: Path) -> list[str]:
        section, target = (
            product_path(part_folder, "case.assembly"),
            product_path(part_folder, "parts"),
        )
        macros = [
            folder / part_folder_name(source) / "macro.npz"
            for source in assembly.sources
            if source.case
        ]
        return [
            format_rule([target], [section, *macros]),
            _mefisto_command("parts", section, "--from", folder, "-o", target),
        ]

    lines = gather_rules(case.assembly, folder)
    for source in list_part_cases(case.assembly):
        assert source.case
        part_folder, assembly = folder / part_folder_name(source), source.case.assembly
        stages = required_stages(CONDENSE.product, parts=bool(assembly.placements))
        options = [f"--set=condense.make={source.make}"]
        for key, value in source.case.condensation.demand.as_keys().items():
            options.append(f"--set=condense.{key}={json.dumps(value)}")
        lines += case_rules(Path(os.path.relpath(source.path)), part_folder, options, stages)
        for stage in stages:
            lines += (
                gather_rules(assembly, part_folder)
                if MACROS in stage.extras
                else stage_rules(stage, part_folder, folder / RESULTS)
            )
    return lines


def _mefisto_command(*words: Path | str) -> str:
    """Format a recipe line that runs `mefisto`."""
    return f"\t$(MEFISTO) {_quote(*words)}"


def _remove_command(path: Path) -> str:
    """Format a recipe line that deletes a file."""
    return f"\t@rm -f {_quote(path)}"


def _remove_results_command(results: Path) -> str:
    """Format a recipe line that deletes `results.json`, unless it is a file of the user's."""
    return f"\t@{_if_results(results, f'rm -f {_quote(results)}')}"


def _if_results(results: Path, command: str) -> str:
    """Format a shell command that runs only if a file holds the results of a run."""
    return f"if grep -qs '^ \"stages\": ' {_quote(results)}; then {command}; fi"


def _quote(*words: Path | str) -> str:
    """Quote paths and words for a recipe line."""
    return quote_for_recipe(
        [format_path(word) if isinstance(word, Path) else word for word in words]
    )
