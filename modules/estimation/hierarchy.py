"""The case solved on a hierarchy of nested meshes, and the prolongation from one to the next."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.product_getter import P
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import STATION_KEYS, Solution, SolutionState
from mefisto.modules.elements.reference import centre
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.cell_values import CellValues, FieldValues
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.search.locate import pull_back


class Problem(Protocol):
    """The case on one mesh. The pipeline runs the other stages, as they are asked for."""

    def product(self, product: type[P], /) -> P:
        """Return a stage's product of some kind, running the stage if need be."""

    def results(self, outputs: Sequence[Output], solution: Solution) -> Results:
        """Evaluate some outputs for a solution on this mesh."""

    def on(self, mesh: Mesh, analysis: Analysis | None = None) -> "Problem":
        """Pose the same case on another mesh, for the default direct method."""


@dataclass
class MeshLevel:
    """One mesh of the hierarchy, with its solution, its outputs and its dual solutions."""

    space: Space
    solution: Solution
    outputs: dict[str, Any]  # their values, as `post` gives them
    lines: dict[str, Any]  # the points of those that are lists
    fields: Fields
    parents: Array  # (cells,) in the level before
    duals: dict[int, Array] = field(default_factory=dict)  # (dofs,) by the number of the goal

    def state(self, like: SolutionState) -> SolutionState:
        """Return this level's state for the same load case and station as another's."""
        choice: dict[str, Any] = (
            {STATION_KEYS[self.solution.analysis]: like.station} if like.label else {}
        )
        return self.solution.state(like.case, **choice)


def build_space(problem: Problem) -> Space:
    """Build the finite element space of a problem."""
    return Space(problem.product(Mesh), problem.product(Points), problem.product(Basis))


def build_level(problem: Problem, solution: Solution, parents: Array) -> MeshLevel:
    """Build a level from a problem's solution, evaluating all the outputs."""
    space, section = build_space(problem), problem.product(Outputs)
    fields = Fields(space, section, solution, solution.states()[0])
    results = problem.results(add_envelope_members(section.outputs), solution)
    return MeshLevel(space, solution, results.outputs, results.lines, fields, parents)


def list_envelope_members(output: Output) -> list[Output]:
    """List an envelope's extreme in each load case, as outputs whose names no other has."""
    return [
        dataclasses.replace(output, name=f"{output.name}\0{case}", case=case, envelope=())
        for case in output.envelope
    ]


def add_envelope_members(outputs: Sequence[Output]) -> list[Output]:
    """List the outputs, and after them the members of their envelopes."""
    return [*outputs, *(member for output in outputs for member in list_envelope_members(output))]


def reduce_by_parent(parents: Array, values: Array, count: int, join: np.ufunc = np.add) -> Array:
    """Reduce the rows of `values` to one for each parent, by their sum or their maximum.

    A parent with no row gets 0, or -inf for a maximum.
    """
    joined = np.full((count, *values.shape[1:]), -np.inf if join is np.maximum else 0, values.dtype)
    join.at(joined, parents, values)
    return joined


def sample_cells_at(space: Space, cells: Array, xy: Array) -> Iterator[tuple[CellValues, Array]]:
    """Yield cell values at physical points (2, cells, points), with their indices in `cells`.

    Newton's method inverts the cells' maps. A point may lie a little outside a curved cell.
    """
    for sample, chosen in iterate_chunks(space, IntegrationDomain(cells)):
        batch, target = sample.batch, xy[:, chosen]
        reference = np.tile(centre(batch.shape), (*target.shape[1:], 1))
        mapping = space.cells.mapping(batch, sample.rows, reference)
        sample.reference = pull_back(mapping, target, reach=0.5)[0]
        yield sample, chosen


def evaluate_functions(sample: CellValues, which: FieldDerivative, functions: Array) -> Array:
    """Evaluate one derivative (cells, points, count) of some functions (dofs, count)."""
    local_dofs = sample.dofs[:, sample.space.columns(which.unknown, sample.batch.shape)]
    return np.asarray(sample.basis(which._replace(test=False)) @ functions[local_dofs])


@dataclass
class Prolongation:
    """The functions of a coarser space, evaluated at the points of a sample of the finer one."""

    space: Space
    parents: Array
    sample: CellValues

    @cached_property
    def _parts(self) -> list[tuple[CellValues, Array]]:
        """The cell values of the parent cells at the same points, with their rows in the sample."""
        xy = np.broadcast_to(self.sample.mapping.xy, (2, *self.sample.size))
        return list(sample_cells_at(self.space, self.parents[self.sample.cells], xy))

    def values(self, which: FieldDerivative, functions: Array) -> Array:
        """Evaluate one derivative (cells, points, count) of coarse functions (dofs, count)."""
        values = np.empty((*self.sample.size, functions.shape[1]), functions.dtype)
        for part, chosen in self._parts:
            values[chosen] = evaluate_functions(part, which, functions)
        return values

    def prolong(self, function: Array) -> FieldValues:
        """Give the evaluator of one coarse function (dofs,) and its derivatives at the points."""
        return lambda which: self.values(which, function[:, None])[..., 0]


def move_points(sample: CellValues, rows: Array, reference: Array) -> CellValues:
    """Make the cell values of some of a sample's cells at other reference points."""
    kept = {
        name: None if (array := getattr(sample, name)) is None else array[rows]
        for name in ("rows", "shares", "sides", "two_sided")
    }
    return CellValues(sample.space, sample.batch, reference=reference, **kept)  # type: ignore[arg-type]
