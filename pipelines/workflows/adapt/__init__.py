"""Adaptive mesh refinement and error estimates for a runner's case, with their caching.

Each function leaves the runner that it is given as it is, and returns the one to go on with.
"""

import time
from dataclasses import replace

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.container.record import Origin, Product
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.estimate import Estimate
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.results import Results
from mefisto.modules.expressions.data import binding
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.store import MemoryStore


def adapt_section(runner: Runner) -> Adapt:
    """Get the case's [adapt] section, or the default one, which has no tolerance."""
    return runner.get(Adapt) if Adapt.kind in runner.inputs.sections else Adapt()


def adapt_if_requested(runner: Runner) -> Runner:
    """Adapt the mesh if the case has a tolerance, unless a mesh is given or that is done."""
    is_settled = Mesh.kind in runner.inputs.products or Estimate.kind in runner.computed
    return adapt(runner) if adapt_section(runner).tolerance and not is_settled else runner


def adapt(runner: Runner) -> Runner:
    """Refine adaptively, from the case's mesh or the one given, unless the result is stored.

    Return a runner that holds the last mesh and its error estimate.
    """
    asked = adapt_section(runner)
    if not asked.tolerance:
        with about(runner.inputs.case_name):
            raise BadInput("the case has no [adapt] table. Add one, with a tolerance.")
    _require_estimable(runner)
    start = runner.with_store(MemoryStore(), _leave_corners_to_adaptation(runner.inputs))
    recipe = keys.compute_recipe("adapt", [start.origin(Results.kind).key, content_key(asked)])
    mesh, errors = (_find_stored(runner, kind, recipe) for kind in (Mesh.kind, Estimate.kind))
    if mesh and errors and errors.origin.inputs.get(Mesh.kind) == mesh.origin.key:
        return runner.with_products(mesh, errors)
    from mefisto.pipelines.workflows.adapt.loop import refine_adaptively

    began = time.perf_counter()
    with binding(runner.inputs.functions):
        last_mesh, last_estimate = refine_adaptively(start, asked)
    seconds = {"mesh": start.seconds.get("mesh", 0.0), "estimate": time.perf_counter() - began}
    origin = Origin(content_key(last_mesh), recipe, warnings=start.origin(Mesh.kind).warnings)
    adapted = runner.with_products(_keep(runner, last_mesh, origin), seconds=seconds)
    return adapted.with_products(_keep(adapted, last_estimate, _estimate_origin(adapted, recipe)))


def estimate(runner: Runner, asked: Adapt) -> Runner:
    """Estimate the outputs' errors on the mesh as it is, and return a runner that holds them.

    A tolerance in `asked` is checked, but the mesh is not refined to meet it.
    """
    _require_estimable(runner)
    recipe = keys.compute_recipe("estimate", [runner.origin(Results.kind).key, content_key(asked)])
    if stored := _find_stored(runner, Estimate.kind, recipe):
        return runner.with_products(stored)
    from mefisto.pipelines.workflows.adapt.loop import estimate_errors

    began = time.perf_counter()
    with binding(runner.inputs.functions):
        errors = estimate_errors(runner, asked)
    artifact = _keep(runner, errors, _estimate_origin(runner, recipe))
    return runner.with_products(artifact, seconds={"estimate": time.perf_counter() - began})


def attach_estimate(runner: Runner) -> Runner:
    """Return a runner whose results have the estimate at hand, or a new one if there is [adapt]."""
    at_hand = runner.computed.get(Estimate.kind) or runner.inputs.products.get(Estimate.kind)
    if not at_hand and not adapt_section(runner).tolerance:
        return runner
    if not at_hand or at_hand.origin.inputs.get(Results.kind) != runner.key(Results.kind):
        if "case" not in runner.inputs.products:
            with about(runner.inputs.case_name):
                raise BadInput(
                    "no estimate of these results is given, and it takes the case to make one. "
                    "For Make, write the Makefile again."
                )
        runner = estimate(runner, adapt_section(runner))
    results = replace(runner.get(Results), estimate=runner.get(Estimate))
    return runner.with_products(_wrap(runner, results, results.origin))


def compute_results(runner: Runner, *, errors: bool = False) -> Runner:
    """Run every stage, adapting the mesh if the case asks, and return the runner of the results.

    With `errors`, they are estimated on the mesh as it is, and nothing is adapted.
    """
    if errors:
        _require_estimable(runner)
    else:
        runner = adapt_if_requested(runner)
    runner.build(Results.kind)
    runner.get(Results)  # a stored file that proves damaged is made again
    if errors:
        runner = estimate(runner, replace(adapt_section(runner), tolerance=None))
    return attach_estimate(runner)


def _leave_corners_to_adaptation(inputs: Inputs) -> Inputs:
    """Leave out the plates' corners that are not to be graded, since adaptation will see to them.

    The mesh stage would look for them only to warn that they are coarse.
    """
    section = inputs.sections[Refinement.kind]
    if section.value.grade or not section.value.plates:
        return inputs
    changed = Artifact.from_value(replace(section.value, plates=()), section.name, section.origin)
    return replace(inputs, sections=inputs.sections | {section.kind: changed})


def _require_estimable(runner: Runner) -> None:
    """Raise BadInput unless the errors of this case can be estimated."""
    from mefisto.modules.estimation.summary import require_estimable

    with about(runner.inputs.case_name):
        if Analysis.kind not in runner.inputs.sections:
            raise BadInput("an estimate solves the case on other meshes: give the case file too.")
        if runner.has_parts:
            raise BadInput(
                "errors are not estimated for a case with [[part]], whose meshes are not its own "
                "to refine. Remove [adapt] or --errors."
            )
        require_estimable(runner.get(Analysis), runner.get(Outputs).outputs)


def _estimate_origin(runner: Runner, recipe: str) -> Origin:
    """Build the origin of an estimate, which descends from the results and from [adapt]."""
    results = runner.origin(Results.kind)
    asked = {Adapt.kind: content_key(adapt_section(runner))}
    return Origin(recipe, recipe, results.inputs | {Results.kind: results.key} | asked)


def _find_stored(runner: Runner, kind: str, recipe: str) -> Artifact | None:
    """Find an intact product with this recipe in the runner's store."""
    stored = runner.store.find(kind, recipe)
    return stored if stored and stored.is_intact() else None


def _wrap(runner: Runner, value: Product, origin: Origin) -> Artifact:
    """Wrap a product of the runner's case."""
    name = runner.inputs.case_name
    return Artifact.from_value(value, f"the {value.kind} of {name}", replace(origin, case=name))


def _keep(runner: Runner, value: Product, origin: Origin) -> Artifact:
    """Wrap a product of the runner's case, and keep it in the runner's store."""
    artifact = _wrap(runner, value, origin)
    runner.store.keep(artifact)
    return artifact
