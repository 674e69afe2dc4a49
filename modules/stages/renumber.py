"""Number the equations, in the order in which a direct method will eliminate them."""

from mefisto.interfaces.case import Method
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.points import Points
from mefisto.modules.methods.numbering import numbering_of


def renumber(points: Points, constraints: Constraints, method: Method) -> Numbering:
    return numbering_of(points, constraints, method)
