"""The rules of a case, of each stage, and of each part."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

from mefisto.interfaces.case.sections import Assembly, Case
from mefisto.interfaces.container.codec import digest
from mefisto.pipelines.engine.graph import FACTOR, Stage, needed_for
from mefisto.pipelines.engine.store import PICTURES, RESULTS, SECTIONS
from mefisto.pipelines.make.quoting import include, path_word, rule, shell_words
from mefisto.pipelines.make.sections import SOURCES, file_of, stamp_of

DATA = "case.data"
# The stages that evaluate expressions, which may call on [data].
EVALUATING = ("mesh", "adapt", "points", "matrices", "loads", "constrain", "impose", "post")


def case_rules(
    case: Path, folder: Path, options: Sequence[str], stages: Sequence[Stage]
) -> list[str]:
    stamp = stamp_of(folder, options)
    sections = {file_of(folder, kind) for stage in stages for kind in stage.inputs if "." in kind}
    sections.add(file_of(folder, DATA))
    return [
        "",
        rule([stamp], [case]),
        f"{_removing(folder / RESULTS)} {_shell(stamp.parent)}/stamp-*",
        _running("case", case, *options, "--sections", "-o", stamp),
        f"{rule(sorted(sections), [stamp])} ;+",
        include(stamp.with_name(SOURCES)),
    ]


def result_rules(folder: Path, options: Sequence[str], stages: Sequence[Stage]) -> list[str]:
    stamp = stamp_of(folder, options)
    products = ["numbering", *(kind for kind in stages[-1].inputs if "." not in kind)]
    drawn = [stamp, *(file_of(folder, kind) for kind in products)]
    return [
        rule([folder / RESULTS], [stamp]),
        rule([folder / PICTURES], drawn),
        _running("plot", *drawn, "--into", folder),
    ]


def stage_rules(
    stage: Stage, folder: Path, results: Path, plugin: str | None = None, keep_factor: bool = False
) -> list[str]:
    """`results` are the outermost case's, which must not outlive what they were made from."""
    needs = [file_of(folder, kind) for kind in stage.inputs if kind != FACTOR or keep_factor]
    target = results if stage.product == "results" else file_of(folder, stage.product)
    # A section that uses [data] changes with it, so the data need only be there.
    data = [file_of(folder, DATA)] * (stage.name in EVALUATING)
    words: list[Path | str] = [stage.name, *needs, *data]
    lines = [rule([target], data, order_only=True)] * bool(data)
    if stage.name == "adapt":  # the estimate comes with the mesh
        words += ["--into", folder]
        lines.append(f"{rule([file_of(folder, 'estimate')], [target])} ;+")
    else:
        words += ["-o", target]
    plugged = plugin if stage.product == "solution" or stage.name == "adapt" else None
    if plugged:
        from mefisto.modules.solvers.external.plugins import files_of

        words += ["--method", plugged]
        needs += files_of(plugged)
    if plugged and stage.product == "solution":
        mark = folder / SECTIONS / f"plugin-{digest(plugged)[:8]}"  # tells which one solved last
        needs.append(mark)
        lines += [
            rule([mark], [file_of(folder, "case.method")], order_only=True),
            f"{_removing(mark.parent)}/plugin-* && touch {_shell(mark)}",
        ]
    lines.append(rule([target], needs))
    if plugged or stage.product == "mesh":  # their files may change while the case does not
        lines.append(_removing(results))
    lines.append(_running(*words))
    if stage.product == "results":  # with a missed check they stay, but never look up to date
        lines[-1] += f" || {{ s=$$?; touch -c -t 197001020000 {_shell(target)}; exit $$s; }}"
    return lines


def with_accuracy(stages: Sequence[Stage], adapts: bool) -> list[Stage]:
    """Adaptation is one rule, in place of the mesh's. Without it, `post` notices a new [adapt]."""
    read = [kind for stage in stages for kind in stage.inputs if "." in kind]
    sections = tuple(dict.fromkeys([*read, "case.analysis", "case.adapt"]))
    *earlier, post = stages
    more = ("case.adapt", "estimate") if adapts else ("case.adapt",)
    return [
        *(
            Stage("adapt", "mesh", sections, "") if adapts and each.product == "mesh" else each
            for each in earlier
        ),
        dataclasses.replace(post, inputs=(*post.inputs, *more)),
    ]


def part_rules(case: Case, folder: Path) -> list[str]:
    """Those of each distinct part, at any depth. Each ends in its macro-element."""
    from mefisto.pipelines.workflows.parts import case_sources, folder_name

    def gathering(assembly: Assembly, own: Path) -> list[str]:
        section, target = file_of(own, "case.assembly"), file_of(own, "parts")
        macros = [
            folder / folder_name(each) / "macro.npz" for each in assembly.sources if each.case
        ]
        return [
            rule([target], [section, *macros]),
            _running("parts", section, "--from", folder, "-o", target),
        ]

    lines = gathering(case.assembly, folder)
    for source in case_sources(case.assembly):
        assert source.case
        own, assembly = folder / folder_name(source), source.case.assembly
        stages = needed_for("macro", parts=bool(assembly.placements))
        options = [f"--set=condense.make={source.make}"]
        demand = source.case.condensation.demand
        if demand.rate or demand.count:
            options += [
                f"--set=condense.rate={demand.rate}",
                f"--set=condense.count={demand.count}",
            ]
        lines += case_rules(Path(os.path.relpath(source.path)), own, options, stages)
        for stage in stages:
            is_parts = stage.product == "parts"
            lines += (
                gathering(assembly, own) if is_parts else stage_rules(stage, own, folder / RESULTS)
            )
    return lines


def _running(*words: Path | str) -> str:
    return f"\t$(MEFISTO) {_shell(*words)}"


def _removing(path: Path) -> str:
    return f"\t@rm -f {_shell(path)}"


def _shell(*words: Path | str) -> str:
    return shell_words([path_word(each) if isinstance(each, Path) else each for each in words])
