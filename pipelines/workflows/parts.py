"""The macro-elements of a case. Each part's case is run once, in a folder of its own."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mefisto.interfaces.case.sections import Assembly, PartSource
from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.errors import BadInput, about
from mefisto.pipelines.engine import inputs, keys
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.store import OutputFolder, subfolder_name

PARTS = "parts"  # the folder that holds theirs, side by side at whatever depth they are used


def part_folder_name(source: PartSource) -> Path:
    """Name a part's folder, relative to the outermost case's output folder."""
    return Path(PARTS, f"{subfolder_name(Path(source.path))}-{source.make}")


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


@dataclass
class Condenser:
    """Condenses the parts of a case, at any depth. `folder` is the outermost case's."""

    observer: Observer
    folder: OutputFolder | None
    _runners: dict[Path, Runner] = field(default_factory=dict)

    def macro_keys(self, assembly: Assembly) -> list[str]:
        """List the cache key of each part's macro-element, condensing the part if need be."""
        return [
            self._run_part(source).origin("macro").key
            if source.case
            else keys.file_digest(Path(source.path))
            for source in assembly.sources
        ]

    def load_macros(self, assembly: Assembly) -> tuple[Any, ...]:
        """Get each part's macro-element, by condensing its case or by reading its file."""
        return tuple(
            self._run_part(source).value("macro") if source.case else _read_macro(Path(source.path))
            for source in assembly.sources
        )

    def report(self) -> Iterator[dict[str, Any]]:
        """Yield an entry for each part's `condense`, with the time of all its stages."""
        for runner in self._runners.values():
            yield {
                "name": "condense",
                "part": runner.inputs.case_name,
                "seconds": round(sum(runner.seconds.values()), 4),
                "reused": "condense" not in runner.seconds,
            }

    def _run_part(self, source: PartSource) -> Runner:
        """Run a part's case up to its macro-element, once, and return its runner."""
        if (place := part_folder_name(source)) not in self._runners:
            assert source.case
            name = Path(source.path).name
            case = Artifact.from_value(
                source.case, name, Origin(content_key(source.case), case=name)
            )
            folder = self.folder and self.folder.subfolder(place)
            runner = Runner(inputs.wrap_case(case), self.observer, folder, condenser=self)
            if self.folder and self.folder.reuse:
                runner.earlier_macro = _find_latest_macro(self.folder.path / place)
            runner.build("macro")
            self._runners[place] = runner
        return self._runners[place]


def _read_macro(path: Path) -> Any:
    """Read a macro-element from a file, or raise BadInput."""
    with about("[[part]]"):
        artifact = Artifact.from_source(path, str(path))
        if artifact.kind != "macro":
            raise BadInput(f"{path} is no macro file.")
        return artifact.value


def _find_latest_macro(folder: Path) -> Artifact | None:
    """Find the newest stored macro-element of a part's case, with whichever matrices."""
    with suppress(BadInput, OSError, ValueError):
        paths = folder.parent.glob(f"{folder.name.rpartition('-')[0]}-*/macro.npz")
        path = max(paths, key=os.path.getmtime)
        return Artifact.from_source(path, str(path))
    return None
