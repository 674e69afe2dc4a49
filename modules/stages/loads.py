"""The right-hand sides, by load case."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case import Linear
from mefisto.interfaces.errors import BadInput, point_text, warn
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.terms import Place, Term
from mefisto.modules.forms.integration import vector_of
from mefisto.modules.forms.space import Space
from mefisto.modules.forms.zones import Zones
from mefisto.modules.geometry.places import cells_in, centres, passes


def loads(mesh: Mesh, points: Points, basis: Basis, linear: Linear) -> Loads:
    space = Space(mesh, points, basis)
    zones = Zones(space.mesh, linear.materials, space.unknowns)
    zones.check(space)
    with np.errstate(all="ignore"):
        by_case = {
            case: vector_of(space, zones, [term for term in linear.terms if term.case == case])
            for case in (None, *linear.cases)
        }
        values = np.array([by_case[None] + by_case[case] for case in linear.cases])
    if not np.isfinite(values).all():
        raise BadInput("the loads overflow: choose units that keep the numbers smaller.")
    for term in linear.terms:
        _warn_of_cut_cells(mesh, term)
    return Loads(linear.cases, values)


def _warn_of_cut_cells(mesh: Mesh, term: Term) -> None:
    place = term.place
    if place.key != "in" or place.where is None:
        return
    cells = cells_in(mesh, Place(place.cells))
    middles, corners = centres(mesh, cells), mesh.cells[cells]
    near_corners = 0.99 * mesh.vertices[corners] + 0.01 * middles[:, None]
    near_corners = np.where((corners >= 0)[..., None], near_corners, middles[:, None])
    verdicts = passes(mesh, place.where, near_corners)
    if (cut := (verdicts != passes(mesh, place.where, middles)[:, None]).any(axis=1)).any():
        warn(
            f"{term.label.partition(',')[0]}: its `where` cuts through {cut.sum()} cells, such as "
            f"the one at {point_text(middles[cut.argmax()])}. Each is loaded whole or "
            "not at all, so "
            "the total is only approximate. Put the mesh's sides along the load's outline."
        )
