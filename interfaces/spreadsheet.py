"""Rows of CSV that a spreadsheet shows as they are."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any


def format_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """Write rows as CSV. Numbers keep all digits, None is empty, and a list or a table is JSON."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_format_cell, row) for row in rows)
    return text.getvalue().encode(errors="replace")


def _format_cell(value: Any) -> Any:
    """Convert a value for CSV. An apostrophe goes before text that would be taken for a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return json.dumps(value) if isinstance(value, list | dict | bool) else value
