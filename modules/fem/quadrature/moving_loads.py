"""Loads in which space and time do not separate, as a moving source, with their true totals.

Most steps take the load at their stations. One in which it switches, peaks, or sweeps past what
the stations see, is integrated in time by Simpson's rule, and treated as in `in_time`.
"""

import dataclasses
import heapq
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from mefisto.interfaces.case.analysis import TRBDF2_STAGE, Stations
from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.intervals import Interval, bound
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.assembly import assemble_vector
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.form import Form, compile_form
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.parametric_terms import freeze_term
from mefisto.modules.fem.quadrature.adaptive import NAMES, AdaptivePatch
from mefisto.modules.fem.quadrature.in_time import NO_STEPS, NUDGE, is_short, subdivide_steps
from mefisto.modules.fem.quadrature.instants import MAX_PAIRS, assemble_at_instants
from mefisto.modules.fem.quadrature.time_rows import find_time_rows, interpolate_in_time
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
        if self.term.bounds:
            self._check(nudge)
        vectors = self._assemble(np.where(times > 0, times - nudge, nudge))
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
    def _form(self) -> Form:
        """The compiled term, whose coefficients still hold the time."""
        return compile_form([self.term], self.space, self.zones, self.sites)

    @cached_property
    def _rows(self) -> Array | None:
        """The times between which the load is linear, if they are fewer than the stations."""
        rows, times = find_time_rows(self._integrand), self.stations.values
        if rows is None:
            return None
        rows = np.unique(np.r_[0, rows.clip(0, times[-1]), times[-1]])
        return rows if len(rows) < len(times) else None

    @cached_property
    def _row_vectors(self) -> Array:
        """The load's vectors (rows, dofs) at those times."""
        assert self._rows is not None
        return assemble_at_instants(self._form, self._rows)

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

    def _assemble(self, times: Array) -> Array:
        """Integrate the load over its sites at some times, into vectors (times, dofs)."""
        try:
            if self._rows is None:
                return assemble_at_instants(self._form, times)
            return interpolate_in_time(self._rows, self._row_vectors, times)
        except BadInput:
            for time in times:
                self._check(time)
            raise

    def _check(self, time: float) -> None:
        """Refuse a load that is unsound at one time, with a message that names the time."""
        assemble_vector(self.space, self.zones, [freeze_term(self.term, "time", time)], self.sites)

    def _bound_sweep(self, starts: Array, ends: Array) -> Array:
        """Bound the integrals (2, features, spans) of the roughness and of the greatest value."""
        sums = np.zeros((2, len(self._features), len(starts)))
        for box, sizes in self._cells:
            count = 1 + MAX_PAIRS // len(sizes)
            for slab in (slice(first, first + count) for first in range(0, len(starts), count)):
                swept = {**box, "time": Interval(starts[slab, None], ends[slab, None])}
                for index, feature in enumerate(self._features):
                    bounds = bound(feature, swept)
                    sums[0, index, slab] += np.sum(bounds.roughness * sizes, axis=-1)
                    sums[1, index, slab] += np.sum(bounds.greatest * sizes, axis=-1)
        return sums

    def _are_seen(self, starts: Array, ends: Array) -> Array:
        """Flag the spans in which the load covers no more than at their ends and their middles."""
        starts, ends = starts + NUDGE * (ends - starts), ends - NUDGE * (ends - starts)
        roughness, swept = self._bound_sweep(starts, ends)
        is_seen = (roughness <= 1e-3 * swept).all(axis=0)
        instants = np.linspace(starts, ends, 3)[:, ~is_seen]
        seen = sum(self._bound_sweep(times, times)[1] for times in instants)
        is_seen[~is_seen] = (swept[:, ~is_seen] <= 1.001 * seen + 1e-30).all(axis=0)
        return np.asarray(is_seen)

    def _cut_steps(self) -> list[list[Span]]:
        """Cut each step into spans in which three instants show all that the load does."""
        limits = self.stations.values[::2]
        cuts = [{start, end} for start, end in pairwise(limits)]
        if self._rows is not None:  # the stations see a lone kink, but not what two enclose
            inner = [self._rows[(self._rows > a) & (self._rows < b)] for a, b in pairwise(limits)]
            cuts = [
                at | set(rows if len(rows) > 1 else ())
                for at, rows in zip(cuts, inner, strict=True)
            ]
            return [list(pairwise(sorted(at))) for at in cuts]
        if switches := list_features(self._features, ["time"]):
            pieces = subdivide_steps(switches, limits, 1e-4)
            for step, fraction in zip(pieces.owners, pieces.low[:, 0], strict=True):
                cuts[step].add(limits[step] + fraction * limits[1])
        pending = [(step, *span) for step, at in enumerate(cuts) for span in pairwise(sorted(at))]
        counts, steps = [len(at) - 1 for at in cuts], [list[Span]() for _ in cuts]
        while pending:
            spans, pending = pending, []
            are_seen = self._are_seen(*np.array(spans).T[1:])
            for (step, start, end), is_seen in zip(spans, are_seen, strict=True):
                if is_seen or counts[step] >= MAX_PIECES:
                    steps[step].append((start, end))
                else:
                    counts[step] += 1
                    pending += [(step, start, (start + end) / 2), (step, (start + end) / 2, end)]
        return steps

    def _integrate(self, spans: list[Span], typical: float) -> Array:
        """Integrate over some spans of time, halving the one where the total bends most."""
        vectors: dict[float, Array] = {}
        first, last = min(spans)[0], max(spans)[1]
        nudge = NUDGE * (last - first)

        def apply_simpson(parts: list[Span]) -> Iterator[tuple[float, float, float, Array]]:
            triples = [(start, (start + end) / 2, end) for start, end in parts]
            fresh = sorted({time for triple in triples for time in triple} - vectors.keys())
            inside = np.clip(fresh, first + nudge, last - nudge)
            vectors.update(zip(fresh, self._assemble(inside), strict=True))
            for start, middle, end in triples:
                a, b, c = (vectors[time] * (end - start) for time in (start, middle, end))
                yield -abs((a - 2 * b + c) @ self._units).sum() / 6, start, end, (a + 4 * b + c) / 6

        heap = sorted(apply_simpson(spans))
        for _ in range(MAX_PIECES):
            total = np.sum([piece[3] for piece in heap], axis=0)
            scale = max((abs(total) @ self._units).sum(), 0.1 * typical * (last - first))
            if -heap[0][0] <= TOLERANCE * scale / 2:
                break
            _, start, end, _ = heapq.heappop(heap)
            for half in apply_simpson([(start, (start + end) / 2), ((start + end) / 2, end)]):
                heapq.heappush(heap, half)
        return np.asarray(total)
