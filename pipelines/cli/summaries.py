"""Products, facts and tables on standard output."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from mefisto.pipelines.cli.display import escape_controls

MAX_SAMPLES = 12  # of a list that is printed whole


def show_product(value: Any, summary: dict[str, Any], *, as_json: bool) -> None:
    """Print a product's summary, as JSON or as text."""
    if as_json:
        print(json.dumps(summary))
    elif value.kind == "results":
        _print(_format_results(summary))
    elif value.kind == "basis":
        _print(line for functions in value.elements for line in _format_basis(functions))
    else:
        show_facts({"kind": value.kind} | summary)


def show_facts(facts: dict[str, Any]) -> None:
    """Print names and their values in two columns."""
    _print(
        _align_columns(
            [(key.replace("_", " "), _format_value(value)) for key, value in facts.items()]
        )
    )


def show_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text in aligned columns."""
    _print(_align_columns(rows))


def _print(lines: Iterable[str]) -> None:
    """Print lines, with control characters escaped."""
    print(escape_controls("\n".join(lines)))


def _align_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Pad rows of text into lines whose columns are aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _format_value(value: Any) -> str:
    """Format a number, a list or a dict on one line."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {_format_value(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_format_value, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _format_results(results: dict[str, Any]) -> list[str]:
    """Format the outputs with their checks, and a last line on the mesh and the solver."""
    from mefisto.interfaces.results import (
        entries_of,
        format_entries,
        format_entry_notes,
        format_value,
    )

    rows = []
    for name in results["outputs"]:
        check = results["checks"].get(name)
        if len(results.get("lines", {}).get(name, ())) > MAX_SAMPLES:
            lists = entries_of(results["outputs"][name])
            texts, places = {key: _format_range(samples) for key, samples in lists.items()}, {}
        else:
            texts, places = format_entries(results, name), format_entry_notes(results, name)
        for case, text in texts.items():
            notes = [places[case]] if case in places else []
            if check:
                verdict = "ok" if check["passed"] else "MISSED"
                notes.append(
                    f"{verdict}: expected {format_value(check['expect'])}, off by "
                    f"{check['error']:.1e}"
                )
            rows.append((f"{name} [{case}]" if case else name, text, "  ".join(notes)))
    mesh, solver, stages = results["mesh"], results["solver"], results.get("stages", [])
    cells = " and ".join(
        f"{mesh[shape]:,} {shape}" for shape in ("triangles", "quads") if mesh[shape]
    )
    steps = f", {solver['iterations']} iterations" if solver["iterations"] else ""
    refined = len(results.get("history", ())) - 1
    cells += f", after {refined} refinement{'s' * (refined > 1)}" if refined > 0 else ""
    reused = sum(stage["reused"] for stage in stages)
    return [
        *(_align_columns(rows) or ["The case has no [[output]]."]),
        "",
        f"{results['unknowns']:,} unknowns on {cells}; {solver['method']}{steps}, residual "
        f"{solver['residual']:.0e}"
        + (f"; {reused} of {len(stages)} stages reused" if reused else ""),
    ]


def _format_range(samples: list[Any]) -> str:
    """Summarise a long list of samples by its length and range; of moduli, if it is complex."""
    from mefisto.interfaces.results import to_numbers  # numpy, which `--help` does without

    numbers = to_numbers(samples, is_list=True)
    is_complex = isinstance(numbers[0], complex)
    sizes = [abs(number) for number in numbers] if is_complex else numbers
    return (
        f"{len(sizes):,} values{' of size' * is_complex} from {min(sizes):.6g} to {max(sizes):.6g}"
    )


def _format_basis(functions: Any) -> list[str]:
    """Format an element's dofs beside their basis functions."""
    element = functions.element
    if functions.reason:
        return []  # which is told as a failure
    rows = [
        (f"{number:3}", f"{dof.code} at ({', '.join(dof.at)})", formula)
        for number, (dof, formula) in enumerate(zip(element.dofs, functions.formulas, strict=True))
    ]
    return [
        f"{element.name}: a basis of {len(rows)} functions on the reference {element.shape}",
        *_align_columns(rows),
        "",
    ]
