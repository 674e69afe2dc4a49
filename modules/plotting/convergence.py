"""The history of an adaptation: each output's estimated error against the unknowns."""

from matplotlib.figure import Figure

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.estimate import Estimate
from mefisto.modules.plotting.figure import (
    INK,
    label_logarithmic,
    new_axes,
    parent_figure,
    shorten_label,
)
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

MAX_CURVES = 10
RANGE = 1e-16, 1e3  # of the relative errors that are drawn


def convergence(scene: Scene, options: Options) -> Figure:
    """Draw the estimated errors of the worst outputs against the unknowns, on log axes."""
    if scene.case and not scene.case.adapt.tolerance:
        raise BadInput(
            "a convergence picture shows the history of [adapt], which this case lacks. Add it, "
            "or --set adapt.tolerance=1e-3."
        )
    estimate = scene.product(Estimate)
    steps, last = estimate.history, estimate.history[-1].errors
    axes = new_axes(7.5, 4.6, "Estimated errors as the mesh is refined")
    worst = sorted(last, key=lambda name: -last[name])[:MAX_CURVES]
    lines, labels = [], []
    for name in (output for output in last if output in worst):
        errors = [min(max(step.errors[name], RANGE[0]), RANGE[1]) for step in steps]
        lines += axes.loglog([max(step.unknowns, 1) for step in steps], errors, marker="o", ms=4)
        labels.append(shorten_label(name, 28) + " (singular)" * (name in estimate.singular))
    if estimate.tolerance:
        lines.append(axes.axhline(estimate.tolerance, color=INK, linestyle="--", linewidth=0.9))
        labels.append("tolerance")
    axes.set(xlabel="unknowns", ylabel="relative error")
    label_logarithmic(axes.xaxis, "{x:,.0f}")
    label_logarithmic(axes.yaxis, "{x:.0e}")
    axes.grid()
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1))
    return parent_figure(axes)
