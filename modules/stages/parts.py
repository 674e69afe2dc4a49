"""The parts stage: the macro-elements of a case, each once, and where they are placed."""

from mefisto.interfaces.case.sections import Assembly
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.macro import Macro, Parts


def parts(assembly: Assembly, macros: tuple[Macro, ...]) -> Parts:
    """Gather a case's macro-elements with their placements."""
    if not assembly.placements:
        raise BadInput("the case has no [[part]].")
    for part in assembly.placements if assembly.analysis in ("harmonic", "transient") else ():
        if macros[part.source].interior.displaced:
            raise BadInput(
                f"the part {excerpt(part.name)} has a fix inside it whose value is not zero, which "
                f"a {assembly.analysis} analysis cannot follow. Name that edge in its [condense]."
            )
    return Parts(
        assembly.placements,
        macros,
        assembly.dualised,
        assembly.combinations,
        assembly.analysis == "static",
    )
