"""A model's solves are independent, rerun only what is touched, and give what `run` gives."""

import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import mefisto

EXAMPLES = Path(mefisto.__file__).parent / "data" / "examples"


def rerun(result):
    return {stage["name"] for stage in result.results["stages"] if not stage["reused"]}


@pytest.fixture
def tables(wall):
    """The wall, whose middle is at level + power/(32 k0)."""
    case = tomllib.loads(wall.read_text())
    case["parameters"] |= {"k0": 2, "level": 1}
    case["material"][0]["k"], case["fix"][0]["T"] = "k0", "level"
    return case


@pytest.mark.parametrize(
    "name, stages",
    [
        ("power", {"loads", "solve", "post"}),
        ("level", {"impose", "solve", "post"}),
        ("k0", {"matrices", "assemble", "factorise", "solve", "post"}),
    ],
)
def test_a_new_value_reruns_its_own_stages_and_not_the_case(tables, name, stages):
    model = mefisto.Model(tables)
    for value in 3, 5, 7:
        result, given = model.solve({name: value}), tables["parameters"] | {name: value}
        exact = given["level"] + given["power"] / 32 / given["k0"]
        assert result.outputs["middle"] == pytest.approx(exact)
    assert rerun(result) == stages


def test_results_keep_their_own_parameters_and_nothing_is_written(tables):
    model = mefisto.Model(tables)
    results = {k0: model.solve({"k0": k0}) for k0 in (1, 2, 4, 8)}
    for k0, result in results.items():
        assert result.evaluate("k + k0", [0.1, 0.1]) == pytest.approx(2 * k0)
        x = result.dof_xy[:, 0]
        assert x @ result.matrix("stiffness") @ x == pytest.approx(k0 / 2)
    assert [path.name for path in Path().iterdir()] == ["wall.toml"]


def test_the_case_file_and_its_tables_are_read_anew(wall, edit):
    Path("q.csv").write_text("x,q\n0,1\n1,1\n")
    edit(
        wall, 'source = "power"', 'source = "power*q"\n[data.q]\nfile="q.csv"\nvalue="q"\nof=["x"]'
    )
    model = mefisto.Model(wall)
    model.solve(), model.solve({"power": 64})
    Path("q.csv").write_text("x,q\n0,3\n1,3\n")
    assert model.solve({"power": 64}).outputs["middle"] == pytest.approx(3)
    edit(wall, "k = 2", "k = 6")
    assert model.solve({"power": 64}).outputs["middle"] == pytest.approx(1)


def solve_or_refuse(solve):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = solve()
        except mefisto.MefistoError as error:
            return str(error)
    return result.results["unknowns"], flatten(result.outputs)


def flatten(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in flatten(item)]
    return [value]


def require_as_run(case, model, settings):
    ours = solve_or_refuse(lambda: model.solve(settings))
    theirs = solve_or_refuse(lambda: mefisto.run(case, settings))
    if isinstance(theirs, str):
        assert ours == theirs
    else:
        scale = max(map(abs, theirs[1]), default=0)
        assert ours == (theirs[0], pytest.approx(theirs[1], rel=1e-7, abs=1e-11 * scale)), settings


@pytest.mark.parametrize(
    "changes",
    [
        {"material": [{"k": "1 + p*x"}]},
        {"material": [{"k": "1/(p - 1)"}]},
        {"material": [{"k": "(1 + x)^p"}]},
        {"material": [{"k": "where(x < p/10, 1, 5)"}]},
        {"material": [{"k": 1}, {"where": "x < twice/20", "k": 5}]},
        {"load": [{"source": "exp(-((x - 0.2)*100*p)^2)"}]},
        {"load": [{"source": 1}, {"on": "top", "h": "p", "ambient": "twice"}]},
        {"load": [{"source": "p", "total": True}]},
        {"term": [{"stiffness": "(p - 2)*dx(T)*test(T)"}], "solver": {"method": "pcg"}},
        {"mesh": {"rectangle": [0, 0, "p", 1], "divisions": [2, "twice"]}},
        {"output": [{"name": "at", "value": "p*T", "at": ["p/10", 0.5]}]},
    ],
    ids=str,
)
def test_a_parameter_in_any_role_gives_what_run_gives(tables, changes):
    case = tables | changes
    case["parameters"] |= {"p": 3, "twice": "2*p"}
    model = mefisto.Model(case)
    for p in 3, 1.5, 2, 1, 0, -4, 2.5, "1 + y", 4:
        require_as_run(case, model, {"p": p})


TRANSIENT = {"type": "transient", "end": 1, "steps": 8}
HARMONIC = {"type": "harmonic", "hertz": [0.2, 0.5]}


