"""Systems made of given blocks, so that a method is tested apart from any physics."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.linalg.blocks import assemble_csr
from mefisto.modules.linalg.ordering.cuthill_mckee import cuthill_mckee
from mefisto.modules.solvers.registry import load_method


def _numbering(method, pattern):
    count, nothing = pattern.equations, np.empty(0, int)
    each, zeros = np.arange(count), np.zeros(count, int)
    return Numbering(
        method=method,
        constraints="eliminate",
        ordering="none",
        pattern=pattern,
        rim=(),
        dof_equation=each,
        equation_dof=each,
        role=zeros,
        separators=nothing,
        cell_order=nothing,
        widths={},
        unknowns=("u",),
        derivatives=(1,),
        xy=np.c_[each, zeros],
        dof_point=each,
        dof_unknown=zeros,
        dof_code=zeros,
    )


def _factorised(name, groups, *, memory=None, hollow=(), renumber=False, **iteration):
    """`groups` pairs equations (blocks, n) with matrices (blocks, n, n)."""
    count = 1 + max(int(equations.max()) for equations, _ in groups)
    pattern = BlockPattern(count, tuple(equations.astype(np.int32) for equations, _ in groups))
    if renumber:
        numbers = np.append(np.argsort(cuthill_mckee(pattern)), -1).astype(np.int32)
        pattern = BlockPattern(count, tuple(numbers[group] for group in pattern.groups))
    symmetric = all(np.array_equal(values, values.mT) for _, values in groups)
    number = np.result_type(float, *(values for _, values in groups))
    blocks = []
    for equations, (_, values) in zip(pattern.groups, groups, strict=True):
        rows, columns = np.tril_indices(values.shape[1])
        laid_out = values[:, rows, columns] if symmetric else values.reshape(len(values), -1)
        blocks.append(Blocks(equations, laid_out.astype(number)))
    matrix = assemble_csr(blocks, symmetric, count)
    sizes = np.abs(matrix.diagonal())
    scale, hollow = np.where(sizes > 0, sizes, 1) ** -0.5, np.isin(np.arange(count), hollow)
    system = System(name, symmetric, count, tuple(blocks), scale, hollow, (), np.empty(0))
    method, numbering = load_method(name), _numbering(name, pattern)
    plan = method.prepare(numbering, Storage(symmetric, number.kind == "c", memory))
    system = dataclasses.replace(system, arrays=method.assemble(numbering, plan, system))
    factor = method.factorise(numbering, plan, system)
    solver = method.solver(numbering, plan, system, factor, Iteration(**iteration))
    return SimpleNamespace(
        method=method,
        numbering=numbering,
        plan=plan,
        system=system,
        factor=factor,
        solver=solver,
        matrix=matrix,
    )


def _laplacian(n, held=True):
    """Linear triangles on n × n points; if `held`, inside a fixed border."""
    points = np.arange(n * n).reshape(n, n)
    points = np.pad(points, 1, constant_values=-1) if held else points
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    cells = np.r_[np.stack([a, b, c], -1), np.stack([c, d, a], -1)].reshape(-1, 3)
    matrix = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]) / 2
    return cells, np.tile(matrix, (len(cells), 1, 1))


@pytest.fixture
def factorised():
    return _factorised


@pytest.fixture
def laplacian():
    return _laplacian
