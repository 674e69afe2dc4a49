"""Outputs along a line."""

import json
from pathlib import Path

import numpy as np
import pytest

import mefisto
from mefisto import MefistoError

LAYERS = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 3] }
model = { physics = "heat" }
material = [{ k = 1 }, { where = "x > 0.5", k = 3 }]
fix = [{ on = "left", T = 0 }, { on = "right", T = 4 }]
"""
SLANT = [[0, 0.1], [1, 0.85]]


def test_values_integrals_and_extremes_across_a_jump(solve):
    outputs = [
        {"name": "T", "value": "T", "along": SLANT, "samples": 5},
        {"name": "ends", "value": "T", "along": SLANT, "samples": 2},
        {"name": "twice", "formula": "2*ends"},
        {"name": "rise", "integral": "ds(T)", "along": SLANT},
        {"name": "mean", "integral": "T/1.25", "along": SLANT},
        {"name": "flow", "integral": "qx*nx + qy*ny", "along": [[0.5, 1], [0.5, 0]]},
        {"name": "least", "min": "dx(T) + x", "along": SLANT},
    ]
    result = solve(LAYERS, output=outputs)
    assert result.outputs["T"] == pytest.approx([0, 1.5, 3, 3.5, 4])
    assert result.outputs["twice"] == pytest.approx([0, 8])
    found = [result.outputs[name] for name in ("rise", "mean", "flow", "least")]
    assert found == pytest.approx([4, 2.5, 6, 2.5])
    assert result.results["places"]["least"] == pytest.approx([0.5, 0.475], abs=1e-6)


def test_a_line_is_cut_where_it_crosses_a_curve(solve):
    result = solve(
        LAYERS,
        mesh={"size": 0.4},
        curve=[{"circle": {"center": [0, 0], "radius": r}} for r in (1, 2)],
        region=[{"name": "core", "at": [0, 0]}, {"name": "skin", "at": [1.5, 0]}],
        model={"physics": "heat", "element": "P4"},
        material=[{"k": 0.5}, {"in": "core", "k": 1.5}],
        fix=[{"on": "boundary", "T": 0}],
        output=[
            {"name": "all", "integral": "k", "along": [[-1.6, 1.2], [1.6, -1.2]]},
            {"name": "chord", "integral": 1, "along": [[-1, 0.6], [1, 0.6]], "in": "core"},
        ],
    )
    assert result.outputs == pytest.approx({"all": 4, "chord": 1.6}, rel=1e-5)


def test_samples_are_written_inside_the_folder_and_go_with_their_results(shell):
    def case(name):
        line = f'output = [{{ name = "{name}", value = "1j*T", along = {SLANT}, samples = 3 }}]'
        Path("wall.toml").write_text(LAYERS + line)

    case("=T/../../x")
    assert "(3j)" not in shell("mefisto run wall.toml").stdout
    (written,) = Path().rglob("*.csv")
    assert written.parent == Path("wall.out") and ",'=T/" in written.read_text()
    assert np.loadtxt(written, delimiter=",", skiprows=1)[1] == pytest.approx(
        [0.625, 0.5, 0.475, 0, 3]
    )
    case("T")
    shell("mefisto run wall.toml")
    assert [path.name for path in Path().rglob("*.csv")] == ["T.csv"]
    shell("rm -r wall.out && mefisto makefile wall.toml | make -f -")
    assert Path("wall.out/T.csv").exists()
    assert json.loads(Path("wall.out/results.json").read_text())["outputs"]["T"][
        2
    ] == pytest.approx([0, 4])


@pytest.mark.parametrize(
    "output, message",
    [
        ({"value": "T", "along": SLANT}, "along with samples"),
        ({"integral": "T", "along": SLANT, "samples": 3}, "samples needs value"),
        ({"integral": "T", "along": SLANT, "on": "left"}, "place of its own"),
        ({"integral": "T", "along": [[0, 0], [0, 0]]}, "two different points"),
        ({"max": "T", "along": [[0, 0], [2, 1]]}, "outside the domain"),
        ({"reaction": "T", "along": SLANT}, "takes no along"),
    ],
)
def test_bad_input_is_named(solve, output, message):
    with pytest.raises(MefistoError, match=message):
        solve(LAYERS, output=[output | {"name": "o"}])


def test_an_extreme_takes_nothing_from_the_cells_beyond_the_end(solve):
    half = [[0, 0.3], [0.5, 0.3]]
    outputs = [{"name": each, "max": each, "along": half} for each in ("k", "T")]
    assert solve(LAYERS, output=outputs).outputs == pytest.approx({"k": 1, "T": 3}, rel=1e-12)


def test_lists_and_envelopes_as_people_read_them(shell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(
        LAYERS.replace("T = 4", 'T = 4, case = "warm"')
        + """combinations = { hot = { warm = 2 } }
output = [
  { name = "few", value = "T", along = [[0, 0], [1, 0]], samples = 3 },
  { name = "many", value = "T", along = [[0.5, 0], [1, 0]], samples = 500 },
  { name = "top", max = "T + y", case = ["warm", "hot"] },
]"""
    )
    printed = shell("mefisto run a.toml && mefisto report a.toml -o a.html").stdout
    rows = [" ".join(row.split()) for row in printed.splitlines()]
    assert {"few [hot, 2] 6 at (0.5, 0)", "many [hot] 500 values from 6 to 8"} < set(rows)
    assert "top 9 at (1, 1), in hot" in rows
    assert json.loads(Path("a.out/results.json").read_text())["governing"] == {"top": "hot"}
    assert "at (1, 1), in hot" in Path("a.html").read_text()


def test_samples_never_replace_a_table_of_the_user(tmp_path):
    case = tmp_path / "a.toml"
    case.write_text(
        LAYERS + f'output = [{{ name = "T", value = "T", along = {SLANT}, samples = 2 }}]'
    )
    for _ in range(2):
        mefisto.run(case, out=tmp_path)
    (tmp_path / "T.csv").write_text("x,T\n0,1\n")
    with pytest.raises(MefistoError, match="left alone"):
        mefisto.run(case, out=tmp_path)
    assert (tmp_path / "T.csv").read_text() == "x,T\n0,1\n"
