"""The constrain stage: every fix, tie and relation as rows of C, and their reduction."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Conditions
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.constraints.build_constraints import (
    build_condition_rows,
    is_wide,
    rank_conditions,
    reduce_rows,
)
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker
from mefisto.modules.constraints.rows.ties import build_seam_rows
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring import as_substructures


def constrain(
    mesh: Mesh, points: Points, basis: Basis, conditions: Conditions, parts: Parts | None = None
) -> Constraints:
    """Build the rows of C u = g for all conditions, and reduce them to slaves and masters.

    A row gives way to those above it: see `rank_conditions`.
    """
    space, stated = Space(mesh, points, basis), conditions.conditions
    substructures = as_substructures(parts)
    for condition in stated:
        places = [*(probe.place for probe in condition.probes), condition.to]
        substructures.require_external(
            space, [(condition.label, place) for place in places if place]
        )
    maker = RowMaker(space, MaterialRegions(space.mesh, conditions.materials, space.unknowns))
    narrow = [substructures.drop_internal_rows(seam, space) for seam in build_seam_rows(maker)]
    wide = list[RowBlock]()
    for index in rank_conditions(stated):
        condition = stated[index]
        block = build_condition_rows(maker, condition).with_condition(index)
        block = substructures.drop_internal_entries(block, maker, condition.label)
        (wide if is_wide(condition, block) else narrow).append(block)
    passed, passed_rows = substructures.collect_conditions(maker, len(stated))
    return reduce_rows(maker, conditions, passed, narrow + passed_rows, wide)
