"""The section of a case that asks for an accuracy."""

from dataclasses import dataclass

from mefisto.interfaces.container.record import Product

MAX_UNKNOWNS = 200_000  # by default; an estimate solves some six times as many
# Ends a warning from a rule of thumb, which an estimate supersedes. Warnings are stored as text.


@dataclass(frozen=True)
class Adapt(Product):
    """The tolerance of adaptive refinement, the outputs that must meet it, and its size limit."""

    kind = "case.adapt"

    tolerance: float | None = None  # None if no accuracy is asked for
    outputs: tuple[str, ...] = ()  # those that are judged; none stands for all
    max_unknowns: int = MAX_UNKNOWNS
