import csv
import json
import math
from collections import Counter
from pathlib import Path

import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.workflows.sweep import sweep
from mefisto.pipelines.workflows.sweep.chart import draw_chart
from mefisto.pipelines.workflows.sweep.convergence import richardson_extrapolate
from mefisto.pipelines.workflows.sweep.grid import parse_axes
from mefisto.pipelines.workflows.sweep.table import tabulate_outcomes

# T = power x (2 - x) / (2 k), whose mean is power / (3 k).
ROD = """
[parameters]
power = 1
k = 1
[mesh]
rectangle = [0, 0, 1, 1]
divisions = [2, 2]
[model]
physics = "heat"
[[material]]
k = "k"
[[fix]]
on = "left"
T = 0
[[load]]
source = "power"
[[output]]
name = "mean"
integral = "T"
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "rod.toml").write_text(ROD)
    return tmp_path / "rod.toml"


def table(case, *over, **settings):
    axes = parse_axes(over)
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    return tabulate_outcomes(axes, sweep(case, axes, dotted, None))


def test_commas_in_brackets_and_quotes_belong_to_a_value():
    axes = parse_axes(["a=[1, 2],[3,4]", "b = max(1,2), -2.5,P2", 'c="x,y",{ n = 1, m = 2 },nan'])
    assert axes == {
        "a": [[1, 2], [3, 4]],
        "b": ["max(1,2)", -2.5, "P2"],
        "c": ["x,y", {"n": 1, "m": 2}, "nan"],
    }


@pytest.mark.parametrize("texts", [["a"], ["a=1,,2"], ["=1"], ["a=[1,2"], ["a=1", "a=2"]], ids=str)
def test_a_malformed_list_is_refused(texts):
    with pytest.raises(BadInput, match="--over"):
        parse_axes(texts)


def test_a_misspelt_parameter_is_refused_once(case):
    with pytest.raises(BadInput, match=r'--over powr: .*"power"'):
        table(case, "powr=1,2")


def test_each_product_is_made_once_in_whatever_order_the_keys_come(case):
    axes = parse_axes(["power=1,2,3", "k=1,4", "mesh.subdivide=1,2"])
    outcomes = sweep(case, axes, {}, None)
    stages = (stage for each in outcomes.values() for stage in each.results["stages"])
    ran = Counter(stage["name"] for stage in stages if not stage["reused"])
    assert [ran[name] for name in ("polbas", "mesh", "factorise", "solve")] == [1, 2, 4, 12]
    rows = list(tabulate_outcomes(axes, outcomes).rows.values())
    assert [row["power"] for row in rows] == [1] * 4 + [2] * 4 + [3] * 4
    assert [row["mean"] for row in rows] == pytest.approx([r["power"] / 3 / r["k"] for r in rows])
    assert list(case.parent.iterdir()) == [case]


@pytest.mark.parametrize("rate", [0.5, 2, 6])
@pytest.mark.parametrize("sizes", [(1, 0.5, 0.25), (0.3, 0.1, 0.08), (0.1, 0.4, 0.15)])
def test_richardson_recovers_a_power_law(sizes, rate):
    assert richardson_extrapolate(sizes, [7 - 3 * h**rate for h in sizes]) == pytest.approx(
        (rate, 7)
    )


def test_rounding_that_grows_with_the_mesh_is_no_divergence():
    values = (4999.999999814472, 4999.999999288815, 4999.99999795057)  # the cantilever's support
    assert richardson_extrapolate((4, 2, 1), values) == (None, values[-1])
    rate, limit = richardson_extrapolate((4, 2, 1), [1 + 3e-11 * h**4 for h in (4, 2, 1)])
    assert (rate, limit) == (pytest.approx(4), pytest.approx(1, abs=1e-14))


def test_richardson_on_values_that_swing_settle_or_diverge():
    assert richardson_extrapolate((4, 2, 1), (5 + 16, 5 - 4, 5 + 1)) == pytest.approx((2, 5))
    assert richardson_extrapolate((4, 2, 1), (3, 3 + 1e-15, 3)) == (None, 3)
    assert richardson_extrapolate((4, 2, 1), (1, 2, 4)) == (pytest.approx(-1), None)
    assert richardson_extrapolate((4, 2, 1), [math.log(h) for h in (4, 2, 1)])[1] is None
    assert richardson_extrapolate((2, 2, 1), (1, 2, 3)) == (None, None)


def test_rates_follow_each_series_past_a_failed_point(case):
    found = table(case, "mesh.subdivide=4,6,0,9", "power=1,3", model__element="P1")
    assert [row["mean.rate"] for row in found.rows.values()][:6] == [None] * 6
    for row in list(found.rows.values())[6:]:
        assert row["mean.rate"] == pytest.approx(2, abs=0.05)
        assert row["mean.extrapolated"] == pytest.approx(row["power"] / 3, rel=1e-5)
        assert row["mean"] != pytest.approx(row["power"] / 3, rel=5e-4)
    (panel,) = draw_chart(found).axes
    assert panel.get_xlabel() == "mesh.subdivide" and len(panel.lines) == 4
    assert panel.lines[2].get_ydata()[-1] == found.rows[3, 1]["mean"]


def test_tables_and_complex_values_are_flattened_and_no_column_is_lost(case):
    case.write_text(
        ROD.replace('"mean"', '"k"') + '[[load]]\ncase = "a"\nsource = "3j"\n'
        '[[output]]\nname = "error"\nformula = "1"'
    )
    assert list(table(case, "k=1,0").rows[0,].items()) == [
        ("k", 1),
        ("output.k.a.real", pytest.approx(1 / 3)),
        ("output.k.a.imag", pytest.approx(1)),
        ("output.error", pytest.approx(1)),
        ("error", None),
    ]


def test_workers_run_side_by_side_and_survive_a_death(case, shell):
    """The solver waits until another process has come as far, so one alone cannot finish."""
    (case.parent / "meet.py").write_text(
        "import glob, os, time, numpy\n"
        "def solve(matrix, rhs):\n"
        "    open(f'{os.getpid()}.here', 'w').close()\n"
        "    deadline = time.time() + 120\n"
        "    while len(glob.glob('*.here')) < 2:\n"
        "        assert time.time() < deadline\n"
        "        time.sleep(0.02)\n"
        "    if abs(rhs).max() > 1e6:\n"
        "        os._exit(9)\n"
        "    return numpy.linalg.solve(matrix.toarray(), rhs)\n"
    )
    done = shell("mefisto sweep rod.toml --over power=1e9,3,6,9 -j 2 --method ./meet.py --json", 3)
    died, *rows = json.loads(done.stdout)
    assert died["mean"] is None and "memory" in died["error"]
    assert [row["mean"] for row in rows] == pytest.approx([1, 2, 3])


def test_the_status_is_the_highest_and_text_stays_text(case, shell):
    case.write_text(ROD.replace('"mean"', '"=A1"') + "expect = -1")
    shell("mefisto sweep rod.toml --over power=-3,-2*3,oops -o t.csv --plot t.svg", 2)
    with open("t.csv", newline="") as file:
        met, missed, failed = csv.DictReader(file)
    assert (met["power"], float(met["'=A1"]), met["error"]) == ("-3", pytest.approx(-1), "")
    assert missed["power"] == "'-2*3" and float(missed["'=A1"]) == pytest.approx(-2)
    assert missed["error"].startswith("'=A1 is -2") and "oops" in failed["error"]
    assert failed["'=A1"] == "" and (case.parent / "t.svg").stat().st_size > 1000
    assert "missed a check" in shell("mefisto sweep rod.toml --over power=-3,1", 1).stdout


@pytest.mark.parametrize(
    "first, later", [("power", "parameters.power"), ("load.1.source", "load.source")]
)
def test_two_names_of_one_key_are_refused(case, first, later):
    with pytest.raises(BadInput, match=f"--over {first} has no effect"):
        sweep(case, {first: [1, 2], later: [3, 4]}, {}, None)


@pytest.mark.parametrize("file, over", [("heat", "power=1,-"), ("no", "data.q.file=no,heat.csv")])
def test_the_table_does_not_replace_one_that_the_case_reads(wall, shell, file, over):
    Path("heat.csv").write_text(table := "x,q\n0,800\n1,800\n")
    wall.write_text(
        wall.read_text() + f'\n[data.q]\nfile = "{file}.csv"\nvalue = "q"\nof = ["x"]\n'
    )
    assert "left alone" in shell(f"mefisto sweep wall.toml --over {over} -o heat.csv", 2).stderr
    assert Path("heat.csv").read_text() == table
