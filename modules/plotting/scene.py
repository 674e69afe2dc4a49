"""What there is to draw. A product is asked for only by the pictures that need it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt, listing, suggestion
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.product_getter import ProductGetter
from mefisto.interfaces.solution import Solution, SolutionState, select_stations, solution_stations
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.fem.postprocessing.amplitudes import (
    choose_display_phase,
    is_linear,
    shift_phase,
)
from mefisto.modules.fem.postprocessing.fields import IN_CELLS, Fields, build_output_scope
from mefisto.modules.fem.space import Space
from mefisto.modules.plotting.options import Options

_MOVED = ("deformed", "vectors")
_TAKES_PARTS = re.compile(r"\b(abs|real|imag|conj)\b")  # its writer knows that values are complex


@dataclass(frozen=True)
class ShownResult:
    """One result to be drawn, such as a load case, with its caption."""

    fields: Fields
    caption: str
    is_instant: bool = False  # if so, the real part of a complex value is meant

    def real(self, values: Array) -> Array:
        """Take the real part of some values if an instant is shown, or else leave them."""
        return np.ascontiguousarray(values.real) if self.is_instant else values


@dataclass
class Scene:
    """The source of all that pictures draw: a case's products, each loaded when asked for."""

    product: ProductGetter
    element: Callable[[str], Basis]  # by catalogue name or path
    measure: Callable[[Sequence[Output]], dict[str, Any]]  # outputs' values, by name
    case: Case | None = None
    spans: Array | None = None  # (expressions, 2) in a film: their extremes over all its frames

    @property
    def outputs(self) -> Outputs:
        """The case's outputs, with its derived fields and vectors."""
        return self.product(Outputs)

    @cached_property
    def unknowns(self) -> tuple[str, ...]:
        """The names of the unknowns."""
        return tuple((self.case.elements if self.case else self.product(Basis)).by_unknown)

    @cached_property
    def space(self) -> Space:
        """The finite element space of the model."""
        return Space(self.product(Mesh), self.product(Points), self.product(Basis))

    @property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases; modes have a single one with no name."""
        if self.outputs.analysis == "modes":
            return ("",)
        return tuple((self.case.linear if self.case else self.product(Solution)).cases)

    def check(self, options: Options) -> None:
        """Refuse what can be known to be wrong without solving."""
        if options.needs_solution:
            self.load_case(options)
            self._check_station(options)
            if options.kind == "history" and options.value in self.followable and not options.at:
                return
            texts = {"value": [self.scalar(options)[1]]}
            if options.kind == "vectors" or options.vector:
                texts = {"vector": list(self.vector(options)[1])} | texts
            scope = build_output_scope(self.outputs, self.unknowns)
            for key, expressions in texts.items():
                with about(key):
                    for text in expressions:
                        scope.read(text, IN_CELLS | Visibility.at("on" if options.on else "in"))
        elif options.case is not None:
            self.load_case(options)

    def _check_station(self, options: Options) -> None:
        """Refuse a mode, frequency, time, phase or animation that the analysis does not have."""
        analysis = self.outputs.analysis
        stations = (
            solution_stations(self.case.analysis) if self.case else self.product(Solution).stations
        )
        select_stations(analysis, stations, options.mode, options.hertz, options.time, 1)
        for what, is_asked, types in (
            ("a history", options.kind == "history", ("transient", "harmonic")),
            ("a .gif", options.format == "gif", ("modes", "harmonic", "transient")),
            ("`phase`", options.phase is not None, ("modes", "harmonic")),
        ):
            if is_asked and analysis not in types:
                wanted = " or ".join(f'"{name}"' for name in types)
                raise BadInput(f'{what} needs analysis.type = {wanted}, and this is "{analysis}".')

    @property
    def followable(self) -> dict[str, Output]:
        """The outputs that a history can show, by name."""
        return {output.name: output for output in self.outputs.outputs if not output.samples}

    def load_case(self, options: Options) -> str:
        """Return the load case that the options choose, or else the first."""
        cases, named = self.cases, [name for name in self.cases if name]
        if options.case is not None and options.case not in named:
            raise BadInput(
                f"there is no load case {excerpt(options.case)}.{suggestion(options.case, named)} "
                f"The load cases are: {listing(named)}."
            )
        return options.case or cases[0]

    def select_result(self, options: Options) -> ShownResult:
        """Select the result that the options choose: by default the first mode or frequency.

        For a transient the default is the last time.
        """
        solution = self.product(Solution)
        case, phase = self.load_case(options), options.phase
        state = solution.states(case, options.mode, options.hertz, options.time)[0]
        fields, caption = self._fields(self.outputs, state), solution.caption(state)
        if phase is None and not np.iscomplexobj(state.values):
            return ShownResult(fields, caption)
        *motion, value = self.expressions(options)
        expressions = [fields.read(text) for text in (*motion, value)]
        linear = all(
            is_linear(fields, expression, but_for_cycles=phase is None)
            for expression in expressions
        )
        if phase is None:
            needs_instant = motion or (options.value and not linear)
            if not needs_instant or _TAKES_PARTS.search(options.value or ""):
                return ShownResult(fields, caption)
            phase = choose_display_phase([state.values])
        is_real = not linear or not np.iscomplexobj(state.values)
        fields = self._fields(*shift_phase(self.outputs, state, phase, real=is_real))
        fields.oscillates = not is_real
        is_wave = options.format == "gif" and solution.analysis == "modes"
        return ShownResult(
            fields, caption if is_wave else f"{caption}, phase {phase:.4g}°".lstrip(", "), True
        )

    def _fields(self, outputs: Outputs, state: SolutionState) -> Fields:
        """Make the evaluator of the fields in one state of the solution."""
        return Fields(self.space, outputs, self.product(Solution), state)

    # The meaning of `value` and `vector`

    @property
    def motion(self) -> str | None:
        """The vector whose components are unknowns: a displacement or a velocity."""
        vectors = self.outputs.vectors.items()
        return next(
            (name for name, components in vectors if set(components) <= set(self.unknowns)), None
        )

    @property
    def is_solid(self) -> bool:
        """Whether the model is a solid in the plane; a flow has a further unknown, its pressure."""
        return self.motion is not None and len(self.unknowns) == 2

    def expressions(self, options: Options) -> tuple[str, ...]:
        """List the expressions in a picture: those of its motion or arrows, then its value."""
        value = self.scalar(options)[1]
        if options.kind == "deformed" and self.motion is None and options.vector is None:
            return self.unknowns[0], value
        return (*self.vector(options)[1], value) if options.kind in _MOVED else (value,)

    def scalar(self, options: Options) -> tuple[str, str]:
        """Return the label and the expression of the value. A vector stands for its length."""
        vectors, text = self.outputs.vectors, options.value
        if text is None and (options.kind == "vectors" or options.vector):
            label, components = self.vector(options)
        elif (text := text or self.motion or self.unknowns[0]) in vectors.keys() - self.unknowns:
            label, components = text, vectors[text]
        else:
            return text, text
        return f"|{label}|", "sqrt(abs({})^2 + abs({})^2)".format(*components)

    def vector(self, options: Options) -> tuple[str, tuple[str, ...]]:
        """Return the label and the components of the vector, or of a gradient if there is none."""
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
