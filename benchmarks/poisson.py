"""Poisson's equation with P2 on a square, whole process beside whole process, against NGSolve.

    python benchmarks/poisson.py --peers PYTHON_WITH_NGSOLVE [--divisions 500]

MEFISTO starts from the case file and writes every interface file. The status is 1 if it takes more
than half of NGSolve's time, or 2 GB.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from processes import MEFISTO, measured

CASE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [%d, %d] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "boundary", T = 0 }]
load = [{ source = 1 }]
output = [{ name = "mean", integral = "T" }]
"""
PEER = """
import json, os, sys
import netgen.meshing, ngsolve, numpy
n = int(sys.argv[1])
j, i = numpy.mgrid[: n + 1, : n + 1].reshape(2, -1)
corner = numpy.flatnonzero((i < n) & (j < n))[:, None]
top = n * (n + 1)
rim = numpy.r_[0:n, n : top + n : n + 1, top + n : top : -1, top : 0 : -n - 1]
grid = netgen.meshing.Mesh(dim=2)
grid.AddPoints(numpy.c_[i / n, j / n, 0.0 * i])
triangles = (corner + [0, 1, n + 2, 0, n + 2, n + 1]).reshape(-1, 3)
for dim, cells in (2, triangles), (1, numpy.c_[rim, numpy.roll(rim, -1)]):
    grid.AddElements(dim, grid.AddRegion("all", dim=dim), cells.astype("int32"), base=0)
ngsolve.SetNumThreads(os.cpu_count())
with ngsolve.TaskManager():
    space = ngsolve.H1(ngsolve.Mesh(grid), order=2, dirichlet="all")
    u, v = space.TnT()
    k = ngsolve.BilinearForm(ngsolve.grad(u) * ngsolve.grad(v) * ngsolve.dx, symmetric=True)
    f = ngsolve.LinearForm(v * ngsolve.dx).Assemble().vec
    solution = k.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * f
    print(json.dumps({"outputs": {"mean": ngsolve.InnerProduct(f, solution.Evaluate())}}))
"""


def figures(command: list[str]) -> tuple[float, float, float]:
    run = measured(command)
    return run.seconds, run.gigabytes, run.json["outputs"]["mean"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=sys.executable, help="a Python that has NGSolve")
    parser.add_argument("--divisions", type=int, default=500)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "poisson.toml")
        case.write_text(CASE % ((options.divisions,) * 2))
        ours = [MEFISTO, "run", str(case), "--json", "--force"]
        theirs = [options.peers, "-c", PEER, str(options.divisions)]
        pairs = [(figures(ours), figures(theirs)) for _ in range(4)][1:]  # the first compiles
    for name, runs in zip(("MEFISTO", "NGSolve"), zip(*pairs, strict=True), strict=True):
        seconds, memory, answer = map(statistics.median, zip(*runs, strict=True))
        print(f"{name:8} {seconds:6.2f} s {memory:5.2f} GB   mean {answer:.12f}")
    ratio = statistics.median(one[0] / other[0] for one, other in pairs)
    print(f"time against NGSolve: {ratio:.2f}")
    agree = all(abs(one[2] / other[2] - 1) < 1e-8 for one, other in pairs)
    return int(not agree or ratio > 0.5 or max(one[1] for one, _ in pairs) > 2)


if __name__ == "__main__":
    sys.exit(main())
