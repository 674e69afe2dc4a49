"""Random models on a random mesh, small enough to solve as dense matrices too."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial import Delaunay

from mefisto.interfaces.case.solver import Iteration, Method, Storage
from mefisto.interfaces.constraints import ConstraintRows, Constraints
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.points import CellBatch, Points, Sides
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.stages.assemble import assemble
from mefisto.modules.stages.factorise import factorise
from mefisto.modules.stages.prepare import prepare
from mefisto.modules.stages.renumber import renumber
from mefisto.modules.stages.solve import solve

NONE = np.empty(0)


@dataclass
class Model:
    points: Points
    matrices: Matrices
    constraints: Constraints
    loads: Loads
    imposed: Imposed
    dense: np.ndarray

    def factorised(self, **method):
        complex_ = self.dense.dtype.kind == "c"
        numbering = renumber(self.points, self.constraints, Method(**method))
        plan = prepare(numbering, Storage(self.matrices.symmetric, complex_))
        system = assemble(numbering, plan, self.matrices, self.constraints)
        return numbering, plan, system, factorise(numbering, plan, system)

    def solution(self, **method):
        made = self.factorised(**method)
        return solve(self.points, self.constraints, *made, self.loads, self.imposed, Iteration())

    def by_dense_multipliers(self):
        """The values, and the forces at the slaves."""
        rows, slaves = self.constraints.matrix.csr().toarray(), len(self.constraints.slaves)
        bordered = np.block([[self.dense, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
        rhs = np.hstack([self.loads.values, self.imposed.offsets, self.imposed.wide])
        values, multipliers = np.split(np.linalg.solve(bordered, rhs.T).T, [len(self.dense)], 1)
        return values, -multipliers[:, :slaves]

    def with_loads(self, values):
        return replace(self, loads=Loads(self.loads.cases, values))


def cell_matrices(nature, count, random):
    """Of two unknowns at three vertices."""
    a = random.normal(size=(count, 6, 6))
    if "complex" in nature:
        a = a + 1j * random.normal(size=a.shape)
    if "unsymmetric" in nature:
        return a
    cells = a @ a.mT + np.eye(6) if nature in ("definite", "saddle") else a + a.mT
    if nature in ("saddle", "hollow"):
        cells[:, 3:, 3:] = 0
    if nature == "hollow":
        cells[:, :3, :3] = 0
    return cells


def random_constraints(dofs, slaves, wide, random):
    """Fixes, plain ties and sums of several masters, in equal shares; then the wide rows."""
    free = np.setdiff1d(np.arange(dofs), slaves)
    masters = np.zeros((len(slaves), dofs))
    for row in range(len(slaves) if len(free) else 0):
        count = (0, 1, random.integers(2, 8))[row % 3]
        weights = 1 if count == 1 else random.normal(size=count)
        masters[row, random.choice(free, count, replace=False)] = weights
    matrix = np.vstack([np.eye(dofs)[slaves] - masters, random.normal(size=(wide, dofs))])
    count = len(matrix)
    nothing, zeros = np.full(count, -1), np.zeros(count)
    return Constraints(
        conditions=(),
        matrix=Sparse.from_scipy(csr_array(matrix)),
        rows=ConstraintRows(
            *[nothing] * 3, np.zeros((count, 5)), np.zeros((count, 4)), zeros, zeros, zeros
        ),
        slaves=slaves,
        masters=Sparse.from_scipy(csr_array(masters)),
        particular=Sparse.from_scipy(csr_array(np.eye(len(slaves), count))),
        wide=np.arange(len(slaves), count),
        repeats=Sparse(count, [0], NONE, NONE),
        repeated=NONE,
        balances=Sparse(dofs, [0], NONE, NONE),
    )


@pytest.fixture
def random_model():
    def make(nature="definite", vertices=150, slaves=30, wide=2, seed=0, apart=False):
        random = np.random.default_rng(seed)
        xy = random.uniform(size=(vertices, 2))
        cells = Delaunay(xy).simplices
        if apart:
            cells, xy = np.vstack([cells, cells + vertices]), np.vstack([xy, xy + 0.5])
        dofs, count = np.hstack([2 * cells, 2 * cells + 1]), 2 * len(xy)
        halves = np.array_split(np.arange(len(cells)), 2)
        points = Points(
            unknowns=("u", "p"),
            vectors={},
            derivatives=(1, 0 if nature == "saddle" else 1),
            order=1,
            xy=xy,
            dof_point=np.arange(count) // 2,
            dof_unknown=np.arange(count) % 2,
            dof_code=np.zeros(count),
            batches=tuple(
                CellBatch("triangle", half, dofs[half], NONE, np.empty((0, 3, 2)))
                for half in halves
            ),
            sides=Sides(np.empty((0, 2)), np.empty((0, 2)), np.full((len(cells), 4), -1)),
            seams=NONE,
        )
        values = cell_matrices(nature, len(cells), random)
        dense = np.zeros((count, count), values.dtype)
        np.add.at(dense, (dofs[:, :, None], dofs[:, None]), values)
        symmetric = "unsymmetric" not in nature
        packed = values[:, *np.tril_indices(6)] if symmetric else values.reshape(-1, 36)
        among = np.arange(1, count, 2) if nature == "saddle" else np.arange(count)
        chosen = np.sort(random.choice(among, slaves, replace=False))
        cases = ("a", "b")
        return Model(
            points,
            Matrices(symmetric, tuple(packed[half] for half in halves)),
            random_constraints(count, chosen, wide, random),
            Loads(cases, random.normal(size=(2, count))),
            Imposed(cases, random.normal(size=(2, slaves)), random.normal(size=(2, wide)), NONE),
            dense,
        )

    return make
