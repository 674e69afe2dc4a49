"""The motions that cost almost no energy, which multigrid must keep on its coarse levels."""

from collections.abc import Iterator

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.points import CODES


def near_null_space(numbering: Numbering) -> Iterator[Array]:
    """Yield, by equation, each unknown's constant and its tilts if it bends, then the rotations."""
    dofs = numbering.equation_dof
    unknown = np.where(numbering.role == ORDINARY, numbering.dof_unknown[dofs], -1)
    code = numbering.dof_code[dofs]

    def level(index: int) -> Array:
        return np.asarray((unknown == index) & (code == CODES.index("VP")), float)

    def tilt(index: int, axis: int) -> Array:
        place = numbering.xy[:, axis]
        slopes = (unknown == index) & (code == CODES.index(("DX", "DY")[axis]))
        return np.asarray(level(index) * (place - place.mean())[numbering.dof_point[dofs]] + slopes)

    for index, order in enumerate(numbering.derivatives):
        yield level(index)
        yield from (tilt(index, axis) for axis in (0, 1) if order > 1)
    for names in numbering.vectors.values():
        indices = [numbering.unknowns.index(name) for name in names]
        if [numbering.derivatives[index] for index in indices] == [1, 1]:
            yield tilt(indices[1], 0) - tilt(indices[0], 1)
