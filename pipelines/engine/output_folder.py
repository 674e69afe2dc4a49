"""The output folder: one run at a time, each product in a file, written while the next is made."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mefisto.interfaces.container import npz
from mefisto.interfaces.container.codec import digest
from mefisto.interfaces.container.record import Product
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.protection import Recogniser, remove, require_replaceable
from mefisto.modules.runtime.threads import BackgroundThread
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.line_csv import earlier_sample_files, write_samples
from mefisto.pipelines.engine.ownership import is_make_file, is_product, is_results, is_temporary
from mefisto.pipelines.engine.store import Store

RESULTS = "results.json"
PICTURES = "pictures.json"  # what each picture was drawn from
SECTIONS = "sections"  # the folder of what Make goes by


def default_output_folder(case: Path) -> Path:
    """Name a case file's default output folder: `beam.out` for `beam.toml`."""
    return case.with_suffix(".out") if case.suffix.lower() != ".out" else Path(f"{case}.out")


def subfolder_name(case: Path) -> str:
    """Name the subfolder of a part or of an upstream case, from its stem and its real path."""
    stem = "".join(c if c.isalnum() else "-" for c in case.stem[:40])
    return f"{stem}-{digest(os.path.realpath(case))[:6]}"


def save(value: Product, path: Path, is_ours: Recogniser | None = None) -> None:
    """Write an interface file atomically. `is_ours` tells whether a file may be replaced."""
    with write_atomically(path, is_ours) as file:
        npz.dump(value, file)


def _save_afresh(value: Product, path: Path) -> None:
    """Write a product, deleting the old file just before the new one takes its name.

    ext4 sends a file that is renamed over another to the disk at once, in the time of the run. A
    product needs no such care, since it has its CRC against a loss of power.
    """
    with write_atomically(path, is_product) as file:
        npz.dump(value, file)
        file.flush()
        remove(path, is_product)


def save_json(document: Any, path: Path, is_ours: Recogniser | None = None) -> None:
    """Write a JSON file atomically. `is_ours` tells whether an existing file may be replaced."""
    with write_atomically(path, is_ours) as file:
        file.write(json.dumps(document, indent=1).encode() + b"\n")


def make_folder(path: Path) -> None:
    """Create a folder and its parents, or raise BadInput."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(
            f"the folder {path} cannot be made: {(error.strerror or '').lower()}. Give "
            "another with --out."
        ) from None


class OutputFolder(Store):
    """An output folder, which caches products between runs. With `reuse` false, none is read."""

    path: Path

    def __init__(self, path: Path, *, reuse: bool) -> None:
        self.path, self.reuse, self._root = path, reuse, self
        self._fallback = Store()  # where else to look
        self._writer: BackgroundThread | None = None
        self._writes: list[Future[None]] = []

    @contextmanager
    def opened(self, waiting: Callable[[str], None]) -> Iterator[None]:
        """Make and lock the folder. Products are stored only while it is open."""
        make_folder(self.path)
        with _locked(self.path, waiting):
            _remove_temporaries(self.path)
            self._writer = writer = BackgroundThread()
            try:
                yield
            finally:
                self._writer = None
                writer.close(wait=not isinstance(sys.exception(), KeyboardInterrupt))

    def substore(self, place: Path) -> "OutputFolder":
        """Return a subfolder, which can be written for as long as this one is open."""
        inner = OutputFolder(self.path / place, reuse=self.reuse)
        inner._root, inner._fallback = self._root, self._fallback.substore(place)
        if self._root._writer:
            make_folder(inner.path)
            _remove_temporaries(inner.path)
        return inner

    def fall_back_on(self, other: Store) -> None:
        """Look in another store too, for what this folder lacks."""
        self._fallback = other

    def require_replaceable(self, kinds: Iterable[str]) -> None:
        """Raise BadInput if storing products of these kinds would replace a file of the user's."""
        for kind in kinds:
            require_replaceable(self.path / f"{kind}.npz", is_product)

    def remove_results(self, spared: Callable[[str], bool] = lambda file: False) -> None:
        """Delete the last run's `results.json`, and its CSV files but for the names `spared`."""
        results = self.path / RESULTS
        if is_results(results):
            for file, is_ours in earlier_sample_files(results):
                if not spared(file):
                    remove(self.path / file, is_ours)
            remove(results, is_results)

    def find(self, kind: str, recipe: str) -> Artifact | None:
        """Find the stored product of a kind, if it has this recipe and has not been edited."""
        path = self.path / f"{kind}.npz"
        with suppress(BadInput):
            header = npz.read_header(path, str(path)) if self.reuse else None
            if header and header.origin.recipe == recipe and not header.edited:
                return Artifact(kind, str(path), header.origin, path)
        return self._fallback.find(kind, recipe)

    def find_latest(self, kind: str, places: str) -> Artifact | None:
        """Find the newest product of a kind, by any recipe, in the subfolders that match a glob."""
        with suppress(BadInput, OSError, ValueError):
            paths = self.path.glob(f"{places}/{kind}.npz") if self.reuse else ()
            path = max(paths, key=os.path.getmtime)
            return Artifact.from_source(path, str(path))
        return None

    def keep(self, artifact: Artifact) -> None:
        """Write a product in the background.

        Nothing is stored once the folder is closed, since another run may hold it by then.
        """
        if writer := self._root._writer:
            value = artifact.value
            if value.kind != "case":  # Make goes by times, which no longer tell what the files hold
                _remove_make_files(self.path / SECTIONS)
            path = self.path / f"{value.kind}.npz"
            self._root._writes.append(writer.submit(partial(_save_afresh, value, path)))

    def wait_for_writes(self) -> None:
        """Wait for the background writes, and raise if one has failed."""
        for write in self._writes:
            write.result()

    def finish(self, results: dict[str, Any]) -> None:
        """Wait for the products, then write the CSV files and `results.json`."""
        self.wait_for_writes()
        write_samples(results, self.path)
        save_json(results, self.path / RESULTS, is_results)


def _remove_temporaries(folder: Path) -> None:
    """Delete the half-written files that a killed run left in a folder."""
    for path in folder.glob(".*.partial"):
        remove(path, is_temporary)


def _remove_make_files(sections: Path) -> None:
    """Delete the files that Make goes by, and their folder if it holds nothing else."""
    if make_files := [path for path in sections.glob("*") if is_make_file(path)]:
        for path in make_files:
            remove(path, make_files.__contains__)
        with suppress(OSError):
            sections.rmdir()


@contextmanager
def _locked(path: Path, waiting: Callable[[str], None]) -> Iterator[None]:
    """Hold an exclusive lock on a folder, calling `waiting` if another run has it.

    The folder itself is locked, so there is no lock file, and the system frees it however the
    process ends.
    """
    from filelock import lock_descriptor

    with ExitStack() as stack:
        with suppress(OSError):  # no locks here; every file is still checked before it is reused
            descriptor = os.open(path, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            if not lock_descriptor(descriptor, blocking=False):
                waiting(f"{path} is in use by another run: waiting for it.")
                lock_descriptor(descriptor)
        yield
