"""Loads in which space and time do not separate, as a moving source, with their true totals.

Most steps take the load at their stations. One in which it switches, peaks, or sweeps past what
the stations see, is integrated in time by Simpson's rule, and treated as in `in_time`.
"""

import dataclasses
import heapq
from functools import cached_property
from itertools import pairwise

import numpy as np

from mefisto.interfaces.case.analysis import TRBDF2_STAGE, Stations
from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.intervals import Interval, bound
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.assembly import assemble_vector
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.parametric_terms import freeze_term
from mefisto.modules.fem.quadrature.adaptive import NAMES, AdaptivePatch
from mefisto.modules.fem.quadrature.in_time import NO_STEPS, NUDGE, is_short, subdivide_steps
from mefisto.modules.fem.space import Space

MAX_PIECES = 256  # of a step, by each test
STRAIGHT = 2e-3  # of the load: how far its total at the inner station may be from the chord
TOLERANCE = 5e-4  # of a step's total

Span = tuple[float, float]


@dataclasses.dataclass
class MovingLoad:
    """A term whose integrand is resolved, and holds the time."""

    space: Space
    zones: MaterialRegions
    term: Term
    sites: IntegrationDomain
    stations: Stations

    def sample(self) -> tuple[Array, Array]:
        """Give the vectors (stations, dofs) that the scheme is to see, and the abrupt steps."""
        times = self.stations.values
        has_switch = any(node.op in tree.COMPARISONS for node in tree.nodes(self._integrand))
        nudge = NUDGE * times[2] * has_switch
        vectors = np.array([self._assemble(time - nudge if time else nudge) for time in times])
        if not any(is_short(self._features, times[-1], box) for box, _ in self._cells):
            return vectors, NO_STEPS
        totals, typical = vectors @ self._units, abs(vectors) @ self._units
        typical, abrupt = typical.sum(axis=1).mean(), []
        start = vectors[0]  # as it truly is, whatever the step before has left there
        for step, spans in enumerate(self._cut_steps()):
            first, inner, last = 2 * step, 2 * step + 1, 2 * step + 2
            share = (times[inner] - times[first]) / times[2]
            bend = abs(totals[inner] - (1 - share) * totals[first] - share * totals[last]).sum()
            is_abrupt = len(spans) > 1 or bend > 0.2 * typical
            is_shifted, end = not np.array_equal(start, vectors[first]), vectors[last].copy()
            if is_abrupt or bend > STRAIGHT * typical or (step == 0 and self._varies(totals)):
                middle = times[first] + 2 * TRBDF2_STAGE * times[2]
                before = [(a, min(b, middle)) for a, b in spans if a < middle]
                after = [(max(a, middle), b) for a, b in spans if b > middle]
                opening, closing = (self._integrate(part, typical) for part in (before, after))
                if is_abrupt:
                    vectors[last] = closing / (times[last] - middle)
                earlier = ((opening + closing) / times[2] - TRBDF2_STAGE * vectors[last]) / (
                    1 - TRBDF2_STAGE
                )
                vectors[inner] = 2 * earlier - vectors[first] if step else earlier
                is_abrupt |= step == 0
            else:
                vectors[inner] += start - vectors[first]
            abrupt += [step] * bool(is_abrupt or is_shifted)
            start = end
        return vectors, np.array(abrupt, int)

    @staticmethod
    def _varies(totals: Array) -> bool:
        """Tell whether the total changes in the first step, which may be of the first order."""
        return bool(abs(totals[2] - totals[0]).sum() > STRAIGHT * abs(totals).sum(axis=1).mean())

    @cached_property
    def _integrand(self) -> Expr:
        """The term's integrand, in the fields."""
        return self.zones.resolve(parse(self.term.integrand), 0)

    @cached_property
    def _features(self) -> list[Expr]:
        """The parts of the coefficients that may be narrow, in space or in time."""
        return list_features(expand_bilinear(self._integrand).values(), [*NAMES, "time"])

    @cached_property
    def _units(self) -> Array:
        """The columns (dofs, unknowns) that sum a vector to the total of each unknown."""
        return np.array([self.space.unit(name) for name in self.space.unknowns], float).T

    @cached_property
    def _cells(self) -> list[tuple[dict[str, Interval], Array]]:
        """The bounds of the position in the sites, and their sizes, chunk by chunk."""
        samples = [sample for sample, _ in iterate_chunks(self.space, self.sites)]
        if self.sites.reference is not None:
            x, y = samples[0].mapping.xy[:, 0, 0]
            return [({"x": Interval(x, x), "y": Interval(y, y)}, np.ones(1))]
        patches = [AdaptivePatch(sample, self._features) for sample in samples]
        return [(patch.enclose(), patch.sizes) for patch in patches]

    def _assemble(self, time: float) -> Array:
        """Integrate the load over its sites at one time."""
        frozen = freeze_term(self.term, "time", time)
        return assemble_vector(self.space, self.zones, [frozen], self.sites)

    def _bound_sweep(self, start: float, end: float) -> Array:
        """Bound the integrals (2, features) of the roughness, and of the greatest value in time."""
        sums = np.zeros((2, len(self._features)))
        for box, sizes in self._cells:
            for index, feature in enumerate(self._features):
                bounds = bound(feature, {**box, "time": Interval(start, end)})
                sums[:, index] += np.sum(bounds.roughness * sizes), np.sum(bounds.greatest * sizes)
        return sums

    def _is_seen(self, start: float, end: float) -> bool:
        """Tell whether the load covers no more in a span than at its ends and its middle."""
        start, end = start + NUDGE * (end - start), end - NUDGE * (end - start)
        roughness, swept = self._bound_sweep(start, end)
        if (roughness <= 1e-3 * swept).all():
            return True
        seen = sum(self._bound_sweep(time, time)[1] for time in (start, (start + end) / 2, end))
        return bool((swept <= 1.001 * seen + 1e-30).all())

    def _cut_steps(self) -> list[list[Span]]:
        """Cut each step into spans in which three instants show all that the load does."""
        limits = self.stations.values[::2]
        cuts = [{start, end} for start, end in pairwise(limits)]
        if switches := list_features(self._features, ["time"]):
            pieces = subdivide_steps(switches, limits, 1e-4)
            for step, fraction in zip(pieces.owners, pieces.low[:, 0], strict=True):
                cuts[step].add(limits[step] + fraction * limits[1])
        steps = []
        for times in cuts:
            pending, spans = list(pairwise(sorted(times))), list[Span]()
            while pending:
                start, end = pending.pop(0)
                if len(spans) + len(pending) >= MAX_PIECES or self._is_seen(start, end):
                    spans.append((start, end))
                else:
                    pending += [(start, (start + end) / 2), ((start + end) / 2, end)]
            steps.append(spans)
        return steps

    def _integrate(self, spans: list[Span], typical: float) -> Array:
        """Integrate over some spans of time, halving the one where the total bends most."""
        vectors: dict[float, Array] = {}
        first, last = min(spans)[0], max(spans)[1]
        nudge = NUDGE * (last - first)

        def apply_simpson(start: float, end: float) -> tuple[float, float, float, Array]:
            times = start, (start + end) / 2, end
            for time in set(times) - vectors.keys():
                vectors[time] = self._assemble(min(max(time, first + nudge), last - nudge))
            a, b, c = (vectors[time] * (end - start) for time in times)
            return -abs((a - 2 * b + c) @ self._units).sum() / 6, start, end, (a + 4 * b + c) / 6

        heap = sorted(apply_simpson(*span) for span in spans)
        for _ in range(MAX_PIECES):
            total = np.sum([piece[3] for piece in heap], axis=0)
            scale = max((abs(total) @ self._units).sum(), 0.1 * typical * (last - first))
            if -heap[0][0] <= TOLERANCE * scale / 2:
                break
            _, start, end, _ = heapq.heappop(heap)
            for half in (start, (start + end) / 2), ((start + end) / 2, end):
                heapq.heappush(heap, apply_simpson(*half))
        return np.asarray(total)
