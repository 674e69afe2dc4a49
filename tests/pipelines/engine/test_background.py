"""Matrices and loads that are made on a second thread give what one thread gives."""

import threading
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import mefisto
from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.engine import runner


@pytest.fixture
def aside(monkeypatch):
    """Call it to send even a small case's stages aside. It gives the list of those that went."""

    def switch_on():
        went, run_stage = [], runner.Runner._run_stage

        def spy(self, stage, *rest):
            if threading.current_thread() is not threading.main_thread():
                went.append(stage.name)
            return run_stage(self, stage, *rest)

        monkeypatch.setattr(runner, "MIN_BACKGROUND_CELLS", 0)
        monkeypatch.setattr(runner, "cores", lambda: 2)
        monkeypatch.setattr(runner.Runner, "_run_stage", spy)
        return went

    return switch_on


def stored(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.npz")}


def test_the_files_are_the_same(wall, aside):
    mefisto.run(wall, out="alone")
    threads, went = threadpool_info(), aside()
    assert mefisto.run(wall, out="both").outputs["middle"] == pytest.approx(12.5)
    assert went == ["points", "matrices", "loads"]
    assert "loads.npz" in stored("both") and stored("both") == stored("alone")
    assert threadpool_info() == threads


def test_the_fault_of_the_earliest_stage_is_told(wall, aside, edit):
    went = aside()
    edit(wall, '"right"]', '"nowhere"]')
    with pytest.raises(BadInput, match="nowhere"):
        mefisto.run(wall, out="first")
    edit(wall, "k = 2", 'k = "x - 0.25"')
    with pytest.raises(BadInput, match=r"wall.toml: .*k = -"):
        mefisto.run(wall, out="second")
    assert went.count("matrices") == 2


def test_a_warning_comes_back(locking, aside):
    went = aside()
    with pytest.warns(UserWarning, match="locks"):
        mefisto.run(locking)
    assert "matrices" in went
