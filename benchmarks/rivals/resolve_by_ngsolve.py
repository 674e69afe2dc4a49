"""python resolve_by_ngsolve.py N '[c, ...]': the solves of resolve.py, by NGSolve.

The form is compiled once and the factor's ordering is kept. It is timed with all the cores, at the
faster of with and without its task manager, and then confined to one thread.
"""

import json
import os
import sys
import time

import ngsolve
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

n, values = int(sys.argv[1]), json.loads(sys.argv[2])
mesh = MakeStructured2DMesh(quads=False, nx=n, ny=n, flip_triangles=True)
space = ngsolve.H1(mesh, order=2, dirichlet=".*")
u, v = space.TnT()
c = ngsolve.Parameter(1)
integrand = ((1 + c * ngsolve.x) * ngsolve.grad(u) * ngsolve.grad(v)).Compile()
form = ngsolve.BilinearForm(integrand * ngsolve.dx(bonus_intorder=1), symmetric=True).Assemble()
load = ngsolve.LinearForm(v * ngsolve.dx).Assemble().vec
factor = form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
solution = load.CreateVector()


def time_solves(values):
    totals, start = [], time.perf_counter()
    for value in values:
        c.Set(value)
        form.Assemble()
        factor.Update()
        solution.data = factor * load
        totals.append(ngsolve.InnerProduct(load, solution))
    return 1e3 * (time.perf_counter() - start) / len(values), float(np.mean(totals))


ngsolve.SetNumThreads(os.cpu_count())
time_solves(values[-10:])
unmanaged = time_solves(values)
with ngsolve.TaskManager():
    time_solves(values[-10:])
    milliseconds, total = min(unmanaged, time_solves(values))
ngsolve.SetNumThreads(1)
serial, _ = time_solves(values)
print(json.dumps({"milliseconds": milliseconds, "serial": serial, "total": total}))
