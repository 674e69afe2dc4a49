"""The impose stage: the Dirichlet values g of C u = g, and whether the conditions agree."""

from typing import Any

import numpy as np

from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.sections import Values
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.errors import BadInput, about, format_point, listing
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.constraints.rows.edge_values import (
    FRAME_NAMES,
    fit_edge_values,
    group_by_side,
    settle_vertices,
)
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import CURVATURE_RATE
from mefisto.modules.expressions.evaluation import require_finite
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.implied_derivatives import differentiate_condition
from mefisto.modules.fem.materials import MaterialRegions, group_by_label
from mefisto.modules.fem.quadrature.in_time import NO_STEPS, sample_fix
from mefisto.modules.substructuring import as_substructures

IMBALANCE = 1e-3  # of the flow through a closed part: less is spread over it, more is refused
BY_CASE = (
    " A condition with a `case` is zero in the other cases, and one with none holds in all: give "
    "each edge its own table, and repeat that table for each case."
)


def impose(
    mesh: Mesh, points: Points, constraints: Constraints, values: Values, parts: Parts | None = None
) -> Imposed:
    """Evaluate the imposed values for each load case and station, and refuse any that conflict."""
    stated = sum(
        condition.entry >= 0 for condition in constraints.conditions
    )  # the others are the parts'
    require(len(values.values) == stated, "the constraints are of another case.")
    g, abrupt, rough = _evaluate_by_case(mesh, points, constraints, values)
    g = as_substructures(parts).add_imposed_values(g, values.cases, constraints)
    overruled, histories = [], []
    for case, case_values in zip(values.cases, g, strict=False):
        with about(f"in the load case {case}" * (len(g) > 1 and bool(case))):
            overruled.append(
                _find_overruled_rows(constraints, case_values, BY_CASE * bool(values.by_case))
            )
            if len(overruled[-1]):
                of_case = np.flatnonzero(constraints.rows.condition < stated)
                sides = list(group_by_side(mesh, points, constraints, of_case))
                case_values = settle_vertices(sides, points, constraints, case_values)
            offsets = constraints.particular.csr() @ case_values
            if constraints.balances.height:
                works = constraints.balances.csr()[:, constraints.slaves].toarray()
                for station_offsets in offsets.T:
                    _require_balance(points, constraints, works, station_offsets)
        histories.append(np.vstack([offsets, case_values[constraints.wide]]).T)
    history = np.repeat(histories, len(values.cases) // len(g), axis=0)
    first, wide = np.hsplit(history[:, 0], [len(constraints.slaves)])
    lost = np.unique(np.concatenate(overruled))
    if rough.any():
        lost = np.setdiff1d(lost, _find_shared_steps(constraints, rough))
    course = history if values.stations else None
    return Imposed(values.cases, first, wide, lost, course, abrupt, np.flatnonzero(rough))


def _evaluate_by_case(
    mesh: Mesh, points: Points, constraints: Constraints, values: Values
) -> tuple[Array, Array, Array]:
    """Give g (cases, rows, stations), the steps in which it is abrupt, and where it is rough.

    There is one case if all are alike, and one station if none varies. The last are flags (rows,).
    """
    g, abrupt, is_rough = _evaluate_values(mesh, points, constraints, values, values.values)
    g = g[None]
    for load_case, texts in values.by_case.items():
        shares = np.array(
            [combination_factor(load_case, case, values.combinations) for case in values.cases]
        )
        added, steps, flags = _evaluate_values(mesh, points, constraints, values, texts)
        g, abrupt = g + shares[:, None, None] * added, np.union1d(abrupt, steps)
        is_rough |= flags
    return g, abrupt, is_rough


def _evaluate_values(
    mesh: Mesh, points: Points, constraints: Constraints, values: Values, texts: tuple[str, ...]
) -> tuple[Array, Array, Array]:
    """Evaluate one formula for each condition: g (rows, stations), abrupt steps and rough rows."""
    rows, stations, abrupt = constraints.rows, values.stations, NO_STEPS
    g = np.zeros((constraints.matrix.height, len(stations.values) if stations else 1))
    is_rough = np.zeros(len(g), bool)
    zones = MaterialRegions(mesh, values.materials, ())
    alike = np.column_stack([rows.condition, zones.of_cells[rows.cell], rows.derivative])
    codes = np.ravel_multi_index(tuple(alike.T + 1), alike.max(axis=0, initial=0) + 2)
    for _, members in group_by_label(np.asarray(codes)):
        index, zone, *derivative = alike[members][0].tolist()
        if not 0 <= index < len(texts) or (given := parse(texts[index])) == tree.ZERO:
            continue
        frame: dict[Any, Array] = dict(
            zip(FRAME_NAMES, rows.frame[members].T[..., None], strict=True)
        )
        with about(constraints.conditions[index].label + " (its derivative)" * any(derivative)):
            resolved = zones.resolve(given, zone)
            if CURVATURE_RATE in tree.names_in(resolved):
                raise BadInput(
                    "a fix's value cannot take the change of the edge's curvature: write it in x "
                    "and y."
                )
            sampled, steps = sample_fix(
                differentiate_condition(resolved, derivative), frame, stations
            )
            require_finite(sampled, frame.__getitem__)
        g = g.astype(np.result_type(g, sampled))
        g[members] = sampled * rows.gain[members, None]
        if list_features([resolved], ("x", "y")):
            for sides in group_by_side(mesh, points, constraints, np.arange(len(g))[members]):
                is_rough[fit_edge_values(sides, constraints, resolved, stations, g)] = True
        abrupt = np.union1d(abrupt, steps)
    return g, abrupt, is_rough


def _find_shared_steps(constraints: Constraints, is_rough: Array) -> Array:
    """Find the redundant rows at which a rough side meets nothing but its own fix."""
    repeats, conditions = constraints.repeats.csr().tocoo(), constraints.rows.condition
    redundant = constraints.repeated[repeats.row]
    is_involved = abs(repeats.data) > 1e-9
    has_rival = is_involved & (conditions[repeats.col] != conditions[redundant])
    return np.setdiff1d(redundant[is_involved & is_rough[repeats.col]], redundant[has_rival])


def _find_overruled_rows(constraints: Constraints, g: Array, remedy: str) -> Array:
    """Find the redundant rows whose values disagree; refuse any but where two fixes merely meet."""
    rows, repeats = constraints.rows, constraints.repeats.csr()
    greatest = np.zeros(len(constraints.conditions) + 1)
    np.maximum.at(greatest, rows.condition, abs(g).max(axis=1))
    allowed = abs(repeats) @ (1e-7 * abs(g) + 1e-9 * greatest[rows.condition, None])
    disagree = (abs(repeats @ g) > allowed).any(axis=1)
    broken = np.flatnonzero(disagree & ~rows.yields[constraints.repeated])
    for index in broken:
        entries = slice(*repeats.indptr[index : index + 2])
        involved = repeats.indices[entries][abs(repeats.data[entries]) > 1e-9]
        _refuse_conflict(constraints, int(constraints.repeated[index]), involved, remedy)
    return np.asarray(constraints.repeated[broken])


def _refuse_conflict(constraints: Constraints, loser: int, involved: Array, remedy: str) -> None:
    """Raise `BadInput` for a row that disagrees, unless two edges merely meet there."""
    rows = constraints.rows
    winners = involved[(involved != loser) & (rows.condition[involved] >= 0)]
    index, side = rows.condition[loser], rows.side[loser]
    stated = [constraints.conditions[i] for i in np.unique(rows.condition[involved]) if i >= 0]
    place = f" at {format_point(rows.frame[loser, :2])}" if rows.cell[loser] >= 0 else ""
    labels = [condition.label for condition in stated]
    if all(
        condition.kind == "fix" and condition.probes[0].place.key != "in" for condition in stated
    ):
        entry = constraints.conditions[index].entry
        rivals = [i for i in rows.condition[winners] if constraints.conditions[i].entry != entry]
        apart = np.ptp(rows.frame[involved, :2], axis=0).max()
        one_point = apart <= 1e-7 * np.ptp(rows.frame[rows.cell >= 0, :2], axis=0).max()
        if (
            rivals
            and one_point
            and not (np.isin(rows.condition, rivals) & (rows.side == side)).any()
        ):
            if side < 0:
                raise BadInput(
                    f"{constraints.conditions[index].label} would have no effect{place}, where "
                    f"{constraints.conditions[rivals[0]].label} holds another value. Remove it, "
                    "or give it with `at`, after the other fixes, if it is to hold there."
                )
            return
        itself = rows.side[winners[rows.condition[winners] == index]]
        if not rivals and len(itself) and side not in itself:
            return  # one fix, whose value jumps at a corner
        if not rivals and len(stated) == 1 and side >= 0:
            raise BadInput(
                f"{labels[0]}: an inner edge has two normals, and{place} the choice matters. "
                "Add `in`: the normal then points out of those cells."
            )
    if len(labels) == 1:
        raise BadInput(f"{labels[0]} contradicts itself{place}.")
    raise BadInput(
        f"these conditions conflict{place}: {'; '.join(labels[:6])}. Two fixes may "
        f"disagree only at the point where their edges meet.{remedy}"
    )


def _require_balance(
    points: Points, constraints: Constraints, works: Array, offsets: Array
) -> None:
    """Refuse fixes that give a net flow into a closed part, where a pressure has no level."""
    at = points.dof_point[constraints.slaves]
    for work in works:
        parts = work * offsets
        flows = np.zeros(len(points.xy), parts.dtype)
        np.add.at(flows, at, parts)
        net, gross = abs(flows.sum()), abs(flows).sum()
        # A wall that slides along a curve lets a little through, by interpolation alone.
        sliding = 1e-4 * (abs(parts).sum() - gross) + 1e-12 * abs(work).sum() * abs(offsets).max(
            initial=0
        )
        if net > IMBALANCE * (gross + net) / 2 + sliding:
            names = dict.fromkeys(
                points.unknowns[i] for i in points.dof_unknown[constraints.slaves[work != 0]]
            )
            raise BadInput(
                f"the flows that the fixes of {listing(names)} give do not balance: "
                f"{(gross + net) / 2:.6g} goes one way through the boundary, as at "
                f"{format_point(points.xy[abs(flows).argmax()])}, and "
                f"{(gross - net) / 2:.6g} the other. "
                "Nothing can leave elsewhere: match the outflow to the inflow, or leave "
                "an edge free."
            )
