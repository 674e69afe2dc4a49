import json
import tomllib
from pathlib import Path

import pytest

PANEL = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [4, 2], cell = "quad" }
model = { physics = "plane-stress", element = "Q2" }
material = [{ E = 1000, nu = 0.3, rho = 2, thickness = 0.5, alpha = 0.01 }]
condense = { on = ["left", "right"] }
"""


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value)


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a case in an empty folder: by default the panel, with these tables replaced."""
    monkeypatch.chdir(tmp_path)

    def written(name, base=PANEL, **tables):
        document = {k: v for k, v in (tomllib.loads(base) | tables).items() if v is not None}
        Path(name).write_text("".join(f"{k} = {inline(v)}\n" for k, v in document.items()))
        return name

    return written


@pytest.fixture
def row():
    """The `[[part]]` tables of panels side by side, named a, b, c, ..."""
    return lambda case, count: [
        {"name": chr(97 + k), "case": case, "translate": [2 * k, 0]} for k in range(count)
    ]


@pytest.fixture
def whole(solve):
    """Such a row as one mesh."""

    def solved(count, cell="quad", **tables):
        mesh = {"rectangle": [0, 0, 2 * count, 1], "divisions": [4 * count, 2], "cell": cell}
        return solve(PANEL, **({"mesh": mesh} | tables))

    return solved
