"""One stage as a program: from files or a stream, to a file, a stream or a summary."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mefisto.interfaces.container.buffers import Buffer
from mefisto.interfaces.container.stream import write_stream
from mefisto.interfaces.errors import BadInput, CheckFailed, MefistoError, about
from mefisto.pipelines.cli import display, summaries
from mefisto.pipelines.engine import inputs
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.graph import (
    ANALYSES,
    ASSEMBLE_LOADED,
    FACTOR,
    REFINE,
    Stage,
    required_stages,
)
from mefisto.pipelines.engine.line_csv import write_samples
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.store import OutputFolder, save, save_json
from mefisto.pipelines.workflows import adapt


@dataclass(frozen=True)
class Destination:
    """Where a stage's product goes: to a file, down the pipe, or to the screen as a summary."""

    file: Path | None
    as_json: bool

    @property
    def is_stream(self) -> bool:
        """Whether the products go to standard output, for the next stage of a pipe."""
        return self.file is None and not self.as_json and not sys.stdout.isatty()


@contextmanager
def forward_failure(destination: Destination) -> Iterator[None]:
    """Pass an error's status down the pipe, so that the later stages end with it in silence."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if destination.is_stream:
            with suppress(OSError):
                write_stream(sys.stdout.buffer, [], display.exit_status(error))
        raise


def run_stage(
    stage: Stage | None,
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    keep_factor: bool,
    destination: Destination,
    parts_from: Path | None = None,
) -> None:
    """Run one stage on a command's arguments, and deliver its product.

    A `stage` of None stands for `case`. `parts_from` is an output folder that has the parts'
    folders.
    """
    with forward_failure(destination):
        if stage and not arguments:
            stage.function()  # is loaded while the stages before this one are at work
        start = time.perf_counter()
        given = _gather_stage_inputs(stage, arguments, settings)
        runner = Runner(given, display.terminal_observer(), None, plugin, keep_factor)
        if parts_from:
            from mefisto.pipelines.workflows.parts import Condenser

            runner.condenser = Condenser(runner.observer, OutputFolder(parts_from, reuse=True))
        case_seconds = time.perf_counter() - start
        if plugin and stage and stage.product not in ("solution", "results"):
            raise BadInput(
                f"a file or a program is given to `solve` itself. Give {stage.name} "
                "--method external."
            )
        if stage and stage.product != "mesh" and "mesh" in _required_kinds(stage):
            adapt.adapt_if_requested(runner)
        artifact = _make_product(stage, runner)
        if artifact.kind == "results":
            artifact = adapt.attach_estimate(runner, artifact)
        with about(given.case_name):
            failures = (
                runner.failures() if artifact.kind == "results" else artifact.value.failures()
            )
            if failures and destination.is_stream and artifact.kind != "results":
                raise CheckFailed(failures[0])
    summary = {} if destination.is_stream else artifact.value.summary()
    if artifact.kind == "mesh" and summary and runner.has_parts:
        from mefisto.modules.substructuring.interface_mesh import summarise_whole_mesh

        summary = summarise_whole_mesh(artifact.value, runner.value("parts"))
    if artifact.kind == "results":
        summary |= {"stages": adapt.report_stages(runner, case_seconds)}
    if destination.is_stream:
        write_stream(sys.stdout.buffer, stream_members(runner, artifact))
    elif destination.file and destination.file.suffix.lower() == ".json":
        write_samples(summary, destination.file.parent)
        save_json(summary, destination.file)
    elif destination.file and not (failures and artifact.kind != "results"):
        _save(artifact, destination.file)
    if destination.as_json or sys.stdout.isatty():
        summaries.show_product(artifact.value, summary, as_json=destination.as_json)
    display.require_passed(given.case_name, failures)


def _required_kinds(stage: Stage) -> list[str]:
    """List the kinds of product that lead to a stage's, its own included."""
    return [earlier.product for earlier in required_stages(stage.product)]


