"""The loads stage: the right-hand sides, by load case."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Linear
from mefisto.interfaces.case.terms import list_labelled_places
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.fem.load_vectors import LinearForms
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.substructuring import as_substructures


def loads(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    linear: Linear,
    parts: Parts | None = None,
    memo: Memo | None = None,
) -> Loads:
    """Assemble the load vector of each load case, its variation, and the initial values."""
    substructures = as_substructures(parts)
    forms = (memo or Memo()).call(LinearForms, mesh, points, basis, linear)
    places = list_labelled_places(linear.terms, linear.materials)
    substructures.require_external(forms.space, places)
    return substructures.add_loads(forms.assemble(), forms.space, linear.initial)
