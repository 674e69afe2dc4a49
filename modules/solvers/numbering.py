"""The equations of the unknowns and of the multipliers, and their order."""

import dataclasses

import numpy as np

from mefisto.interfaces.case.solver import Method
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import (
    FIRST_MULTIPLIER,
    SECOND_MULTIPLIER,
    WIDE_MULTIPLIER,
    BlockPattern,
    ConstrainedCells,
    Numbering,
)
from mefisto.interfaces.points import Points
from mefisto.modules.constraints.constraint_blocks import (
    ConstraintBlocks,
    build_cell_transforms,
    build_slave_rows,
    list_wide_entries,
)
from mefisto.modules.runtime.indexing import take_int32
from mefisto.modules.solvers.registry import default_ordering

NOTHING = np.empty(0, np.int32)


def number_equations(points: Points, constraints: Constraints, method: Method) -> Numbering:
    """Number the equations of a constrained model, in the ordering that the method wants."""
    ordering = method.ordering or default_ordering(method.name)
    plain, anchors, bindings = _number_in_dof_order(points, constraints, method)
    numbering = plain
    if plain.equations and ordering == "dissection":
        numbering = _order_by_dissection(plain, anchors)
    elif plain.equations and ordering == "cuthill-mckee":
        from mefisto.modules.linalg.ordering.cuthill_mckee import cuthill_mckee, postpone_pressures

        numbers, late = (
            _invert_permutation(cuthill_mckee(plain.pattern)),
            plain.is_pressure[plain.equation_dof],
        )
        if late.any():
            numbers = _invert_permutation(postpone_pressures(plain.pattern, numbers, late))
        numbering = _renumber(plain, numbers)
    numbering = _insert_multipliers(numbering, constraints, bindings)
    if plain.equations and ordering == "cuthill-mckee":
        numbering = _record_widths(
            numbering, _insert_multipliers(plain, constraints, bindings).pattern
        )
    return dataclasses.replace(numbering, ordering=ordering)


def _number_in_dof_order(
    points: Points, constraints: Constraints, method: Method
) -> tuple[Numbering, list[Array], list[ConstraintBlocks]]:
    """Number the equations in the order of their dofs, with no multipliers yet.

    Returns the numbering, the dofs that place each block, and the binding rows.
    """
    slaves, masters = constraints.slaves, constraints.masters
    eliminated = method.constraints == "eliminate"
    held = np.zeros(points.dofs, bool)
    held[slaves] = True
    spared = held.copy() if eliminated else np.zeros(points.dofs, bool)
    held[points.idle] = spared[points.idle] = True
    equation_dof = np.flatnonzero(~spared).astype(np.int32)
    equation_of = np.full(points.dofs + 1, -1, np.int32)  # the last serves the padding, -1
    equation_of[equation_dof] = np.arange(len(equation_dof), dtype=np.int32)

    anchors = points.blocks()
    groups = [take_int32(equation_of, dofs) for dofs in anchors]
    rims = []
    for dofs, cells in zip(anchors[:], groups[:], strict=True):
        rows = np.unique(np.flatnonzero(cells < 0 if eliminated else held[dofs]) // cells.shape[1])
        rims.append(ConstrainedCells(rows, dofs[rows]))
        for rewritten in build_cell_transforms(constraints, rims[-1].dofs) if eliminated else ():
            cells[rows[rewritten.rows]] = -1
            groups.append(equation_of[rewritten.dofs])
            anchors.append(dofs[rows[rewritten.rows]])
    bindings = [] if eliminated else build_slave_rows(constraints)
    groups += [equation_of[binding.dofs] for binding in bindings]
    anchors += [slaves[binding.rows, None] for binding in bindings]
    if eliminated:
        single = np.flatnonzero(np.diff(masters.starts) == 1)
        single = single[masters.values[masters.starts[single]] == 1]
        equation_of[slaves[single]] = equation_of[masters.columns[masters.starts[single]]]
    numbering = Numbering(
        method=method.name,
        constraints=method.constraints,
        ordering="none",
        pattern=BlockPattern(len(equation_dof), tuple(groups)),
        rim=tuple(rims),
        dof_equation=equation_of[:-1],
        equation_dof=equation_dof,
        role=np.zeros(len(equation_dof), np.int8),
        separators=NOTHING,
        cell_order=NOTHING,
        widths={},
        unknowns=points.unknowns,
        derivatives=points.derivatives,
        amplitudes=np.array(
            [dof for joint in points.joints for dof in joint.dofs[len(joint.dofs) - joint.modes :]]
        ),
        xy=points.xy,
        dof_point=points.dof_point,
        dof_unknown=points.dof_unknown,
        dof_code=points.dof_code,
        vectors=points.vectors,
    )
    return numbering, anchors, bindings


def _order_by_dissection(plain: Numbering, anchors: list[Array]) -> Numbering:
    """Renumber by nested dissection, and record the separators."""
    from mefisto.modules.linalg.ordering.dissection import nested_dissection, project_blocks

    projections = project_blocks(anchors, plain.dof_point, plain.xy)
    point, late = (
        take_int32(plain.dof_point, plain.equation_dof),
        plain.is_pressure[plain.equation_dof],
    )
    numbers, separators = nested_dissection(plain.pattern, projections, point, late)
    return dataclasses.replace(_renumber(plain, numbers), separators=separators)


def _invert_permutation(order: Array) -> Array:
    """Invert a permutation: give each item's place in `order`."""
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order), dtype=np.int32)
    return numbers


