"""From conditions to the rows of C u = g, and from those rows to slaves and masters."""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.sections import Conditions
from mefisto.interfaces.case.terms import Condition
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import about
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.constraints.elimination import eliminate, find_independent_wide_rows
from mefisto.modules.constraints.rows.dirichlet import build_dirichlet_rows, build_relation_row
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.constraints.rows.polygon_corners import (
    refuse_sampled_curves,
    release_slight_corners,
)
from mefisto.modules.constraints.rows.ties import build_tie_rows
from mefisto.modules.constraints.rows.unjoined import require_joined
from mefisto.modules.constraints.rows.zero_mean import (
    build_zero_mean_rows,
    pin_idle_pressures,
    require_axisymmetric_kernel_fixed,
)

WIDE = 32  # a relation with an integral, and more unknowns than this, borders the system


def rank_conditions(stated: tuple[Condition, ...]) -> list[int]:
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


def build_condition_rows(maker: RowMaker, condition: Condition) -> RowBlock:
    """Build the rows of C for one fix, tie or relation."""
    builders = {"fix": build_dirichlet_rows, "tie": build_tie_rows, "relation": build_relation_row}
    with about(condition.label):
        return builders[condition.kind](maker, condition)


def is_wide(condition: Condition, block: RowBlock) -> bool:
    """Tell whether a condition's row is to border the system, as eliminating it would fill K."""
    has_integral = any(probe.place.at is None for probe in condition.probes)
    return condition.kind == "relation" and has_integral and block.matrix.nnz > WIDE


def reduce_rows(
    maker: RowMaker,
    conditions: Conditions,
    passed: Sequence[Condition],
    narrow: list[RowBlock],
    wide: list[RowBlock],
) -> Constraints:
    """Eliminate a slave for each `narrow` row, and keep the independent `wide` rows as a border.

    The rows belong to the case's `conditions`, and then to those that its parts `passed` on.
    """
    space, points = maker.space, maker.space.points
    require_joined(space, conditions.conditions)
    eliminated = stack_row_blocks(narrow, points.dofs)
    eliminated = eliminated.take(np.argsort(eliminated.rows.yields, kind="stable"))
    refuse_sampled_curves(space, conditions, eliminated.rows)
    eliminated = release_slight_corners(space, eliminated)
    eliminated = pin_idle_pressures(maker, conditions.levels, eliminated)
    reduction = eliminate(eliminated.matrix, maker.scale)
    given = stack_row_blocks([eliminated, *wide], points.dofs)
    require_axisymmetric_kernel_fixed(maker, conditions.rings, given.matrix, reduction)
    means, balances = build_zero_mean_rows(maker, conditions.levels, given.matrix, reduction)
    all_rows = stack_row_blocks([given, means], points.dofs)
    reduction, kept = find_independent_wide_rows(all_rows.matrix, reduction, maker.scale)
    return Constraints(
        conditions=(*conditions.conditions, *passed),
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
