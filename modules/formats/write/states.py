"""The results that go into a file, and the names of their arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, warn
from mefisto.modules.fem.postprocessing.amplitudes import is_linear
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.formats.write.grid import ExportGrid


@dataclass(frozen=True)
class ExportState:
    """One result: a load case, a mode, a frequency or an instant."""

    label: str  # sets its arrays apart from those of the file's other states
    fields: Callable[[], Fields]  # on the same mesh in all states
    step: float | None = None  # its place in a series


def sample_arrays(grid: ExportGrid, states: Sequence[ExportState]) -> Iterator[tuple[str, Array]]:
    """Yield named real arrays, (points,) or for a vector (points, 3), loading one state at a time.

    A complex field gives its real part, its imaginary part and, if scalar, its modulus.
    """
    for state in states:
        fields = state.fields()
        scalars = _sample_scalars(grid, fields)
        vectors = {
            name: np.column_stack(
                [
                    *map(scalars.__getitem__, components),
                    np.zeros((len(grid.xy), 3 - len(components))),
                ]
            )
            for name, components in fields.outputs.vectors.items()
            if name not in scalars and scalars.keys() >= set(components) and len(components) <= 3
        }
        is_complex = any(map(np.iscomplexobj, scalars.values()))
        for field, values in (scalars | vectors).items():
            name = f"{field}.{state.label}" if len(states) > 1 else field
            if not is_complex or _is_plainly_real(fields, field, values):
                yield name, values
                continue
            yield f"{name}.real", values.real
            yield f"{name}.imag", values.imag
            if values.ndim == 1:
                yield f"{name}.abs", abs(values)


def collect_arrays(
    grid: ExportGrid, states: Sequence[ExportState], forbidden: str = ""
) -> dict[str, Array]:
    """Gather the arrays of all states, under names that have no `forbidden` letter."""
    arrays: dict[str, Array] = {}
    for name, values in sample_arrays(grid, states):
        if sanitise_name(name, forbidden) in arrays:
            raise BadInput(
                f"this format cannot tell the name {excerpt(name)} from another. Rename the load "
                "case, or export it alone with --case."
            )
        arrays[sanitise_name(name, forbidden)] = values
    return arrays


def sanitise_name(name: str, forbidden: str = "") -> str:
    """Replace the unprintable and the `forbidden` characters of a name by underscores."""
    return "".join(c if c.isprintable() and c not in forbidden else "_" for c in name)


def _is_plainly_real(fields: Fields, name: str, values: Array) -> bool:
    """Tell whether a field of a complex solution is no amplitude, as a peak over a cycle is not."""
    if np.iscomplexobj(values) or name not in fields.outputs.fields:
        return False
    return not is_linear(fields, fields.read(name))


def _sample_scalars(grid: ExportGrid, fields: Fields) -> dict[str, Array]:
    """Return each unknown and each field that has a value, at the grid's points."""
    scalars = {}
    for name in (*fields.space.unknowns, *fields.outputs.fields):
        try:
            scalars[name] = grid.sample(fields, fields.read(name))
        except BadInput as error:
            warn(f"the field {excerpt(name)} is left out: {error}")
    return scalars
