"""Many solves of one small model in one process, against NGSolve.

    python benchmarks/resolve.py --peers PYTHON [--rounds 3]

The problem is -div((1 + c x) grad T) = q on the unit square, with T = 0 on its boundary and
quadratic triangles on N × N squares. Each solve has its own c. The two programs run in turn, and
the best time of each is taken. The status is 1 if a target is missed, if their answers differ, or
if a changed load is followed by a factorisation.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from processes import measured

import mefisto

RIVAL = Path(__file__).absolute().with_name("rivals") / "resolve_by_ngsolve.py"
TARGETS = {16: 1.0, 64: 0.5}  # by N, the greatest ratio of our time to NGSolve's
SOLVES = {16: 500, 64: 100}
WARM_UP = 10  # solves that are not timed
AGREED = 1e-9


def build_model(divisions: int) -> mefisto.Model:
    """Make the model on a mesh of so many squares along each side."""
    return mefisto.Model(
        {
            "parameters": {"c": 1, "q": 1},
            "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [divisions, divisions]},
            "model": {"physics": "heat"},
            "material": [{"k": "1 + c*x"}],
            "fix": [{"on": "boundary", "T": 0}],
            "load": [{"source": "q"}],
            "output": [{"name": "total", "integral": "T"}],
        }
    )


def time_solves(divisions: int, name: str, values: list[float]) -> dict[str, Any]:
    """Solve for each value of a parameter, and give the time of one solve and the mean of ∫ T."""
    model = build_model(divisions)
    for value in values[-WARM_UP:]:
        model.solve({name: value})
    totals, start = [], time.perf_counter()
    for value in values:
        result = model.solve({name: value})
        totals.append(result.outputs["total"])
    return {
        "milliseconds": 1e3 * (time.perf_counter() - start) / len(values),
        "total": np.mean(totals),
        "ran": [stage["name"] for stage in result.results["stages"] if not stage["reused"]],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python that has NGSolve")
    parser.add_argument("--rounds", type=int, default=3)
    options, is_sound = parser.parse_args(), True
    for divisions, target in TARGETS.items():
        values = np.linspace(0.01, 2, SOLVES[divisions]).tolist()
        command = [options.peers, str(RIVAL), str(divisions), json.dumps(values)]
        ours, theirs = [], []
        for _ in range(options.rounds):
            ours.append(time_solves(divisions, "c", values))
            theirs.append(measured(command).json)
        best, rival = (min(run["milliseconds"] for run in runs) for runs in (ours, theirs))
        serial = min(run["serial"] for run in theirs)
        agrees = abs(ours[0]["total"] / theirs[0]["total"] - 1) < AGREED
        loaded = time_solves(divisions, "q", values)
        is_met = agrees and best <= target * rival and "factorise" not in loaded["ran"]
        is_sound &= is_met
        print(
            f"N = {divisions}: a new coefficient {best:.2f} ms, NGSolve {rival:.2f} ms, ratio "
            f"{best / rival:.2f} (at most {target}); NGSolve on one thread {serial:.2f} ms; "
            f"a new load {loaded['milliseconds']:.2f} ms "
            f"({', '.join(loaded['ran'])}){'' if agrees else '; the answers differ'}"
            f"{'' if is_met else '  MISSED'}"
        )
    return int(not is_sound)


if __name__ == "__main__":
    sys.exit(main())
