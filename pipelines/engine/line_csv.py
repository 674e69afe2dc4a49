"""The outputs along a line, as CSV files beside the results."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.container.codec import digest
from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.protection import Recogniser
from mefisto.interfaces.results import entries_of
from mefisto.interfaces.spreadsheet import format_csv

_PLACE_COLUMNS = ["distance", "x", "y"]


def write_samples(results: dict[str, Any], folder: Path) -> None:
    """Write each output along a line: distance, x, y, and a column for each case and station."""
    for name, (file, is_ours) in sample_files(results.get("lines", ())).items():
        xy = np.array(results["lines"][name])
        header, columns = list(_PLACE_COLUMNS), [np.hypot(*(xy - xy[0]).T), xy[:, 0], xy[:, 1]]
        for key, values in entries_of(results["outputs"][name]).items():
            title = f"{name} [{key}]" if key else name
            parts = np.array(values).reshape(len(xy), -1).T
            header += [title] if len(parts) == 1 else [f"{title}.real", f"{title}.imag"]
            columns += list(parts)
        with write_atomically(folder / file, is_ours) as out:
            out.write(format_csv([header, *np.transpose(columns).tolist()]))


def earlier_sample_files(results: Path) -> Iterable[tuple[str, Recogniser]]:
    """List the CSV files that belong to a stored `results.json`, each with its recogniser."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        return sample_files(json.loads(results.read_bytes()).get("lines", ())).values()
    return ()


def sample_files(outputs: Iterable[str]) -> dict[str, tuple[str, Recogniser]]:
    """Give each output's file name, and the test that a file holds that output's samples."""
    return {
        name: (file, partial(_holds_samples, name)) for name, file in _choose_file_names(outputs)
    }


def _holds_samples(output: str, path: Path) -> bool:
    """Tell whether a file is exactly as `write_samples` writes one, and not a user's own table."""
    with suppress(OSError, ValueError, IndexError, csv.Error):
        content = path.read_bytes()
        header, *rows = csv.reader(io.StringIO(content.decode()))
        name = output.encode(errors="replace").decode()
        title = re.compile(rf"'?{re.escape(name)}( \[.*\])?(\.real|\.imag)?", re.DOTALL)
        if header[:3] != _PLACE_COLUMNS or not all(map(title.fullmatch, header[3:])):
            return False
        numbers = np.array(rows, float, ndmin=2)
        distances = np.linspace(0, numbers[-1, 0], len(numbers))
        is_even = np.allclose(numbers[:, 0], distances, atol=1e-6 * distances[-1])
        return is_even and format_csv([header, *numbers.tolist()]) == content
    return False


def _choose_file_names(outputs: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield each output's name with that of its CSV file.

    A name that cannot be a file's, or is another's but for its letter case, gets a digest.
    """
    taken = set()
    for name in outputs:
        stem = re.sub(r"[^\w ()+,=.-]|^[. -]", "_", name)[:60] or "_"
        if stem != name or stem.casefold() in taken:
            stem = f"{stem}-{digest(name)[:6]}"
        taken.add(stem.casefold())
        yield name, f"{stem}.csv"
