"""What a stage declares: its product, its inputs, and how it may be run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, Protocol

if TYPE_CHECKING:
    from mefisto.interfaces.product_getter import P
    from mefisto.modules.solvers.protocol import Plugin
    from mefisto.pipelines.engine.inputs import Inputs
    from mefisto.pipelines.engine.store import Store

StageFunction = Callable[..., Any]


class Run(Protocol):
    """The runner, as a stage's extra inputs see it."""

    inputs: "Inputs"
    plugin: "str | Plugin | None"
    identity: str

    @property
    def parts_store(self) -> "Store":
        """The store below which nested runs keep their products."""

    def get(self, product: "type[P]") -> "P":
        """Get a product or a section."""

    def key(self, kind: str) -> str:
        """Find the key of a product or a section."""

    def run_nested(self, place: Path, inputs: Callable[[], "Inputs"], kind: str) -> "Run":
        """Run another case up to a product, once for each place."""


@dataclass(frozen=True, eq=False)
class ExtraInput:
    """What a stage takes besides the products of other stages, such as a file or a plug-in."""

    digests: Callable[[Run], list[str]] = lambda run: []  # which join the product's recipe
    arguments: Callable[[Run], dict[str, Any]] = lambda run: {}  # which join the call
    is_outside: bool = False  # whether it may change while the case does not


@dataclass(frozen=True, eq=False)
class Stage:
    """A node of the stage graph. The runner, the pipe and the Makefile go by these fields alone."""

    name: str
    product: str  # the kind of interface file that it makes
    inputs: tuple[str, ...]  # kinds; that of a section of the case begins with "case."
    purpose: str
    optional: tuple[str, ...] = ()  # ancestors of its inputs, which it takes if they can be had
    extras: tuple[ExtraInput, ...] = ()
    takes_parts: bool = False  # as one more input, if the case has any
    uses_data: bool = False  # whether it evaluates expressions, which may call on [data]
    analysis: str = ""  # the only type of analysis that it serves, if it serves only one
    by_content: bool = False  # whether its product is known by its content, whatever made it
    on_request: bool = False  # whether its product is so large that it is written only on request
    # "chunks": it works on chunks of cells, for which BLAS should keep to one thread.
    # "background": so too, and it may run beside the later stages until they need its product.
    threading: Literal["free", "chunks", "background"] = "free"
    distributed: bool = False  # whether its product stays on the MPI ranks that make it
    distribute: Callable[[Run, StageFunction], StageFunction] | None = None  # shares out its work
    accepts: Literal["case", "element", "mesh", "part"] = "case"  # as its command's one argument
    for_external: "Stage | None" = None  # its variant for a solver that is another program
    companion: str = ""  # the kind of a second product, which it writes beside the first

    def function(self) -> StageFunction:
        """Import the stage's function, whose parameters are named after the kinds of its inputs."""
        function: StageFunction = getattr(_import_stage(self.name), self.name)
        return function

    def takes_memo(self) -> bool:
        """Tell whether the stage's function has a parameter `memo`, to keep work between calls."""
        return _has_memo_parameter(self.function())


@cache
def _import_stage(name: str) -> ModuleType:
    """Import a stage's module."""
    return import_module(f"mefisto.modules.stages.{name}")


@cache
def _has_memo_parameter(function: StageFunction) -> bool:
    """Tell whether a function has a parameter `memo`."""
    from inspect import signature

    return "memo" in signature(function).parameters
