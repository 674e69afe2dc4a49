"""A sparse matrix inside an interface file."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mefisto.interfaces.container.record import (
    Indices,
    Numbers,
    Offsets,
    Record,
    require,
    require_shape,
    require_within,
)


@dataclass(frozen=True)
class Sparse(Record):
    """A matrix in compressed sparse row (CSR) form."""

    width: int
    starts: Offsets  # (rows + 1,) where each row begins in `columns` and `values`
    columns: Indices  # (entries,)
    values: Numbers  # (entries,)

    @classmethod
    def from_scipy(cls, matrix: Any) -> Self:
        """Convert a SciPy sparse matrix, summing its duplicate entries."""
        rows = matrix.tocsr()
        rows.sum_duplicates()
        return cls(int(rows.shape[1]), rows.indptr, rows.indices, rows.data)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.starts) - 1

    def csr(self) -> Any:
        """Return the matrix as a SciPy `csr_array`."""
        from scipy.sparse import csr_array

        return csr_array((self.values, self.columns, self.starts), (self.height, self.width))

    def check(self) -> None:
        """Check that the rows are in order and the columns in range."""
        require_shape("starts", self.starts, None)
        rising = len(self.starts) and self.starts[0] == 0 and (np.diff(self.starts) >= 0).all()
        require(rising, "the rows of a sparse matrix are out of order")
        require_shape("columns", self.columns, int(self.starts[-1]))
        require_shape("values", self.values, int(self.starts[-1]))
        require_within("columns", self.columns, self.width)
