"""The estimate stage: each output's error, and each cell's share in it (dual-weighted residual).

The richer space is the same element on finer meshes, so it exists for every element, and it
follows the true curves. In `modules/estimation`, `indicators` places the changes, and
`extrapolation` extrapolates them.
"""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, format_point
from mefisto.interfaces.estimate import AdaptationStep, Estimate
from mefisto.modules.estimation.estimator import ErrorEstimator
from mefisto.modules.estimation.goal_errors import GoalError, nest_errors

MAX_ESTIMATED_SAMPLES = 1001
MAX_NAMED = 3  # of an output's singular entries, in a message


def estimate(
    comparison: ErrorEstimator,
    adapt: Adapt,
    earlier: Sequence[AdaptationStep] = (),
    obstacle: str = "",
) -> Estimate:
    """Estimate the error of each output, with cell indicators and a message for each shortfall.

    `obstacle` says why the mesh is not refined further, should the accuracy not be reached.
    """
    by_output: dict[str, list[GoalError]] = {}
    for finding in comparison.three_level_errors:
        by_output.setdefault(finding.goal.output.name, []).append(finding)
    singular = {
        result.goal.output.name: result.singular
        for result in comparison.three_level_errors
        if result.singular
    }
    entries = {name: _singular_entries(by_output[name]) for name in singular}
    step, shortfalls = record_step(comparison, comparison.three_level_errors, adapt), []
    for name, error in step.errors.items():
        if name in singular:
            what = "sample" if by_output[name][0].goal.sample is not None else "entry"
            which = " and ".join(f"{what} {entry}" for entry in entries[name][:MAX_NAMED])
            which = which and f" in {which}" + " and others" * (len(entries[name]) > MAX_NAMED)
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
    return Estimate(
        {name: nest_errors(findings) for name, findings in by_output.items()},
        _compute_indicators(list(by_output.values()), comparison.count),
        singular,
        tuple(shortfalls),
        (*earlier, step),
        adapt.tolerance,
        {name: names for name, names in entries.items() if names},
    )


def _singular_entries(findings: Sequence[GoalError]) -> tuple[str, ...]:
    """Name the entries of an output that are singular."""
    return tuple(
        finding.goal.entry for finding in findings if finding.singular and finding.goal.entry
    )


def _compute_indicators(by_output: Sequence[Sequence[GoalError]], cells: int) -> Array:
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
