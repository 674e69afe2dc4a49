"""All the subdomains, in a run for each rank."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.linalg.distributed_blocks import resolve_local_rows, select_rows_for_rank
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.direct import multifrontal
from mefisto.modules.solvers.iterative.feti.subdomains import Subdomains
from mefisto.modules.solvers.iterative.feti.tearing import Tearing

MIN_SHARE = 1e-16


def compute_stiffness_weights(numbering: Numbering, system: System, tearing: Tearing) -> Array:
    """Compute each copy's share of its equation's diagonal (stiffness scaling).

    The shares of an equation add up to 1, and follow the materials.
    """
    weights = np.zeros(len(tearing.origin) + 1)
    start = 0
    for group in system.blocks:
        count, size = group.equations.shape
        copies = tearing.members[start : start + count * size]
        diagonal = np.arange(size) * np.arange(3, size + 3) // 2
        np.add.at(weights, copies, np.abs(group.values[:, diagonal]).ravel())
        start += count * size
    origin = tearing.origin
    weights = np.where(
        system.hollow[origin], 1, weights[:-1] * system.scale[origin] ** 2 + MIN_SHARE
    )
    return np.asarray(weights / np.bincount(origin, weights, numbering.equations)[origin])


def plan_subdomains(torn: Numbering, interface: Array) -> Plan:
    """Plan the multifrontal factorisation of a run of subdomains, with their springs."""
    pattern = BlockPattern(
        torn.equations, (*torn.pattern.groups, interface[:, None].astype(np.int32))
    )
    return multifrontal.prepare(dataclasses.replace(torn, pattern=pattern), Storage())


@dataclass(frozen=True)
class DistributedSubdomains:
    """The operations of `Subdomains` over all the ranks, on vectors that the first rank holds."""

    team: mpi.Team[Subdomains | None]  # a rank may be left with no subdomain
    copies: list[slice]  # by rank
    interface: list[slice]

    @classmethod
    def factorise(
        cls, numbering: Numbering, system: System, tearing: Tearing, shares: Array
    ) -> Self:
        """Send each rank its run of subdomains, and have it factorise them."""
        runs = tearing.rank_starts(numbering)
        copies, interface = _slice_by_rank(tearing, runs)

        def arguments(rank: int) -> tuple[Any, ...]:
            first, last = runs[rank : rank + 2]
            if first == last:
                return ()
            torn, rows = tearing.extract_subdomains(numbering, first, last)
            origin = tearing.origin[copies[rank]]
            blocks = zip(system.blocks, rows, strict=True)
            values = [select_rows_for_rank(rank, group.values, kept) for group, kept in blocks]
            local_system = dataclasses.replace(
                system,
                blocks=(),
                scale=system.scale[origin] / np.sqrt(shares[copies[rank]]),
                hollow=system.hollow[origin],
                rim=(),
            )
            outer = tearing.interface[interface[rank]] - copies[rank].start
            plan = plan_subdomains(torn, outer)
            return (
                torn.pattern.groups,
                values,
                local_system,
                plan,
                outer,
                tearing.widths[first:last],
            )

        return cls(mpi.Team(_factorise_on_rank, arguments), copies, interface)

    @classmethod
    def restore(cls, tearing: Tearing, arrays: dict[str, Array]) -> Self:
        """Restore the arrays of a factor that one rank made. The first rank takes them all."""
        runs = np.minimum(np.arange(mpi.count() + 1), 1) * len(tearing.widths)
        team = mpi.Team(_restore_on_rank, lambda rank: ({} if rank else arrays,))
        return cls(team, *_slice_by_rank(tearing, runs))

    def rigid_modes(self) -> Any:
        """Gather the rigid modes R, as a sparse matrix (interface, modes)."""
        return sparse.block_diag(self._call_all(Subdomains.rigid_modes, lambda rank: ()), "csr")

    def apply_schur(self, motions: Array) -> Array:
        """Apply the Schur complements S to a vector on the interface."""
        return self._apply_on_interface(Subdomains.apply_schur, motions)

    def apply_pseudo_inverse(self, forces: Array) -> Array:
        """Apply the pseudo-inverses S⁺ to a vector on the interface."""
        return self._apply_on_interface(Subdomains.apply_pseudo_inverse, forces)

    def apply_schur_sparse(self, motions: Any) -> Any:
        """Apply the Schur complements S to the columns of a sparse matrix."""
        parts = self._call_all(
            Subdomains.apply_schur_sparse, lambda r: (motions[self.interface[r]],)
        )
        return sparse.vstack(parts, "csr")

    def condense_loads(self, loads: Array) -> Array:
        """Condense loads (cases, copies) onto the interface."""
        return np.hstack(
            self._call_all(Subdomains.condense_loads, lambda r: (loads[:, self.copies[r]],))
        )

    def recover_interior(self, loads: Array, condensed: Array, motions: Array) -> Array:
        """Solve for every copy under these loads, with the interface at `motions`."""

        def arguments(rank: int) -> tuple[Array, ...]:
            outer = self.interface[rank]
            return loads[:, self.copies[rank]], condensed[:, outer], motions[:, outer]

        return np.hstack(self._call_all(Subdomains.recover_interior, arguments))

    def _apply_on_interface(self, work: Callable[..., Array], vector: Array) -> Array:
        """Apply a method of `Subdomains` to each rank's part of an interface vector."""
        return np.hstack(self._call_all(work, lambda r: (vector[None, self.interface[r]],))).ravel()

    def _call_all(self, work: Callable[..., Any], arguments: mpi.Arguments) -> list[Any]:
        """Call `work` on every rank that has subdomains, and list the results."""
        results = self.team.call_all(_call_unless_idle, lambda rank: (work, *arguments(rank)))
        return [result for result in results if result is not None]


def _slice_by_rank(tearing: Tearing, runs: Array) -> tuple[list[slice], list[slice]]:
    """Return each rank's slice of all the copies, and its slice of those on the interface."""
    copies, interface = tearing.starts[runs], np.append(0, np.cumsum(tearing.widths))[runs]
    return list(map(slice, copies, copies[1:])), list(map(slice, interface, interface[1:]))


def _factorise_on_rank(*arguments: Any) -> Subdomains | None:
    """Factorise this rank's subdomains. A rank that has none gets no arguments."""
    if not arguments:
        return None
    groups, values, system, plan, interface, widths = arguments
    system = dataclasses.replace(
        system, blocks=tuple(map(Blocks, groups, map(resolve_local_rows, values)))
    )
    return Subdomains.factorise(plan, system, interface, widths)


def _restore_on_rank(arrays: dict[str, Array]) -> Subdomains | None:
    """Restore this rank's subdomains from their arrays, if it has any."""
    return Subdomains(arrays) if arrays else None


def _call_unless_idle(
    subdomains: Subdomains | None, work: Callable[..., Any], *arguments: Any
) -> Any:
    """Call `work` on this rank's subdomains, or return None if it has none."""
    return work(subdomains, *arguments) if subdomains else None
