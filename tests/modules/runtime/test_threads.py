"""Tasks run once each, after those that they need."""

import numpy as np
import pytest

from mefisto.modules.runtime.threads import cores, parallel_for, run_tasks


def test_a_task_waits_for_those_that_it_needs():
    random = np.random.default_rng(0)
    needs = [random.integers(0, task, 2).tolist() if task > 5 else [] for task in range(200)]
    done = []
    run_tasks(done.append, needs, range(200))
    assert sorted(done) == list(range(200))
    assert all(done.index(other) < done.index(task) for task in done for other in needs[task])


def test_a_fault_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_for(lambda task: 1 / (task - 3), 8)


def test_the_environment_caps_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cores() == 1
