"""Each goal's error, the scale that it is judged against, and Dörfler marking of the cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.estimation.extrapolation import sum_at_vertices
from mefisto.modules.estimation.extremes import extreme_sign
from mefisto.modules.estimation.goals import ScalarGoal, list_entry_paths
from mefisto.modules.estimation.hierarchy import MeshLevel, list_envelope_members
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse

HUGE = 1e300
CANCELLED = 1e-11  # of its operands: a formula's value below this is all their rounding
FOCUSED = 0.2
BULK = 0.6  # of an error: the share whose cells are halved (Dörfler, 1996)


@dataclass
class GoalError:
    """The estimated error of one goal, and the cells that it comes from."""

    goal: ScalarGoal
    values: list[Array]  # on each level
    rest: float  # the error that may remain on the last
    field_size: Callable[[], float]
    sources: list[tuple[float, Array]] = field(default_factory=list)  # an amount, and by cell
    singular: Point | None = None
    summits: Array | None = None  # of an extreme: its error if that cell alone were to hold it
    is_settling: bool = True
    scale: float = 0.0  # of a sample: the greatest in its list

    @property
    def error(self) -> float:
        """The absolute error on the first level: the change to the last, plus what remains."""
        first, last = self.values[0], self.values[-1]
        rounding = 1e-15 * max(float(np.linalg.norm(first)), self.scale)
        return min(float(np.linalg.norm(last - first) + self.rest + rounding), HUGE)

    @property
    def size(self) -> float:
        """The scale of the error: the value, or its field's size if the value may well be zero."""
        first, last = (max(float(np.linalg.norm(self.values[k])), self.scale) for k in (0, -1))
        return first if min(first, last) > self.error else max(first, self.field_size())

    @property
    def relative(self) -> float:
        """The error divided by `size`."""
        return min(self.error / max(self.size, 1e-300), HUGE) if self.error else 0.0


def add_derived_errors(
    goals: Sequence[ScalarGoal], errors: dict[int, GoalError], levels: Sequence[MeshLevel]
) -> list[GoalError]:
    """List every goal's error, deriving those of formulas and envelopes from the known `errors`.

    The envelopes' members are left out.
    """
    by_key = {(goal.output.name, goal.path, goal.sample): goal for goal in goals}

    def operand(user: ScalarGoal, name: str) -> GoalError | None:
        keys = product([name], list_entry_paths(user.state), (user.sample, None))
        return next((finding(by_key[key]) for key in keys if key in by_key), None)

    def finding(goal: ScalarGoal) -> GoalError:
        if goal.number not in errors:
            values = [goal.value(level.outputs) for level in levels]
            derive = _derive_envelope_error if goal.output.envelope else _derive_formula_error
            errors[goal.number] = derive(goal, values, partial(operand, goal))
        return errors[goal.number]

    hidden = {member.name for goal in goals for member in list_envelope_members(goal.output)}
    findings = [finding(goal) for goal in goals if goal.output.name not in hidden]
    for _, group in groupby(findings, lambda error: (error.goal.output.name, error.goal.path)):
        samples = [error for error in group if error.goal.sample is not None and not error.singular]
        greatest = max((float(np.linalg.norm(error.values[0])) for error in samples), default=0.0)
        for error in samples:
            error.scale = greatest
    return findings


def _derive_envelope_error(
    goal: ScalarGoal, values: list[Array], operand: Callable[[str], GoalError | None]
) -> GoalError:
    """Derive an envelope's error from those of its load cases.

    Any load case that may yet hold the extreme has a share, and so has one with no bound.
    """
    cases = [
        error for member in list_envelope_members(goal.output) if (error := operand(member.name))
    ]
    leads = [extreme_sign(goal) * (np.array(case.values) - values[-1])[:, 0] for case in cases]
    rests = [float(lead[-1] + case.rest) for lead, case in zip(leads, cases, strict=True)]
    rivals = [
        e for e, lead, rest in zip(cases, leads, rests, strict=True) if max(lead[0], rest) >= 0
    ]
    return GoalError(
        goal,
        values,
        max(rests),
        lambda: max(rival.field_size() for rival in rivals),
        [source for rival in rivals for source in rival.sources],
        next((case.singular for case in cases if case.singular), None),
        np.max([rival.summits for rival in rivals if rival.summits is not None], axis=0),
        all(rival.is_settling for rival in rivals),
    )


