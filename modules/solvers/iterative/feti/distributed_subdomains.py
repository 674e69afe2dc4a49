"""All the subdomains, in a run for each rank."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import Numbering, Pattern
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.linalg.distributed_blocks import at_hand, rows_for
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.direct import multifrontal
from mefisto.modules.solvers.iterative.feti.subdomains import Subdomains
from mefisto.modules.solvers.iterative.feti.tearing import Tearing

LEAST_SHARE = 1e-16


def shares_of(numbering: Numbering, system: System, tearing: Tearing) -> Array:
    """Each copy's part of its equation's diagonal. They add up to 1, and follow the materials."""
    own = np.zeros(len(tearing.origin) + 1)
    start = 0
    for group in system.blocks:
        count, size = group.equations.shape
        copies = tearing.members[start : start + count * size]
        diagonal = np.arange(size) * np.arange(3, size + 3) // 2
        np.add.at(own, copies, np.abs(group.values[:, diagonal]).ravel())
        start += count * size
    origin = tearing.origin
    own = np.where(system.hollow[origin], 1, own[:-1] * system.scale[origin] ** 2 + LEAST_SHARE)
    return np.asarray(own / np.bincount(origin, own, numbering.equations)[origin])


def run_plan(torn: Numbering, interface: Array) -> Plan:
    """That of the multifrontal method for a run of subdomains, with their springs."""
    pattern = Pattern(torn.equations, (*torn.pattern.groups, interface[:, None].astype(np.int32)))
    return multifrontal.prepare(dataclasses.replace(torn, pattern=pattern), Storage())


@dataclass(frozen=True)
class Crew:
    team: mpi.Team[Subdomains | None]  # a rank may be left with no subdomain
    copies: list[slice]  # by rank
    interface: list[slice]

    @classmethod
    def factorising(
        cls, numbering: Numbering, system: System, tearing: Tearing, shares: Array
    ) -> Self:
        runs = tearing.runs(numbering)
        copies, interface = _slices(tearing, runs)

        def arguments(rank: int) -> tuple[Any, ...]:
            first, last = runs[rank : rank + 2]
            if first == last:
                return ()
            torn, rows = tearing.run(numbering, first, last)
            origin = tearing.origin[copies[rank]]
            blocks = zip(system.blocks, rows, strict=True)
            values = [rows_for(rank, group.values, kept) for group, kept in blocks]
            own = dataclasses.replace(
                system,
                blocks=(),
                scale=system.scale[origin] / np.sqrt(shares[copies[rank]]),
                hollow=system.hollow[origin],
                rim=(),
            )
            outer = tearing.interface[interface[rank]] - copies[rank].start
            plan = run_plan(torn, outer)
            return torn.pattern.groups, values, own, plan, outer, tearing.widths[first:last]

        return cls(mpi.Team(_factorised, arguments), copies, interface)

    @classmethod
    def restoring(cls, tearing: Tearing, arrays: dict[str, Array]) -> Self:
        """From the arrays of a factor that one rank made. The first rank takes them all."""
        runs = np.minimum(np.arange(mpi.count() + 1), 1) * len(tearing.widths)
        team = mpi.Team(_restored, lambda rank: ({} if rank else arrays,))
        return cls(team, *_slices(tearing, runs))

    def rigid_modes(self) -> Any:
        return sparse.block_diag(self._each(Subdomains.rigid_modes, lambda rank: ()), "csr")

    def forces(self, motions: Array) -> Array:
        return self._on_interface(Subdomains.forces, motions)

    def motions(self, forces: Array) -> Array:
        return self._on_interface(Subdomains.motions, forces)

    def forces_of_columns(self, motions: Any) -> Any:
        parts = self._each(Subdomains.forces_of_columns, lambda r: (motions[self.interface[r]],))
        return sparse.vstack(parts, "csr")

    def condensed(self, loads: Array) -> Array:
        return np.hstack(self._each(Subdomains.condensed, lambda r: (loads[:, self.copies[r]],)))

    def inside(self, loads: Array, condensed: Array, motions: Array) -> Array:
        def arguments(rank: int) -> tuple[Array, ...]:
            outer = self.interface[rank]
            return loads[:, self.copies[rank]], condensed[:, outer], motions[:, outer]

        return np.hstack(self._each(Subdomains.inside, arguments))

    def _on_interface(self, work: Callable[..., Array], vector: Array) -> Array:
        return np.hstack(self._each(work, lambda r: (vector[None, self.interface[r]],))).ravel()

    def _each(self, work: Callable[..., Any], arguments: mpi.Arguments) -> list[Any]:
        results = self.team.each(_unless_idle, lambda rank: (work, *arguments(rank)))
        return [each for each in results if each is not None]


def _slices(tearing: Tearing, runs: Array) -> tuple[list[slice], list[slice]]:
    copies, interface = tearing.starts[runs], np.append(0, np.cumsum(tearing.widths))[runs]
    return list(map(slice, copies, copies[1:])), list(map(slice, interface, interface[1:]))


def _factorised(*arguments: Any) -> Subdomains | None:
    if not arguments:
        return None
    groups, values, system, plan, interface, widths = arguments
    system = dataclasses.replace(system, blocks=tuple(map(Blocks, groups, map(at_hand, values))))
    return Subdomains.factorised(plan, system, interface, widths)


def _restored(arrays: dict[str, Array]) -> Subdomains | None:
    return Subdomains(arrays) if arrays else None


def _unless_idle(own: Subdomains | None, work: Callable[..., Any], *arguments: Any) -> Any:
    return work(own, *arguments) if own else None
