"""The matrix with its constraints applied."""

from dataclasses import dataclass, field
from typing import Any

from mefisto.interfaces.container.record import (
    Flags,
    Indices,
    Numbers,
    Product,
    Reals,
    Record,
    Stored,
    require,
    require_finite,
    require_shape,
    require_within,
)


@dataclass(frozen=True)
class Blocks(Record):
    """Dense blocks of one size, each laid out as a cell's matrix is.

    That is row by row, and only the lower triangle if the system is symmetric: entry (i, j ≤ i)
    is then at i (i + 1)/2 + j. A block's equations are in no particular order.
    """

    equations: Indices  # (blocks, n) -1 leaves that row and column out
    values: Numbers  # (blocks, n (n + 1)/2) or (blocks, n²)

    def check_against(self, count: int, symmetric: bool) -> None:
        """Check that the blocks are finite, rightly packed, and within `count` equations."""
        require_shape("equations", self.equations, None, None)
        blocks, size = self.equations.shape
        length = size * (size + 1) // 2 if symmetric else size * size
        require_shape("values", self.values, blocks, length)
        require_within("equations", self.equations, count, -1)
        require_finite("values", self.values)


@dataclass(frozen=True)
class System(Product):
    """The constrained matrix, as the sum of `blocks`. Every answer is checked against those."""

    kind = "system"

    method: str
    symmetric: bool  # equal to its transpose, if complex too
    dofs: int
    blocks: tuple[Blocks, ...]  # one for each group of the pattern; all real or all complex
    scale: Reals  # (equations,) s, such that the entries s[i] K[i, j] s[j] are about 1 at most
    hollow: Flags  # (equations,) zero diagonal, or negligible at that scale: pressures, wide rows
    rim: tuple[Blocks, ...]  # the constrained cells' (with a slave) untouched matrices, by dof
    springs: Reals  # (slaves,) each constraint's penalty or Lagrange weight; empty if eliminated
    arrays: dict[str, Stored] = field(default_factory=dict)  # the method's own storage

    @property
    def equations(self) -> int:
        """The number of equations."""
        return len(self.scale)

    @property
    def complex(self) -> bool:
        """Whether the matrix is complex."""
        return self.blocks[0].values.dtype.kind == "c"

    def check(self) -> None:
        """Check that the scale is positive, and the blocks valid and of one type."""
        require_shape("scale", self.scale, None)
        require_shape("hollow", self.hollow, self.equations)
        require_shape("springs", self.springs, None)
        require_finite("scale", self.scale)
        require((self.scale > 0).all(), "its scale is not positive")
        types = {group.values.dtype for group in self.blocks + self.rim}
        require(self.blocks and len(types) == 1, "its blocks are not of one type")
        for group in self.blocks:
            group.check_against(self.equations, self.symmetric)
        for group in self.rim:
            group.check_against(self.dofs, self.symmetric)

    def summary(self) -> dict[str, Any]:
        """Return the method, the sizes, and whether the matrix is symmetric or complex."""
        return {
            "method": self.method,
            "equations": self.equations,
            "blocks": sum(len(group.equations) for group in self.blocks),
            "symmetric": self.symmetric,
            "complex": self.complex,
        }