def _renumber(old: Numbering, numbers: Array, added: int = 0) -> Numbering:
    """Give each equation e the number `numbers[e]`, leaving places for `added` more."""
    count = old.equations + added
    padded = np.append(numbers, np.int32(-1))
    equation_dof = np.zeros(count, np.int32)
    equation_dof[numbers] = old.equation_dof
    return dataclasses.replace(
        old,
        pattern=BlockPattern(
            count, tuple(take_int32(padded, group) for group in old.pattern.groups)
        ),
        dof_equation=take_int32(padded, old.dof_equation),
        equation_dof=equation_dof,
        role=np.zeros(count, np.int8),
    )


def _insert_multipliers(
    numbering: Numbering, constraints: Constraints, bindings: list[ConstraintBlocks]
) -> Numbering:
    """Put two multipliers around the unknowns of each binding row, and the wide rows' last."""
    doubled = bindings if numbering.constraints == "lagrange" else []
    count, wide = numbering.equations, len(constraints.wide)
    if not doubled and not wide:
        return numbering
    pairs = len(constraints.slaves) if doubled else 0
    unbound_groups = len(numbering.pattern.groups) - len(doubled)
    places = np.r_[3 * np.arange(count) + 1, np.full(2 * pairs + wide, 3 * count)]
    for binding, bound in zip(doubled, numbering.pattern.groups[unbound_groups:], strict=True):
        places[count + binding.rows] = 3 * np.where(bound < 0, count, bound).min(axis=1).astype(int)
        places[count + pairs + binding.rows] = 3 * bound.max(axis=1).astype(int) + 2
    order = np.argsort(places, kind="stable")
    ordinary, first, second, last = np.split(
        _invert_permutation(order), count + pairs * np.arange(3)
    )
    new = _renumber(numbering, ordinary, 2 * pairs + wide)

    groups = list(new.pattern.groups[:unbound_groups])
    for binding, bound in zip(doubled, new.pattern.groups[unbound_groups:], strict=True):
        groups.append(np.column_stack([first[binding.rows], second[binding.rows], bound]))
    if doubled:
        new.role[first], new.role[second] = FIRST_MULTIPLIER, SECOND_MULTIPLIER
        new.equation_dof[first] = new.equation_dof[second] = constraints.slaves
    if wide:
        row, dofs, _ = list_wide_entries(constraints, numbering.constraints == "eliminate")
        groups.append(np.column_stack([new.dof_equation[dofs], last[row]]))
        new.role[last] = WIDE_MULTIPLIER
        new.equation_dof[last[row]] = dofs
    separators = np.searchsorted(places[order], 3 * numbering.separators.astype(int))
    if wide and separators.size:
        separators = np.append(separators, new.equations)
    return dataclasses.replace(
        new, pattern=BlockPattern(new.equations, tuple(groups)), separators=separators
    )


def _record_widths(numbering: Numbering, before: BlockPattern) -> Numbering:
    """Add the order of the blocks, and the bandwidth, profile and front before and after."""
    from mefisto.modules.linalg.ordering.cuthill_mckee import measure_widths, order_blocks_for_front

    order = order_blocks_for_front(numbering.pattern)
    measures = {
        "before": measure_widths(before, np.arange(before.blocks, dtype=np.int32)),
        "after": measure_widths(numbering.pattern, order),
    }
    return dataclasses.replace(numbering, cell_order=order, widths=measures)
