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
from mefisto.modules.constraints.elimination import eliminate, independent_wide
from mefisto.modules.constraints.rows.dirichlet import fix_rows, relation_row
from mefisto.modules.constraints.rows.functionals import Block, RowMaker, stacked
from mefisto.modules.constraints.rows.polygon_corners import (
    refuse_sampled_curves,
    release_slight_corners,
)
from mefisto.modules.constraints.rows.ties import seam_rows, tie_rows
from mefisto.modules.constraints.rows.unjoined import require_joined
from mefisto.modules.constraints.rows.zero_mean import free_levels, require_held_rings
from mefisto.modules.fem.materials import Zones
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring.conditions import link_rows, passed_rows
from mefisto.modules.substructuring.external_only import require_external, require_outside

WIDE = 32  # a relation with an integral, and more unknowns than this, borders the system


def constrain(
    mesh: Mesh, points: Points, basis: Basis, conditions: Conditions, parts: Parts | None = None
) -> Constraints:
    """Build the rows of C u = g for all conditions, and reduce them to slaves and masters.

    A row gives way to those above it: see `_rank_conditions`.
    """
    space, stated = Space(mesh, points, basis), conditions.conditions
    for condition in stated:
        places = [*(probe.place for probe in condition.probes), condition.to]
        require_external(space, parts, [(condition.label, place) for place in places if place])
    maker = RowMaker(space, Zones(space.mesh, conditions.materials, space.unknowns))
    narrow, wide = seam_rows(maker), list[Block]()
    if parts:  # what is inside a part is tied there
        narrow = [seam.only(abs(seam.matrix[:, points.idle]).sum(axis=1) == 0) for seam in narrow]
    for index in _rank_conditions(stated):
        condition = stated[index]
        with about(condition.label):
            build_rows = {"fix": fix_rows, "tie": tie_rows, "relation": relation_row}[
                condition.kind
            ]
            block = build_rows(maker, condition).of_condition(index)
        block = _drop_internal_entries(maker, block, condition.label) if parts else block
        integral = any(probe.place.at is None for probe in condition.probes)
        is_wide = condition.kind == "relation" and integral and block.matrix.nnz > WIDE
        (wide if is_wide else narrow).append(block)

    if parts:
        part_conditions, passed = passed_rows(mesh, points, parts, len(stated))
        stated += tuple(part_conditions)
        narrow += [
            *(Block(*pair) for pair in passed),
            maker.normalised(Block.of(link_rows(points))),
        ]
    require_joined(space, conditions.conditions)
    eliminated = stacked(narrow, points.dofs)
    eliminated = eliminated.taken(np.argsort(eliminated.rows.yields, kind="stable"))
    refuse_sampled_curves(space, conditions, eliminated.rows)
    eliminated = release_slight_corners(space, eliminated)
    reduction = eliminate(eliminated.matrix, maker.scale)
    given = stacked([eliminated, *wide], points.dofs)
    require_held_rings(maker, conditions.rings, given.matrix, reduction)
    means, balances = free_levels(maker, conditions.levels, given.matrix, reduction)
    all_rows = stacked([given, means], points.dofs)
    reduction, kept = independent_wide(all_rows.matrix, reduction, maker.scale)
    return Constraints(
        conditions=stated,
        matrix=Sparse.of(all_rows.matrix),
        rows=all_rows.rows,
        slaves=reduction.slaves,
        masters=Sparse.of(reduction.masters),
        particular=Sparse.of(reduction.particular),
        wide=np.array(kept),
        repeats=Sparse.of(reduction.repeats),
        repeated=reduction.repeated,
        balances=Sparse.of(balances),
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


def _drop_internal_entries(maker: RowMaker, block: Block, label: str) -> Block:
    """Clear the rounding that rows have on the parts' internal dofs; refuse anything larger."""
    points, matrix = maker.space.points, block.matrix.copy()
    require_outside(
        points, matrix.indices, abs(matrix.data) / maker.scale[matrix.indices], 1, label
    )
    matrix.data[np.isin(matrix.indices, points.idle)] = 0
    matrix.eliminate_zeros()
    return block.changed(matrix)
