"""The matrices stage: the element matrices of stiffness, mass and damping."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.case.terms import list_labelled_places
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.tables import Tables
from mefisto.modules.fem.cell_integrals import CellSubset
from mefisto.modules.fem.element_matrices import BilinearForms
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.substructuring import as_substructures


def matrices(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    tables: Tables,
    bilinear: Bilinear,
    share: CellSubset = None,
    parts: Parts | None = None,
    memo: Memo | None = None,
) -> Matrices:
    """Integrate the element matrices of every cell, or only of a `share` of the cells."""
    substructures = as_substructures(parts)
    if not substructures.has_stiffness and not any(t.role == "stiffness" for t in bilinear.terms):
        raise BadInput("the model has no stiffness: give model.physics, or a [[term]] with one.")
    if bilinear.plates:
        from mefisto.modules.fem.singular_corners.springs import add_corner_springs

        bilinear = add_corner_springs(mesh, bilinear)  # anew, since they follow the parameters
    forms = (memo or Memo()).call(BilinearForms, mesh, points, basis, tables, bilinear, share)
    places = list_labelled_places(bilinear.terms, bilinear.materials)
    substructures.require_external(forms.space, places)
    return substructures.add_matrices(forms.assemble(), forms.space)
