"""Write docs/verification.md, by running every shipped example.

python docs/verification.py
"""

import re
import tomllib
from itertools import takewhile
from pathlib import Path
from typing import Any

import mefisto
from mefisto.interfaces.results import entries_of
from mefisto.pipelines.workflows.show import read_examples

PAGE = Path(__file__).with_suffix(".md")
ROUNDING = 1e-9
TEMPLATE = """\
# Verification

Each shipped example is checked against a closed form or a published value. `mefisto example NAME`
prints it, to run or to change. `python docs/verification.py` runs them all and writes this page.
A test fails if the page lacks a check, or if a value has moved by a tenth of its tolerance.

## Results

The error is relative, or absolute where the reference is 0. It includes the reference's own: a
published value has few digits, and some closed forms are those of an unbounded or a simpler body.

| Example | Physics | Output | Reference | Computed | Error | Tolerance |
| --- | --- | --- | --- | --- | --- | --- |
{results}

## References

| Example | Problem and reference |
| --- | --- |
{references}
"""


def rows(name: str, results: dict[str, Any]) -> list[list[str]]:
    """The cells of a row for each check of an example, from what `run --json` gives."""
    return [
        [
            f"`{name}`",
            subject(tomllib.loads(read_examples()[name])),
            f"`{output}`",
            numbers(check["expect"]),
            numbers(results["outputs"][output]),
            f"{check['error']:.1e}" if check["error"] > ROUNDING else f"< {ROUNDING:.0e}",
            f"{check['tolerance']:.1e}",
        ]
        for output, check in results["checks"].items()
    ]


def subject(case: dict[str, Any]) -> str:
    physics = case.get("model", {}).get("physics", "its own")
    analysis = case.get("analysis", {}).get("type", "static")
    return physics if analysis == "static" else f"{physics}, {analysis}"


def numbers(value: Any) -> str:
    """A number, a pair or a list, or a table of those, with commas between."""
    entries = (each if isinstance(each, list) else [each] for each in entries_of(value).values())
    return ", ".join(f"{number:.7g}" for entry in entries for number in entry)


def reference(name: str, text: str) -> list[str]:
    """An example's first comment says what it is checked against."""
    comment = takewhile(lambda line: line.startswith("#"), text.splitlines())
    words = " ".join(line.lstrip("# ") for line in comment)
    return [f"[`{name}`](../data/examples/{name}.toml)", re.sub(r"[*|<\[]", r"\\\g<0>", words)]


def page(results: list[list[str]]) -> str:
    def table(cells: list[list[str]]) -> str:
        return "\n".join(f"| {' | '.join(row)} |" for row in cells)

    references = [reference(*each) for each in read_examples().items()]
    return TEMPLATE.format(results=table(results), references=table(references))


def main() -> None:
    results = []
    for name, text in read_examples().items():
        result = mefisto.run(tomllib.loads(text))
        if not result.passed:
            raise SystemExit(f"{name} misses a check: {result.results['checks']}")
        results += rows(name, result.results)
    PAGE.write_text(page(results), encoding="utf-8")


if __name__ == "__main__":
    main()
