"""The stages: what each makes, from what, and how. Nothing here loads a stage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from mefisto.pipelines.engine.extras import (
    ANSWER,
    EARLIER_MACRO,
    MACROS,
    MESH_FILES,
    PLUGIN,
    integrate_on_ranks,
)
from mefisto.pipelines.engine.stage import Stage


def _declare(name: str, product: str, inputs: str, purpose: str, **traits: Any) -> Stage:
    """Declare a stage, whose inputs are separated by spaces."""
    return Stage(name, product, tuple(inputs.split()), purpose, **traits)


_ON_CELLS = {"takes_parts": True, "uses_data": True, "threading": "chunks"}
_IN_BACKGROUND = _ON_CELLS | {"threading": "background"}
_ASSEMBLED = "numbering plan matrices constraints"

STAGES = (
    _declare(
        "parts",
        "parts",
        "case.assembly",
        "Gather the macro-elements of the parts.",
        extras=(MACROS,),
    ),
    _declare(
        "polbas",
        "basis",
        "case.elements",
        "Find each element's basis, or why it has none.",
        accepts="element",
    ),
    _declare(
        "mesh",
        "mesh",
        "case.geometry case.refinement",
        "Make or read the mesh.",
        extras=(MESH_FILES,),
        takes_parts=True,
        uses_data=True,
        by_content=True,
        accepts="mesh",
    ),
    _declare(
        "points",
        "points",
        "mesh basis case.layout",
        "Add the interpolation points and their unknowns.",
        **_IN_BACKGROUND,
    ),
    _declare(
        "tabulate", "tables", "basis case.rules", "Tabulate the basis at the points of each rule."
    ),
    _declare(
        "matrices",
        "matrices",
        "mesh points basis tables case.bilinear",
        "Integrate the elemental matrices.",
        distributed=True,
        distribute=integrate_on_ranks,
        **_IN_BACKGROUND,
    ),
    _declare(
        "loads",
        "loads",
        "mesh points basis case.linear",
        "Integrate the right-hand sides.",
        **_IN_BACKGROUND,
    ),
    _declare(
        "constrain",
        "constraints",
        "mesh points basis case.conditions",
        "Turn fixes, ties and relations into equations.",
        **_ON_CELLS,
    ),
    _declare(
        "impose",
        "imposed",
        "mesh points constraints case.values",
        "Give those equations their values.",
        **_ON_CELLS,
    ),
    _declare(
        "partition",
        "partition",
        "mesh points basis case.bilinear case.method",
        "Divide the cells into subdomains.",
    ),
    _declare(
        "renumber",
        "numbering",
        "points constraints case.method",
        "Order the equations and the cells.",
    ),
    _declare(
        "prepare",
        "plan",
        "numbering case.storage",
        "Find the method's structure, memory and operations.",
    ),
    _declare(
        "assemble",
        "system",
        _ASSEMBLED,
        "Put the system in the method's storage.",
        distributed=True,
        for_external=_declare(
            "assemble",
            "system",
            f"{_ASSEMBLED} loads imposed",
            "Give a program of the user's own the right-hand sides too.",
        ),
    ),
    _declare(
        "factorise",
        "factor",
        "numbering plan system",
        "Factorise the system.",
        on_request=True,
        distributed=True,
    ),
    _declare(
        "solve",
        "solution",
        "points constraints numbering plan system loads imposed case.iteration factor",
        "Solve for every load case, and check the answer.",
        extras=(PLUGIN, ANSWER),
    ),
    _declare(
        "post",
        "results",
        "mesh points basis constraints imposed solution case.outputs",
        "Work out the outputs, and check them.",
        **_ON_CELLS,
    ),
)
REFINE = _declare(
    "refine",
    "mesh",
    "mesh case.refinement",
    "Subdivide a mesh, or refine it at points.",
    by_content=True,
    accepts="mesh",
)
_DYNAMIC = f"{_ASSEMBLED} case.analysis"
_LOADED = f"{_DYNAMIC} loads imposed"
ANALYSES = {  # each takes the place of assemble, factorise and solve
    name: _declare(
        name, "solution", inputs, purpose, analysis=name, optional=("points",), extras=(PLUGIN,)
    )
    for name, inputs, purpose in (
        ("modes", _DYNAMIC, "Find natural frequencies and mode shapes."),
        (
            "harmonic",
            f"{_LOADED} case.iteration",
            "Solve for the steady response at each frequency.",
        ),
        ("transient", f"{_LOADED} case.iteration", "Step through time."),
    )
}
PROJECT = _declare("project", "projected", _LOADED, "Project the matrices on the lowest modes.")
CONDENSE = _declare(
    "condense",
    "macro",
    "mesh points basis matrices loads constraints imposed "
    "case.condensation case.method case.storage case.data",
    "Make a macro-element of the case.",
    extras=(EARLIER_MACRO,),
    takes_parts=True,
    accepts="part",
)
PRODUCERS = {stage.product: stage for stage in (*STAGES, PROJECT, CONDENSE)}
# The stages whose commands take the shared options and no others.
PLAIN_COMMAND_STAGES = (
    *STAGES[1:3],
    REFINE,
    *STAGES[3:-1],
    *ANALYSES.values(),
    STAGES[-1],
    CONDENSE,
)
LAST_PRODUCT = STAGES[-1].product  # of a whole run
FETI_METHOD = "feti"  # the method whose numbering follows a partition


@cache
def select_stages(analysis: str, method: str, parts: bool) -> Mapping[str, Stage]:
    """Choose the stage that makes each kind of product, for an analysis, a method and any parts."""
    stages = dict(PRODUCERS)
    stages["solution"] = ANALYSES.get(analysis, stages["solution"])
    if method == FETI_METHOD:
        stages["numbering"] = _add_input(stages["numbering"], "partition")
    return {
        kind: _add_input(stage, "parts") if parts and stage.takes_parts else stage
        for kind, stage in stages.items()
    }


@cache
def required_stages(
    kind: str, analysis: str = "static", method: str = "", parts: bool = False
) -> tuple[Stage, ...]:
    """List the stages that lead to a product, in the order in which they run."""
    stages = select_stages(analysis, method, parts).values()
    kinds = {kind}
    for stage in reversed(list(stages)):
        if stage.product in kinds:
            kinds.update(stage.inputs)
    return tuple(stage for stage in stages if stage.product in kinds)


def _add_input(stage: Stage, kind: str) -> Stage:
    """Return a stage with one more input."""
    return replace(stage, inputs=(*stage.inputs, kind))
