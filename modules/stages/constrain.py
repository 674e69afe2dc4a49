"""The constrain stage: every fix, tie and relation as rows of C, and their reduction."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Conditions
from mefisto.interfaces.case.terms import Condition
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import about
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.constraints.elimination import eliminate, find_independent_wide_rows
from mefisto.modules.constraints.rows.dirichlet import build_dirichlet_rows, build_relation_row
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.constraints.rows.polygon_corners import (
    refuse_sampled_curves,
    release_slight_corners,
)
from mefisto.modules.constraints.rows.ties import build_seam_rows, build_tie_rows
from mefisto.modules.constraints.rows.unjoined import require_joined
from mefisto.modules.constraints.rows.zero_mean import (
    build_zero_mean_rows,
    require_axisymmetric_kernel_fixed,
)
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring import as_substructures

WIDE = 32  # a relation with an integral, and more unknowns than this, borders the system


def constrain(
    mesh: Mesh, points: Points, basis: Basis, conditions: Conditions, parts: Parts | None = None
) -> Constraints:
    """Build the rows of C u = g for all conditions, and reduce them to slaves and masters.

    A row gives way to those above it: see `_rank_conditions`.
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
    for index in _rank_conditions(stated):
        condition = stated[index]
        with about(condition.label):
            build_rows = {
                "fix": build_dirichlet_rows,
                "tie": build_tie_rows,
                "relation": build_relation_row,
            }[condition.kind]
            block = build_rows(maker, condition).with_condition(index)
        block = substructures.drop_internal_entries(block, maker, condition.label)
        integral = any(probe.place.at is None for probe in condition.probes)
        is_wide = condition.kind == "relation" and integral and block.matrix.nnz > WIDE
        (wide if is_wide else narrow).append(block)

    passed_conditions, passed_rows = substructures.collect_conditions(maker, len(stated))
    stated += tuple(passed_conditions)
    narrow += passed_rows
    require_joined(space, conditions.conditions)
    eliminated = stack_row_blocks(narrow, points.dofs)
    eliminated = eliminated.take(np.argsort(eliminated.rows.yields, kind="stable"))
    refuse_sampled_curves(space, conditions, eliminated.rows)
    eliminated = release_slight_corners(space, eliminated)
    reduction = eliminate(eliminated.matrix, maker.scale)
    given = stack_row_blocks([eliminated, *wide], points.dofs)
    require_axisymmetric_kernel_fixed(maker, conditions.rings, given.matrix, reduction)
    means, balances = build_zero_mean_rows(maker, conditions.levels, given.matrix, reduction)
    all_rows = stack_row_blocks([given, means], points.dofs)
    reduction, kept = find_independent_wide_rows(all_rows.matrix, reduction, maker.scale)
    return Constraints(
        conditions=stated,
        matrix=Sparse.from_scipy(all_rows.matrix),
        rows=all_rows.rows,
        slaves=reduction.slaves,
        masters=Sparse.from_scipy(reduction.masters),
        particular=Sparse.from_scipy(reduction.particular),
        wide=np.array(kept),
        repeats=Sparse.from_scipy(reduction.repeats),
        repeated=reduction.repeated,
        balances=Sparse.from_scipy(balances),
    )


def _rank_conditions(stated: tuple[Condition, ...]) -> list[int]:
    """Order the conditions by which holds where they disagree.

    The last fix comes first, but among fixes on edges a support comes before a value, or a lid
    would drive fluid through the wall beside it. Ties and relations come after all fixes.
    """
    fixes = [index for index in reversed(range(len(stated))) if stated[index].kind == "fix"]
    on_edges = [index for index in fixes if stated[index].probes[0].place.key == "on"]
    ranked = sorted(on_edges, key=lambda index: not stated[index].support)
    moved = dict(zip(on_edges, ranked, strict=True))
    others = [index for index in range(len(stated)) if stated[index].kind != "fix"]
    return [moved.get(index, index) for index in fixes] + others
