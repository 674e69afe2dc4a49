"""A case's element matrices of stiffness, damping and mass, with their parts by frequency."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.matrices import ROLES, FrequencyTerm, Matrices, Role
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.tables import Tables
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_integrals import CellSubset
from mefisto.modules.fem.form import Form, compile_form
from mefisto.modules.fem.locking import warn_of_locking
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.parametric_terms import Factor, evaluate_factor, split_parametric_terms
from mefisto.modules.fem.requirements import MaterialRequirements
from mefisto.modules.fem.space import Space
from mefisto.modules.runtime.memo import Memo


class BilinearForms:
    """The bilinear forms of a case on one mesh, or on a `share` of its cells.

    Those that do not depend on the frequency are compiled at their first assembly.
    """

    def __init__(
        self,
        mesh: Mesh,
        points: Points,
        basis: Basis,
        tables: Tables,
        bilinear: Bilinear,
        share: CellSubset = None,
    ) -> None:
        self.space = Space(mesh, points, basis, tables)
        self.bilinear, self.share, self._memo = bilinear, share, Memo()
        self.regions = MaterialRegions(self.space.mesh, bilinear.materials, self.space.unknowns)
        if share:
            cells = [batch.cells[rows] for batch, rows in zip(points.batches, share, strict=True)]
            self.regions = self.regions.restrict_to(np.concatenate(cells))
        self._requirements = MaterialRequirements(self.regions, self.space)
        present = {"stiffness", *bilinear.brought, *(term.role for term in bilinear.terms)}
        self._terms = {
            role: [term for term in bilinear.terms if term.role == role]
            for role in ROLES
            if role in present
        }

    def assemble(self) -> Matrices:
        """Check the materials' values, and integrate all the element matrices."""
        self._requirements.check()
        arrays: dict[Role, tuple[Array, ...]] = {}
        additions = []
        for role in self._terms:
            for factor, form in self._separate(role).items():
                if factor is None:
                    arrays[role] = self._integrate(role, form)
                else:
                    additions.append(self._build_frequency_term(role, factor, form))
        warn_of_locking(self.space, self.regions, self.bilinear.terms, self._memo)
        return Matrices(
            self.bilinear.symmetric,
            arrays["stiffness"],
            arrays.get("mass", ()),
            arrays.get("damping", ()),
            tuple(additions),
        )

    @cached_property
    def forms(self) -> dict[Role, Form]:
        """The form of each role, if no term depends on the frequency."""
        return {
            role: compile_form(terms, self.space, self.regions)
            for role, terms in self._terms.items()
        }

    def _separate(self, role: Role) -> dict[Factor, Form]:
        """Write a role's form as a sum of fixed forms, by the factor of the frequency on each."""
        space, regions, stations = self.space, self.regions, self.bilinear.stations
        if stations is None:
            return {None: self.forms[role]}
        forms: dict[Factor, Form] = defaultdict(lambda: Form(space), {None: Form(space)})
        for piece in split_parametric_terms(space, regions, self._terms[role], stations):
            forms[piece.factor] += compile_form([piece.term], space, regions, piece.sites)
        return forms

    def _integrate(self, role: Role, form: Form) -> tuple[Array, ...]:
        """Integrate a form into element matrices, stored as its role requires."""
        bilinear, is_damping = self.bilinear, role == "damping"
        packed = bilinear.symmetric and not (is_damping and bilinear.unsymmetric_damping)
        is_complex = bilinear.complex or (is_damping and bilinear.complex_damping)
        dtype = complex if is_complex else float
        return form.matrices(packed=packed, dtype=dtype, share=self.share)

    def _build_frequency_term(self, role: Role, factor: Expr | int, form: Form) -> FrequencyTerm:
        """Integrate a form on the cells that it touches, and weigh it at each frequency."""
        assert self.bilinear.stations is not None
        arrays = self._integrate(role, form)
        where, values = evaluate_factor(factor, self.bilinear.stations)
        weights = np.zeros(len(self.bilinear.stations.values), values.dtype)
        weights[where] = values
        rows = tuple(np.flatnonzero(array.any(axis=1)).astype(np.int32) for array in arrays)
        kept = tuple(array[touched] for array, touched in zip(arrays, rows, strict=True))
        return FrequencyTerm(role, weights, rows, kept)
