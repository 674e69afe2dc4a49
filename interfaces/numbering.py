"""The equations: which unknown each one is, and which of them meet in a block (NUME_DDL)."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mefisto.interfaces.container.record import (
    Array,
    Codes,
    Indices,
    Product,
    Reals,
    Record,
    require,
    require_shape,
    require_within,
)
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.points import CODES

ORDINARY, FIRST_MULTIPLIER, SECOND_MULTIPLIER, WIDE_MULTIPLIER = range(4)  # the roles of equations


@dataclass(frozen=True)
class BlockPattern(Record):
    """The structure of a matrix that is a sum of dense blocks: the equations of each block.

    Blocks of one size form a group. They are counted through the groups, in order. -1 stands for
    no equation: that row and column of the block are left out. No block has an equation twice,
    some have none at all, and every equation is in some block.
    """

    equations: int
    groups: tuple[Indices, ...]  # each (blocks, size)

    @property
    def blocks(self) -> int:
        """The number of blocks in all groups."""
        return sum(len(group) for group in self.groups)

    def flat(self) -> tuple[Array, Array]:
        """Flatten the groups into `starts` (int64) and `members` (int32).

        Block b is `members[starts[b]:starts[b+1]]`.
        """
        starts, members, total = [], [], 0
        for group in self.groups:
            starts.append(np.arange(total, total + group.size, group.shape[1]))
            members.append(group.reshape(-1))
            total += group.size
        joined = members[0] if len(members) == 1 else np.concatenate(members)
        return np.concatenate([*starts, [total]], dtype=np.int64), joined

    def check(self) -> None:
        """Check that there are blocks, and that their equations are in range."""
        require(self.groups, "its pattern has no blocks")
        for group in self.groups:
            require_shape("pattern.groups", group, None, None)
            require(group.shape[1], "its pattern has blocks of no size")
            require_within("pattern.groups", group, self.equations, -1)


@dataclass(frozen=True)
class ConstrainedCells(Record):
    """The cells of a batch that hold a slave of the constraints."""

    rows: Indices  # (count,) in the batch
    dofs: Indices  # (count, n)


@dataclass(frozen=True)
class Numbering(Product):
    """The numbering of the equations, in whose order direct methods eliminate them.

    The two multipliers of a constraint come before and after the unknowns that it binds. The one
    multiplier of each wide row comes at the very end.
    """

    kind = "numbering"

    method: str
    constraints: Literal["eliminate", "penalty", "lagrange"]
    ordering: Literal["cuthill-mckee", "dissection", "none"]
    pattern: (
        BlockPattern  # first a group for each batch of cells, then those that constraints bring
    )
    rim: tuple[ConstrainedCells, ...]  # the constrained cells of each batch
    dof_equation: Indices  # (dofs,) NUEQ; -1 if eliminated; plainly tied unknowns share one
    equation_dof: Indices  # (equations,) DEEQ; for a multiplier, a dof that its constraint binds
    role: Codes  # (equations,) DELG: ORDINARY, or which multiplier it is
    separators: Indices  # (count + 1,) where each part of a dissection begins; else empty
    cell_order: Indices  # (blocks,) with Cuthill-McKee, the order for a narrow front; else empty
    widths: dict[str, dict[str, int]]  # with Cuthill-McKee, the measures "before" and "after"
    # As in the points (PRNO), so that this file alone can name an equation:
    unknowns: tuple[str, ...]
    derivatives: tuple[int, ...]
    xy: Reals
    dof_point: Indices
    dof_unknown: Codes
    dof_code: Codes
    vectors: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # (blocks,) with a partition, the subdomain of each; else empty
    subdomains: Indices = field(default_factory=lambda: np.empty(0))
    # (count,) the dofs that are amplitudes of the parts' modes, and belong to no unknown
    amplitudes: Indices = field(default_factory=lambda: np.empty(0))

    @property
    def equations(self) -> int:
        """The number of equations, Lagrange multipliers included."""
        return self.pattern.equations

    @property
    def is_pressure(self) -> Array:
        """A mask (dofs,) of the unknowns with fewer derivatives than another, as a pressure has."""
        highest = max(self.derivatives)
        if min(self.derivatives) == highest:
            return np.zeros(len(self.dof_unknown), bool)
        return (np.array(self.derivatives) < highest)[self.dof_unknown]

    def describe(self, equation: int) -> str:
        """Say what an equation stands for, such as "T at (0.5, 1)"."""
        if not 0 <= equation < self.equations:
            raise BadInput(
                f"there is no equation {equation}: this numbering has {self.equations}, "
                "counted from 0."
            )
        dof = self.equation_dof[equation]
        name, code = self.unknowns[self.dof_unknown[dof]], CODES[self.dof_code[dof]]
        if code != "VP":
            name = f"{code.lower()}({name})"
        unknown = f"{name} at {format_point(self.xy[self.dof_point[dof]])}"
        return {
            FIRST_MULTIPLIER: f"the first Lagrange multiplier of the condition on {unknown}",
            SECOND_MULTIPLIER: f"the second Lagrange multiplier of the condition on {unknown}",
            WIDE_MULTIPLIER: f"the Lagrange multiplier of the relation that includes {unknown}",
        }.get(int(self.role[equation]), unknown)

    def check(self) -> None:
        """Check that the maps between dofs, equations and blocks fit together."""
        dofs = self.dof_equation.size
        for name in ("dof_equation", "dof_point", "dof_unknown", "dof_code"):
            require_shape(name, getattr(self, name), dofs)
        require_shape("equation_dof", self.equation_dof, self.equations)
        require_shape("role", self.role, self.equations)
        require_shape("xy", self.xy, None, 2)
        require_shape("separators", self.separators, None)
        require_shape("cell_order", self.cell_order, None)
        require_shape("subdomains", self.subdomains, self.subdomains.size and self.pattern.blocks)
        require_within("subdomains", self.subdomains, self.pattern.blocks)
        require_within("dof_equation", self.dof_equation, self.equations, -1)
        require_within("equation_dof", self.equation_dof, dofs)
        require_within("separators", self.separators, self.equations + 1)
        require_within("cell_order", self.cell_order, self.pattern.blocks)
        require_within("amplitudes", self.amplitudes, dofs)
        require_within("dof_point", self.dof_point, len(self.xy))
        require_within("dof_unknown", self.dof_unknown, len(self.unknowns))
        require_within("dof_code", self.dof_code, len(CODES))
        require(len(self.derivatives) == len(self.unknowns), "its unknowns do not fit together")
        require(len(self.rim) <= len(self.pattern.groups), "its rim does not fit its pattern")
        for rim, group in zip(self.rim, self.pattern.groups, strict=False):
            require_shape("rim.dofs", rim.dofs, rim.rows.size, group.shape[1])
            require_within("rim.rows", rim.rows, len(group))
            require_within("rim.dofs", rim.dofs, dofs)

    def summary(self) -> dict[str, Any]:
        """Return the solver's options, the counts of equations and the matrix's widths."""
        return {
            "method": self.method,
            "constraints": self.constraints,
            "ordering": self.ordering,
            "equations": self.equations,
            "multipliers": int(np.count_nonzero(self.role)),
            **self.widths,
        }
