"""The subdomains that one rank holds: their factors, and their stiffness seen from the interface.

Each is factorised once, with a spring on every equation of its interface, so that none floats. Its
last front is then S + springs, where S is its Schur complement. The eigenvectors of S with no
stiffness are the rigid modes, whatever the physics, and the others give the pseudo-inverse S⁺.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.linalg.blocks import PARALLEL_FROM
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.runtime.threads import parallel_for
from mefisto.modules.solvers.direct.multifrontal.factorisation import factorise_fronts
from mefisto.modules.solvers.direct.multifrontal.substitution import MultifrontalSolver
from mefisto.modules.solvers.direct.multifrontal.tree import FIRST, AssemblyTree

RIGID = 1e-11  # a scaled eigenvalue. A true stiffness below it is made up for by refinement


@dataclass(frozen=True)
class Subdomains:
    """One rank's factorised subdomains, with their Schur complements and rigid modes.

    Vectors are rows, with a column for each copy, or for each copy on the interface.
    """

    arrays: dict[str, Array]  # all that there is to store

    @classmethod
    def factorise(cls, plan: Plan, system: System, interface: Array, widths: Array) -> Self:
        """Add springs to a system's interface, factorise it, and find each S, S⁺ and rigid mode."""
        scale = system.scale[interface]
        springs = np.where(system.hollow[interface], -1, 1) / scale**2
        blocks = (*system.blocks, Blocks(interface[:, None], springs[:, None]))
        tree = AssemblyTree(**plan.arrays)
        factor = factorise_fronts(tree, dataclasses.replace(system, blocks=blocks))[0]
        signs = np.ones(system.equations)
        signs[factor["negative"]] = -1
        front_at = np.zeros(system.equations, np.int32)
        front_at[tree.fronts[:, FIRST]] = np.arange(len(tree.fronts))
        squares = np.empty((2, int((widths**2).sum())))
        arrays = {"interface": interface, "widths": widths, "springs": springs, "squares": squares}
        subdomains = cls(plan.arrays | factor | arrays)
        modes = [np.empty((0, width)) for width in widths]

        def condense(index: int) -> None:
            if not widths[index]:
                return
            span, (stiffness, flexibility) = subdomains._spans[index], subdomains._squares[index]
            front = front_at[interface[span.start]]
            upper = np.zeros_like(stiffness)
            columns = factor["lower"][tree.columns[front] : tree.columns[front + 1]]
            upper[np.tri(len(upper), dtype=bool).T] = columns
            np.fill_diagonal(upper, 1 / upper.diagonal())
            stiffness[:] = (upper.T * signs[interface[span]]) @ upper - np.diag(springs[span])
            values, vectors = np.linalg.eigh(stiffness * np.outer(scale[span], scale[span]))
            vectors *= scale[span, None]
            rigid = np.abs(values) < RIGID
            flexibility[:] = (vectors / np.where(rigid, np.inf, values)) @ vectors.T
            modes[index] = vectors[:, rigid].T

        with limit_blas_threads():
            parallel_for(condense, len(widths))
        subdomains.arrays["modes"] = np.concatenate([rigid_modes.ravel() for rigid_modes in modes])
        subdomains.arrays["floating"] = np.array([len(rigid_modes) for rigid_modes in modes])
        return subdomains

    def rigid_modes(self) -> Any:
        """Return the rigid modes R, as a sparse matrix (interface, modes)."""
        widths, floating = self.arrays["widths"], self.arrays["floating"]
        pieces = np.split(self.arrays["modes"], np.cumsum(widths * floating)[:-1])
        shapes = zip(pieces, floating, widths, strict=True)
        return sparse.block_diag(
            [sparse.coo_array(piece.reshape(count, width).T) for piece, count, width in shapes],
            "csr",
        )

    def apply_schur(self, motions: Array) -> Array:
        """Compute S u, which solves the Dirichlet problems."""
        return self._multiply(0, motions)

    def apply_pseudo_inverse(self, forces: Array) -> Array:
        """Compute S⁺ f, which solves the Neumann problems."""
        return self._multiply(1, forces)

    def apply_schur_sparse(self, motions: Any) -> Any:
        """Compute S U, for a sparse U of which each subdomain meets few columns."""
        parts = []
        with limit_blas_threads():
            for span, (stiffness, _) in zip(self._spans, self._squares, strict=True):
                rows = motions[span]
                columns = np.unique(rows.indices)
                values = stiffness @ rows[:, columns].toarray()
                layout = (np.tile(columns, len(values)), len(columns) * np.arange(len(values) + 1))
                parts.append(sparse.csr_array((values.ravel(), *layout), rows.shape))
        return sparse.vstack(parts, "csr")

    def condense_loads(self, loads: Array) -> Array:
        """Condense loads onto the interface: find those there that move it as these do."""
        return self._apply_with_springs(self._solver.solve(loads)[:, self.arrays["interface"]])

    def recover_interior(self, loads: Array, condensed: Array, motions: Array) -> Array:
        """Solve for every copy under these loads, with the interface at `motions`."""
        loads = loads.copy()
        loads[:, self.arrays["interface"]] += self._apply_with_springs(motions) - condensed
        return self._solver.solve(loads)

    def _apply_with_springs(self, motions: Array) -> Array:
        """Compute (S + springs) u."""
        return np.asarray(self.apply_schur(motions) + self.arrays["springs"] * motions)

    def _multiply(self, which: int, rows: Array) -> Array:
        """Multiply rows on the interface by S (`which` is 0) or by S⁺ (1), on threads."""
        images = np.empty_like(rows)
        tasks = 1 + min(self.arrays["squares"].shape[1] // (4 * PARALLEL_FROM), 15)

        def multiply(task: int) -> None:
            for span, pair in zip(
                self._spans[task::tasks], self._squares[task::tasks], strict=True
            ):
                images[:, span] = rows[:, span] @ pair[which]

        with limit_blas_threads():
            parallel_for(multiply, tasks)
        return images

    @cached_property
    def _solver(self) -> MultifrontalSolver:
        """The multifrontal solver of all these subdomains, with their springs."""
        arrays = self.arrays
        return MultifrontalSolver(
            AssemblyTree(arrays["fronts"], arrays["rows"], arrays["blocks"]), arrays
        )

    @cached_property
    def _spans(self) -> list[slice]:
        """Each subdomain's slice of the interface."""
        ends = np.cumsum(self.arrays["widths"]).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def _squares(self) -> list[tuple[Array, Array]]:
        """S and S⁺ of each subdomain."""
        widths = self.arrays["widths"]
        pieces = np.hsplit(self.arrays["squares"], np.cumsum(widths**2)[:-1])
        return [
            (pair[0].reshape(width, width), pair[1].reshape(width, width))
            for pair, width in zip(pieces, widths, strict=True)
        ]
