"""The results that go into a file, and the names of their arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.errors import BadInput, excerpt, warn
from mefisto.interfaces.record import Array
from mefisto.modules.forms.amplitudes import is_linear
from mefisto.modules.forms.fields import Fields
from mefisto.modules.stages.export.grid import Grid


@dataclass(frozen=True)
class State:
    """One result: a load case, a mode, a frequency or an instant."""

    label: str  # sets its arrays apart from those of the file's other states
    pieces: Callable[[], Sequence[Fields]]  # its fields on each mesh; the same meshes in all states
    step: float | None = None  # its place in a series


def arrays_of(grid: Grid, states: Sequence[State]) -> Iterator[tuple[str, Array]]:
    """Real arrays, (points,) or for a vector (points, 3), one state in memory at a time."""
    for state in states:
        pieces = state.pieces()
        scalars = _scalars(grid, pieces)
        vectors = {
            name: np.column_stack(
                [*map(scalars.__getitem__, of), np.zeros((len(grid.xy), 3 - len(of)))]
            )
            for piece in pieces
            for name, of in piece.outputs.vectors.items()
            if name not in scalars and scalars.keys() >= set(of) and len(of) <= 3
        }
        is_complex = any(map(np.iscomplexobj, scalars.values()))
        for field, values in (scalars | vectors).items():
            name = f"{field}.{state.label}" if len(states) > 1 else field
            if not is_complex:
                yield name, values
                continue
            yield f"{name}.real", values.real
            yield f"{name}.imag", values.imag
            if values.ndim == 1:
                yield f"{name}.abs", abs(values)


def legible(name: str, forbidden: str = "") -> str:
    return "".join(c if c.isprintable() and c not in forbidden else "_" for c in name)


def _scalars(grid: Grid, pieces: Sequence[Fields]) -> dict[str, Array]:
    """A field that one piece lacks is NaN there."""
    scalars: dict[str, Array] = {}
    for index, piece in enumerate(pieces):
        for name, values in _on_piece(grid, index, piece).items():
            whole = scalars[name] if name in scalars else np.full(len(grid.xy), np.nan)
            scalars[name] = whole.astype(np.result_type(whole, values), copy=False)
            scalars[name][grid.points_of(index)] = values
    return scalars


def _on_piece(grid: Grid, index: int, piece: Fields) -> dict[str, Array]:
    """Of complex amplitudes, only a linear field is itself an amplitude."""
    found = {}
    for name in (*piece.space.unknowns, *piece.outputs.fields):
        try:
            expression = piece.read(name)
            if not np.iscomplexobj(piece.values) or is_linear(piece, expression):
                found[name] = grid.sampled(index, piece, expression)
        except BadInput as fault:
            warn(f"the field {excerpt(name)} is left out: {fault}")
    return found
