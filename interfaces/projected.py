"""A model on a basis of its modes (MATR_ASSE_GENE, VECT_ASSE_GENE)."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.container.record import Numbers, Product, Reals, require, require_shape
from mefisto.interfaces.loads import Variation


@dataclass(frozen=True)
class Projected(Product):
    """The modal matrices and loads: Φᵀ K Φ and so on, with a row for each mode.

    A matrix is its upper triangle packed by columns; an unsymmetric damping is square instead.
    """

    kind = "projected"

    cases: tuple[str, ...]
    eigenvalues: Reals  # (modes,) the diagonal of the stiffness
    stiffness: Numbers  # (modes (modes + 1)/2,)
    loads: Numbers  # (cases, modes)
    shapes: Reals  # (modes, dofs) Φᵀ, which takes modal coordinates back to the mesh
    mass: Numbers | None = None
    damping: Numbers | None = None
    variation: Variation | None = None  # the loads that vary, with patterns (patterns, modes)
    lifts: Numbers | None = None  # (cases, dofs) the static answer to fixed values: u = lifts + Φ q

    def check(self) -> None:
        """Check that every array is of the same number of modes."""
        modes = self.eigenvalues.size
        require_shape("loads", self.loads, len(self.cases), modes)
        require_shape("shapes", self.shapes, modes, None)
        for matrix in (self.stiffness, self.mass, self.damping):
            fits = matrix is None or matrix.shape in ((modes * (modes + 1) // 2,), (modes, modes))
            require(fits, "its matrices are not of as many modes as it has")

    def summary(self) -> dict[str, Any]:
        """Return the eigenvalues, which matrices there are, and the number of load cases."""
        names = ("stiffness", "damping", "mass")
        return {
            "modes": len(self.eigenvalues),
            "eigenvalues": self.eigenvalues.tolist(),
            "matrices": [name for name in names if getattr(self, name) is not None],
            "load_cases": len(self.cases),
        }