def _gather_stage_inputs(
    stage: Stage | None, arguments: Sequence[str], settings: Mapping[str, Any]
) -> inputs.Inputs:
    """Read a stage's arguments. `polbas` takes a lone element too, and `mesh` a lone mesh."""
    may_be_element = stage and stage.name == "polbas" and len(arguments) == 1 and not settings
    if may_be_element and (alone := _read_lone_element(arguments[0])):
        return alone
    product = stage.product if stage else ""
    return inputs.gather_inputs(
        arguments, settings, mesh_alone=product == "mesh", as_part=product == "macro"
    )


def _read_lone_element(argument: str) -> inputs.Inputs | None:
    """Read a catalogue name or an element file in place of a case; None, if it is neither."""
    path = Path(argument)
    if argument == "-" or path.suffix.lower() in (".npz", ".tar"):
        return None
    from mefisto.interfaces.case.sections import Elements
    from mefisto.modules.stages.case.read.documents import Catalogue
    from mefisto.modules.stages.case.read.element_files import load_elements

    if path.is_file():
        with suppress(MefistoError):
            if inputs.read_document(path).keys() & {"mesh", "model"}:
                return None
    elements = Elements({"u": load_elements(argument, Catalogue(Path()))[:1]})
    return inputs.Inputs(sections={elements.kind: Artifact.from_section(elements, argument, "")})


def _make_product(stage: Stage | None, runner: Runner) -> Artifact:
    """Make a stage's product, with the variant of the stage that the inputs call for.

    The case, or a mesh that needs no refining, is passed on as it was given.
    """
    given = runner.inputs
    if stage is None:
        if "case" not in given.products:
            raise BadInput("give a case file.")
        return given.products["case"]
    old = given.products.get(stage.product)
    if stage.product == "mesh":
        refinement = given.sections.get("case.refinement")
        done = old and (
            not refinement or old.origin.inputs.get(refinement.kind) == refinement.origin.key
        )
        if old and (done or stage is not REFINE):
            return old
        if old and runner.has_parts:
            raise BadInput("a mesh with parts cannot be refined: make it again from the case.")
        if old:
            return _run_and_replace(REFINE, old, runner)
    if stage.product == "system" and runner.value("numbering").method == "external":
        loaded = "case" in given.products or given.products.keys() >= {"loads", "imposed"}
        stage = ASSEMBLE_LOADED if loaded else stage
    if stage.name in ANALYSES and runner.value("case.analysis").type != stage.name:
        with about(given.case_name):
            raise BadInput(
                f'`mefisto {stage.name}` needs analysis.type = "{stage.name}", and this case is '
                f'"{runner.analysis}".'
                + " For Make, write the Makefile again."
                * ("case" not in given.products)
            )
    return _run_and_replace(
        stage if stage is ASSEMBLE_LOADED else runner.producer(stage.product), old, runner
    )


def _run_and_replace(stage: Stage, old: Artifact | None, runner: Runner) -> Artifact:
    """Run a stage, and drop what was derived from the `old` product if the new one differs."""
    artifact = runner.make(stage)
    if old and old.origin.key != artifact.origin.key:
        runner.inputs.drop_derived_from(old.kind, old.origin.key)
    return artifact


def stream_members(runner: Runner, product: Artifact) -> Iterator[tuple[str, list[Buffer]]]:
    """Yield the name and the content of each member of the stream that a stage passes on."""
    given = runner.inputs
    loose = {} if "case" in given.products else given.sections
    if product.kind != FACTOR and not runner.keep_factor:
        runner.computed.pop(FACTOR, None)  # its memory then serves the stage that reads the stream
    for kind, artifact in (loose | given.products | runner.computed).items():
        yield f"{kind}.npz", artifact.content()


def _save(artifact: Artifact, path: Path) -> None:
    """Write a product as an interface file."""
    if artifact.source is None:
        save(artifact.value, path)
    else:
        from mefisto import interfaces

        interfaces.write(artifact.value, path)
