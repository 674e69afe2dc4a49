"""The macro-elements of a case. Each part's case is run once, in a store of its own."""

from functools import partial
from pathlib import Path

from mefisto.interfaces.case.sections import Assembly, PartSource
from mefisto.interfaces.container.codec import content_key, digest
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.macro import Macro
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.inputs import Inputs, wrap_case
from mefisto.pipelines.engine.output_folder import subfolder_name
from mefisto.pipelines.engine.stage import Run

PARTS = "parts"  # the folder that holds theirs, side by side at whatever depth they are used


def part_folder_name(source: PartSource) -> Path:
    """Name a part's folder, relative to the outermost case's output folder."""
    pivot = source.case.condensation.demand.pivot if source.case else ()
    moved = f".{digest(repr(pivot))[:8]}" if any(pivot) else ""
    return Path(PARTS, f"{subfolder_name(Path(source.path))}-{source.make}{moved}")


def list_part_cases(assembly: Assembly) -> list[PartSource]:
    """List the parts that are cases, at any depth, each once and after its own parts."""
    by_folder: dict[Path, PartSource] = {}

    def visit(sources: tuple[PartSource, ...]) -> None:
        for source in sources:
            if source.case and part_folder_name(source) not in by_folder:
                visit(source.case.assembly.sources)
                by_folder[part_folder_name(source)] = source

    visit(assembly.sources)
    return list(by_folder.values())


def list_macro_keys(run: Run) -> list[str]:
    """List the key of each part's macro-element, condensing the part if need be."""
    return [
        _condense(run, source).key(Macro.kind)
        if source.case
        else keys.file_digest(Path(source.path))
        for source in run.get(Assembly).sources
    ]


def load_macros(run: Run) -> tuple[Macro, ...]:
    """Get each part's macro-element, by condensing its case or by reading its file."""
    return tuple(
        _condense(run, source).get(Macro) if source.case else _read_macro(Path(source.path))
        for source in run.get(Assembly).sources
    )


def _condense(run: Run, source: PartSource) -> Run:
    """Run a part's case up to its macro-element, unless that is done, and return its run."""
    return run.run_nested(part_folder_name(source), partial(_wrap_part, run, source), Macro.kind)


def _wrap_part(run: Run, source: PartSource) -> Inputs:
    """Make a part's inputs: its case, and its newest stored macro-element with any matrices."""
    assert source.case
    name = Path(source.path).name
    inputs = wrap_case(
        Artifact.from_value(source.case, name, Origin(content_key(source.case), case=name))
    )
    inputs.functions |= run.inputs.functions
    places = f"{PARTS}/{subfolder_name(Path(source.path))}-*"
    if earlier := run.parts_store.find_latest(Macro.kind, places):
        inputs.earlier[Macro.kind] = earlier
    return inputs


def _read_macro(path: Path) -> Macro:
    """Read a macro-element from a file, or raise BadInput."""
    with about("[[part]]"):
        artifact = Artifact.from_source(path, str(path))
        if artifact.kind != Macro.kind:
            raise BadInput(f"{path} is no macro file.")
        macro: Macro = artifact.value
        return macro
