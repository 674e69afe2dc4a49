"""Give a zero mean to an unknown such as a pressure, in each part where nothing sets its level."""

from typing import Any

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.terms import Place, Term, ZeroMeanUnknown
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution, format_point
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.constraints.elimination import ReducedConstraints
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.assembly import assemble_vector
from mefisto.modules.fem.cell_integrals import evaluate_functionals
from mefisto.modules.fem.dofs.pressures import list_velocities
from mefisto.modules.fem.domains import (
    IntegrationDomain,
    find_domain,
    iterate_chunks,
    set_side_points,
)
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients
from mefisto.modules.geometry.places import rounding_tolerance
from mefisto.modules.geometry.topology import connected_components, is_boundary_side

# A level is free if it does no work on any unknown that may move. On a curved slip wall it does a
# little, since a node's normal is not quite the mean normal of its function; an open edge does all.
LEAK = 0.2


def build_zero_mean_rows(
    maker: RowMaker, levels: tuple[ZeroMeanUnknown, ...], given: Any, reduction: ReducedConstraints
) -> tuple[RowBlock, Any]:
    """Build a zero-mean row wherever an unknown is determined only up to a constant.

    Also returns the work of each constant that does none on free dofs: its compatibility row.
    """
    space, dofs = maker.space, maker.space.points.dofs
    means, balances = [], [sparse.csr_array((0, dofs))]
    for level in levels:
        walls = _find_walls(maker, reduction)
        of_cells, part = _label_components(maker, reduction, level.unknown, walls)
        work = _assemble_work(maker, level)
        at_point = np.sqrt(np.bincount(space.points.dof_point, abs(work) ** 2))[
            space.points.dof_point
        ]
        reach = at_point + abs(reduction.masters).T @ at_point[reduction.slaves]
        leaks = abs(reduction.substitute_slaves(work[None]).toarray()[0]) > LEAK * reach
        degree = max(dof_layout(functions.element).degree for functions in space.basis.elements) + 1
        degrees: dict[str, tuple[int, int]] = dict.fromkeys(
            CORNERS, (degree, degree + 2 * space.points.order)
        )
        mean = assemble_vector(space, maker.zones, [Term("load", level.unknown, Place(), degrees)])
        unit = space.unit(level.unknown)
        for closed in np.setdiff1d(part[unit], part[leaks]):
            inside = part == closed
            within = _assemble_work(maker, level, of_cells == closed) if len(walls) else None
            balances.append(sparse.csr_array((work * inside if within is None else within)[None]))
            if not (abs(given @ (unit & inside)) > 1e-7 * (abs(given) @ (unit & inside))).any():
                means.append(
                    maker.normalise(RowBlock.from_matrix(sparse.csr_array((mean * inside)[None])))
                )
    return stack_row_blocks(means, dofs), sparse.vstack(balances, format="csr")


def _assemble_work(maker: RowMaker, level: ZeroMeanUnknown, within: Array | None = None) -> Array:
    """Assemble the work (dofs,) of a unit level, in all cells or in those that a mask chooses."""
    work = np.zeros(maker.space.points.dofs)
    for term in level.work:
        sites = find_domain(maker.space, term.place)
        sites = sites if within is None else sites.select(within[sites.cells])
        if len(sites.cells):
            work = work + assemble_vector(maker.space, maker.zones, [term], sites)
    work[abs(work) < 1e-9 * abs(work).max()] = 0
    return work


