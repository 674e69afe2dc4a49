"""Tables, and one case feeding another."""

import json
from pathlib import Path

import numpy as np
import pytest

import mefisto
from mefisto import MefistoError
from mefisto.modules.stages.case.read.csv_tables import parse_csv_table

SQUARE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
model = { physics = "heat" }
material = [{ k = 1, capacity = 1 }]
"""
HEAT = (
    SQUARE
    + """parameters = { a = 1 }
fix = [{ on = "boundary", T = "a*(x^2 - y^2)" }]
output = [{ name = "corner", value = "T", at = [1, 0] }]
"""
)
FED = """
data = { f = { case = "heat.toml", value = "T" }, c = { case = "heat.toml", output = "corner" } }
mesh = { rectangle = [0, 0, 1, 0.5], divisions = ["2*c", 5], cell = "quad" }
model = { unknowns = { u = "Q2" } }
term = [{ stiffness = "u*test(u)", load = "(f + dx(f))*test(u)" }]
output = [{ name = "u", value = "u", at = [0.5, 0.2] }]
plot = [{ value = "u - f", file = "u.png" }]
"""
POINTS = np.random.default_rng(5).uniform(0, 1, (30, 2))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("heat.toml").write_text(HEAT)
    Path("fed.toml").write_text(FED)


@pytest.mark.parametrize(
    "text",
    [
        "time,T\n0,1.5\n2,-1250\n",
        "Logger 7, north wall\n\nT,note,time\n-1.25D3,late,2\n,,\n1.5,,0\n1.5,again,0\n",
        "sep=;\ntime [s];T (°C)\n0;1,5\n2,0;−1250\n;\n",
        'TIME\tt\tT\n0\t9\t"1,5"\n2\t9\t-1250\n',
        '"time","T"\n"0","1,5"\n"2","-1250"\n',
        "As logged\ntime   T\n 0   1.5\n 2   -1250\n",
        'time,T\ns,°C\n,Avg\n0,1.5\n2,"-1,250.00"\n',
        "time;T\n0;1,5\n2;-1.250,0\n",
        "time;T\n0;1,5\n2;-1\xa0250\n",
        "time\tT\n0,0\t1,500\n2,0\t-1250\n",
    ],
)
def test_tables_as_people_save_them(text):
    table = parse_csv_table(text, ["time"], "T")
    assert (table.where.tolist(), table.values.tolist()) == ([[0], [2]], [1.5, -1250])


@pytest.mark.parametrize(
    "text, message",
    [
        ("time,Temp\n0,1\n1,2", 'column "T".*time, Temp'),
        ("time,T,T\n0,1,2\n1,2,3", "two columns"),
        ("time,T\n0,1\n1,n/a", 'row 3: T is "n/a"'),
        ("time,T\n0,1\n1,nan", "row 3"),
        ("time,T\n0,1\n\n1", "row 4: T is empty"),
        ("time,T\n0,1,5\n1,2,5", "row 2 has 3 cells"),
        ('time,T\n0,"1,250"\n1,2', "thousands"),
        ("time;T\n0;1.250\n1;2,5", "thousands"),
        ("time;T\n0;1.250\n0,5;2.500", "row 2.*thousands"),
        ("time;T\n0;1,250\n1;2.5", "row 2.*thousands"),
        ("time,T\n0,n/a\n1,2\n2,3", "row 2"),
        ("time,T\n0,1\n1,2\n0,3", "rows 2 and 4"),
        ("time;T\n0;950\n1;1.250", "row 3: .* part the thousands"),
        ("time,T\n0,1", "two values of time"),
        ("time,T\n", "two values of time"),
    ],
)
def test_a_doubtful_table_is_refused(text, message):
    with pytest.raises(MefistoError, match=message):
        parse_csv_table(text, ["time"], "T")


@pytest.mark.parametrize("scattered", [False, True])
def test_a_plane_is_interpolated_exactly(solve, scattered):
    corners = [[x, y] for x in (0, 0.3, 1) for y in (0, 1)]
    xy = np.vstack([corners, POINTS[: 9 * scattered]])
    np.savetxt("d.csv", np.c_[xy, 1 + xy @ [2, 3]], delimiter=",", header="x,y,d", comments="")
    data = {"d": {"file": "d.csv", "value": "d", "of": ["y", "x"]}}
    result = solve(SQUARE, data=data, fix=[{"on": "boundary", "T": "d"}])
    assert result.evaluate("T", POINTS) == pytest.approx(1 + POINTS @ [2, 3])
    assert result.evaluate("dx(d) + 10*dy(d)", POINTS) == pytest.approx(32)


def test_a_table_of_time_drives_a_transient_but_is_never_extended(solve):
    Path("d.csv").write_text("time,d\n0,0\n1,2\n2,2\n")
    tables = {"data": {"d": {"file": "d.csv", "value": "d", "of": ["time"]}}}
    tables["output"] = [{"name": "T", "value": "T", "at": [0, 0]}, {"name": "d", "formula": "d"}]
    analysis = {"type": "transient", "end": 2, "steps": 10}
    result = solve(SQUARE, load=[{"source": "d"}], analysis=analysis, **tables)
    assert result.outputs == pytest.approx({"T": 3, "d": 2}, rel=5e-3)
    with pytest.raises(MefistoError, match=r"d \(d.csv\) has no value at time = 2.\d"):
        solve(SQUARE, load=[{"source": "d"}], analysis=analysis | {"end": 3}, **tables)
    with pytest.raises(MefistoError, match='type = "transient"'):
        solve(SQUARE, load=[{"source": "d"}], **tables)
    tables["output"].pop()
    load = [{"source": "where(time <= 2, d, 0)"}]
    assert solve(SQUARE, load=load, analysis=analysis | {"end": 2.5}, **tables).outputs["T"] > 2.9


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_a_field_on_a_curved_graded_ring_is_read_everywhere(solve, cell):
    ring = [{"circle": {"center": [0, 0], "radius": r}} for r in (1, 1.5, 2)]
    lines = "".join(
        f"[[curve]]\ncircle = {{ center = [0, 0], radius = {r} }}\n" for r in (1, 1.5, 2)
    )
    Path("ring.toml").write_text(
        f'mesh = {{ size = "0.25 + 0.08*x", cell = "{cell}" }}\n'
        'model = { physics = "heat", element = "P3" }\n'
        'region = [{ name = "in", at = [1.2, 0] }, { name = "out", at = [1.7, 0] }]\n'
        'material = [{ k = 1 }, { in = "out", k = 2 }]\nfix = [{ T = "x - y" }]\n' + lines
    )
    data = {name: {"case": "ring.toml", "value": value} for name, value in (("f", "T"), ("g", "k"))}
    result = solve(SQUARE, data=data, mesh={"size": 0.3}, curve=ring[::2], fix=[{"T": "f"}])
    z = np.array([1, 1.499, 1.501, 2])[:, None] * np.exp(2j * np.pi * POINTS[:, 0])
    points = np.stack([z.real, z.imag], axis=-1)
    assert result.evaluate("f", points) == pytest.approx(z.real - z.imag, abs=1e-6)
    assert result.evaluate("g", points) == pytest.approx(1 + (abs(z) > 1.5))


def test_a_field_is_not_taken_beyond_its_mesh():
    with pytest.raises(MefistoError, match=r"f \(heat.toml\) has no value at \(1\.\d"):
        mefisto.run("fed.toml", {"mesh.rectangle": [0, 0, 1.2, 1]})


def test_the_feeding_case_runs_when_stale_and_only_in_the_output_folder():
    def solved():
        result = mefisto.run("fed.toml")
        return result.outputs["u"], {s["name"] for s in result.results["stages"] if not s["reused"]}

    assert solved()[0] == pytest.approx(0.21 + 1)
    (kept,) = Path("fed.out/data").glob("*/solution.npz")
    made = kept.stat().st_mtime_ns
    assert solved()[1] == {"case"} and kept.stat().st_mtime_ns == made
    Path("heat.toml").write_text(HEAT.replace("- y^2", "- y^2 + y"))
    value, stages = solved()
    assert value == pytest.approx(1.41) and "loads" in stages and "matrices" not in stages
    assert not Path("heat.out").exists()


def test_in_the_pipe_and_under_make(shell):
    shell("mefisto mesh fed.toml > fed.tar && mv heat.toml away")
    done = shell("mefisto solve fed.tar --method pcg | mefisto post --json")
    assert json.loads(done.stdout)["outputs"]["u"] == pytest.approx(1.21)
    shell("mv away heat.toml && mefisto makefile fed.toml > fed.mk")
    shell("make -f fed.mk && make -q -f fed.mk")
    Path("heat.toml").write_text(HEAT.replace("a = 1", "a = 2"))
    shell("make -f fed.mk -j2")
    assert json.loads(Path("fed.out/results.json").read_text())["outputs"]["u"] == pytest.approx(
        2.42
    )
    assert Path("fed.out/u.png").exists()


def test_a_part_takes_its_data_along_in_its_own_axes(solve, shell):
    data = 'data = { f = { case = "heat.toml", value = "T" } }\ncondense = { on = "left" }\n'
    Path("part.toml").write_text(SQUARE.replace("k = 1", 'k = "2 + f"') + data)
    shell("mefisto condense part.toml -o part.npz && rm heat.toml part.toml")
    part = {"name": "a", "macro": "part.npz", "rotate": 90}
    result = solve("", part=[part], fix=[{"on": "a.left", "T": 0}])
    assert result.evaluate("k", [-0.2, 0.5]) == pytest.approx(2.21)


@pytest.mark.parametrize(
    "datum, message",
    [
        ({"case": "heat.toml", "value": "U"}, 'data.d: heat.toml: "U" is not defined'),
        ({"case": "heat.toml", "output": "korner"}, 'Did you mean "corner"'),
        ({"case": "heat.toml"}, "either a field"),
        ({"case": "none.toml", "value": "T"}, "none.toml"),
        ({"file": "heat.toml", "value": "T", "of": ["z"]}, "among: x, y"),
        ({"file": "d.csv", "valeu": "T"}, 'Did you mean "value"'),
        ({"case": "loop.toml", "value": "T"}, "loop.toml needs loop.toml"),
    ],
)
def test_bad_data_are_named(solve, datum, message):
    Path("loop.toml").write_text(HEAT + 'data = { d = { case = "loop.toml", value = "T" } }')
    with pytest.raises(MefistoError, match=message):
        solve(HEAT, data={"d": datum})


def test_thousands_are_known_by_the_other_cells_of_their_column():
    table = parse_csv_table("time;T\n0;1.250\n1;12.000,5", ["time"], "T")
    assert table.values.tolist() == [1250, 12000.5]


def test_a_choice_among_the_results_of_an_output_is_never_passed_over(solve):
    Path("rise.toml").write_text(
        SQUARE
        + """load = [{ source = 1, case = "a" }, { source = 2, case = "b" }]
