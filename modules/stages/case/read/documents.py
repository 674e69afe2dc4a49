"""Reading TOML, from the user's files and from the catalogue, and applying settings to it."""

import copy
import re
from collections.abc import Iterable, KeysView, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mefisto
from mefisto.interfaces.errors import BadInput, about, excerpt, listing, suggestion
from mefisto.interfaces.files import read_text, resolve_path
from mefisto.modules.stages.case.read.toml_text import parse_toml as parse_toml
from mefisto.modules.stages.case.read.toml_text import require_plain

DATA = Path(mefisto.__file__).parent / "data"


def list_catalogue(folder: str) -> dict[str, Path]:
    """List the built-in files of one folder, such as "elements" or "physics", by name."""
    return {path.stem: path for path in sorted((DATA / folder).glob("*.toml"))}


@dataclass
class Catalogue:
    """Finds elements and physics, and keeps the text of those that are the user's own files."""

    folder: Path
    texts: dict[str, str] = field(default_factory=dict)

    def find(self, name: str, what: str, folder: str) -> tuple[str, dict[str, Any]]:
        """Read a catalogue entry or a user's file. Return the name to show, and its tables."""
        entries = list_catalogue(folder)
        for entry, path in entries.items():
            if entry.lower() == name.lower():
                return entry, parse_toml(read_text(path))
        path = self.folder / name
        path = path if str(path) in self.texts else resolve_path(self.folder, name)
        if str(path) not in self.texts:
            if not (re.search(r"[/\\]|\.\w", name) or (len(name) < 200 and path.is_file())):
                raise BadInput(
                    f"there is no {what} {excerpt(name)}.{suggestion(name, entries)} Give the "
                    f"path of a file of your own, or one of: {listing(entries)}."
                )
            self.texts[str(path)] = read_text(path)
        with about(name):
            return name, parse_toml(self.texts[str(path)])


def apply_settings(document: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a case's tables, with the `--set` settings applied in order."""
    require_plain(document)
    changed = copy.deepcopy(document)
    for key, value in settings.items():
        with about(f"--set {key:.80}"):
            *path, last = _resolve_key(key, changed)
            table: Any = changed
            for step in path:
                table = _enter_table(table, step)
            require_plain(value, (key,), len(path) + 1)
            _require_one_table(table)[last] = copy.deepcopy(value)
    return changed


def require_added_parameters_used(
    document: dict[str, Any], changed: dict[str, Any], other_files: Iterable[str]
) -> None:
    """Refuse a setting that adds a parameter which nothing uses: its name is likely mistyped.

    `other_files` are the texts of the case's physics, element and part files.
    """
    for name in sorted(_parameter_names(changed) - _parameter_names(document)):
        if not mentions([changed, *other_files], name):
            raise BadInput(
                f"--set adds the parameter {name}, which the case does not use."
                f"{suggestion(name, _parameter_names(document))} If it is meant, put it in "
                "[parameters]."
            )


def mentions(value: Any, name: str) -> bool:
    """Tell whether a name occurs in a text within a TOML value, or in a key that is a formula."""
    if isinstance(value, dict):
        formulas = [key for key in value if not key.isidentifier()]
        return mentions([*formulas, *value.values()], name)
    if isinstance(value, list):
        return any(mentions(item, name) for item in value)
    return isinstance(value, str) and bool(re.search(rf"\b{re.escape(name)}\b", value))


def _parameter_names(document: dict[str, Any]) -> KeysView[str]:
    """Give the names in a case's `[parameters]`, if it has that table."""
    parameters = document.get("parameters")
    return (parameters if isinstance(parameters, dict) else {}).keys()


def _resolve_key(key: str, document: dict[str, Any]) -> list[str]:
    """Split a setting's dotted key into its steps. A bare name must be a parameter."""
    if "." in key:
        return key.split(".")
    names = _parameter_names(document)
    if key not in names:
        raise BadInput(
            f"the case has no such parameter.{suggestion(key, names)} Its parameters are: "
            f"{listing(names)}. Any other key has dots, as mesh.size does."
        )
    return ["parameters", key]


def _enter_table(table: Any, step: str) -> Any:
    """Step into a subtable, creating it if need be.

    In a list of tables, a step is a table's name or its number from 1.
    """
    if isinstance(table, list):
        meant = [
            number
            for number, item in enumerate(table, 1)
            if isinstance(item, dict) and step in (str(number), item.get("name"))
        ]
        if len(meant) > 1 and not step.isdigit():
            raise BadInput(
                f"the tables {listing(meant)} all have the name {excerpt(step)}. Set each by its "
                "number."
            )
        if meant:
            return table[meant[0] - 1]
        if step.isdigit():
            raise BadInput(f"there is no table {step}: they count from 1 to {len(table)}.")
    return _require_one_table(table).setdefault(step, {})


def _require_one_table(table: Any) -> dict[str, Any]:
    """Return a table, or the only one of a list. Raise BadInput for anything else."""
    if isinstance(table, list) and len(table) == 1:
        table = table[0]
    if isinstance(table, list):
        raise BadInput("say which table is meant, by its name or its number, as in load.2.fx.")
    if not isinstance(table, dict):
        raise BadInput(f"{excerpt(str(table))} is not a table, so it has no keys.")
    return table
