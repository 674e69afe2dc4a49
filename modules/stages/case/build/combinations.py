"""`[combinations]`: further load cases, each a sum of others."""

from collections.abc import Mapping, Sequence

from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.stages.case.read.parameters import NumberReader
from mefisto.modules.stages.case.schema.validation import unknown_key_error


def read_combinations(
    tables: Mapping[str, Mapping[str, float | str]], cases: Sequence[str], numbers: NumberReader
) -> Combinations:
    """Expand each load combination into factors on the load cases. One may use those before it."""
    combinations: Combinations = {}
    for name, table in tables.items():
        with about(f"combinations.{name}"):
            if not name or name in cases:
                raise BadInput("a combination needs a name that no load case has.")
            if not table:
                raise BadInput("give the factor of each load case, as in { G = 1.35, Q = 1.5 }.")
            factors: dict[str, float] = {}
            for case, factor in table.items():
                if case not in (*cases, *combinations):
                    raise unknown_key_error(case, [*cases, *combinations], "load case")
                for base_case, base_factor in combinations.get(case, {case: 1.0}).items():
                    factors[base_case] = factors.get(base_case, 0.0) + base_factor * numbers.real(
                        case, factor
                    )
            combinations[name] = factors
    return combinations
