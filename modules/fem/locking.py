"""The detection of volumetric locking in nearly incompressible materials."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.case.terms import Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import format_point, warn
from mefisto.interfaces.points import CellBatch
from mefisto.modules.elements.conformity import is_continuous
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import Expansion, expand_term
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.materials import MaterialRegions, group_by_label
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import select_cells
from mefisto.modules.geometry.validity import cell_centres
from mefisto.modules.runtime.memo import Memo

# By the degree along a side, the most that an element bears of (λ + μ)/μ, which is 1/(1 - 2ν).
# From degree 4 there is no locking (Babuška and Suri, 1992).
BEARABLE = {1: 20.0, 2: 100.0, 3: 1000.0}
SAMPLED = 10_000  # cells of each shape
POSITION = ("x", "y", *CELL_CENTRE)


class RegionTerm(NamedTuple):
    """A stiffness term, expanded with the values of one material region."""

    form: Expansion
    rule: int
    where: Array  # among the sampled cells


class Candidate(NamedTuple):
    """Two unknowns that may lock as a vector, in some sampled cells of one shape."""

    functions: list[ReferenceBasis]
    degree: int  # along a side
    xy: Array  # (cells, 2) their centres
    energies: list[tuple[int, Expr, Array]]  # which of the three, its formula, and in which cells


def warn_of_locking(
    space: Space, zones: MaterialRegions, terms: Sequence[Term], memo: Memo | None = None
) -> None:
    """Warn if a material is too nearly incompressible for the degree of its element.

    A `memo` keeps the formulas of the energies, for the next values of the parameters.
    """
    for functions, degree, xy, energies in (memo or Memo()).call(
        _list_candidates, space, zones, terms
    ):
        ratio = _compute_stiffness_ratio(energies, xy)
        if ratio.max() > BEARABLE.get(degree, np.inf) * 1.001 and all(
            map(is_continuous, functions)
        ):
            warn(
                f"the material at {format_point(xy[ratio.argmax()])} is nearly incompressible, "
                f"{ratio.max():,.0f} times stiffer in volume than in shear, and the element "
                f"{functions[0].element.name} locks: "
                f"the model is {'far ' * (degree == 1)}too stiff, "
                "and its mean stress swings from cell to cell. Use a model.element of degree "
                "4 or more."
            )
            return


def _list_candidates(
    space: Space, zones: MaterialRegions, terms: Sequence[Term]
) -> list[Candidate]:
    """List the pairs of unknowns that a dilatation couples, with the energies of three strains.

    A term under reduced integration does not resist dilatation: that is the classical cure.
    """
    over_cells = [term for term in terms if term.role == "stiffness" and term.place.key == "in"]
    candidates = []
    for batch in space.points.batches if len(space.unknowns) > 1 else ():
        cells = batch.cells[:: 1 + len(batch.cells) // SAMPLED]
        region_terms = list(_expand_by_region(zones, over_cells, batch, cells))
        for u, v in permutations(space.unknowns, 2):
            coupling = (FieldDerivative(u, 1, 0, True), FieldDerivative(v, 0, 1))
            if not any(coupling in term.form for term in region_terms):
                continue
            functions = [space.functions(name, batch.shape) for name in (u, v)]
            degree = min(dof_layout(basis.element).side_degree for basis in functions)
            full_rule = 2 * degree - 2 * (batch.shape == "triangle")
            energies = [
                (row, energy, where)
                for form, rule, where in region_terms
                for row, energy in enumerate(strain_energies(form, u, v))
                if (row > 0 or rule >= full_rule) and set(tree.names_in(energy)) <= set(POSITION)
            ]
            xy = cell_centres(space.mesh, cells)
            candidates.append(Candidate(functions, degree, xy, energies))
    return candidates


def _expand_by_region(
    zones: MaterialRegions, terms: list[Term], batch: CellBatch, cells: Array
) -> Iterator[RegionTerm]:
    """Expand each term in each material region that it covers among some cells."""
    for term in terms:
        covered = np.arange(len(cells))
        if term.place != Place():
            covered = covered[np.isin(cells, select_cells(zones.mesh, term.place))]
        for zone, members in group_by_label(zones.of_cells[cells[covered]]):
            form = expand_term(term, partial(zones.resolve, zone=zone))
            yield RegionTerm(form, term.degrees[batch.shape][0], covered[members])


def _compute_stiffness_ratio(formulas: list[tuple[int, Expr, Array]], xy: Array) -> Array:
    """Divide, in each cell, the energy of a dilatation by that of the stiffer of the two shears."""
    energies = np.zeros((3, len(xy)))
    for row, energy, where in formulas:
        x, y = xy[where].T
        values = evaluate(energy, dict(zip(POSITION, (x, y, x, y), strict=True)))
        energies[row, where] += np.nan_to_num(np.real(values))
    shear = energies[1:].max(axis=0)
    return np.asarray(energies[0] / np.where(shear > 0, shear, np.inf))


def strain_energies(form: Expansion, u: str, v: str) -> list[Expr]:
    """Return the form's energy for a unit swelling of (u, v), and for each of the two shears."""
    strains = (
        {FieldDerivative(u, 1, 0): 1, FieldDerivative(v, 0, 1): 1},
        {FieldDerivative(u, 1, 0): 1, FieldDerivative(v, 0, 1): -1},
        {FieldDerivative(u, 0, 1): 1, FieldDerivative(v, 1, 0): 1},
    )
    return [_evaluate_energy(form, strain) for strain in strains]


def _evaluate_energy(form: Expansion, strain: dict[FieldDerivative, int]) -> Expr:
    """Evaluate a bilinear form with one uniform strain as both its test and its trial function."""
    return tree.add(
        *(
            tree.number(strain.get(test._replace(test=False), 0) * strain.get(trial, 0))
            * coefficient
            for (test, trial), coefficient in form.items()
        )
    )
