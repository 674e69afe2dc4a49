"""One stage as a program: from files or a stream, to a file, a stream or a summary."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.container.buffers import Buffer
from mefisto.interfaces.container.record import Product
from mefisto.interfaces.container.stream import write_stream
from mefisto.interfaces.errors import BadInput, CheckFailed, MefistoError, about
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.protection import require_replaceable
from mefisto.interfaces.results import Results
from mefisto.pipelines.cli import display, summaries
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.extras import PLUGIN
from mefisto.pipelines.engine.graph import LAST_PRODUCT, required_stages
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.line_csv import write_samples
from mefisto.pipelines.engine.output_folder import OutputFolder, save, save_json
from mefisto.pipelines.engine.ownership import choose_recogniser
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.stage import Stage
from mefisto.pipelines.engine.timings import list_timings
from mefisto.pipelines.workflows import adapt
from mefisto.pipelines.workflows.read_case import gather_inputs, read_document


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
        home = OutputFolder(parts_from, reuse=True) if parts_from else None
        observer = display.terminal_observer()
        runner = Runner(given, observer, plugin=plugin, keep_factor=keep_factor, home=home)
        case_seconds = time.perf_counter() - start
        if destination.file:
            require_replaceable(destination.file, choose_recogniser(destination.file))
        is_last = stage is not None and stage.product == LAST_PRODUCT
        if plugin and stage and not (is_last or PLUGIN in stage.extras):
            raise BadInput(
                f"a file or a program is given to `solve` itself. Give {stage.name} "
                "--method external."
            )
        runner, artifact = _make_product(stage, runner)
        if is_last:
            runner = adapt.attach_estimate(runner)
            artifact = runner.computed[artifact.kind]
        with about(given.case_name):
            failures = runner.failures() if is_last else artifact.value.failures()
            if failures and destination.is_stream and not is_last:
                raise CheckFailed(failures[0])
    summary = {} if destination.is_stream else _summarise(artifact.value, runner, case_seconds)
    if destination.is_stream:
        write_stream(sys.stdout.buffer, stream_members(runner, artifact))
    elif destination.file and destination.file.suffix.lower() == ".json":
        write_samples(summary, destination.file.parent)
        save_json(summary, destination.file, choose_recogniser(destination.file))
    elif destination.file and (is_last or not failures):
        _save(artifact, destination.file)
    if destination.as_json or sys.stdout.isatty():
        summaries.show_product(artifact.value, summary, as_json=destination.as_json)
    display.require_passed(given.case_name, failures)


def _summarise(product: Product, runner: Runner, case_seconds: float) -> dict[str, Any]:
    """Summarise a product: a mesh with the cells of its parts, and results with the timings."""
    if isinstance(product, Mesh) and runner.has_parts:
        from mefisto.interfaces.macro import Parts
        from mefisto.modules.substructuring import as_substructures

        return as_substructures(runner.get(Parts)).summarise_mesh(product)
    if isinstance(product, Results):
        return product.summary() | {"stages": list_timings(runner, case_seconds)}
    return product.summary()


def _gather_stage_inputs(
    stage: Stage | None, arguments: Sequence[str], settings: Mapping[str, Any]
) -> Inputs:
    """Read a stage's arguments, or the lone element or mesh that it accepts in place of a case."""
    accepts = stage.accepts if stage else "case"
    may_be_element = accepts == "element" and len(arguments) == 1 and not settings
    if may_be_element and (alone := _read_lone_element(arguments[0])):
        return alone
    return gather_inputs(
        arguments, settings, mesh_alone=accepts == "mesh", as_part=accepts == "part"
    )


def _read_lone_element(argument: str) -> Inputs | None:
    """Read a catalogue name or an element file in place of a case; None, if it is neither."""
    path = Path(argument)
    if argument == "-" or path.suffix.lower() in (".npz", ".tar"):
        return None
    from mefisto.interfaces.case.sections import Elements
    from mefisto.modules.stages.case.read.documents import Catalogue
    from mefisto.modules.stages.case.read.element_files import load_elements

    if path.is_file():
        with suppress(MefistoError):
            if read_document(path).keys() & {"mesh", "model"}:
                return None
    elements = Elements({"u": load_elements(argument, Catalogue(Path()))[:1]})
    return Inputs(sections={elements.kind: Artifact.from_section(elements, argument, "")})


def _make_product(stage: Stage | None, runner: Runner) -> tuple[Runner, Artifact]:
    """Make a stage's product, on the adapted mesh if the case asks. Return its runner, and it.

    The case, or a mesh that needs no refining, is passed on as it was given.
    """
    given = runner.inputs.products
    if stage is None:
        if "case" not in given:
            raise BadInput("give a case file.")
        return runner, given["case"]
    if any(earlier.product == Mesh.kind for earlier in required_stages(stage.product)[:-1]):
        runner = adapt.adapt_if_requested(runner)
    if stage.by_content and (old := given.get(stage.product)):
        if stage.product not in stage.inputs or _is_refined(old, runner.inputs):
            return runner, old
        if runner.has_parts:
            raise BadInput("a mesh with parts cannot be refined: make it again from the case.")
    else:
        stage = _choose_variant(stage, runner)
    artifact = runner.make(stage)
    return runner.with_products(artifact), artifact


def _is_refined(mesh: Artifact, inputs: Inputs) -> bool:
    """Tell whether a mesh has had the refinement that the case asks for, or none is asked."""
    section = inputs.sections.get(Refinement.kind)
    return not section or mesh.origin.inputs.get(section.kind) == section.origin.key


def _choose_variant(stage: Stage, runner: Runner) -> Stage:
    """Choose the variant of a stage that the inputs call for. Refuse one of another analysis."""
    given = runner.inputs.products
    if stage.for_external and runner.get(Numbering).method == "external":
        added = set(stage.for_external.inputs) - set(stage.inputs)
        if "case" in given or added <= given.keys():
            return stage.for_external
    if stage.analysis and runner.get(Analysis).type != stage.analysis:
        with about(runner.inputs.case_name):
            raise BadInput(
                f'`mefisto {stage.name}` needs analysis.type = "{stage.analysis}", and this case '
                f'is "{runner.inputs.analysis}".'
                + " For Make, write the Makefile again."
                * ("case" not in given)
            )
    return runner.producers[stage.product]


def stream_members(runner: Runner, product: Artifact) -> Iterator[tuple[str, list[Buffer]]]:
    """Yield the name and the content of each member of the stream that a stage passes on."""
    given = runner.inputs
    loose = {} if "case" in given.products else given.sections
    if not runner.keep_factor:
        runner.forget_large_products()  # their memory then serves the stage that reads the stream
    members = loose | given.products | runner.computed | {product.kind: product}
    for kind, artifact in members.items():
        yield f"{kind}.npz", artifact.content()


def _save(artifact: Artifact, path: Path) -> None:
    """Write a product as an interface file."""
    if artifact.source is None:
        save(artifact.value, path, choose_recogniser(path))
    else:
        from mefisto import interfaces

        interfaces.write(artifact.value, path)
