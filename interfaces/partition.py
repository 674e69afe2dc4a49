"""The subdomains, as sets of cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import (
    Indices,
    Product,
    require,
    require_shape,
    require_within,
)


@dataclass(frozen=True)
class Partition(Product):
    """A domain decomposition: the subdomain of each cell."""

    kind = "partition"

    of_cells: Indices  # (cells,) the subdomain of each, counted from 0

    def check(self) -> None:
        """Check that every subdomain has a cell."""
        require_shape("of_cells", self.of_cells, None)
        require_within("of_cells", self.of_cells, len(self.of_cells))
        require(self.of_cells.size and np.bincount(self.of_cells).all(), "a subdomain has no cell")

    def summary(self) -> dict[str, Any]:
        """Return the number of subdomains, and the cells of the smallest and the largest."""
        sizes = np.bincount(self.of_cells)
        return {
            "subdomains": len(sizes),
            "fewest_cells": int(sizes.min()),
            "most_cells": int(sizes.max()),
        }
