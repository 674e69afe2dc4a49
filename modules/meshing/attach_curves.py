"""Curves on a given mesh: they name the sides along them, and give those their exact shape."""

import dataclasses

import numpy as np

from mefisto.interfaces.case.drawing import Stroke
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point
from mefisto.interfaces.mesh import CurvedSides, EdgeGroup, Mesh
from mefisto.modules.geometry.curve_segments import CurveSegment, split_into_segments
from mefisto.modules.geometry.curves import find_bends
from mefisto.modules.geometry.topology import side_keys
from mefisto.modules.geometry.validity import as_complex, as_points
from mefisto.modules.meshing.line_ends import insert_line_ends
from mefisto.modules.meshing.open_cuts import open_along_sides
from mefisto.modules.meshing.trace_curves import Trace, Tracer

CUTS = ""  # the name of the group that carries the sides to be parted through subdividing
# What looks like flats on a circle: how many, among how many sides at least, how many times longer
# than any other side, and over what angle at least.
FLATS = ((1, 3, 1.9, np.pi / 6), (2, 8, 1.9, np.pi / 6), (1, 12, 3.0, 0.0), (2, 12, 3.0, 0.0))


class CurveAttacher:
    """The curves of a case, attached to the coarse mesh and again to the subdivided one."""

    def __init__(self, strokes: tuple[Stroke, ...]) -> None:
        self.strokes = strokes
        self.waiting = [
            (k, piece) for k, stroke in enumerate(strokes) for piece in split_into_segments(stroke)
        ]
        self.used: set[int] = set()
        self.strays: dict[int, Array] = {}

    def attach(self, mesh: Mesh) -> Mesh:
        """Name and shape the sides along every piece that is not yet followed from end to end."""
        if not self.waiting:
            return mesh
        tracer = Tracer(mesh, [piece for _, piece in self.waiting])
        traces = []
        for k, piece in self.waiting:
            with about(self.strokes[k].label):
                traces.append(tracer.trace(piece))
        traces = _resolve_shared_sides(mesh, traces)

        named: dict[str, list[Array]] = {}
        self.strays = {}
        for (k, piece), trace in zip(self.waiting, traces, strict=True):
            if len(trace.strays):
                self.strays[k] = mesh.vertices[trace.strays[0]]
            if len(trace.sides):
                self.used.add(k)
                for name in piece.names + (CUTS,) * self.strokes[k].cut:
                    named.setdefault(name, []).append(trace.sides)
                with about(self.strokes[k].label):
                    _refuse_flats(mesh, trace, traces)
        self.waiting = [entry for entry, t in zip(self.waiting, traces, strict=True) if not t.whole]

        traces = [trace for trace in traces if len(trace.sides)]
        vertices = mesh.vertices.copy()
        shaped = [_snap_to_curve(vertices, tracer, trace) for trace in traces if trace.piece.curve]
        for trace in traces:
            if trace.piece.curve is None:
                _straighten(vertices, trace)
                shaped.append(trace)
        groups, bends = (
            _add_named_sides(mesh.edge_groups, named),
            _add_curved_sides(mesh.bends, shaped),
        )
        return dataclasses.replace(mesh, vertices=vertices, edge_groups=groups, bends=bends)

    def finish(self, mesh: Mesh) -> Mesh:
        """Refuse a curve that misses the sides, and open the mesh along the cuts."""
        mesh = self._attach_line_ends(mesh)
        for k, stroke in enumerate(self.strokes):
            with about(stroke.label):
                if k not in self.used:
                    raise BadInput(
                        "no side of the mesh runs along this curve. Both ends of such a side lie "
                        "on it, less than half a turn apart. Check its coordinates and their units."
                    )
                if k in self.strays:
                    raise BadInput(
                        "the curve leaves the sides of the mesh at "
                        f"{format_point(self.strays[k])}, "
                        "or ends inside the next one, so only a part of it would count. End it "
                        "there, or give the mesh vertices along all of it."
                    )
        groups = list(mesh.edge_groups)
        cuts = _find_group(groups, CUTS)
        if cuts is None:
            return mesh
        sides = groups.pop(cuts).sides
        return open_along_sides(dataclasses.replace(mesh, edge_groups=tuple(groups)), sides)

    def _attach_line_ends(self, mesh: Mesh) -> Mesh:
        """Split the sides inside which a line ends, and attach the rest of that line."""
        split = mesh
        for k, piece in self.waiting:
            if piece.curve is None and (k in self.strays or k not in self.used):
                with about(self.strokes[k].label):
                    split = insert_line_ends(split, piece)
        return mesh if split is mesh else self.attach(split)


