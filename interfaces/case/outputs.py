"""The section of a case that says what is wanted of its solution."""

from dataclasses import dataclass, field

from mefisto.interfaces.case.analysis import AnalysisType
from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.case.terms import LoadField, Materials, Output, Term
from mefisto.interfaces.container.record import Product


@dataclass(frozen=True)
class Outputs(Product):
    """The outputs, and all that it takes to evaluate any other expression of the solution."""

    kind = "case.outputs"

    outputs: tuple[Output, ...]
    parameters: dict[str, str]
    fields: dict[str, str]  # what each derived field stands for
    vectors: dict[str, tuple[str, ...]]  # pairs of unknowns or of derived fields
    materials: Materials
    spreads: tuple[LoadField, ...]  # the load fields, such as a temperature change
    spread_keys: tuple[str, ...]  # the load keys that derived fields use
    supports: tuple[Term, ...]  # the terms that count in reactions, such as those of `h`
    radial: tuple[str, ...]  # the unknowns that the model divides by x, and that vanish on the axis
    quadrature: int | None
    analysis: AnalysisType = "static"
    shown: tuple[str, ...] = ()  # the fields that a report draws unasked
    axis: bool = False  # whether x is a radius
    zoned: tuple[str, ...] = ()  # beside parts, the fields: `materials` has them, cell by cell
    combinations: Combinations = field(default_factory=dict)
    retardation: float = 0.0  # Rayleigh's b, by which the supports damp too
    terms: tuple[Term, ...] = ()  # of the stiffness and the loads, whose flux splits a reaction
