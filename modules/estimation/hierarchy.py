"""The case solved on one of a few nested meshes, and each one's functions as the next sees them."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import AXES, Solution, State
from mefisto.modules.elements.reference import centre
from mefisto.modules.expressions.tree import Field
from mefisto.modules.fem.cell_values import Sample
from mefisto.modules.fem.domains import Sites, chunks
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space

NEWTON = 6  # steps, to invert the map of a cell that is not affine


class Problem(Protocol):
    """The case on one mesh. The pipeline runs the other stages, as they are asked for."""

    def product(self, kind: str) -> Any: ...

    def results(self, outputs: Sequence[Output], solution: Solution) -> Results: ...

    def on(self, mesh: Mesh, analysis: Analysis | None = None) -> "Problem":
        """The same case on any mesh, for the default direct method."""


@dataclass
class Level:
    space: Space
    solution: Solution
    outputs: dict[str, Any]  # their values, as `post` gives them
    lines: dict[str, Any]  # the points of those that are lists
    fields: Fields
    parents: Array  # (cells,) in the level before
    duals: dict[int, Array] = field(default_factory=dict)  # (dofs,) by the number of the goal

    def state(self, like: State) -> State:
        """The same load case and station, of this level's solution."""
        choice: dict[str, Any] = {AXES[self.solution.analysis]: like.station} if like.label else {}
        return self.solution.state(like.case, **choice)


def space_of(problem: Problem) -> Space:
    return Space(*map(problem.product, ("mesh", "points", "basis")))


def level_of(problem: Problem, solution: Solution, parents: Array) -> Level:
    space, section = space_of(problem), problem.product("case.outputs")
    fields = Fields(space, section, solution, solution.states()[0])
    results = problem.results(with_members(section.outputs), solution)
    return Level(space, solution, results.outputs, results.lines, fields, parents)


def members(output: Output) -> list[Output]:
    """An envelope's extreme in each of its load cases, under a name that no other output has."""
    return [
        dataclasses.replace(output, name=f"{output.name}\0{case}", case=case, envelope=())
        for case in output.envelope
    ]


def with_members(outputs: Sequence[Output]) -> list[Output]:
    return [*outputs, *(each for output in outputs for each in members(output))]


def by_parent(parents: Array, values: Array, count: int, join: np.ufunc = np.add) -> Array:
    """Rows of `values` joined into one for each parent. One with no row has the join's zero."""
    joined = np.full((count, *values.shape[1:]), -np.inf if join is np.maximum else 0, values.dtype)
    join.at(joined, parents, values)
    return joined


def samples_at(space: Space, cells: Array, xy: Array) -> Iterator[tuple[Sample, Array]]:
    """Cells at given points (2, cells, points), which may lie a little outside a curved one."""
    for sample, chosen in chunks(space, Sites(cells)):
        batch, target = sample.batch, xy[:, chosen]
        reference = np.tile(centre(batch.shape), (*target.shape[1:], 1))
        is_affine = batch.shape == "triangle" and not space.cells.is_curved(batch, sample.rows[0])
        for _ in range(1 if is_affine else NEWTON):
            mapping = space.cells.mapping(batch, sample.rows, reference)
            with np.errstate(all="ignore"):
                step = np.nan_to_num(mapping.to_reference(*(target - mapping.xy)))
            reference = reference + step if is_affine else np.clip(reference + step, -0.5, 1.5)
            if abs(step).max() < 1e-13:
                break
        sample.reference = reference
        yield sample, chosen


def values_of(sample: Sample, which: Field, functions: Array) -> Array:
    """(cells, points, count): one derivative of each of some functions (dofs, count)."""
    own = sample.dofs[:, sample.space.columns(which.unknown, sample.batch.shape)]
    return np.asarray(sample.basis(which._replace(test=False)) @ functions[own])


@dataclass
class Beneath:
    """The coarser space at the points of a sample of the finer one."""

    space: Space
    parents: Array
    sample: Sample

    @cached_property
    def _parts(self) -> list[tuple[Sample, Array]]:
        xy = np.broadcast_to(self.sample.mapping.xy, (2, *self.sample.size))
        return list(samples_at(self.space, self.parents[self.sample.cells], xy))

    def values(self, which: Field, functions: Array) -> Array:
        found = np.empty((*self.sample.size, functions.shape[1]), functions.dtype)
        for part, chosen in self._parts:
            found[chosen] = values_of(part, which, functions)
        return found

    def showing(self, function: Array) -> Sample:
        """The finer sample, with this function of the coarser space for the solution."""
        return with_fields(self.sample, lambda which: self.values(which, function[:, None])[..., 0])


@dataclass
class _Masked:
    sample: Sample
    lookup: Callable[[Field], Array]

    def field(self, which: Field, solution: Array) -> Array:
        return self.lookup(which)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.sample, name)


def with_fields(sample: Sample, lookup: Callable[[Field], Array]) -> Sample:
    """The same points, where the unknowns and their derivatives have other values."""
    return cast(Sample, _Masked(sample, lookup))


def moved(sample: Sample, rows: Array, reference: Array) -> Sample:
    """Some of a sample's cells, at other points."""
    kept = {
        name: None if (each := getattr(sample, name)) is None else each[rows]
        for name in ("rows", "shares", "sides", "two_sided")
    }
    return Sample(sample.space, sample.batch, reference=reference, **kept)  # type: ignore[arg-type]
