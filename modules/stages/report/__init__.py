"""The report stage: one page that holds all that a checker needs. The template escapes all text."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

import mefisto
from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.errors import point_text
from mefisto.interfaces.results import Results, entry_notes, entry_texts, value_text
from mefisto.modules.outputs.balance import Balance
from mefisto.modules.outputs.mesh_quality import Quality

TEMPLATE = Path(mefisto.__file__).parent / "data" / "report.html"
MOST_ENTRIES = 12  # of an output's table; a longer one is folded
TABLES = {
    "material": "Materials",
    "fix": "Fixes",
    "tie": "Ties",
    "relation": "Relations",
    "spring": "Springs",
    "load": "Loads",
    "term": "Terms",
    "part": "Parts",
}
_PLACES = ("case", "name", "in", "on", "to", "at", "where")


@dataclass(frozen=True)
class Picture:
    caption: str
    format: str  # png or gif
    content: bytes

    @property
    def address(self) -> str:
        return f"data:image/{self.format};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Dossier:
    """What was asked, and what was found."""

    name: str
    sources: Mapping[str, str]  # the text of the case and of the user's other files, by name
    settings: Mapping[str, Any]
    warnings: Sequence[str]
    model: Picture
    pictures: Sequence[Picture]
    balances: Sequence[Balance]
    quality: Quality
    convergence: Picture | None = None


def report(case: Case, results: Results, dossier: Dossier) -> bytes:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": value_text, "typed": _typed, "point": point_text}
    page = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        vars(dossier),
        version=mefisto.__version__,
        results=results,
        outputs=[_output(name, results) for name in results.outputs],
        missed=sum(not check.passed for check in results.checks),
        model_facts=_facts(case),
        tables={
            title: _table(case.document[key])
            for key, title in TABLES.items()
            if case.document.get(key)
        },
        analysis=case.analysis.type,
    )
    return page.encode(errors="replace")


def _output(name: str, results: Results) -> dict[str, Any]:
    summary = results.summary()
    notes = entry_notes(summary, name)
    entries = [(key, text, notes.get(key)) for key, text in entry_texts(summary, name).items()]
    check = next((each for each in results.checks if each.output == name), None)
    return {"name": name, "entries": entries, "check": check, "long": len(entries) > MOST_ENTRIES}


def _facts(case: Case) -> dict[str, str]:
    document = case.document
    elements = case.elements.by_unknown.items()
    facts = {
        "Physics": document.get("model", {}).get("physics", ""),
        "Elements": ", ".join(f"{name}: {each[0].name}" for name, each in elements),
        "Analysis": _typed(document.get("analysis", "static")),
        "Parameters": _typed(document.get("parameters", "")),
        "Load cases": ", ".join(case.linear.cases),
        "Combinations": _typed(document.get("combinations", "")),
        "Data": _typed(document.get("data", "")),
    }
    return {key: text for key, text in facts.items() if text}


def _table(rows: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Where each entry acts, and what it gives."""
    return [
        (
            _typed({key: row[key] for key in _PLACES if key in row}) or "everywhere",
            _typed({key: value for key, value in row.items() if key not in _PLACES}),
        )
        for row in rows
    ]


def _typed(value: Any) -> str:
    """Much as the case has it."""
    if isinstance(value, Mapping):
        inner = {k: f"{{{_typed(v)}}}" if isinstance(v, Mapping) else v for k, v in value.items()}
        return ";  ".join(f"{key} = {_typed(each)}" for key, each in inner.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value) if isinstance(value, bool) else str(value)
