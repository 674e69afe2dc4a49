"""The estimate stage: each output's error, and each cell's share in it (dual-weighted residual).

The richer space is the same element on finer meshes, so it exists for every element, and it
follows the true curves. In `modules/estimation`, `indicators` places the changes, and
`extrapolation` extrapolates them.
"""

from collections.abc import Sequence

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.estimate import AdaptationStep, Estimate
from mefisto.modules.estimation.estimator import ErrorEstimator
from mefisto.modules.estimation.goal_errors import GoalError, nest_errors
from mefisto.modules.estimation.summary import (
    compute_indicators,
    find_singular_points,
    list_shortfalls,
    list_singular_entries,
    record_step,
)


def estimate(
    estimator: ErrorEstimator,
    adapt: Adapt,
    earlier: Sequence[AdaptationStep] = (),
    obstacle: str = "",
) -> Estimate:
    """Estimate the error of each output, with cell indicators and a message for each shortfall.

    `obstacle` says why the mesh is not refined further, should the accuracy not be reached.
    """
    by_output: dict[str, list[GoalError]] = {}
    for finding in estimator.three_level_errors:
        by_output.setdefault(finding.goal.output.name, []).append(finding)
    singular = find_singular_points(by_output)
    entries = {name: list_singular_entries(by_output[name]) for name in singular}
    step = record_step(estimator, estimator.three_level_errors, adapt)
    return Estimate(
        {name: nest_errors(findings) for name, findings in by_output.items()},
        compute_indicators(list(by_output.values()), estimator.count),
        singular,
        tuple(list_shortfalls(by_output, step, adapt, obstacle)),
        (*earlier, step),
        adapt.tolerance,
        {name: names for name, names in entries.items() if names},
    )
