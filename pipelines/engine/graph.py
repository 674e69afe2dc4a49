"""The stages: what each makes, and from what. Nothing here loads a stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Stage:
    """A node of the stage graph: the product that it makes, and its inputs."""

    name: str
    product: str  # the kind of interface file that it makes
    inputs: tuple[str, ...]  # kinds; that of a section of the case begins with "case."
    purpose: str

    def function(self) -> Callable[..., Any]:
        """Import the stage's function, whose parameters are named after the kinds of its inputs."""
        function: Callable[..., Any] = getattr(
            import_module(f"mefisto.modules.stages.{self.name}"), self.name
        )
        return function


def _stage(name: str, product: str, inputs: str, purpose: str) -> Stage:
    """Declare a stage, whose inputs are separated by spaces."""
    return Stage(name, product, tuple(inputs.split()), purpose)


STAGES = (
    _stage("parts", "parts", "case.assembly", "Gather the macro-elements of the parts."),
    _stage("polbas", "basis", "case.elements", "Find each element's basis, or why it has none."),
    _stage("mesh", "mesh", "case.geometry case.refinement", "Make or read the mesh."),
    _stage(
        "points",
        "points",
        "mesh basis case.layout",
        "Add the interpolation points and their unknowns.",
    ),
    _stage(
        "tabulate", "tables", "basis case.rules", "Tabulate the basis at the points of each rule."
    ),
    _stage(
        "matrices",
        "matrices",
        "mesh points basis tables case.bilinear",
        "Integrate the elemental matrices.",
    ),
    _stage("loads", "loads", "mesh points basis case.linear", "Integrate the right-hand sides."),
    _stage(
        "constrain",
        "constraints",
        "mesh points basis case.conditions",
        "Turn fixes, ties and relations into equations.",
    ),
    _stage(
        "impose",
        "imposed",
        "mesh points constraints case.values",
        "Give those equations their values.",
    ),
    _stage(
        "partition",
        "partition",
        "mesh points basis case.bilinear case.method",
        "Divide the cells into subdomains.",
    ),
    _stage(
        "renumber",
        "numbering",
        "points constraints case.method",
        "Order the equations and the cells.",
    ),
    _stage(
        "prepare",
        "plan",
        "numbering case.storage",
        "Find the method's structure, memory and operations.",
    ),
    _stage(
        "assemble",
        "system",
        "numbering plan matrices constraints",
        "Put the system in the method's storage.",
    ),
    _stage("factorise", "factor", "numbering plan system", "Factorise the system."),
    _stage(
        "solve",
        "solution",
        "points constraints numbering plan system loads imposed case.iteration factor",
        "Solve for every load case, and check the answer.",
    ),
    _stage(
        "post",
        "results",
        "mesh points basis constraints imposed solution case.outputs",
        "Work out the outputs, and check them.",
    ),
)
REFINE = _stage(
    "refine", "mesh", "mesh case.refinement", "Subdivide a mesh, or refine it at points."
)
ASSEMBLE_LOADED = _stage(
    "assemble",
    "system",
    "numbering plan matrices constraints loads imposed",
    "Give a program of the user's own the right-hand sides too.",
)
_DYNAMIC = "numbering plan matrices constraints case.analysis"
_LOADED = f"{_DYNAMIC} loads imposed"
ANALYSES = {  # each takes the place of assemble, factorise and solve
    stage.name: stage
    for stage in (
        _stage("modes", "solution", _DYNAMIC, "Find natural frequencies and mode shapes."),
        _stage(
            "harmonic",
            "solution",
            f"{_LOADED} case.iteration",
            "Solve for the steady response at each frequency.",
        ),
        _stage("transient", "solution", f"{_LOADED} case.iteration", "Step through time."),
    )
}
PROJECT = _stage("project", "projected", _LOADED, "Project the matrices on the lowest modes.")
CONDENSE = _stage(
    "condense",
    "macro",
    "mesh points basis matrices loads constraints imposed "
    "case.condensation case.method case.storage case.data",
    "Make a macro-element of the case.",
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
# The stages that take the parts as one more input, if the case has any.
STAGES_WITH_PARTS = (
    "mesh",
    "points",
    "matrices",
    "loads",
    "constrain",
    "impose",
    "post",
    "condense",
)
CHUNKED_STAGES = ("points", "matrices", "loads", "constrain", "impose", "post")  # of cells
BACKGROUND_STAGES = (
    "points",
    "matrices",
    "loads",
)  # may run beside what follows, until that needs them
FETI_METHOD = "feti"  # the method whose numbering follows a partition
RENUMBER_PARTITIONED = replace(
    PRODUCERS["numbering"], inputs=(*PRODUCERS["numbering"].inputs, "partition")
)

FACTOR = "factor"  # large, so it is stored or piped only on request
SOLVER_SECTIONS = (
    "case.method",
    "case.storage",
)  # the sections that travel with what is made from them


def producer(kind: str, analysis: str = "static", method: str = "", parts: bool = False) -> Stage:
    """Choose the stage that makes a kind of product, for this analysis, method and use of parts."""
    if kind == RENUMBER_PARTITIONED.product and method == FETI_METHOD:
        return RENUMBER_PARTITIONED
    stage = ANALYSES.get(analysis, PRODUCERS[kind]) if kind == "solution" else PRODUCERS[kind]
    takes_parts = parts and stage.name in STAGES_WITH_PARTS
    return replace(stage, inputs=(*stage.inputs, "parts")) if takes_parts else stage


def required_stages(
    kind: str, analysis: str = "static", method: str = "", parts: bool = False
) -> list[Stage]:
    """List the stages that lead to a product, in the order in which they run."""
    stages = [producer(product, analysis, method, parts) for product in PRODUCERS]
    kinds = {kind}
    for stage in reversed(stages):
        if stage.product in kinds:
            kinds.update(stage.inputs)
    return [stage for stage in stages if stage.product in kinds]
