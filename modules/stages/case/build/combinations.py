"""`[combinations]`: further load cases, each a sum of others."""

from collections.abc import Mapping, Sequence

from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.stages.case.read.parameters import Numbers
from mefisto.modules.stages.case.schema.validation import unknown_key


def combinations_of(
    tables: Mapping[str, Mapping[str, float | str]], cases: Sequence[str], numbers: Numbers
) -> Combinations:
    """One may use those before it."""
    made: Combinations = {}
    for name, table in tables.items():
        with about(f"combinations.{name}"):
            if not name or name in cases:
                raise BadInput("a combination needs a name that no load case has.")
            if not table:
                raise BadInput("give the factor of each load case, as in { G = 1.35, Q = 1.5 }.")
            factors: dict[str, float] = {}
            for case, factor in table.items():
                if case not in (*cases, *made):
                    raise unknown_key(case, [*cases, *made], "load case")
                for each, own in made.get(case, {case: 1.0}).items():
                    factors[each] = factors.get(each, 0.0) + own * numbers.real(case, factor)
            made[name] = factors
    return made