def _find_walls(maker: RowMaker, reduction: ReducedConstraints) -> Array:
    """Find the seams through which no flow is free to pass, as along a baffle."""
    space, points, seams = maker.space, maker.space.points, maker.space.points.seams
    if not len(seams) or not list_velocities(points):
        return seams[:0]
    halves = points.sides.halves[seams, 0]
    sites = IntegrationDomain(halves // 4, np.ones(len(seams)), halves % 4)
    is_wall = np.ones(len(seams), bool)
    for sample, chosen in iterate_chunks(space, sites):
        set_side_points(sample, np.array([0.5]))
        normal = [sample.look_up("nx"), sample.look_up("ny")]
        for pair in list_velocities(points):
            across: Coefficients = {
                (FieldDerivative(name),): n for name, n in zip(pair, normal, strict=True)
            }
            flows = maker.block(sample, evaluate_functionals(sample, across)).matrix
            is_wall[chosen] &= abs(reduction.substitute_slaves(flows)).sum(axis=1) < LEAK
    return np.asarray(seams[is_wall])


def require_axisymmetric_kernel_fixed(
    maker: RowMaker, unknowns: tuple[str, ...], given: Any, reduction: ReducedConstraints
) -> None:
    """Refuse an axisymmetric part where 1/x is free: off the axis, with no condition against it."""
    space = maker.space
    for unknown in unknowns:
        xy, part = (
            space.points.xy[space.points.dof_point],
            _label_components(maker, reduction, unknown, np.empty(0, int))[1],
        )
        unit = space.unit(unknown)
        on_axis = unit & (xy[:, 0] <= rounding_tolerance(space.mesh))
        motion = unit / np.maximum(xy[:, 0], rounding_tolerance(space.mesh))
        against = abs(given @ motion) > 1e-7 * (abs(given) @ motion)
        held = on_axis | (abs(given).T @ against > 0)
        if len(loose := np.flatnonzero(unit & ~np.isin(part, part[held]))):
            raise NoSolution(
                f"the level of {unknown} is free in the part at {format_point(xy[loose[0]])}, "
                "which "
                f"does not reach the axis: any multiple of 1/x could be added to it. Fix {unknown} "
                "somewhere in that part."
            )


def _label_components(
    maker: RowMaker, reduction: ReducedConstraints, unknown: str, walls: Array
) -> tuple[Array, Array]:
    """Label each cell and each dof by its part, which sides, ties or the unknown's dofs connect.

    Chambers that share only a vertex, or the sides `walls`, each have a level of their own.
    """
    space, points, ties = maker.space, maker.space.points, reduction.masters.tocoo()
    cell = np.zeros(points.dofs, np.int32)  # one of those that have the dof
    for batch in points.batches:
        cell[batch.dofs] = batch.cells[:, None]
    is_open = ~is_boundary_side(points.sides)
    is_open[walls] = False
    tied = np.stack([reduction.slaves[ties.row], ties.col])
    is_apart = np.not_equal(*points.dof_point[tied])  # a slip wall ties a node's own components
    links = [points.sides.halves[is_open].T // 4, cell[tied[:, is_apart]]]
    for batch in points.batches:
        dofs = batch.dofs[:, space.columns(unknown, batch.shape)]
        links.append(np.stack([np.repeat(batch.cells, dofs.shape[1]), cell[dofs.ravel()]]))
    labels = connected_components(len(space.mesh.cells), *np.hstack(links))
    return labels, labels.take(cell)


def pin_idle_pressures(
    maker: RowMaker, levels: tuple[ZeroMeanUnknown, ...], block: RowBlock
) -> RowBlock:
    """Add a row p = 0 for each pressure dof whose cells are wholly fixed, as in an obstacle."""
    points = maker.space.points
    unknowns = (points.unknowns.index(level.unknown) for level in levels)
    pressures = [unknown for unknown in unknowns if not points.derivatives[unknown]]
    if not pressures or not any(points.derivatives):
        return block
    is_pressure = np.isin(points.dof_unknown, pressures)
    is_free = ~is_pressure
    is_free[block.matrix[np.flatnonzero(np.diff(block.matrix.indptr) == 1)].indices] = False
    is_idle = is_pressure.copy()
    is_idle[block.matrix.indices] = False
    for batch in points.batches:
        is_idle[batch.dofs[is_free[batch.dofs].any(axis=1)]] = False
    idle = np.flatnonzero(is_idle)
    pins = sparse.csr_array(
        (np.ones(len(idle)), idle, np.arange(len(idle) + 1)), (len(idle), points.dofs)
    )
    return stack_row_blocks([block, RowBlock.from_matrix(pins)], points.dofs)
