"""The initial amplitudes of a part's modes, such that a discontinuous value keeps its integral."""

from collections.abc import Mapping

import numpy as np

from mefisto.interfaces.case.part_metadata import PartMetadata
from mefisto.interfaces.case.terms import Materials, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Macro, Parts
from mefisto.modules.expressions.narrow_features import is_localised, list_features
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.projection import weigh_dofs
from mefisto.modules.fem.quadrature.boxes import enclose
from mefisto.modules.fem.space import Space


def find_storage(portrait: PartMetadata, parts: Parts | None) -> tuple[Materials, tuple[Term, ...]]:
    """Find the materials of a part's own cells, and the terms that weigh an amount in them."""
    for body in portrait.bodies:
        if not body.name and not parts:
            makeup = portrait.makeups[body.source]
            return makeup.materials, tuple(t for t in makeup.storage if t.place.key == "in")
    return Materials(), ()


def fit_amplitudes(
    macro: Macro, space: Space, zones: MaterialRegions, formulas: Mapping[str, Expr], rest: Array
) -> Array:
    """Project onto a part's modes the `rest` (dofs,) that its external unknowns leave.

    Much of a jump lies in the modes left out. Unless a fix inside drains it, its amount is given
    to those that are kept, by the least change of their amplitudes.
    """
    interior = macro.interior
    amplitudes = interior.duals @ rest
    if len(interior.constraints.slaves) > len(macro.exterior.dofs):
        return np.asarray(amplitudes)
    for unknown, formula in formulas.items():
        if _is_rough(space, formula):
            storage = find_storage(macro.portrait, interior.parts)[1]
            weights = weigh_dofs(space, zones, storage, unknown)
            held = interior.modes @ weights
            lacking = weights @ rest - held @ amplitudes
            amplitudes = amplitudes + np.linalg.lstsq(held[None], [lacking])[0]
    return np.asarray(amplitudes)


def _is_rough(space: Space, formula: Expr) -> bool:
    """Tell whether anything but a wave jumps or peaks within a part, or on its outline."""
    low, high = space.mesh.vertices.min(axis=0), space.mesh.vertices.max(axis=0)
    box = {name: enclose(low[i], high[i], 1e-6) for i, name in enumerate("xy")}
    return is_localised(list_features([formula], box), box, span=5)
