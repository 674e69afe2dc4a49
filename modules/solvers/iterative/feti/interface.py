"""The interface problem, by projected conjugate gradients.

The unknowns are the forces t that the subdomains put on one another, one for each copy, and which
sum to zero at each equation: they are Bᵀλ for a multiplier between every two copies. With S⁺ and
the rigid modes R of the subdomains, and their condensed loads g,

    u = S⁺ (g − t) + R a,    Rᵀ (g − t) = 0,    J u = 0,

where J u is each copy's jump from the mean of its fellows, weighted by their stiffness. The
Dirichlet preconditioner is M = Jᵀ S J, and the coarse problem for a is Rᵀ M R.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.modules.solvers.iterative.feti.distributed_subdomains import DistributedSubdomains
from mefisto.modules.solvers.iterative.stopping import BALANCE, USE_DIRECT, StoppingTest

# With very small subdomains, M is blind to some sums of rigid modes. The coarse problem takes this
# much of the diagonal beside S, and so is singular only if the model is.
LUMPED = 1e-6
STALLED = 50  # steps with no gain, after which only a fresh start can help


class InterfaceProblem:
    """FETI's problem on the interface, with its Dirichlet preconditioner and coarse problem."""

    def __init__(
        self, subdomains: DistributedSubdomains, origin: Array, shares: Array, scale: Array
    ) -> None:
        """Set up the coarse problem, from the interface copies' `origin` and `shares`.

        `scale` is that of the whole system.
        """
        self.subdomains, self.shares = subdomains, shares
        self.equations, self.equation_of = np.unique(origin, return_inverse=True)
        self.scale, count = scale[self.equations], len(origin)
        self.sums = sparse.csr_array(
            (np.ones(count), (self.equation_of, np.arange(count))), (len(self.equations), count)
        )
        self.means = (self.sums * shares).tocsr()
        self.modes = subdomains.rigid_modes()
        jumps = (self.modes - self.sums.T @ (self.means @ self.modes)).tocsr()
        lumped = (LUMPED * shares / scale[origin] ** 2)[:, None] * jumps
        forces = subdomains.apply_schur_sparse(jumps) + lumped
        self.resistance = (forces - self.means.T @ (self.sums @ forces)).tocsr()  # M R
        self.coarse = _factorise_coarse(jumps.T @ forces)

    def solve(self, loads: Array, tolerance: float, limit: int) -> tuple[Array, int]:
        """Solve for each copy's motion under the condensed loads; return it and the steps taken."""
        load = self.sums @ loads
        test = StoppingTest(
            self.scale, 1 / self.scale, np.abs(load) * self.scale, tolerance, BALANCE
        )
        loads = self.shares * load[self.equation_of]
        balanced = loads - self.resistance @ self.coarse(self.modes.T @ loads)
        motions = self._solve_neumann(balanced)
        directions = images = np.empty((0, len(loads)))
        best, least, gained = np.zeros_like(load), np.inf, 0
        for step in range(limit + 1):
            mean = self.means @ motions
            forces = self.subdomains.apply_schur(motions - mean[self.equation_of])
            residual = self.sums @ forces  # of the whole model, if the interface is at `mean`
            if test.is_met(mean, residual):
                return mean[self.equation_of], step
            if (residual_norm := np.abs(residual * self.scale).max()) < least:
                best, least, gained = mean, residual_norm, step
            if step == limit or step - gained > STALLED:
                break
            direction = forces - self.shares * residual[self.equation_of]
            direction -= (images[:step] @ direction) @ directions[:step]
            direction -= self.resistance @ self.coarse(self.modes.T @ direction)
            image = self._solve_neumann(direction)
            image_jump = image - (self.means @ image)[self.equation_of]
            energy = direction @ image_jump
            if not energy or not np.isfinite(energy):
                break
            motions -= direction @ (motions - mean[self.equation_of]) / energy * image
            if step == len(directions):
                buffer = np.empty((step + 16, len(loads)))
                directions, images = np.vstack([directions, buffer]), np.vstack([images, buffer])
            directions[step], images[step] = direction, image_jump / energy
        return best[self.equation_of], step

    def _solve_neumann(self, forces: Array) -> Array:
        """Apply S⁺ to balanced forces, and add the rigid motions that leave the least jumps."""
        motions = self.subdomains.apply_pseudo_inverse(forces)
        return np.asarray(motions - self.modes @ self.coarse(self.resistance.T @ motions))


def _factorise_coarse(coarse: Any) -> Any:
    """Factorise the coarse problem, and return a function that solves it."""
    if not coarse.shape[0]:
        return lambda rhs: rhs
    try:
        return splu(coarse.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve
    except RuntimeError:
        raise NoSolution(
            f"the method feti finds nothing that holds the subdomains in place. {USE_DIRECT}"
        ) from None
