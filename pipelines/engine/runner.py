"""Get a product: as it was given, from a store, or by running the stages that lead to it."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.container.kinds import SECTION
from mefisto.interfaces.container.record import Origin, Product
from mefisto.interfaces.errors import (
    BadInput,
    CheckFailed,
    about,
    collecting_warnings,
    format_warning,
)
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.product_getter import P
from mefisto.modules.expressions.data import binding
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.runtime.threads import cores
from mefisto.pipelines.engine import graph, keys
from mefisto.pipelines.engine.ancestry import merge_ancestors
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.background import PendingStages, preload_stages
from mefisto.pipelines.engine.distributed import is_distributed
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.stage import Stage
from mefisto.pipelines.engine.store import Store

if TYPE_CHECKING:
    from mefisto.modules.solvers.protocol import Plugin

MIN_BLAS_LIMIT_CELLS = 1000  # on fewer, setting the limit costs more than it saves
MIN_BACKGROUND_CELLS = 10_000


@dataclass
class Observer:
    """What the user is told while stages run."""

    warn: Callable[[str], None] = lambda message: None
    working: Callable[[str], AbstractContextManager[Any]] = nullcontext


@dataclass
class Runner:
    """Runs the stages that a product needs, and reuses whatever is given or stored.

    It holds every product that it has made or found, whatever becomes of the store.
    """

    inputs: Inputs
    observer: Observer = field(default_factory=Observer)
    store: Store = field(default_factory=Store)
    plugin: "str | Plugin | None" = None
    keep_factor: bool = False  # whether the products that are written on request are asked for
    home: Store | None = None  # where nested runs keep their products, if not below `store`
    identity: str = field(default_factory=lambda: os.urandom(16).hex())  # of this run alone
    computed: dict[str, Artifact] = field(default_factory=dict)  # by kind
    seconds: dict[str, float] = field(default_factory=dict)  # of the stages that ran, by name
    nested: dict[Path, "Runner"] = field(default_factory=dict)  # the parts' runs, at any depth
    _reported: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._variant = (self.inputs.analysis, self.inputs.method, self.inputs.has_parts)
        self.producers = graph.select_stages(*self._variant)  # by kind of product
        self._case_name = self.inputs.case_name
        self._is_distributed = self.store.path is not None and is_distributed(self.inputs)
        self._recipes: dict[str, str] = {}  # by the stage's name
        self._origins: dict[str, Origin] = {}
        self._at_hand = self.inputs.products | self.inputs.sections | self.computed  # by kind
        self._keys = {kind: artifact.origin.key for kind, artifact in self._at_hand.items()}
        self._found: dict[str, Artifact] = {}  # in the store, by kind
        self._pending = PendingStages[Artifact]()
        if self.inputs.read_case:
            self._report_warnings(self.inputs.products["case"].origin)

    @property
    def has_parts(self) -> bool:
        """Whether the model has parts (macro-elements)."""
        return self._variant[2]

    @property
    def parts_store(self) -> Store:
        """The store below which nested runs keep their products."""
        return self.home or self.store

    def required_stages(self, kind: str = graph.LAST_PRODUCT) -> tuple[Stage, ...]:
        """List the stages that lead to a product for this case, in order."""
        return graph.required_stages(kind, *self._variant)

    def stored_kinds(self) -> list[str]:
        """List the kinds of product that a whole run writes in its folder."""
        stages = filter(self._is_written, self.required_stages())
        return ["case", *(stage.product for stage in stages)]

    def get(self, product: type[P]) -> P:
        """Get a product or a section, running only the stages that it cannot do without."""
        value: P = self.value(product.kind)
        return value

    def value(self, kind: str) -> Any:
        """Get a product or a section by the name of its kind, as the stage graph has it."""
        if artifact := self._at_hand.get(kind):
            return artifact.value
        if kind in self._pending.futures:
            self._join_background()
            return self.computed[kind].value
        stage = self._choose_producer(kind)
        stored = self._find_stored(stage)
        if stored and stored.is_intact():
            return self._at_hand.setdefault(kind, stored).value
        return self.make(stage).value

    def is_ready(self, product: type[Product]) -> bool:
        """Tell whether a product is given, made, or stored and up to date."""
        kind = product.kind
        return kind in self._at_hand or bool(self._find_stored(self._choose_producer(kind)))

    def build(self, kind: str) -> None:
        """Build a product and all that leads to it, and repeat the warnings of what is reused."""
        stages = self.required_stages(kind)
        try:
            for stage in stages:
                if reused := self._at_hand.get(stage.product) or self._find_stored(stage):
                    self._report_warnings(reused.origin)
                elif self._runs_in_background(stage):
                    is_first = not self._pending.futures
                    self._pending.start(stage.product, self._prepare_task(stage))
                    if is_first:
                        preload_stages(stages)
                elif self._is_written(stage):  # the others wait until they are needed
                    self.make(stage)
            self._join_background()
        except Exception:
            self._join_background()  # an error there is that of an earlier stage
            raise
        finally:
            self._pending.close()

    def make(self, stage: Stage) -> Artifact:
        """Run a stage, whether or not its product is at hand."""
        task = self._prepare_task(stage)
        limits_blas = stage.threading != "free" and self._has_cells(MIN_BLAS_LIMIT_CELLS)
        with (
            self.observer.working(stage.name),
            limit_blas_threads("numpy") if limits_blas else nullcontext(),
        ):
            artifact = task()
        self._take(artifact)
        return artifact

    def key(self, kind: str) -> str:
        """Find the key of a product or a section, if possible without making it."""
        if kind not in self._keys:
            stage = self._choose_producer(kind)
            key = self.origin(kind).key if stage.by_content else self._compute_recipe(stage)
            self._keys[kind] = key
        return self._keys[kind]

    def origin(self, kind: str) -> Origin:
        """Find a product's origin, if possible without making the product."""
        if artifact := self._at_hand.get(kind) or self._found.get(kind):
            return artifact.origin
        stage = self._choose_producer(kind)
        if stage.by_content:
            return (self._find_stored(stage) or self.make(stage)).origin
        return self._plan_origin(stage)

    def failures(self) -> tuple[str, ...]:
        """List the checks that said no, in this case and in the cases that feed it."""
        return (*self.inputs.upstream_failures, *self.value(graph.LAST_PRODUCT).failures())

    def forget_large_products(self) -> None:
        """Let go of the products that are written only on request. They can be made again."""
        for stage in self.producers.values():
            if stage.on_request:
                self.computed.pop(stage.product, None)
                self._found.pop(stage.product, None)
                self._at_hand.pop(stage.product, None)

    def leave_store(self) -> None:
        """Go on without the store and the large products, neither to disturb nor to hold them."""
        self.forget_large_products()
        for runner in self, *self.nested.values():
            runner.store, runner.home = Store(), None

    def with_products(self, *artifacts: Artifact, seconds: Mapping[str, float] = {}) -> "Runner":
        """Return a runner that goes on from this one, with products that a workflow has made.

        Each takes the place of a given one of its kind, and of all that was derived from that.
        `seconds` are those of the steps that made them, by name.
        """
        inputs = replace(self.inputs, products=dict(self.inputs.products))
        computed, stored = self.computed, self._found
        for new in artifacts:
            given = inputs.products.pop(new.kind, None)
            if given and given.origin.key != new.origin.key:
                inputs.drop_derived_from(given.kind, given.origin.key)
            computed = _select_compatible(computed, new) | {new.kind: new}
            stored = _select_compatible(stored, new)
        successor = replace(
            self, inputs=inputs, computed=computed, seconds={**self.seconds, **seconds}
        )
        successor._found = stored
        return successor

    def with_store(self, store: Store, inputs: Inputs) -> "Runner":
        """Return a runner of other inputs over another store, which repeats no warning of this."""
        return Runner(inputs, self.observer, store, self.plugin, _reported=self._reported)

    def run_nested(self, place: Path, inputs: Callable[[], Inputs], kind: str) -> "Runner":
        """Run another case up to a product, once for each place below `parts_store`."""
        if place not in self.nested:
            home = self.parts_store
            runner = Runner(
                inputs(), self.observer, home.substore(place), home=home, nested=self.nested
            )
            runner.build(kind)
            self.nested[place] = runner
        return self.nested[place]

    def _has_cells(self, count: int) -> bool:
        """Tell whether the mesh has at least so many cells."""
        return len(self.get(Mesh).cells) >= count

    def _runs_in_background(self, stage: Stage) -> bool:
        """Tell whether a stage may run on the second thread, and the mesh is large enough to pay.

        Parts and data functions keep what they last located, which two threads could not share.
        """
        return (
            stage.threading == "background"
            and not (self._is_distributed or self.has_parts or self.inputs.functions)
            and self._has_cells(MIN_BACKGROUND_CELLS)
            and cores() > 1
        )

    def _join_background(self) -> None:
        """Wait for the background stages, and take their products and warnings."""
        if not self._pending.futures:
            return
        with closing(self._pending):
            for kind, future in self._pending.futures.items():
                with self.observer.working(self.producers[kind].name):
                    artifact = future.result()
                self._take(artifact)

    def _take(self, artifact: Artifact) -> None:
        """Hold a product that a stage has just made, and report its warnings."""
        self.computed[artifact.kind] = self._at_hand[artifact.kind] = artifact
        self._keys[artifact.kind] = artifact.origin.key
        self._report_warnings(artifact.origin)

    def _prepare_task(self, stage: Stage) -> Callable[[], Artifact]:
        """Load a stage's inputs, and return a thread-safe call that runs it."""
        origin = self._plan_origin(stage)
        arguments = self._load_inputs(stage, origin)
        for extra in stage.extras:
            arguments |= extra.arguments(self)
        start = time.perf_counter()
        function = stage.function()
        import_seconds = time.perf_counter() - start
        if stage.takes_memo():
            arguments["memo"] = (Store() if self._is_distributed else self.store).memo(stage.name)
        if stage.distribute and self._is_distributed:
            function = stage.distribute(self, function)
        return partial(
            self._run_stage, stage, origin, partial(function, **arguments), import_seconds
        )

    def _run_stage(
        self, stage: Stage, origin: Origin, work: Callable[[], Any], import_seconds: float
    ) -> Artifact:
        """Run a stage with the data in force, time it, and store its product."""
        start = time.perf_counter() - import_seconds
        with about(origin.case), collecting_warnings() as warnings, binding(self.inputs.functions):
            value = work()
        if warnings or stage.by_content:
            key = content_key(value) if stage.by_content else origin.key
            origin = replace(origin, key=key, warnings=tuple(warnings))
        artifact = Artifact.from_value(value, f"the {stage.product} of {origin.case}", origin)
        self.seconds[stage.name] = time.perf_counter() - start
        if self._is_written(stage) or (self.store.keeps_everything and not self._is_shared(stage)):
            self.store.keep(artifact)
        return artifact

    def _choose_producer(self, kind: str) -> Stage:
        """Choose the stage that makes a kind. A section has none: raise BadInput for one."""
        if kind not in self.producers and kind.startswith(SECTION):
            raise BadInput(
                f"this needs the case, for its {kind.removeprefix(SECTION)} section: give the "
                "case file too."
            )
        return self.producers[kind]

    def _find_stored(self, stage: Stage) -> Artifact | None:
        """Find an up-to-date product of a stage in the store."""
        kind = stage.product
        if kind in self._found or self._is_shared(stage):
            return self._found.get(kind)
        if stored := self.store.find(kind, self._compute_recipe(stage)):
            self._found[kind], self._keys[kind] = stored, stored.origin.key
            if stored.source is None:  # no file, which could prove damaged
                self._at_hand[kind] = stored
        return stored

    def _can_get(self, kind: str, descendant: Origin) -> bool:
        """Tell whether the very ancestor of a product is at hand, or follows from the case."""
        if artifact := self._at_hand.get(kind):
            return artifact.origin.key == descendant.inputs.get(kind)
        return self.producers[kind].name in self._recipes

    def _load_inputs(self, stage: Stage, origin: Origin) -> dict[str, Any]:
        """Get a stage's inputs by parameter. Raise CheckFailed if one has failed a check."""
        arguments = {}
        for kind in stage.inputs + stage.optional:
            if kind in stage.optional and not self._can_get(kind, origin):
                continue
            value = arguments[kind.removeprefix(SECTION)] = self.value(kind)
            if failures := value.failures():
                with about(self._case_name):
                    raise CheckFailed(failures[0])
        return arguments

    def _is_shared(self, stage: Stage) -> bool:
        """Tell whether a stage's product is shared among MPI ranks, and so is in no store."""
        return stage.distributed and self._is_distributed

    def _is_written(self, stage: Stage) -> bool:
        """Tell whether a whole run makes a stage's product for its own sake, and stores it."""
        return (self.keep_factor or not stage.on_request) and not self._is_shared(stage)

    def _compute_recipe(self, stage: Stage) -> str:
        """Digest all that a stage's product depends on: its inputs' keys, and its extra inputs."""
        if stage.name not in self._recipes:
            digests = [self._keys.get(kind) or self.key(kind) for kind in stage.inputs]
            for extra in stage.extras:
                digests += extra.digests(self)
            self._recipes[stage.name] = keys.compute_recipe(stage.name, digests)
        return self._recipes[stage.name]

    def _plan_origin(self, stage: Stage) -> Origin:
        """Work out the origin of what a stage would make. Refuse inputs that disagree."""
        if stage.name not in self._origins:
            origins = {kind: self.origin(kind) for kind in stage.inputs}
            ancestors = merge_ancestors(origins, self.inputs, self.computed)
            options: dict[str, Any] = {}
            for origin in origins.values():
                options |= origin.options
            recipe = self._compute_recipe(stage)
            self._origins[stage.name] = Origin(recipe, recipe, ancestors, options, self._case_name)
        return self._origins[stage.name]

    def _report_warnings(self, origin: Origin) -> None:
        """Pass a product's warnings to the observer, each only once."""
        for warning in origin.warnings:
            if warning not in self._reported:
                self._reported.add(warning)
                self.observer.warn(format_warning(self._case_name, warning))


def _select_compatible(artifacts: Mapping[str, Artifact], new: Artifact) -> dict[str, Artifact]:
    """Select the products that are neither of a new one's kind, nor derived from another such."""
    return {
        kind: artifact
        for kind, artifact in artifacts.items()
        if kind != new.kind and artifact.origin.inputs.get(new.kind) in (None, new.origin.key)
    }
