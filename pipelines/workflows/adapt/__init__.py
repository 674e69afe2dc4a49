"""Adaptive mesh refinement and error estimates for a runner's case, with their caching."""

import dataclasses
import time
from contextlib import suppress
from typing import Any, cast

from mefisto.interfaces.case.adapt import OR_ADAPT, Adapt
from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.container.record import Origin, Product
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.results import Results
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.runner import Runner

STAGE = "estimate"  # and the kind of its product


def adapt_section(runner: Runner) -> Adapt:
    """Get the case's [adapt] section, or the default one, which has no tolerance."""
    section = runner.inputs.sections.get(Adapt.kind)
    return section.value if section else Adapt()


def adapt_if_requested(runner: Runner) -> None:
    """Adapt the mesh if the case has a tolerance and no mesh is given. Call it before any stage."""
    if not adapt_section(runner).tolerance:
        return
    warn = runner.observer.warn
    runner.observer = dataclasses.replace(
        runner.observer, warn=lambda message: None if message.endswith(OR_ADAPT) else warn(message)
    )
    if "mesh" not in runner.inputs.products | runner.computed:
        adapt(runner)


def adapt(runner: Runner) -> None:
    """Refine adaptively, from the case's mesh or the one given, unless the result is stored.

    The runner then holds the last mesh and its error estimate.
    """
    if not adapt_section(runner).tolerance:
        with about(runner.inputs.case_name):
            raise BadInput("the case has no [adapt] table. Add one, with a tolerance.")
    _require_estimable(runner)
    start = Runner(runner.inputs, runner.observer, None, runner.plugin)
    recipe = keys.compute_recipe(
        "adapt", [start.origin("results").key, content_key(adapt_section(runner))]
    )
    mesh, estimate = _find_stored(runner, "mesh", recipe), _find_stored(runner, STAGE, recipe)
    if mesh and estimate and estimate.origin.inputs.get("mesh") == mesh.origin.key:
        runner.computed |= {"mesh": mesh, STAGE: estimate}
    else:
        from mefisto.pipelines.workflows.adapt.loop import refine_adaptively

        began = time.perf_counter()
        last_mesh, last_estimate = refine_adaptively(start, adapt_section(runner))
        warnings = start.origin("mesh").warnings
        _store_product(runner, last_mesh, Origin(content_key(last_mesh), recipe, warnings=warnings))
        runner.seconds |= {"mesh": start.seconds.get("mesh", 0.0)}
        runner.seconds[STAGE] = time.perf_counter() - began
        estimate = None
    if given := runner.inputs.products.pop("mesh", None):
        runner.inputs.drop_derived_from("mesh", given.origin.key)
    if estimate is None:
        _store_product(runner, last_estimate, _estimate_origin(runner, recipe))


def estimate(runner: Runner, asked: Adapt) -> Artifact:
    """Estimate the outputs' errors on the mesh as it is.

    A tolerance in `asked` is checked, but the mesh is not refined to meet it.
    """
    _require_estimable(runner)
    recipe = keys.compute_recipe(STAGE, [runner.origin("results").key, content_key(asked)])
    if stored := _find_stored(runner, STAGE, recipe):
        return runner.computed.setdefault(STAGE, stored)
    from mefisto.pipelines.workflows.adapt.loop import estimate_errors

    began = time.perf_counter()
    artifact = _store_product(
        runner, estimate_errors(runner, asked), _estimate_origin(runner, recipe)
    )
    runner.seconds[STAGE] = time.perf_counter() - began
    return artifact


def attach_estimate(runner: Runner, artifact: Artifact) -> Artifact:
    """Attach to the results the estimate at hand, or a new one if the case has [adapt]."""
    estimated = runner.computed.get(STAGE) or runner.inputs.products.get(STAGE)
    belongs = estimated and estimated.origin.inputs.get("results") == runner.origin("results").key
    if not estimated and not adapt_section(runner).tolerance:
        return artifact
    if not estimated or not belongs:
        if "case" not in runner.inputs.products:
            with about(runner.inputs.case_name):
                raise BadInput(
                    "no estimate of these results is given, and it takes the case to make one. "
                    "For Make, write the Makefile again."
                )
        estimated = estimate(runner, adapt_section(runner))
    results = dataclasses.replace(artifact.value, estimate=estimated.value)
    runner.computed[artifact.kind] = Artifact.from_value(results, artifact.name, artifact.origin)
    return runner.computed[artifact.kind]


def compute_results(runner: Runner, *, errors: bool = False) -> Results:
    """Run every stage up to the results, adapting the mesh if the case asks for that.

    With `errors`, they are estimated on the mesh as it is, and nothing is adapted.
    """
    if errors:
        _require_estimable(runner)
    else:
        adapt_if_requested(runner)
    results: Results = runner.build_and_get("results")
    if errors:
        estimate(runner, dataclasses.replace(adapt_section(runner), tolerance=None))
    return cast(
        Results, attach_estimate(runner, Artifact.from_value(results, "", results.origin)).value
    )


def report_stages(runner: Runner, case_seconds: float) -> list[dict[str, Any]]:
    """List the stages as `Runner.report` does, followed by the estimate if there is one.

    The estimate's seconds include all the meshes before the last.
    """
    seconds = runner.seconds.get(STAGE)
    entry = {"name": STAGE, "seconds": round(seconds or 0.0, 4), "reused": seconds is None}
    return runner.report(case_seconds) + [entry] * (STAGE in runner.computed)


def _require_estimable(runner: Runner) -> None:
    """Raise BadInput unless the errors of this case can be estimated."""
    from mefisto.modules.stages.estimate import require_estimable

    with about(runner.inputs.case_name):
        if "case.analysis" not in runner.inputs.sections:
            raise BadInput("an estimate solves the case on other meshes: give the case file too.")
        if runner.has_parts:
            raise BadInput(
                "errors are not estimated for a case with [[part]], whose meshes are not its own "
                "to refine. Remove [adapt] or --errors."
            )
        require_estimable(runner.value("case.analysis"), runner.value("case.outputs").outputs)


def _estimate_origin(runner: Runner, recipe: str) -> Origin:
    """Build the origin of an estimate, which descends from the results and from [adapt]."""
    results = runner.origin("results")
    asked = {Adapt.kind: content_key(adapt_section(runner))}
    return Origin(recipe, recipe, results.inputs | {"results": results.key} | asked)


def _find_stored(runner: Runner, kind: str, recipe: str) -> Artifact | None:
    """Find an intact product with this recipe in the output folder."""
    with suppress(BadInput):  # damaged since it was written, so it is made again
        stored = runner.folder and runner.folder.find(kind, recipe)
        if stored and stored.value.origin.key == stored.origin.key:
            return stored
    return None


def _store_product(runner: Runner, value: Product, origin: Origin) -> Artifact:
    """Give a product to the runner, and store it in the output folder."""
    name = runner.inputs.case_name
    origin = dataclasses.replace(origin, case=name)
    artifact = runner.computed[value.kind] = Artifact.from_value(
        value, f"the {value.kind} of {name}", origin
    )
    if runner.folder:
        runner.folder.store(artifact.value)
    return artifact