def _resolve_shared_sides(mesh: Mesh, traces: list[Trace]) -> list[Trace]:
    """Give a side whose ends lie on curves of different shapes to only one of them.

    A straight piece comes first, and a closed curve last: most of that may miss the mesh.
    """
    keys = np.concatenate([side_keys(*trace.sides.T) for trace in traces])
    sides = np.concatenate([trace.sides for trace in traces])
    counts = [len(trace.sides) for trace in traces]
    ranks = np.repeat([(trace.piece.curve is not None) + trace.closed for trace in traces], counts)
    bulges = np.concatenate([_midpoint_offsets(trace.piece, trace.spans) for trace in traces])
    chords = np.diff(as_complex(mesh.vertices[np.sort(sides)]))[:, 0]
    heights = (bulges / chords).imag
    order = np.lexsort((ranks, keys))
    best = order[np.searchsorted(keys[order], keys)]
    beaten = abs(heights - heights[best]) > 1e-3 + 0.1 * abs(heights[best])
    tied = beaten & (ranks == ranks[best])
    if tied.any():
        start, end = map(format_point, mesh.vertices[sides[tied.argmax()]])
        raise BadInput(
            f"two curves of different shapes both join the ends of the side from {start} to {end}. "
            "Shorten one to the arc that is meant, or add a vertex on it."
        )
    return [
        dataclasses.replace(trace, sides=trace.sides[~lost], spans=trace.spans[~lost])
        for trace, lost in zip(traces, np.split(beaten, np.cumsum(counts)[:-1]), strict=True)
    ]


def _midpoint_offsets(piece: CurveSegment, spans: Array) -> Array:
    """Compute the vector from the middle of each span's chord to the middle of its curve."""
    return as_complex(piece.points(spans.mean(axis=1)) - piece.points(spans).mean(axis=1))


def _refuse_flats(mesh: Mesh, trace: Trace, traces: list[Trace]) -> None:
    """Refuse a whole circle on which one or two sides are far longer than all the others.

    Nothing tells the flat of a shaft from an arc of its circle, if it is a single side. It is an
    arc if the mesh bends it already, or if an open curve among `traces` runs along it.
    """
    if not trace.closed or trace.piece.center is None:
        return
    steps = np.diff(trace.spans)[:, 0]
    order = np.argsort(-steps)
    for flats, least_sides, ratio, least_turn in FLATS:
        if len(steps) < least_sides:
            continue
        if steps[order[flats - 1]] <= max(ratio * steps[order[flats]], least_turn):
            continue
        stated = np.concatenate([mesh.bends.sides, *(t.sides for t in traces if not t.closed)])
        sides = trace.sides[order[:flats]]
        doubtful = sides[~np.isin(side_keys(*sides.T), side_keys(*stated.T))]
        if len(doubtful):
            start, end = map(format_point, mesh.vertices[doubtful[0]])
            raise BadInput(
                f"the side from {start} to {end} is far longer than the others on this circle, so "
                "it may be a flat. Add a [[curve]] along it: a `line` if it is straight, or an "
                "`arc` if it is round."
            )