@pytest.mark.parametrize(
    "changes",
    [
        {"analysis": TRANSIENT, "load": [{"pressure": "p*sin(5*p*time)"}]},
        {"analysis": TRANSIENT, "load": [{"pressure": "exp(-(10*(x - p*time))^2)"}]},
        {"analysis": TRANSIENT, "load": [{"pressure": "p*exp(-(99*(time - p/5))^2)"}]},
        {"analysis": TRANSIENT, "fix": [{"on": "left", "w": "p*time^2*(time > 0.3)"}]},
        {"analysis": HARMONIC, "term": [{"damping": "p*omega*w*test(w)"}]},
        {"analysis": HARMONIC, "load": [{"pressure": "exp(1j*p*x*omega)"}]},
        {"analysis": {"type": "modes", "count": 2}, "spring": [{"at": [1, 1], "w": "p"}]},
        {"output": [{"name": "a", "max": "w*sin(p*x)"}, {"name": "b", "formula": "a/p"}]},
    ],
    ids=str,
)
def test_a_parameter_of_a_dynamic_case_gives_what_run_gives(changes):
    case = {
        "parameters": {"p": 1},
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [3, 2]},
        "model": {"physics": "membrane"},
        "material": [{"tension": 1, "rho": "1 + p"}],
        "fix": [{"on": "left", "w": 0}],
        "load": [{"pressure": 1}],
        "output": [{"name": "square", "integral": "w^2"}],
    } | changes
    model = mefisto.Model(case)
    for p in 1, 0.7, 2.5:
        require_as_run(case, model, {"p": p})
    assert "case" not in rerun(model.solve({"p": 2}))


def test_poissons_ratio_still_chooses_the_elements():
    case = {
        "parameters": {"ratio": 0.3},
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [2, 2]},
        "model": {"physics": "plane-strain"},
        "material": [{"E": 1, "nu": "ratio"}],
        "fix": [{"on": "left", "support": "clamped"}],
        "load": [{"fy": 1}],
        "output": [{"name": "tip", "value": "uy", "at": [1, 1]}],
    }
    model = mefisto.Model(case)
    for ratio in 0.3, 0.4999, 0.2, 0.45, 0.3:
        require_as_run(case, model, {"ratio": ratio})
    assert "case" not in rerun(model.solve({"ratio": 0.25}))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_give_what_run_gives_when_their_parameters_change(path):
    case = tomllib.loads(path.read_text())
    case.pop("adapt", None), case.pop("plot", None)
    for kind in "material", "load":  # so that every example has coefficients to change
        for number, table in enumerate(case.get(kind, ())):
            for key in [key for key in table if type(table[key]) in (int, float)]:
                if key not in ("in", "on", "nu"):
                    name = f"{kind}{number}_{key}"
                    case.setdefault("parameters", {})[name], table[key] = table[key], name
    numbers = {k: v for k, v in case.get("parameters", {}).items() if type(v) in (int, float)}
    model, generator = mefisto.Model(case), np.random.default_rng(1)
    solve_or_refuse(model.solve)
    require_as_run(case, model, {k: v * generator.uniform(0.98, 1) for k, v in numbers.items()})
    added = {k: v for k, v in numbers.items() if k.startswith(("material", "load"))}
    solve_or_refuse(lambda: model.solve({k: 0.9 * v for k, v in added.items()}))
    require_as_run(case, model, {k: v * generator.uniform(0.8, 1) for k, v in added.items()})


def test_a_function_as_the_method_is_called_each_time_and_is_checked(tables):
    model = mefisto.Model(tables)
    assert model.solve(method=spsolve).outputs["middle"] == pytest.approx(13.5)
    with pytest.raises(mefisto.MefistoError) as fault:
        model.solve(method=lambda matrix, rhs: 0 * rhs)
    assert fault.value.status == 3
    assert model.solve().results["solver"]["method"] == "multifrontal"


def test_two_models_on_two_threads_do_not_share_their_parameters(tables):
    def solve_many(start):
        model = mefisto.Model(tables)
        return [(k0, model.solve({"k0": k0}).outputs["middle"]) for k0 in range(start, start + 30)]

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(solve_many, (1, 100))
        for k0, middle in first + second:
            assert middle == pytest.approx(1 + 25 / k0)


def test_a_mesh_of_arrays_is_read_anew_and_may_be_another_models(tables):
    mesh = mefisto.Model(tables).mesh
    vertices = mesh.vertices.copy()
    tables["mesh"] = {"vertices": vertices, "cells": mesh.cells}
    tables["fix"][0] |= {"on": "boundary", "T": "x"}
    model = mefisto.Model(tables | {"load": [], "output": [{"name": "sum", "integral": "T"}]})
    first = model.solve()
    vertices *= 2
    assert model.solve().outputs["sum"] == pytest.approx(8 * first.outputs["sum"])
    assert first.mesh.vertices.max() == 1


@pytest.mark.parametrize(
    "cells, words",
    [([[0, 1, 3]], "does not exist"), ([[0, 1, 1]], "twice"), ([[0.0, 1, 2]], "integers")],
)
def test_faulty_arrays_of_cells_are_refused(tables, cells, words):
    tables["mesh"] = {"vertices": np.eye(3, 2), "cells": np.array(cells)}
    with pytest.raises(mefisto.MefistoError, match=words):
        mefisto.Model(tables).solve()
