"""The runner reruns only what has changed, and knows the stages by their declarations alone."""

import ast
import dataclasses
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scipy.sparse.linalg import spsolve

from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.estimate import Estimate
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.modules.stages import tabulate
from mefisto.pipelines.engine import graph
from mefisto.pipelines.engine import runner as runner_module
from mefisto.pipelines.engine.inputs import wrap_case
from mefisto.pipelines.engine.output_folder import OutputFolder
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.store import MemoryStore, Store
from mefisto.pipelines.workflows.read_case import build_case
from mefisto.pipelines.workflows.solve import solve_case


@pytest.fixture
def read(wall):
    def read_wall(settings=None, earlier=None):
        case = build_case(tomllib.loads(wall.read_text()), Path(), "", settings or {})
        return wrap_case(case, earlier)

    return read_wall


def solve(inputs, store, plugin=None):
    return solve_case(Runner(inputs, store=store, plugin=plugin))


def middle(runner):
    return runner.get(Results).outputs["middle"]


def test_a_product_takes_only_the_stages_that_lead_to_it(read):
    runner = Runner(read())
    assert isinstance(runner.get(Loads), Loads)
    assert set(runner.seconds) == {"polbas", "mesh", "points", "loads"}


@pytest.mark.parametrize(
    "settings, stages, expected",
    [
        ({}, "", 12.5),
        ({"power": 1600}, "loads solve post", 25),
        ({"material.k": 4}, "matrices assemble factorise solve post", 6.25),
    ],
)
def test_a_memory_store_spares_the_stages_whose_inputs_stay(read, settings, stages, expected):
    store = MemoryStore()
    solve(read(), store)
    runner = solve(read(settings), store)
    assert set(runner.seconds) == set(stages.split())
    assert middle(runner) == pytest.approx(expected)
    assert [path.name for path in Path().iterdir()] == ["wall.toml"]


def test_what_has_not_changed_stays_the_same_object(read):
    store = MemoryStore()
    first = solve(read(), store)
    second = solve(read({"power": 1}, first.inputs), store)
    for product in Mesh, Bilinear, Matrices, Factor:
        assert second.get(product) is first.get(product)


def test_a_runner_keeps_its_products_when_the_store_moves_on(read):
    store = MemoryStore()
    mesh = solve(read(), store).get(Mesh)
    reused = solve(read(), store)
    solve(read({"mesh.divisions": [2, 2], "power": 0}), store)
    assert reused.get(Mesh) is mesh and reused.get(Solution) and not reused.seconds
    assert middle(reused) == pytest.approx(12.5)


def test_a_section_is_known_by_its_key_alone(read):
    store, inputs = MemoryStore(), read()
    solve(inputs, store)
    section = inputs.sections["case.linear"]
    origin = dataclasses.replace(section.origin, key="another")
    inputs.sections["case.linear"] = dataclasses.replace(section, origin=origin)
    assert set(solve(inputs, store).seconds) == {"loads", "solve", "post"}


@pytest.mark.parametrize("store, count", [(MemoryStore(), 1), (Store(), 2)])
def test_a_memo_lasts_as_long_as_a_memory_store(read, monkeypatch, store, count):
    memos, plain = [], tabulate.tabulate

    def spy(basis, rules, memo):
        memos.append(memo)
        return plain(basis, rules)

    monkeypatch.setattr(tabulate, "tabulate", spy)
    for element in "P1", "P2":
        Runner(read({"model.element": element}), store=store).value("tables")
    assert len(memos) == 2 and len(set(memos)) == count


def test_what_a_python_function_solved_is_never_reused(read):
    calls = []

    def plugin(matrix, rhs):
        calls.append(None)
        return spsolve(matrix.tocsc(), rhs)

    folder = OutputFolder(Path("wall.out"), reuse=True)
    for store in MemoryStore(), folder:
        for _ in range(2):
            calls.clear()
            with folder.opened(print):
                runner = solve(read({"solver.method": "external"}), store, plugin)
            assert calls and middle(runner) == pytest.approx(12.5)
        assert set(runner.seconds) - {"factorise"} == {"solve", "post"}


def test_a_memory_store_reads_a_folder_and_leaves_it_alone(read):
    folder = OutputFolder(Path("wall.out"), reuse=True)
    with folder.opened(print):
        solve(read(), folder)
    before = {path: path.read_bytes() for path in folder.path.iterdir()}
    runner = solve(read({"power": 1600}), MemoryStore(folder))
    assert set(runner.seconds) == {"loads", "factorise", "solve", "post"}
    assert {path: path.read_bytes() for path in folder.path.iterdir()} == before


def test_each_runner_has_its_own_data(read):
    def solve_with_table(k):
        Path(f"k{k}.csv").write_text(f"x,k\n0,{k}\n1,{k}\n")
        table = {"file": f"k{k}.csv", "value": "k", "of": ["x"]}
        return middle(solve(read({"data.table": table, "material.k": "table"}), Store()))

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(solve_with_table, [1, 2, 4])) == pytest.approx([25, 12.5, 6.25])


def test_a_reused_product_repeats_its_warning_once(locking):
    store, inputs = MemoryStore(), wrap_case(build_case(locking, Path(), "", {}))
    for _ in range(2):
        messages = []
        solve_case(Runner(inputs, Observer(messages.append), store))
        assert sum("locks" in message for message in messages) == 1


def test_products_of_two_meshes_are_refused(read):
    fine, coarse = Runner(read()), Runner(read({"mesh.divisions": [2, 2]}))
    fine.get(Loads), coarse.get(Matrices)
    inputs = read()
    inputs.add(fine.computed["loads"])
    inputs.add(coarse.computed["matrices"])
    with pytest.raises(BadInput, match="different meshes"):
        Runner(inputs).get(Solution)


def test_adaptation_leaves_the_runner_that_it_starts_from(read):
    runner = Runner(read({"adapt.tolerance": 1e-4, "load.source": "exp(9*x)"}))
    coarse, _ = runner.get(Mesh), runner.get(Loads)
    adapted = solve_case(runner)
    assert len(adapted.get(Mesh).cells) > len(coarse.cells) and not adapted.failures()
    assert runner.get(Mesh) is coarse and Estimate.kind not in runner.computed


def test_the_runner_names_no_stage():
    stages = (*graph.PRODUCERS.values(), *graph.ANALYSES.values())
    names = {word for stage in stages for word in (stage.name, stage.product)}
    nodes = ast.walk(ast.parse(Path(runner_module.__file__).read_text()))
    assert not names & {node.value for node in nodes if isinstance(node, ast.Constant)}