def _snap_to_curve(vertices: Array, tracer: Tracer, trace: Trace) -> Trace:
    """Move vertices that rounding left beside a curve onto it, along the outline that meets it."""
    z, piece = as_complex(vertices), trace.piece
    on, first = np.unique(trace.sides, return_index=True)
    s = trace.spans.ravel()[first]
    tangents = as_complex(piece.points(s, 1))
    regular = np.isfinite(tangents) & (tangents != 0)
    on, s, tangents = on[regular], s[regular], tangents[regular]
    normals = 1j * tangents / abs(tangents)
    gaps = ((as_complex(piece.points(s)) - z[on]) / normals).real

    others = tracer.sides[tracer.outer]
    others = others[~np.isin(side_keys(*others.T), side_keys(*trace.sides.T))]
    others = np.concatenate([others, others[:, ::-1]])
    others = others[np.isin(others[:, 0], on)]
    rows, directions = np.searchsorted(on, others[:, 0]), np.diff(z[others])[:, 0]
    across = (directions / normals[rows]).real
    steep = abs(across) > 0.2 * abs(directions)
    moves = normals.copy()
    moves[rows[steep]] = directions[steep] / across[steep]

    moves *= np.where(abs(gaps) > _rounding_error(z[on]), gaps, 0)
    z[on] += moves
    shifts = np.zeros(len(z))
    shifts[on] = np.clip(s + (moves / tangents).real, *_parameter_limits(trace)) - s
    return dataclasses.replace(trace, spans=trace.spans + shifts[trace.sides])


def _parameter_limits(trace: Trace) -> tuple[float, float]:
    """Return the range within which a traced vertex's parameter s must stay."""
    low, high = sorted(trace.piece.span)
    return (-np.inf, np.inf) if trace.piece.center else (low, max(high, trace.spans.max()))


def _straighten(vertices: Array, trace: Trace) -> None:
    """Line the vertices up between the outermost two, or every one would be a slight corner."""
    z, on = as_complex(vertices), np.unique(trace.sides)
    start, end = z[trace.sides.ravel()[[trace.spans.argmin(), trace.spans.argmax()]]]
    normal = 1j * (end - start) / abs(end - start)
    gaps = ((start - z[on]) / normal).real
    vertices[on] += as_points(normal * np.where(abs(gaps) > _rounding_error(z[on]), gaps, 0))


def _rounding_error(z: Array) -> float:
    """Bound the rounding error of these complex coordinates."""
    return 8 * float(np.spacing(abs(z).max(initial=0)))


def _find_group(groups: list[EdgeGroup], name: str) -> int | None:
    """Find the index of the edge group with this name, or None."""
    matches = (k for k, group in enumerate(groups) if group.name == name)
    return next((k for k in matches if name != CUTS or groups[k].number is None), None)


def _add_named_sides(
    old: tuple[EdgeGroup, ...], named: dict[str, list[Array]]
) -> tuple[EdgeGroup, ...]:
    """Add the named sides to the edge groups. A curve with the name of a group adds to it."""
    groups = list(old)
    for name, parts in named.items():
        k = _find_group(groups, name)
        if k is None:
            k = len(groups)
            groups.append(EdgeGroup(name, None, np.empty((0, 2), np.int32)))
        sides = np.concatenate([groups[k].sides, *parts])
        sides = sides[np.unique(side_keys(*sides.T), return_index=True)[1]]
        lone = np.setdiff1d(groups[k].vertices, sides)
        groups[k] = dataclasses.replace(groups[k], sides=sides, vertices=lone)
    return tuple(groups)


def _add_curved_sides(old: CurvedSides, traces: list[Trace]) -> CurvedSides:
    """Give the traced sides the shapes of their curves, in place of those that they had."""
    if not traces:
        return old
    curved = [(trace.piece.curve, trace) for trace in traces if trace.piece.curve is not None]
    curves = tuple(dict.fromkeys([*old.curves, *(curve for curve, _ in curved)]))
    number = {curve: k for k, curve in enumerate(curves)}
    renumbered = np.append(
        [number[curve] for curve in old.curves], len(curves) + np.arange(len(old.polynomials))
    )
    replaced = find_bends(old, np.concatenate([trace.sides for trace in traces]))
    kept = np.setdiff1d(np.arange(len(old.sides)), replaced)
    sides = np.concatenate([old.sides[kept], *(trace.sides for _, trace in curved)])
    spans = np.concatenate([old.spans[kept], *(trace.spans for _, trace in curved)])
    carriers = np.concatenate(
        [renumbered[old.carriers[kept]], *(np.full(len(t.sides), number[c]) for c, t in curved)]
    )
    _, once = np.unique(side_keys(*sides.T), return_index=True)
    return CurvedSides(sides[once], carriers[once], spans[once], curves, old.polynomials)
