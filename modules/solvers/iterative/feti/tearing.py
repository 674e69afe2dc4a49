"""A numbering for each subdomain (FETN), and its map to the whole model's (NULG).

The numberings follow one another, so that any run of subdomains is one block-diagonal system for
the multifrontal method. In each, the inner equations come first, by nested dissection. Those of its
interface come last, and make one front.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.interfaces.partition import Partition
from mefisto.interfaces.points import Points
from mefisto.modules.constraints.constraint_blocks import build_cell_transforms
from mefisto.modules.geometry.ragged import expand_ranges
from mefisto.modules.linalg.distributed_blocks import assign_subdomains_to_ranks
from mefisto.modules.linalg.ordering.dissection import nested_dissection
from mefisto.modules.runtime import mpi
from mefisto.modules.runtime.threads import parallel_for
from mefisto.modules.solvers.checks.reference_solver import project_pattern_blocks


def assign_blocks_to_subdomains(
    points: Points, constraints: Constraints, numbering: Numbering, partition: Partition
) -> Array:
    """Assign each block of the pattern to a subdomain.

    A cell's block goes with the cell, a part's with its skin, and a constraint's with an unknown.
    """
    require(
        len(partition.of_cells) == len(points.sides.of_cells), "the partition is of other cells."
    )
    owners = [partition.of_cells[batch.cells] for batch in points.batches]
    owners += [
        partition.of_cells[[points.joints[k].skin[0] for k in alike]]
        for alike in points.joints_by_size()
    ]
    if numbering.constraints == "eliminate":
        for cells, rim in zip(owners[:], numbering.rim, strict=True):
            owners += [
                cells[rim.rows[rewritten.rows]]
                for rewritten in build_cell_transforms(constraints, rim.dofs)
            ]
    groups = numbering.pattern.groups
    holder = np.zeros(numbering.equations + 1, np.int32)
    for group, group_owners in zip(groups, owners, strict=False):
        holder[group] = group_owners[:, None]
    return np.concatenate(owners + [holder[group[:, 0]] for group in groups[len(owners) :]])


@dataclass(frozen=True)
class Tearing:
    """The subdomains' numberings, in which an equation has a copy in each one that holds it."""

    origin: Array  # (copies,) the equation of the whole model that each one stands for
    starts: Array  # (subdomains + 1,) where each one's copies begin
    labels: Array  # (subdomains,) their numbers in the partition, less those that are all fixed
    widths: Array  # (subdomains,) how many of them are on the interface
    separators: Array  # as in a numbering
    members: Array  # the pattern's groups, end to end, with copies in place of equations

    @classmethod
    def from_numbering(cls, numbering: Numbering) -> Self:
        """Copy the equations into their subdomains, and order each by nested dissection."""
        pattern, count = numbering.pattern, numbering.equations
        spans, members = pattern.flat()
        present = members >= 0
        owner = np.repeat(numbering.subdomains.astype(np.int64), np.diff(spans))
        pairs, copy = np.unique((owner * count + members)[present], return_inverse=True)
        subdomain, origin = np.divmod(pairs, count)
        shared = np.bincount(origin)[origin] > 1
        used, starts = np.unique(subdomain, return_index=True)  # one may be wholly fixed
        starts = np.append(starts, len(origin))
        copies = np.full(len(members), -1, np.int32)
        copies[present] = copy

        groups, projections = _split_into_groups(pattern, copies), project_pattern_blocks(numbering)
        blocks = np.argsort(numbering.subdomains, kind="stable")
        firsts, lasts = np.searchsorted(numbering.subdomains[blocks], [used, used + 1])
        offsets = np.cumsum([0, *map(len, groups)])
        dofs = numbering.equation_dof[origin]
        point, late = numbering.dof_point[dofs], numbering.is_pressure[dofs]
        numbers = np.full(len(origin) + 1, -1, np.int32)
        begins = np.zeros(len(origin) + 1, bool)

        def number(index: int) -> None:
            start, end = starts[index : index + 2]
            inner = start + np.flatnonzero(~shared[start:end])
            outer = start + np.flatnonzero(shared[start:end])
            numbers[outer[np.argsort(late[outer], kind="stable")]] = np.arange(
                end - len(outer), end
            )
            begins[[start, end - len(outer)]] = True
            if not len(inner):
                return
            local = np.full(end - start + 1, -1, np.int32)
            local[inner - start] = np.arange(len(inner))
            subdomain_blocks = blocks[firsts[index] : lasts[index]]
            rows = np.split(subdomain_blocks, np.searchsorted(subdomain_blocks, offsets[1:-1]))
            inside = tuple(
                local[np.maximum(group[group_rows - offset] - start, -1)]
                for group, group_rows, offset in zip(groups, rows, offsets, strict=False)
            )
            order, parts = nested_dissection(
                BlockPattern(len(inner), inside),
                projections[subdomain_blocks],
                point[inner],
                late[inner],
            )
            numbers[inner], begins[start + parts] = start + order, True

        parallel_for(number, len(used))
        ordered = np.empty(len(origin), np.int32)
        ordered[numbers[:-1]] = origin
        widths = np.add.reduceat(shared, starts[:-1], dtype=np.int64)
        return cls(ordered, starts, used, widths, np.flatnonzero(begins), numbers[copies])

    def arrays(self) -> dict[str, Array]:
        """Name the tearing's arrays as a plan stores them."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def interface(self) -> Array:
        """The numbers of the copies that are on the interface."""
        return expand_ranges(self.widths, self.starts[1:] - self.widths)[1]

    def rank_starts(self, numbering: Numbering) -> Array:
        """Return where each rank's run of subdomains begins: (ranks + 1,)."""
        owners = assign_subdomains_to_ranks(numbering)[self.labels]
        return np.searchsorted(owners, np.arange(mpi.count() + 1))

    def extract_subdomains(
        self, numbering: Numbering, first: int, last: int
    ) -> tuple[Numbering, list[Array]]:
        """Take the subdomains from `first` up to `last` as one block-diagonal system.

        Returns a numbering with their pattern and separators, and their rows in each group.
        """
        start, end = map(int, self.starts[[first, last]])
        groups, rows = [], []
        for group in _split_into_groups(numbering.pattern, self.members):
            highest = group.max(axis=1)
            rows.append(np.flatnonzero((start <= highest) & (highest < end)))
            groups.append(np.maximum(group[rows[-1]] - start, -1))
        separators = self.separators[(start <= self.separators) & (self.separators < end)] - start
        pattern = BlockPattern(end - start, tuple(groups))
        return dataclasses.replace(numbering, pattern=pattern, separators=separators), rows


def _split_into_groups(pattern: BlockPattern, members: Array) -> list[Array]:
    """Cut a flat array of members into the shapes of a pattern's groups."""
    pieces = np.split(members, np.cumsum([group.size for group in pattern.groups])[:-1])
    return [piece.reshape(group.shape) for piece, group in zip(pieces, pattern.groups, strict=True)]
