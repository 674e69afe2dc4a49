"""The matrices stage: the element matrices of stiffness, mass and damping."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.case.terms import list_labelled_places
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.matrices import ROLES, FrequencyTerm, Matrices, Role
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.tables import Tables
from mefisto.modules.fem.assembly import (
    Coefficients,
    evaluate_coefficients,
    integrate_cell_matrices,
)
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.locking import warn_of_locking
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.parametric_terms import (
    Factor,
    SeparatedTerm,
    evaluate_factor,
    split_parametric_terms,
)
from mefisto.modules.fem.requirements import check_materials
from mefisto.modules.fem.space import Space

Integrands = Iterable[tuple[CellValues, Coefficients]]
CellSubset = tuple[Array, ...] | None  # some rows of each batch, rising


def matrices(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    tables: Tables,
    bilinear: Bilinear,
    share: CellSubset = None,
    parts: Parts | None = None,
) -> Matrices:
    """Integrate the element matrices of every cell, or only of a `share` of the cells."""
    if not parts and not any(term.role == "stiffness" for term in bilinear.terms):
        raise BadInput("the model has no stiffness: give model.physics, or a [[term]] with one.")
    space = Space(mesh, points, basis, tables)
    zones = MaterialRegions(space.mesh, bilinear.materials, space.unknowns)
    if share:
        pairs = zip(points.batches, share, strict=True)
        zones = zones.restrict_to(np.concatenate([batch.cells[rows] for batch, rows in pairs]))
    if parts:
        from mefisto.modules.substructuring.external_only import require_external

        require_external(space, parts, list_labelled_places(bilinear.terms, bilinear.materials))
    check_materials(zones, space)
    by_role: dict[Role, tuple[Array, ...]] = dict.fromkeys(ROLES, ())
    additions = []
    for role in ROLES:
        terms = [term for term in bilinear.terms if term.role == role]
        if not terms and role not in ("stiffness", *bilinear.brought):
            continue
        if (stations := bilinear.stations) is None:
            by_role[role] = _integrate(
                points, share, bilinear, role, evaluate_coefficients(space, zones, terms)
            )
            continue
        by_factor: dict[Factor, list[SeparatedTerm]] = defaultdict(list, {None: []})
        for piece in split_parametric_terms(space, zones, terms, stations):
            by_factor[piece.factor].append(piece)
        for factor, pieces in by_factor.items():
            integrands = (
                evaluate_coefficients(space, zones, [piece.term], piece.sites) for piece in pieces
            )
            sums = _integrate(
                points,
                share,
                bilinear,
                role,
                (integrand for part in integrands for integrand in part),
            )
            if factor is None:
                by_role[role] = sums
                continue
            where, values = evaluate_factor(factor, stations)
            weights = np.zeros(len(stations.values), values.dtype)
            weights[where] = values
            rows = tuple(np.flatnonzero(total.any(axis=1)).astype(np.int32) for total in sums)
            kept = tuple(total[result] for total, result in zip(sums, rows, strict=True))
            additions.append(FrequencyTerm(role, weights, rows, kept))
    warn_of_locking(space, zones, bilinear.terms)
    result = Matrices(
        bilinear.symmetric,
        by_role["stiffness"],
        by_role["mass"],
        by_role["damping"],
        tuple(additions),
    )
    if parts is None:
        return result
    from mefisto.modules.substructuring.matrices import append_condensed_matrices

    return append_condensed_matrices(result, space, parts)


def _integrate(
    points: Points, share: CellSubset, bilinear: Bilinear, role: Role, integrands: Integrands
) -> tuple[Array, ...]:
    """Sum the integrals of some integrands into one array of element matrices for each batch."""
    packed = bilinear.symmetric and not (role == "damping" and bilinear.unsymmetric_damping)
    is_complex = bilinear.complex or (role == "damping" and bilinear.complex_damping)
    by_shape = {}
    shared_rows = {
        batch.shape: rows for batch, rows in zip(points.batches, share or (), strict=False)
    }
    for batch in points.batches:
        cells, n = len(shared_rows.get(batch.shape, batch.cells)), batch.dofs.shape[1]
        width = n * (n + 1) // 2 if packed else n * n
        by_shape[batch.shape] = np.zeros((cells, width), complex if is_complex else float)
    untouched = dict.fromkeys(by_shape, 0)  # the row from which all are still zero
    with np.errstate(all="ignore"):
        for sample, coefficients in integrands:
            total, rows = by_shape[sample.batch.shape], sample.rows
            if shared_rows:
                rows = np.searchsorted(shared_rows[sample.batch.shape], rows)
            is_run = sample.shares is None and rows[-1] - rows[0] == len(rows) - 1
            is_first = is_run and rows[0] >= untouched[sample.batch.shape]
            untouched[sample.batch.shape] = max(untouched[sample.batch.shape], rows.max() + 1)
            run = total[rows[0] : rows[-1] + 1]
            values = integrate_cell_matrices(
                sample, coefficients, packed, run if is_first else None
            )
            if not np.isfinite(values.sum()):
                raise BadInput(f"the {role} overflows: choose units that keep the numbers smaller.")
            if sample.shares is not None:  # a cell may come twice
                np.add.at(total, rows, values)
            elif not is_run:
                total[rows] += values
            elif not is_first:
                run += values
    return tuple(by_shape.values())