analysis = { type = "transient", end = 1, steps = 4 }
output = [
  { name = "last", integral = "T" },
  { name = "all", integral = "T", time = "all" },
  { name = "of_a", integral = "T", time = "all", case = "a" },
]"""
    )

    def taken(output, **choice):
        data = {"d": {"case": "rise.toml", "output": output, **choice}}
        return solve(HEAT, data=data, output=[{"name": "d", "formula": "d"}]).outputs["d"]

    found = [taken("all", load="b", time=0.25), taken("all", load="b"), taken("of_a", time=0.5)]
    assert found == pytest.approx([0.5, 2, 0.5])
    with pytest.raises(MefistoError, match=r'no table by time.*time = "all"'):
        taken("last", load="b", time=0.5)
    with pytest.raises(MefistoError, match="no table by load case"):
        taken("of_a", load="b")
    with pytest.raises(MefistoError, match="with `load`: a, b"):
        taken("last")


def test_a_datum_cannot_hide_the_time(solve):
    with pytest.raises(MefistoError, match="rename the datum"):
        solve(HEAT, data={"time": {"case": "heat.toml", "output": "corner"}})


def test_a_field_sets_the_size_of_a_mesh(solve):
    data = {"f": {"case": "heat.toml", "value": "T"}}
    curve = [{"polygon": [[0, 0], [1, 0], [1, 1]]}]
    by_data, by_formula = (
        solve(HEAT, data=data, mesh={"size": size}, curve=curve).results["mesh"]["triangles"]
        for size in ("0.05 + 0.2*f", "0.05 + 0.2*(x^2 - y^2)")
    )
    assert by_data == pytest.approx(by_formula, rel=0.1)
