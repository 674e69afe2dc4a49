"""The errors of the outputs as a user is told of them: by step, by cell, and what falls short."""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, format_point
from mefisto.interfaces.estimate import AdaptationStep
from mefisto.modules.estimation.estimator import ErrorEstimator
from mefisto.modules.estimation.goal_errors import GoalError

MAX_ESTIMATED_SAMPLES = 1001
MAX_NAMED = 3  # of an output's singular entries, in a message


def list_shortfalls(
    by_output: dict[str, list[GoalError]], step: AdaptationStep, adapt: Adapt, obstacle: str
) -> list[str]:
    """Write a sentence for each target that is singular, is not accurate or does not settle."""
    singular, shortfalls = find_singular_points(by_output), []
    for name, error in step.errors.items():
        if name in singular:
            what = "sample" if by_output[name][0].goal.sample is not None else "entry"
            entries = list_singular_entries(by_output[name])
            which = " and ".join(f"{what} {entry}" for entry in entries[:MAX_NAMED])
            which = which and f" in {which}" + " and others" * (len(entries) > MAX_NAMED)
            shortfalls.append(
                f"output {excerpt(name)} is singular{which}: it does not settle as the cells at "
                f"{format_point(singular[name])} shrink, so its value is only that of this mesh. "
                "Round the corner or spread the load, or ask for an integral or a point nearby."
            )
        elif adapt.tolerance and error > adapt.tolerance:
            shortfalls.append(
                f"output {excerpt(name)}: the accuracy was not reached. Its relative error is "
                f"{error:.2g}, and adapt.tolerance is {adapt.tolerance:g}. {obstacle}".rstrip()
            )
        elif not adapt.tolerance and not all(finding.is_settling for finding in by_output[name]):
            shortfalls.append(
                f"output {excerpt(name)}: the mesh is too coarse to tell its error, for the value "
                "changes more with each halving. Use a finer mesh, a richer element, or [adapt]."
            )
    return shortfalls


def find_singular_points(by_output: dict[str, list[GoalError]]) -> dict[str, Point]:
    """Find, for each output that is singular, the point at which it does not settle."""
    return {
        name: finding.singular
        for name, findings in by_output.items()
        for finding in findings
        if finding.singular
    }


def list_singular_entries(findings: Sequence[GoalError]) -> tuple[str, ...]:
    """Name the entries of an output that are singular."""
    return tuple(
        finding.goal.entry for finding in findings if finding.singular and finding.goal.entry
    )


def compute_indicators(by_output: Sequence[Sequence[GoalError]], cells: int) -> Array:
    """Compute each cell's share in the error of each output's worst entry: (outputs, cells)."""
    indicators = np.zeros((len(by_output), cells))
    for row, findings in zip(indicators, by_output, strict=True):
        worst = max(findings, key=lambda finding: finding.relative)
        summits = [] if worst.summits is None else [(worst.summits.max(), worst.summits)]
        for amount, shares in (*worst.sources, *summits):
            row += amount * (shares / (shares.sum() or 1))
        row /= row.sum() or 1
    return indicators


def select_targets(findings: Sequence[GoalError], adapt: Adapt) -> list[GoalError]:
    """Keep the errors of the outputs that [adapt] targets, or all if it names none."""
    return [
        finding
        for finding in findings
        if not adapt.outputs or finding.goal.output.name in adapt.outputs
    ]


def record_step(
    comparison: ErrorEstimator, findings: Sequence[GoalError], adapt: Adapt
) -> AdaptationStep:
    """Record one step of adaptation: its unknowns, cells, and each target's relative error."""
    errors: dict[str, float] = {}
    for finding in select_targets(findings, adapt):
        errors[finding.goal.output.name] = max(
            errors.get(finding.goal.output.name, 0.0), finding.relative
        )
    return AdaptationStep(comparison.base.solution.unknowns, comparison.count, errors)


def require_estimable(analysis: Analysis, outputs: Sequence[Output]) -> None:
    """Refuse an analysis or an output whose error cannot be estimated."""
    for output in outputs:
        if output.samples > MAX_ESTIMATED_SAMPLES:
            raise BadInput(
                f"output {excerpt(output.name)}: the error of each sample takes a solution of its "
                f"own. Ask for at most {MAX_ESTIMATED_SAMPLES:,} samples, or remove [adapt] or "
                "--errors."
            )
    if analysis.type == "transient":
        raise BadInput(
            "errors are not estimated for a transient analysis, where the time steps have a share "
            "in them. Remove [adapt] or --errors, and compare runs with `mefisto sweep`."
        )
    if analysis.modes and analysis.type == "harmonic":
        raise BadInput(
            "errors are not estimated on a modal basis, where the missing modes have a share in "
            "them. Remove analysis.modes, or else [adapt] or --errors."
        )
