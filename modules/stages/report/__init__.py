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
from mefisto.interfaces.errors import format_point
from mefisto.interfaces.results import Results, format_entries, format_entry_notes, format_value
from mefisto.modules.outputs.balance import Balance
from mefisto.modules.outputs.mesh_quality import MeshQuality

TEMPLATE = Path(mefisto.__file__).parent / "data" / "report.html"
MAX_UNFOLDED_ENTRIES = 12  # of an output's table; a longer one is folded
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
    """An image to embed in the report, with its caption."""

    caption: str
    format: str  # png or gif
    content: bytes

    @property
    def address(self) -> str:
        """The image as a data URL."""
        return f"data:image/{self.format};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class ReportContents:
    """What a report shows beside the case and its results: sources, warnings and pictures."""

    name: str
    sources: Mapping[str, str]  # the text of the case and of the user's other files, by name
    settings: Mapping[str, Any]
    warnings: Sequence[str]
    model: Picture
    pictures: Sequence[Picture]
    balances: Sequence[Balance]
    quality: MeshQuality
    convergence: Picture | None = None


def report(case: Case, results: Results, dossier: ReportContents) -> bytes:
    """Render the report of a case as one self-contained HTML page."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "number": format_value,
        "typed": _format_as_typed,
        "point": format_point,
    }
    page = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        vars(dossier),
        version=mefisto.__version__,
        results=results,
        outputs=[_describe_output(name, results) for name in results.outputs],
        missed=sum(not check.passed for check in results.checks),
        model_facts=_describe_model(case),
        tables={
            title: _describe_entries(case.document[key])
            for key, title in TABLES.items()
            if case.document.get(key)
        },
        analysis=case.analysis.type,
    )
    return page.encode(errors="replace")


def _describe_output(name: str, results: Results) -> dict[str, Any]:
    """Gather what the template shows of one output: its entries, their notes and its check."""
    summary = results.summary()
    notes = format_entry_notes(summary, name)
    entries = [(key, text, notes.get(key)) for key, text in format_entries(summary, name).items()]
    check = next((candidate for candidate in results.checks if candidate.output == name), None)
    return {
        "name": name,
        "entries": entries,
        "check": check,
        "long": len(entries) > MAX_UNFOLDED_ENTRIES,
    }


def _describe_model(case: Case) -> dict[str, str]:
    """Summarise a case's physics, elements, analysis, parameters and load cases, by heading."""
    document = case.document
    elements = case.elements.by_unknown.items()
    facts = {
        "Physics": document.get("model", {}).get("physics", ""),
        "Elements": ", ".join(f"{name}: {pair[0].name}" for name, pair in elements),
        "Analysis": _format_as_typed(document.get("analysis", "static")),
        "Parameters": _format_as_typed(document.get("parameters", "")),
        "Load cases": ", ".join(case.linear.cases),
        "Combinations": _format_as_typed(document.get("combinations", "")),
        "Data": _format_as_typed(document.get("data", "")),
    }
    return {key: text for key, text in facts.items() if text}


def _describe_entries(rows: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Describe each entry of a case's table: where it acts, and what it gives."""
    return [
        (
            _format_as_typed({key: row[key] for key in _PLACES if key in row}) or "everywhere",
            _format_as_typed({key: value for key, value in row.items() if key not in _PLACES}),
        )
        for row in rows
    ]


def _format_as_typed(value: Any) -> str:
    """Format a value much as the case file has it."""
    if isinstance(value, Mapping):
        inner = {
            k: f"{{{_format_as_typed(v)}}}" if isinstance(v, Mapping) else v
            for k, v in value.items()
        }
        return ";  ".join(f"{key} = {_format_as_typed(item)}" for key, item in inner.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_format_as_typed, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value) if isinstance(value, bool) else str(value)
