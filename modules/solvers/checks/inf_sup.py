"""Tell an unstable pair of elements (the inf-sup condition), which need not be singular.

This is the macro-element test (Stenberg, 1984), on the cells' own matrices. Around an inner vertex,
with all else held, a stable pair leaves no pressure but a constant that does no work. A pressure is
any unknown with no diagonal or, if there is none, with fewer derivatives than another.
"""

from collections.abc import Iterator

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import System
from mefisto.modules.geometry.topology import is_boundary_side
from mefisto.modules.linalg.blocks import unpack_blocks
from mefisto.modules.linalg.distributed_blocks import DistributedBlocks
from mefisto.modules.solvers.checks.probe import SEED

SAMPLES = 24  # vertices
UNSTABLE_FRACTION = 0.75  # of them; some pairs are stable through one kind of vertex alone
IDLE = 1e-8  # a pattern whose scaled coupling is below this does no work
STABILISED = 1e-3  # the scaled stiffness of its own that holds such a pattern


def diagnose_inf_sup(points: Points, numbering: Numbering, system: System) -> str:
    """Test the elements for inf-sup stability, and return a message, or "" if they pass."""
    if len(points.unknowns) == 1:  # a pair has two
        return ""
    suspects = numbering.equation_dof[system.hollow & (numbering.role == ORDINARY)]
    pressures = np.bincount(
        points.dof_unknown[suspects if suspects.size else numbering.is_pressure]
    )
    if not pressures.any() or isinstance(system.blocks[0], DistributedBlocks):
        return ""
    patches = list(_sample_vertex_patches(points, system))
    for unknown in np.flatnonzero(pressures).tolist():
        verdicts = [_is_unstable(points, unknown, *patch) for patch in patches]
        if verdicts.count(True) > UNSTABLE_FRACTION * (len(verdicts) - verdicts.count(None)):
            name = points.unknowns[unknown]
            return (
                f"{name} cannot be trusted, and may swing from cell to cell: the elements are an "
                f"unstable pair (the inf-sup condition). Give {name} an element of lower degree "
                "than the other unknowns', as P1 beside P2, or add a term that stabilises it."
            )
    return ""


def _sample_vertex_patches(points: Points, system: System) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the patches of cells around some random inner vertices.

    Each is its dofs, flags for those that no other cell has, and its dense matrix K.
    """
    ends, halves = points.sides.ends, points.sides.halves
    inner = np.zeros(ends.max(initial=0) + 1, bool)
    inner[ends] = True
    inner[ends[is_boundary_side(points.sides)]] = False
    inner[ends[~(inner[ends[:, 0]] & inner[ends[:, 1]])]] = False  # and their neighbours
    vertices = np.flatnonzero(inner)
    chosen = np.random.default_rng(SEED).choice(vertices, min(SAMPLES, len(vertices)), False)
    near = np.flatnonzero(np.isin(ends, chosen, kind="table")) // 2
    holders = np.zeros(points.dofs, np.int32)
    for batch in points.batches:
        np.add.at(holders, batch.dofs.ravel(), np.int32(1))
    for vertex in chosen:
        cells = np.unique(halves[near[(ends[near] == vertex).any(axis=1)]] // 4)
        blocks: list[tuple[Array, Array]] = []
        for batch, group in zip(points.batches, system.blocks, strict=False):
            rows = np.searchsorted(batch.cells, cells).clip(max=len(batch.cells) - 1)
            rows = rows[batch.cells[rows] == cells]
            values = unpack_blocks(group.values[rows], batch.dofs.shape[1], system.symmetric)
            blocks += zip(batch.dofs[rows], values, strict=True)
        dofs, counts = np.unique(
            np.concatenate([cell_dofs for cell_dofs, _ in blocks]), return_counts=True
        )
        matrix = np.zeros((len(dofs), len(dofs)), system.blocks[0].values.dtype)
        for cell_dofs, values in blocks:
            places = np.searchsorted(dofs, cell_dofs)
            np.add.at(matrix, np.ix_(places, places), values)
        yield dofs, counts == holders[dofs], matrix


def _is_unstable(
    points: Points, unknown: int, dofs: Array, inside: Array, matrix: Array
) -> bool | None:
    """Tell whether a patch has too many spurious modes of an unknown; None if it is no pressure."""
    is_pressure, diagonal = points.dof_unknown[dofs] == unknown, abs(matrix.diagonal())
    moving, codes = inside & ~is_pressure & (diagonal > 0), points.dof_code[dofs[is_pressure]]
    coupling = matrix[moving][:, is_pressure] / np.sqrt(diagonal[moving, None])
    if not coupling.any():
        return None
    # A pressure works by its gradient: so a constant does nothing, and a slope does something.
    xy = points.xy[points.dof_point[dofs]]
    slopes = (xy - xy.mean(axis=0)) / np.ptp(xy, axis=0)
    trials = np.column_stack([np.ones(len(codes)), slopes[is_pressure]]) * (codes == 0)[:, None]
    level, *sloping = abs(coupling @ trials).max(axis=0) / abs(coupling).max()
    if level > 0.1 or max(sloping) < 0.01:
        return None
    sizes = (abs(coupling) ** 2).sum(axis=0) + diagonal[is_pressure]
    scale = np.array([sizes[codes == code].max() or 1 for code in codes]) ** -0.5
    _, works, patterns = np.linalg.svd(coupling * scale)
    idle = patterns[np.count_nonzero(works > IDLE * works[0]) :].conj() * scale
    held = np.linalg.svd(
        idle.conj() @ matrix[is_pressure][:, is_pressure] @ idle.T, compute_uv=False
    )
    # One beside the constant may be an accident of a small, regular patch, which a larger one
    # holds. It is not if there are too few unknowns to hold it.
    allowed = 1 if len(coupling) < len(codes) - 1 else 2
    return bool(np.count_nonzero(held < STABILISED) > allowed)
