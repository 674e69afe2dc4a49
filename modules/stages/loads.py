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


def loads(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    linear: Linear,
    parts: Parts | None = None,
    memo: Memo | None = None,
) -> Loads:
    """Assemble the load vector of each load case, its variation, and the initial values."""
    forms = (memo or Memo()).call(LinearForms, mesh, points, basis, linear)
    if parts is None:
        return forms.assemble()
    from mefisto.modules.substructuring.external_only import require_external
    from mefisto.modules.substructuring.loads import add_part_loads

    require_external(forms.space, parts, list_labelled_places(linear.terms, linear.materials))
    return add_part_loads(forms.assemble(), forms.space, parts, linear.initial)
