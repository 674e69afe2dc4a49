"""What there is to draw. A product is asked for only by the pictures that need it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case import Case, Outputs
from mefisto.interfaces.errors import BadInput, about, excerpt, listing, suggestion
from mefisto.modules.expressions.scope import Sees
from mefisto.modules.forms.fields import Fields, scope_of
from mefisto.modules.forms.space import Space
from mefisto.modules.stages.plot.options import Options

IN_CELLS = Sees.POSITION | Sees.MATERIALS | Sees.FIELDS


@dataclass(frozen=True)
class Shown:
    """One result, such as a load case, on each of the bodies that make up the structure."""

    bodies: list[Fields]
    caption: str


@dataclass
class Scene:
    product: Callable[[str], Any]  # by kind of interface file
    element: Callable[[str], Basis]  # by catalogue name or path
    case: Case | None = None

    @property
    def outputs(self) -> Outputs:
        found: Outputs = self.product("case.outputs")
        return found

    @cached_property
    def unknowns(self) -> tuple[str, ...]:
        return tuple((self.case.elements if self.case else self.product("basis")).by_unknown)

    @cached_property
    def space(self) -> Space:
        return Space(*map(self.product, ("mesh", "points", "basis")))

    @property
    def cases(self) -> tuple[str, ...]:
        return tuple((self.case.linear if self.case else self.product("solution")).cases)

    def check(self, options: Options) -> None:
        """Refuse what can be known to be wrong without solving."""
        if options.needs_solution:
            self.load_case(options)
            texts = {"value": [self.scalar(options)[1]]}
            if options.kind == "vectors" or options.vector:
                texts = {"vector": list(self.vector(options)[1])} | texts
            scope = scope_of(self.outputs, self.unknowns)
            for key, each in texts.items():
                with about(key):
                    for text in each:
                        scope.read(text, IN_CELLS | Sees.at("on" if options.on else "in"))
        elif options.case is not None:
            self.load_case(options)

    def load_case(self, options: Options) -> str:
        """The first, unless the options choose."""
        cases, named = self.cases, [each for each in self.cases if each]
        if options.case is not None and options.case not in named:
            raise BadInput(
                f"there is no load case {excerpt(options.case)}.{suggestion(options.case, named)} "
                f"The load cases are: {listing(named)}."
            )
        return options.case or cases[0]

    def shown(self, options: Options) -> Shown:
        case = self.load_case(options)
        solution = self.product("solution")
        caption = f"load case {case}" if case else ""
        return Shown([Fields(self.space, self.outputs, solution, case)], caption)

    # The meaning of `value` and `vector`

    @property
    def motion(self) -> str | None:
        """The vector whose components are unknowns: a displacement or a velocity."""
        vectors = self.outputs.vectors.items()
        return next((name for name, of in vectors if set(of) <= set(self.unknowns)), None)

    @property
    def is_solid(self) -> bool:
        """A flow has a further unknown, its pressure."""
        return self.motion is not None and len(self.unknowns) == 2

    def scalar(self, options: Options) -> tuple[str, str]:
        """A label and an expression. A vector's name stands for its length."""
        vectors, text = self.outputs.vectors, options.value
        if text is None and (options.kind == "vectors" or options.vector):
            label, components = self.vector(options)
        elif (text := text or self.motion or self.unknowns[0]) in vectors.keys() - self.unknowns:
            label, components = text, vectors[text]
        else:
            return text, text
        return f"|{label}|", "sqrt(abs({})^2 + abs({})^2)".format(*components)

    def vector(self, options: Options) -> tuple[str, tuple[str, ...]]:
        """A label and two components. A model with no vector has its unknown's gradient."""
        vectors, asked = self.outputs.vectors, options.vector
        if isinstance(asked, tuple):
            return f"({listing(asked)})", asked
        if asked is None and options.kind == "vectors" and options.value in vectors:
            asked = options.value
        if asked is not None and asked not in vectors:
            raise BadInput(
                f"there is no vector {excerpt(asked)}. The vectors are: {listing(vectors)}. "
                "Two expressions may stand for one."
            )
        if name := asked or self.motion or next(iter(vectors), None):
            return name, vectors[name]
        first = self.unknowns[0]
        return f"grad {first}", (f"dx({first})", f"dy({first})")
