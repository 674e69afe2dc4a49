"""Accuracy: a runner's mesh adapted as its case asks, and its results with their errors."""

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
from mefisto.pipelines.engine.artifact import Held
from mefisto.pipelines.engine.runner import Runner

STAGE = "estimate"  # and the kind of its product


def asked_of(runner: Runner) -> Adapt:
    section = runner.inputs.sections.get(Adapt.kind)
    return section.value if section else Adapt()


def settle(runner: Runner) -> None:
    """Adapt the mesh, if the case asks for that and gives the mesh itself. Call it first."""
    if not asked_of(runner).tolerance:
        return
    warn = runner.observer.warn
    runner.observer = dataclasses.replace(
        runner.observer, warn=lambda message: None if message.endswith(OR_ADAPT) else warn(message)
    )
    if "mesh" not in runner.inputs.products | runner.made:
        adapt(runner)


def adapt(runner: Runner) -> None:
    """From the case's mesh or the one given. The runner then holds the last, and its estimate."""
    if not asked_of(runner).tolerance:
        with about(runner.inputs.case_name):
            raise BadInput("the case has no [adapt] table. Add one, with a tolerance.")
    _require_estimable(runner)
    start = Runner(runner.inputs, runner.observer, None, runner.plugin)
    recipe = keys.recipe("adapt", [start.origin("results").key, content_key(asked_of(runner))])
    mesh, estimate = _stored(runner, "mesh", recipe), _stored(runner, STAGE, recipe)
    if mesh and estimate and estimate.origin.inputs.get("mesh") == mesh.origin.key:
        runner.made |= {"mesh": mesh, STAGE: estimate}
    else:
        from mefisto.pipelines.workflows.adapt.loop import adapted

        began = time.perf_counter()
        last, found = adapted(start, asked_of(runner))
        warnings = start.origin("mesh").warnings
        _keep(runner, last, Origin(content_key(last), recipe, warnings=warnings))
        runner.seconds |= {"mesh": start.seconds.get("mesh", 0.0)}
        runner.seconds[STAGE] = time.perf_counter() - began
        estimate = None
    if given := runner.inputs.products.pop("mesh", None):
        runner.inputs.drop_made_from("mesh", given.origin.key)
    if estimate is None:
        _keep(runner, found, _origin(runner, recipe))


def estimate(runner: Runner, asked: Adapt) -> Held:
    """On the mesh as it is. An accuracy that is `asked` for is judged, and not sought."""
    _require_estimable(runner)
    recipe = keys.recipe(STAGE, [runner.origin("results").key, content_key(asked)])
    if stored := _stored(runner, STAGE, recipe):
        return runner.made.setdefault(STAGE, stored)
    from mefisto.pipelines.workflows.adapt.loop import estimated

    began = time.perf_counter()
    held = _keep(runner, estimated(runner, asked), _origin(runner, recipe))
    runner.seconds[STAGE] = time.perf_counter() - began
    return held


def with_errors(runner: Runner, held: Held) -> Held:
    """The results with the estimate that is at hand, or with a new one if the case has [adapt]."""
    found = runner.made.get(STAGE) or runner.inputs.products.get(STAGE)
    belongs = found and found.origin.inputs.get("results") == runner.origin("results").key
    if not found and not asked_of(runner).tolerance:
        return held
    if not found or not belongs:
        if "case" not in runner.inputs.products:
            with about(runner.inputs.case_name):
                raise BadInput(
                    "no estimate of these results is given, and it takes the case to make one. "
                    "For Make, write the Makefile again."
                )
        found = estimate(runner, asked_of(runner))
    results = dataclasses.replace(held.value, estimate=found.value)
    runner.made[held.kind] = Held.of_value(results, held.name, held.origin)
    return runner.made[held.kind]


def results_of(runner: Runner, *, errors: bool = False) -> Results:
    """With all that leads to them in the folder. `errors` are for the mesh as it is."""
    if errors:
        _require_estimable(runner)
    else:
        settle(runner)
    results: Results = runner.complete("results")
    if errors:
        estimate(runner, dataclasses.replace(asked_of(runner), tolerance=None))
    return cast(Results, with_errors(runner, Held.of_value(results, "", results.origin)).value)


def stages_of(runner: Runner, case_seconds: float) -> list[dict[str, Any]]:
    """As `Runner.report`. The estimate's seconds include all the meshes before the last."""
    seconds = runner.seconds.get(STAGE)
    own = {"name": STAGE, "seconds": round(seconds or 0.0, 4), "reused": seconds is None}
    return runner.report(case_seconds) + [own] * (STAGE in runner.made)


def _require_estimable(runner: Runner) -> None:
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


def _origin(runner: Runner, recipe: str) -> Origin:
    results = runner.origin("results")
    asked = {Adapt.kind: content_key(asked_of(runner))}
    return Origin(recipe, recipe, results.inputs | {"results": results.key} | asked)


def _stored(runner: Runner, kind: str, recipe: str) -> Held | None:
    with suppress(BadInput):  # damaged since it was written, so it is made again
        found = runner.folder and runner.folder.find(kind, recipe)
        if found and found.value.origin.key == found.origin.key:
            return found
    return None


def _keep(runner: Runner, value: Product, origin: Origin) -> Held:
    name = runner.inputs.case_name
    origin = dataclasses.replace(origin, case=name)
    held = runner.made[value.kind] = Held.of_value(value, f"the {value.kind} of {name}", origin)
    if runner.folder:
        runner.folder.store(held.value)
    return held
