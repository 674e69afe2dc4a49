"""Each goal's error, what it is judged against, and the cells to halve for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.estimation.extrapolation import at_vertices
from mefisto.modules.estimation.extremes import sign_of
from mefisto.modules.estimation.goals import Goal, paths_to
from mefisto.modules.estimation.hierarchy import Level, members
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse

HUGE = 1e300
CANCELLED = 1e-11  # of its operands: a formula's value below this is all their rounding
FOCUSED = 0.2
BULK = 0.6  # of an error: the share whose cells are halved (Dörfler, 1996)


@dataclass
class Finding:
    goal: Goal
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
        first, last = self.values[0], self.values[-1]
        rounding = 1e-15 * max(float(np.linalg.norm(first)), self.scale)
        return min(float(np.linalg.norm(last - first) + self.rest + rounding), HUGE)

    @property
    def size(self) -> float:
        """What the error is judged against: the value, unless that may well be zero."""
        first, last = (max(float(np.linalg.norm(self.values[k])), self.scale) for k in (0, -1))
        return first if min(first, last) > self.error else max(first, self.field_size())

    @property
    def relative(self) -> float:
        return min(self.error / max(self.size, 1e-300), HUGE) if self.error else 0.0


def completed(
    goals: Sequence[Goal], found: dict[int, Finding], levels: Sequence[Level]
) -> list[Finding]:
    """With the findings that follow from those `found`, and without the envelopes' members."""
    by_key = {(goal.output.name, goal.path, goal.sample): goal for goal in goals}

    def operand(user: Goal, name: str) -> Finding | None:
        keys = product([name], paths_to(user.state), (user.sample, None))
        return next((finding(by_key[key]) for key in keys if key in by_key), None)

    def finding(goal: Goal) -> Finding:
        if goal.number not in found:
            values = [goal.value(level.outputs) for level in levels]
            derive = _of_envelope if goal.output.envelope else _of_formula
            found[goal.number] = derive(goal, values, partial(operand, goal))
        return found[goal.number]

    hidden = {each.name for goal in goals for each in members(goal.output)}
    findings = [finding(goal) for goal in goals if goal.output.name not in hidden]
    for _, group in groupby(findings, lambda each: (each.goal.output.name, each.goal.path)):
        samples = [each for each in group if each.goal.sample is not None and not each.singular]
        greatest = max((float(np.linalg.norm(each.values[0])) for each in samples), default=0.0)
        for each in samples:
            each.scale = greatest
    return findings


def _of_envelope(
    goal: Goal, values: list[Array], operand: Callable[[str], Finding | None]
) -> Finding:
    """Any load case that may yet hold the extreme has a share, and so has one with no bound."""
    cases = [found for each in members(goal.output) if (found := operand(each.name))]
    leads = [sign_of(goal) * (np.array(each.values) - values[-1])[:, 0] for each in cases]
    rests = [float(lead[-1] + each.rest) for lead, each in zip(leads, cases, strict=True)]
    rivals = [
        e for e, lead, rest in zip(cases, leads, rests, strict=True) if max(lead[0], rest) >= 0
    ]
    return Finding(
        goal,
        values,
        max(rests),
        lambda: max(each.field_size() for each in rivals),
        [source for each in rivals for source in each.sources],
        next((each.singular for each in cases if each.singular), None),
        np.max([each.summits for each in rivals if each.summits is not None], axis=0),
        all(each.is_settling for each in rivals),
    )


def _of_formula(
    goal: Goal, values: list[Array], operand: Callable[[str], Finding | None]
) -> Finding:
    """Its own change is known. What remains of its operands' errors is passed through it."""
    expression = parse(goal.output.expression)
    found = {name: operand(name) for name in tree.names_in(expression)}
    operands = {name: each for name, each in found.items() if each}
    numbers: dict[str, Any] = {
        name: np.complex128(complex(*last)) if len(last := each.values[-1]) == 2 else last[0]
        for name, each in operands.items()
    }
    numbers = goal.state.variables | numbers
    value, slopes = evaluate(expression, numbers), {}
    for name, each in operands.items():
        step = max(each.error, 1e-9 * abs(numbers[name]), 1e-300)
        ways = (1, -1, 1j, -1j) if np.iscomplexobj(numbers[name]) else (1, -1)
        moved = [evaluate(expression, numbers | {name: numbers[name] + step * w}) for w in ways]
        with np.errstate(all="ignore"):
            quotients = abs(np.array(moved) - value) / step
        slopes[name] = float(np.nan_to_num(quotients, posinf=HUGE**0.5).max())
    summits = [slopes[name] * e.summits for name, e in operands.items() if e.summits is not None]
    rest, left = sum(slopes[n] * e.rest for n, e in operands.items()), abs(np.array(values)).max()
    if left <= CANCELLED * sum(slopes[name] * abs(numbers[name]) for name in operands):
        rest += float(left)
    return Finding(
        goal,
        values,
        rest,
        lambda: sum(slopes[name] * each.size for name, each in operands.items()),
        [(slopes[n] * amount, cells) for n, e in operands.items() for amount, cells in e.sources],
        next((e.singular for name, e in operands.items() if e.singular and slopes[name]), None),
        sum(summits[1:], summits[0]) if summits else None,
        all(each.is_settling for name, each in operands.items() if slopes[name]),
    )


def priorities(findings: Sequence[Finding], tolerance: float, cells: int) -> Array:
    """(cells,) above zero for those to halve, and the more so the more they matter."""
    urgency = np.zeros(cells)
    for finding in findings:
        excess = finding.relative / tolerance
        greatest = max((amount for amount, _ in finding.sources), default=0.0)
        if excess > 1 and finding.summits is not None and finding.summits.any():
            own = finding.summits / finding.summits.max()
            chosen = (own > 0.25) & (finding.summits > 0.3 * tolerance * finding.size)
            urgency = np.maximum(urgency, chosen * own * min(excess, 1e30) / max(chosen.sum(), 1))
            greatest = max(greatest, chosen.any() * 0.5 * finding.summits.max())
        for amount, shares in finding.sources:
            if excess > 1 and amount > 0.2 * greatest and shares.any():
                order = np.argsort(-shares, kind="stable")
                sums = np.cumsum(shares[order]) / shares.sum()
                bulk = np.clip(1.25 - 1 / excess, BULK / 2, BULK)  # no more than it takes
                least = shares[order[np.searchsorted(sums, bulk)]] * (1 - 1e-6)  # keeps symmetry
                own = shares / shares.sum() * min(excess, 1e30)
                urgency = np.maximum(urgency, np.where(shares >= least, own, 0))
    return urgency


def foci(mesh: Mesh, findings: Sequence[Finding]) -> set[int]:
    """The vertices around which lies a large part of some error."""
    found = set[int]()
    for shares in (shares for each in findings for _, shares in each.sources if shares.any()):
        around = at_vertices(mesh, shares / shares.sum())
        for cell in mesh.cells[np.argsort(-shares)[:8]]:
            vertex = cell[around[cell].argmax()]
            found |= {int(vertex)} if around[vertex] > FOCUSED else set()
    return found


def errors_of(findings: Sequence[Finding], depth: int = 0) -> Any:
    """Those of one output, in the shape of its value."""
    first = findings[0]
    if depth == len(first.goal.path):
        return first.error if first.goal.sample is None else [each.error for each in findings]
    tables = groupby(findings, lambda each: each.goal.path[depth])
    return {key: errors_of(list(own), depth + 1) for key, own in tables}