def _derive_formula_error(
    goal: ScalarGoal, values: list[Array], operand: Callable[[str], GoalError | None]
) -> GoalError:
    """Derive a formula's error: its own change, plus its operands' remainders to first order."""
    expression = parse(goal.output.expression)
    by_name = {name: operand(name) for name in tree.names_in(expression)}
    operands = {name: error for name, error in by_name.items() if error}
    numbers: dict[str, Any] = {
        name: np.complex128(complex(*last)) if len(last := error.values[-1]) == 2 else last[0]
        for name, error in operands.items()
    }
    numbers = goal.state.variables | numbers
    value, slopes = evaluate(expression, numbers), {}
    for name, error in operands.items():
        step = max(error.error, 1e-9 * abs(numbers[name]), 1e-300)
        ways = (1, -1, 1j, -1j) if np.iscomplexobj(numbers[name]) else (1, -1)
        moved = [evaluate(expression, numbers | {name: numbers[name] + step * w}) for w in ways]
        with np.errstate(all="ignore"):
            quotients = abs(np.array(moved) - value) / step
        slopes[name] = float(np.nan_to_num(quotients, posinf=HUGE**0.5).max())
    summits = [slopes[name] * e.summits for name, e in operands.items() if e.summits is not None]
    rest, left = sum(slopes[n] * e.rest for n, e in operands.items()), abs(np.array(values)).max()
    if left <= CANCELLED * sum(slopes[name] * abs(numbers[name]) for name in operands):
        rest += float(left)
    return GoalError(
        goal,
        values,
        rest,
        lambda: sum(slopes[name] * error.size for name, error in operands.items()),
        [(slopes[n] * amount, cells) for n, e in operands.items() for amount, cells in e.sources],
        next((e.singular for name, e in operands.items() if e.singular and slopes[name]), None),
        sum(summits[1:], summits[0]) if summits else None,
        all(error.is_settling for name, error in operands.items() if slopes[name]),
    )


def mark_cells(findings: Sequence[GoalError], tolerance: float, cells: int) -> Array:
    """Mark cells for refinement by Dörfler's bulk criterion, and return priorities (cells,).

    A priority is above zero for a cell to halve, and the more so the more it matters.
    """
    urgency = np.zeros(cells)
    for finding in findings:
        excess = finding.relative / tolerance
        greatest = max((amount for amount, _ in finding.sources), default=0.0)
        if excess > 1 and finding.summits is not None and finding.summits.any():
            scores = finding.summits / finding.summits.max()
            chosen = (scores > 0.25) & (finding.summits > 0.3 * tolerance * finding.size)
            urgency = np.maximum(
                urgency, chosen * scores * min(excess, 1e30) / max(chosen.sum(), 1)
            )
            greatest = max(greatest, chosen.any() * 0.5 * finding.summits.max())
        for amount, shares in finding.sources:
            if excess > 1 and amount > 0.2 * greatest and shares.any():
                order = np.argsort(-shares, kind="stable")
                sums = np.cumsum(shares[order]) / shares.sum()
                bulk = np.clip(1.25 - 1 / excess, BULK / 2, BULK)  # no more than it takes
                least = shares[order[np.searchsorted(sums, bulk)]] * (1 - 1e-6)  # keeps symmetry
                scores = shares / shares.sum() * min(excess, 1e30)
                urgency = np.maximum(urgency, np.where(shares >= least, scores, 0))
    return urgency


def find_error_foci(mesh: Mesh, findings: Sequence[GoalError]) -> set[int]:
    """Find the vertices around which lies a large part of some error."""
    vertices = set[int]()
    for shares in (shares for finding in findings for _, shares in finding.sources if shares.any()):
        around = sum_at_vertices(mesh, shares / shares.sum())
        for cell in mesh.cells[np.argsort(-shares)[:8]]:
            vertex = cell[around[cell].argmax()]
            vertices |= {int(vertex)} if around[vertex] > FOCUSED else set()
    return vertices


def nest_errors(findings: Sequence[GoalError], depth: int = 0) -> Any:
    """Arrange the errors of one output's goals in the shape of its value."""
    first = findings[0]
    if depth == len(first.goal.path):
        return first.error if first.goal.sample is None else [finding.error for finding in findings]
    tables = groupby(findings, lambda finding: finding.goal.path[depth])
    return {key: nest_errors(list(group), depth + 1) for key, group in tables}
