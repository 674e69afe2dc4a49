"""The motions that cost a body no energy: constants, a plate's tilts, and rotations."""

from collections.abc import Iterator, Sequence

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.points import CODES


def build_rigid_motions(
    numbering: Numbering, dofs: Array, unknowns: Sequence[str], with_tilts: bool = False
) -> Array:
    """Build the rigid motions (motions, len(dofs)) of some unknowns, at some dofs.

    Each unknown has its constant, and `with_tilts` its two tilts if it bends. The rotation of each
    vector comes last. They turn about the middle of the dofs, and move them by 1 at most.
    """
    unknown, code = numbering.dof_unknown[dofs], numbering.dof_code[dofs]
    xy = numbering.xy[numbering.dof_point[dofs]]
    size = np.ptp(xy, axis=0).max() or 1
    xy -= xy.mean(axis=0)

    def select(name: str, kind: str) -> Array:
        is_chosen = (unknown == numbering.unknowns.index(name)) & (code == CODES.index(kind))
        return np.asarray(is_chosen, float)

    def tilt(name: str, axis: int) -> Array:
        slopes = select(name, ("DX", "DY")[axis])
        return np.asarray((select(name, "VP") * xy[:, axis] + slopes) / size)

    def motions() -> Iterator[Array]:
        orders = dict(zip(numbering.unknowns, numbering.derivatives, strict=True))
        for name in unknowns:
            yield select(name, "VP")
            yield from (tilt(name, axis) for axis in (0, 1) if with_tilts and orders[name] > 1)
        for names in numbering.vectors.values():
            if [orders[name] for name in names] == [1, 1] and set(names) <= set(unknowns):
                yield tilt(names[1], 0) - tilt(names[0], 1)

    return np.array(list(motions()))


def build_near_null_space(numbering: Numbering) -> Array:
    """Build all rigid motions (motions, equations), which multigrid keeps on its coarse levels."""
    motions = build_rigid_motions(
        numbering, numbering.equation_dof, numbering.unknowns, with_tilts=True
    )
    motions[:, numbering.role != ORDINARY] = 0
    return motions
