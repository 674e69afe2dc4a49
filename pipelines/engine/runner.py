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
    warning_line,
)
from mefisto.modules.runtime.threads import cores
from mefisto.pipelines.engine import distributed, keys
from mefisto.pipelines.engine.artifact import Held
from mefisto.pipelines.engine.background import Pending, load_ahead, unthreaded_products
from mefisto.pipelines.engine.graph import ASIDE, BY_CHUNKS, FACTOR, Stage, maker, needed_for
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.mismatch import mismatch
from mefisto.pipelines.engine.store import Folder

if TYPE_CHECKING:
    from mefisto.pipelines.workflows.parts import Condenser

WORTH_A_THREAD = 10_000  # cells


@dataclass
class Observer:
    """What the user is told while stages run."""

    warn: Callable[[str], None] = lambda message: None
    working: Callable[[str], AbstractContextManager[Any]] = nullcontext


@dataclass
class Runner:
    inputs: Inputs
    observer: Observer = field(default_factory=Observer)
    folder: Folder | None = None  # where products are kept between runs
    plugin: str | None = None
    keep_factor: bool = False
    condenser: "Condenser | None" = None  # makes the macro-elements of the parts
    earlier_macro: Held | None = None  # which may spare `condense` most of its work
    made: dict[str, Held] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)  # of the stages that ran
    _origins: dict[str, Origin] = field(default_factory=dict)
    _stored: dict[str, Held] = field(default_factory=dict)
    _told: set[str] = field(default_factory=set)
    _pending: Pending[Held] = field(default_factory=Pending)

    def __post_init__(self) -> None:
        if self.inputs.read_case:
            self._tell(self.inputs.products["case"].origin)

    @property
    def analysis(self) -> str:
        """Its type, which decides the stage that makes the solution."""
        if section := self.inputs.sections.get("case.analysis"):
            return str(section.value.type)
        outputs = self.inputs.sections.get("case.outputs")
        return str(outputs.value.analysis) if outputs else "static"

    @property
    def method(self) -> str:
        """Its name, as the case gives it or as the files that are given were made with."""
        given = (*self.inputs.sections.values(), *self.inputs.products.values())
        options = (held.origin.options.get("case.method") for held in given)
        return next((str(each.get("name")) for each in options if each), "")

    @property
    def has_parts(self) -> bool:
        if section := self.inputs.sections.get("case.assembly"):
            return bool(section.value.placements)
        return any("parts" in (h.kind, *h.origin.inputs) for h in self.inputs.products.values())

    @property
    def scattered(self) -> tuple[str, ...]:
        """The kinds that stay on the MPI ranks that make them, and so are in no file."""
        if not self.folder or self.has_parts or self.inputs.functions:  # the first rank's alone
            return ()
        return distributed.scattered(self.method, self.analysis)

    def maker(self, kind: str) -> Stage:
        return maker(kind, self.analysis, self.method, self.has_parts)

    def needed_for(self, kind: str) -> list[Stage]:
        return needed_for(kind, self.analysis, self.method, self.has_parts)

    def stored_kinds(self) -> list[str]:
        """List the kinds of product that a whole run stores in its folder."""
        kinds = ["case", *(stage.product for stage in self.needed_for("results"))]
        return [kind for kind in kinds if self._is_kept(kind)]

    def failures(self) -> tuple[str, ...]:
        """List the checks that said no, in this case and in the cases that feed it."""
        data = self.inputs.sections.get("case.data")
        return (*(data.value.missed if data else ()), *self.value("results").failures())

    def complete(self, kind: str) -> Any:
        self.bring(kind)
        return self.value(kind)

    def bring(self, kind: str) -> None:
        """Have the product and all that leads to it in the folder, and repeat their warnings."""
        try:
            for stage in (stages := self.needed_for(kind)):
                if stored := self._in_folder(stage.product):
                    self._tell(stored.origin)
                elif self._goes_aside(stage):
                    self._pending.start(stage.product, self._task(stage))
                    if stage.name == "points":  # on which all the rest waits
                        load_ahead(stages)
                elif self._is_kept(stage.product):
                    self.make(stage)
            self._collect()
        except Exception:
            self._collect()  # a fault there is that of an earlier stage
            raise
        finally:
            self._pending.close()

    def _goes_aside(self, stage: Stage) -> bool:
        """Data and parts keep state, which two threads could not share."""
        if stage.name not in ASIDE or self.scattered or self.has_parts or self.inputs.functions:
            return False
        return len(self.value("mesh").cells) >= WORTH_A_THREAD and cores() > 1

    def _collect(self) -> None:
        with closing(self._pending):
            for kind, future in self._pending.futures.items():
                with self.observer.working(self.maker(kind).name):
                    self.made[kind] = future.result()
                self._tell(self.made[kind].origin)

    def value(self, kind: str) -> Any:
        if kind in self._pending.futures:
            self._collect()
        if held := self._at_hand(kind):
            return held.value
        if stored := self._in_folder(kind):
            try:
                if stored.value.origin.key == stored.origin.key:
                    return stored.value
            except BadInput:
                pass  # damaged since it was written, so it is made again
        return self.make(self.maker(kind)).value

    def make(self, stage: Stage) -> Held:
        """Run a stage, whether or not its product is at hand."""
        task = self._task(stage)
        with (
            self.observer.working(stage.name),
            unthreaded_products() if stage.name in BY_CHUNKS else nullcontext(),
        ):
            held = self.made[stage.product] = task()
        self._tell(held.origin)
        return held

    def _task(self, stage: Stage) -> Callable[[], Held]:
        """Gathers the inputs now. What is left to do, any thread may."""
        origin = self._planned(stage)
        arguments = {kind.removeprefix("case."): self._input(kind) for kind in stage.inputs}
        if self.plugin and stage.product == "solution":
            arguments["plugin"] = self.plugin
        elif "answer" in self.inputs.products and stage.name == "solve":
            arguments["answer"] = self.value("answer")
        elif stage.name == "parts":
            arguments["macros"] = self._condenser().macros_of(arguments["assembly"])
        elif stage.name == "condense":
            with suppress(BadInput):  # a damaged one is merely of no help
                earlier = self.earlier_macro or self.inputs.products.get("macro")
                arguments["macro"] = earlier and earlier.value
        function = stage.function
        if stage.product == "matrices" and self.scattered:
            function = distributed.on_ranks(stage, self.value("numbering"))
        start = time.perf_counter()
        work = partial(function(), **arguments)
        return partial(self._made_by, stage, origin, work, time.perf_counter() - start)

    def _made_by(self, stage: Stage, origin: Origin, work: Callable[[], Any], spent: float) -> Held:
        start = time.perf_counter() - spent
        with about(origin.case), collecting_warnings() as warnings:
            value = work()
        # A mesh is known by its content: the same one may come from many sources.
        key = content_key(value) if stage.product == "mesh" else origin.key
        origin = dataclasses.replace(origin, key=key, warnings=tuple(warnings))
        held = Held.of_value(value, f"the {stage.product} of {origin.case}", origin)
        self.seconds[stage.name] = time.perf_counter() - start
        if self.folder and self._is_kept(stage.product):
            self.folder.store(held.value)
        return held

    def origin(self, kind: str) -> Origin:
        """That of the product, if possible without making it."""
        if held := self._at_hand(kind):
            return held.origin
        if kind == "mesh":
            return (self._in_folder(kind) or self.make(self.maker(kind))).origin
        return self._planned(self.maker(kind))

    def report(self, case_seconds: float = 0.0) -> list[dict[str, Any]]:
        """Every stage of a run. One that did not have to run counts as reused."""
        seconds = ({"case": case_seconds} if self.inputs.read_case else {}) | self.seconds
        first, *rest = [
            {
                "name": name,
                "seconds": round(seconds.get(name, 0.0), 4),
                "reused": name not in seconds,
            }
            for name in ("case", *(stage.name for stage in self.needed_for("results")))
        ]
        return [first, *(self.condenser.report() if self.condenser else ()), *rest]

    def _condenser(self) -> "Condenser":
        from mefisto.pipelines.workflows.parts import Condenser

        self.condenser = self.condenser or Condenser(self.observer, self.folder)
        return self.condenser

    def _at_hand(self, kind: str) -> Held | None:
        if kind.startswith("case.") and kind not in self.inputs.sections:
            raise BadInput(
                f"this needs the case, for its {kind.removeprefix('case.')} section: give the "
                "case file too."
            )
        return (
            self.made.get(kind) or self.inputs.sections.get(kind) or self.inputs.products.get(kind)
        )

    def _input(self, kind: str) -> Any:
        value = self.value(kind)
        if failures := value.failures():
            with about(self.inputs.case_name):
                raise CheckFailed(failures[0])
        return value

    def _is_kept(self, kind: str) -> bool:
        return (kind != FACTOR or self.keep_factor) and kind not in self.scattered

    def _in_folder(self, kind: str) -> Held | None:
        if self.folder and kind not in (*self._stored, *self.made, *self.scattered):
            found = self.folder.find(kind, self._planned(self.maker(kind)).recipe)
            self._stored |= {kind: found} if found else {}
        return self.made.get(kind) or self._stored.get(kind)

    def _planned(self, stage: Stage) -> Origin:
        """The origin of what a stage would make. Refuses inputs that do not belong together."""
        if stage.name not in self._origins:
            origins = {kind: self.origin(kind) for kind in stage.inputs}
            parts = [each.key for each in origins.values()] + self._outside_sources(stage)
            recipe = keys.recipe(stage.name, parts)
            self._origins[stage.name] = Origin(
                key=recipe,
                recipe=recipe,
                inputs=self._ancestors(origins),
                options={k: v for each in origins.values() for k, v in each.options.items()},
                case=self.inputs.case_name,
            )
        return self._origins[stage.name]

    def _outside_sources(self, stage: Stage) -> list[str]:
        """Digests of what a stage reads that is no product."""
        if stage.name == "parts":
            return self._condenser().keys_of(self.value("case.assembly"))
        if stage.name == "mesh":
            return [keys.file_digest(path) for path in keys.mesh_files(self.value("case.geometry"))]
        if stage.product == "solution" and self.plugin:
            from mefisto.modules.solvers.external.plugins import fingerprint

            return [fingerprint(self.plugin)]
        if stage.name == "solve" and "answer" in self.inputs.products:
            return [self.origin("answer").key]
        if stage.product == "solution" and "case.method" in self.inputs.sections:
            from mefisto.modules.solvers.registry import EXTERNAL, built_in

            name = self.value("case.method").name
            with about(self.inputs.case_name):
                if name != EXTERNAL == built_in(name):
                    from mefisto.modules.solvers.external.plugins import package_fingerprint

                    return [package_fingerprint(name)]
        return []

    def _ancestors(self, origins: dict[str, Origin]) -> dict[str, str]:
        """Each input's key and those of its ancestors. A mesh stands alone, whatever made it."""
        ancestors = {kind: origin.key for kind, origin in origins.items()}
        for kind, origin in origins.items():
            for ancestor, key in origin.inputs.items() if kind != "mesh" else ():
                section = (
                    self.inputs.sections.get(ancestor) if ancestor != "case.iteration" else None
                )
                if ancestors.setdefault(ancestor, section.origin.key if section else key) != key:
                    raise mismatch(self.inputs, self.made, ancestor)
        return dict(sorted(ancestors.items()))

    def _tell(self, origin: Origin) -> None:
        for warning in origin.warnings:
            if warning not in self._told:
                self._told.add(warning)
                self.observer.warn(warning_line(self.inputs.case_name, warning))
