"""Get a product: as it was given, from the output folder, or by running its stages."""

import dataclasses
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.errors import (
    BadInput,
    CheckFailed,
    about,
    collecting_warnings,
    format_warning,
)
from mefisto.modules.runtime.threads import cores
from mefisto.pipelines.engine import distributed, keys
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.background import PendingStages, preload_stages, single_threaded_blas
from mefisto.pipelines.engine.graph import (
    BACKGROUND_STAGES,
    CHUNKED_STAGES,
    FACTOR,
    Stage,
    producer,
    required_stages,
)
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.mismatch import mismatch_error
from mefisto.pipelines.engine.store import OutputFolder

if TYPE_CHECKING:
    from mefisto.pipelines.workflows.parts import Condenser

MIN_BACKGROUND_CELLS = 10_000  # cells


@dataclass
class Observer:
    """What the user is told while stages run."""

    warn: Callable[[str], None] = lambda message: None
    working: Callable[[str], AbstractContextManager[Any]] = nullcontext


@dataclass
class Runner:
    """Runs the stages that a product needs, and reuses whatever is given or stored."""

    inputs: Inputs
    observer: Observer = field(default_factory=Observer)
    folder: OutputFolder | None = None  # where products are kept between runs
    plugin: str | None = None
    keep_factor: bool = False
    condenser: "Condenser | None" = None  # makes the macro-elements of the parts
    earlier_macro: Artifact | None = None  # which may spare `condense` most of its work
    computed: dict[str, Artifact] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)  # of the stages that ran
    _origins: dict[str, Origin] = field(default_factory=dict)
    _stored: dict[str, Artifact] = field(default_factory=dict)
    _reported: set[str] = field(default_factory=set)
    _pending: PendingStages[Artifact] = field(default_factory=PendingStages)

    def __post_init__(self) -> None:
        if self.inputs.read_case:
            self._report_warnings(self.inputs.products["case"].origin)

    @property
    def analysis(self) -> str:
        """The type of analysis, which decides the stage that makes the solution."""
        if section := self.inputs.sections.get("case.analysis"):
            return str(section.value.type)
        outputs = self.inputs.sections.get("case.outputs")
        return str(outputs.value.analysis) if outputs else "static"

    @property
    def method(self) -> str:
        """The method's name, as the case gives it or as the given files were made with."""
        given = (*self.inputs.sections.values(), *self.inputs.products.values())
        options = (artifact.origin.options.get("case.method") for artifact in given)
        return next((str(option.get("name")) for option in options if option), "")

    @property
    def has_parts(self) -> bool:
        """Whether the model has parts (macro-elements)."""
        if section := self.inputs.sections.get("case.assembly"):
            return bool(section.value.placements)
        return any(
            "parts" in (product.kind, *product.origin.inputs)
            for product in self.inputs.products.values()
        )

    @property
    def distributed_kinds(self) -> tuple[str, ...]:
        """The kinds that stay on the MPI ranks that make them, and so are in no file."""
        if not self.folder or self.has_parts or self.inputs.functions:  # the first rank's alone
            return ()
        return distributed.distributed_kinds(self.method, self.analysis)

    def producer(self, kind: str) -> Stage:
        """Choose the stage that makes a kind of product for this case."""
        return producer(kind, self.analysis, self.method, self.has_parts)

    def required_stages(self, kind: str) -> list[Stage]:
        """List the stages that lead to a product for this case, in order."""
        return required_stages(kind, self.analysis, self.method, self.has_parts)

    def stored_kinds(self) -> list[str]:
        """List the kinds of product that a whole run stores in its folder."""
        kinds = ["case", *(stage.product for stage in self.required_stages("results"))]
        return [kind for kind in kinds if self._is_kept(kind)]

    def failures(self) -> tuple[str, ...]:
        """List the checks that said no, in this case and in the cases that feed it."""
        data = self.inputs.sections.get("case.data")
        return (*(data.value.missed if data else ()), *self.value("results").failures())

    def build_and_get(self, kind: str) -> Any:
        """Build a product and all that leads to it, and return the product."""
        self.build(kind)
        return self.value(kind)

    def build(self, kind: str) -> None:
        """Build a product and all that leads to it, and repeat the warnings of what is reused."""
        try:
            for stage in (stages := self.required_stages(kind)):
                if stored := self._find_stored(stage.product):
                    self._report_warnings(stored.origin)
                elif self._runs_in_background(stage):
                    self._pending.start(stage.product, self._prepare_task(stage))
                    if stage.name == "points":  # on which all the rest waits
                        preload_stages(stages)
                elif self._is_kept(stage.product):
                    self.make(stage)
            self._join_background()
        except Exception:
            self._join_background()  # an error there is that of an earlier stage
            raise
        finally:
            self._pending.close()

    def _runs_in_background(self, stage: Stage) -> bool:
        """Tell whether a stage may run on the second thread, and the mesh is large enough to pay.

        Data and parts keep state, which two threads could not share.
        """
        if (
            stage.name not in BACKGROUND_STAGES
            or self.distributed_kinds
            or self.has_parts
            or self.inputs.functions
        ):
            return False
        return len(self.value("mesh").cells) >= MIN_BACKGROUND_CELLS and cores() > 1

    def _join_background(self) -> None:
        """Wait for the background stages, and take their products and warnings."""
        with closing(self._pending):
            for kind, future in self._pending.futures.items():
                with self.observer.working(self.producer(kind).name):
                    self.computed[kind] = future.result()
                self._report_warnings(self.computed[kind].origin)

    def value(self, kind: str) -> Any:
        """Get a product or a section: from memory, from the folder, or by running its stage."""
        if kind in self._pending.futures:
            self._join_background()
        if artifact := self._find_in_memory(kind):
            return artifact.value
        if stored := self._find_stored(kind):
            try:
                if stored.value.origin.key == stored.origin.key:
                    return stored.value
            except BadInput:
                pass  # damaged since it was written, so it is made again
        return self.make(self.producer(kind)).value

    def make(self, stage: Stage) -> Artifact:
        """Run a stage, whether or not its product is at hand."""
        task = self._prepare_task(stage)
        with (
            self.observer.working(stage.name),
            single_threaded_blas() if stage.name in CHUNKED_STAGES else nullcontext(),
        ):
            artifact = self.computed[stage.product] = task()
        self._report_warnings(artifact.origin)
        return artifact

    def _prepare_task(self, stage: Stage) -> Callable[[], Artifact]:
        """Load a stage's inputs, and return a thread-safe call that runs it."""
        origin = self._plan_origin(stage)
        arguments = {kind.removeprefix("case."): self._checked_input(kind) for kind in stage.inputs}
        if self.plugin and stage.product == "solution":
            arguments["plugin"] = self.plugin
        elif "answer" in self.inputs.products and stage.name == "solve":
            arguments["answer"] = self.value("answer")
        elif stage.name == "parts":
            arguments["macros"] = self._condenser().load_macros(arguments["assembly"])
        elif stage.name == "condense":
            with suppress(BadInput):  # a damaged one is merely of no help
                earlier = self.earlier_macro or self.inputs.products.get("macro")
                arguments["macro"] = earlier and earlier.value
        function = stage.function
        if stage.product == "matrices" and self.distributed_kinds:
            function = distributed.distribute_stage(stage, self.value("numbering"))
        start = time.perf_counter()
        work = partial(function(), **arguments)
        return partial(self._made_by, stage, origin, work, time.perf_counter() - start)

    def _made_by(
        self, stage: Stage, origin: Origin, work: Callable[[], Any], spent: float
    ) -> Artifact:
        """Run a stage, time it, and store its product. `spent` is the seconds of its import."""
        start = time.perf_counter() - spent
        with about(origin.case), collecting_warnings() as warnings:
            value = work()
        # A mesh is known by its content: the same one may come from many sources.
        key = content_key(value) if stage.product == "mesh" else origin.key
        origin = dataclasses.replace(origin, key=key, warnings=tuple(warnings))
        artifact = Artifact.from_value(value, f"the {stage.product} of {origin.case}", origin)
        self.seconds[stage.name] = time.perf_counter() - start
        if self.folder and self._is_kept(stage.product):
            self.folder.store(artifact.value)
        return artifact

    def origin(self, kind: str) -> Origin:
        """Find a product's origin, if possible without making the product."""
        if artifact := self._find_in_memory(kind):
            return artifact.origin
        if kind == "mesh":
            return (self._find_stored(kind) or self.make(self.producer(kind))).origin
        return self._plan_origin(self.producer(kind))

    def report(self, case_seconds: float = 0.0) -> list[dict[str, Any]]:
        """List each stage of a run with its seconds. One that did not run counts as reused."""
        seconds = ({"case": case_seconds} if self.inputs.read_case else {}) | self.seconds
        first, *rest = [
            {
                "name": name,
                "seconds": round(seconds.get(name, 0.0), 4),
                "reused": name not in seconds,
            }
            for name in ("case", *(stage.name for stage in self.required_stages("results")))
        ]
        return [first, *(self.condenser.report() if self.condenser else ()), *rest]

    def _condenser(self) -> "Condenser":
        """Get the condenser of the parts, creating it on first use."""
        from mefisto.pipelines.workflows.parts import Condenser

        self.condenser = self.condenser or Condenser(self.observer, self.folder)
        return self.condenser

    def _find_in_memory(self, kind: str) -> Artifact | None:
        """Find a product that was made or given. Raise BadInput for a section that is missing."""
        if kind.startswith("case.") and kind not in self.inputs.sections:
            raise BadInput(
                f"this needs the case, for its {kind.removeprefix('case.')} section: give the "
                "case file too."
            )
        return (
            self.computed.get(kind)
            or self.inputs.sections.get(kind)
            or self.inputs.products.get(kind)
        )

    def _checked_input(self, kind: str) -> Any:
        """Get a stage's input. Raise CheckFailed if it has failed a check."""
        value = self.value(kind)
        if failures := value.failures():
            with about(self.inputs.case_name):
                raise CheckFailed(failures[0])
        return value

    def _is_kept(self, kind: str) -> bool:
        """Tell whether products of this kind are stored in the output folder."""
        return (kind != FACTOR or self.keep_factor) and kind not in self.distributed_kinds

    def _find_stored(self, kind: str) -> Artifact | None:
        """Find a product that this run has made, or an up-to-date one in the output folder."""
        if self.folder and kind not in (*self._stored, *self.computed, *self.distributed_kinds):
            stored = self.folder.find(kind, self._plan_origin(self.producer(kind)).recipe)
            self._stored |= {kind: stored} if stored else {}
        return self.computed.get(kind) or self._stored.get(kind)

    def _plan_origin(self, stage: Stage) -> Origin:
        """Work out the origin of what a stage would make. Refuse inputs that disagree."""
        if stage.name not in self._origins:
            origins = {kind: self.origin(kind) for kind in stage.inputs}
            input_keys = [
                origin.key for origin in origins.values()
            ] + self._digest_external_sources(stage)
            recipe = keys.compute_recipe(stage.name, input_keys)
            self._origins[stage.name] = Origin(
                key=recipe,
                recipe=recipe,
                inputs=self._merge_ancestors(origins),
                options={k: v for origin in origins.values() for k, v in origin.options.items()},
                case=self.inputs.case_name,
            )
        return self._origins[stage.name]

    def _digest_external_sources(self, stage: Stage) -> list[str]:
        """Hash what a stage reads besides products: mesh files, parts, plug-ins and answers."""
        if stage.name == "parts":
            return self._condenser().macro_keys(self.value("case.assembly"))
        if stage.name == "mesh":
            return [keys.file_digest(path) for path in keys.mesh_files(self.value("case.geometry"))]
        if stage.product == "solution" and self.plugin:
            from mefisto.modules.solvers.external.plugins import fingerprint

            return [fingerprint(self.plugin)]
        if stage.name == "solve" and "answer" in self.inputs.products:
            return [self.origin("answer").key]
        if stage.product == "solution" and "case.method" in self.inputs.sections:
            from mefisto.modules.solvers.registry import EXTERNAL, resolve_method_name

            name = self.value("case.method").name
            with about(self.inputs.case_name):
                is_installed_plugin = name != EXTERNAL and resolve_method_name(name) == EXTERNAL
                if is_installed_plugin:
                    from mefisto.modules.solvers.external.plugins import package_fingerprint

                    return [package_fingerprint(name)]
        return []

    def _merge_ancestors(self, origins: dict[str, Origin]) -> dict[str, str]:
        """Collect the keys of some inputs and of their ancestors. Raise BadInput if two disagree.

        A mesh stands alone, whatever made it.
        """
        ancestors = {kind: origin.key for kind, origin in origins.items()}
        for kind, origin in origins.items():
            for ancestor, key in origin.inputs.items() if kind != "mesh" else ():
                section = (
                    self.inputs.sections.get(ancestor) if ancestor != "case.iteration" else None
                )
                if ancestors.setdefault(ancestor, section.origin.key if section else key) != key:
                    raise mismatch_error(self.inputs, self.computed, ancestor)
        return dict(sorted(ancestors.items()))

    def _report_warnings(self, origin: Origin) -> None:
        """Pass a product's warnings to the observer, each only once."""
        for warning in origin.warnings:
            if warning not in self._reported:
                self._reported.add(warning)
                self.observer.warn(format_warning(self.inputs.case_name, warning))
