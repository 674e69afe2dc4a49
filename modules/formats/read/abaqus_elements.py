"""Abaqus's element types by shape, and the nodes and elements that a keyword defines."""

import re

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.abaqus_keywords import Keyword
from mefisto.modules.formats.read.coordinate_systems import CoordinateFrame, build_frame
from mefisto.modules.formats.read.numbers import as_integers, gather_rows, parse
from mefisto.modules.formats.read.raw_mesh import ElementType, damaged_file_error

# The digit after each of these families is the count of nodes.
_SURFACE = r"(?:CPS|CPEG?|CG?AX|[AD]C2D|[AD]CAX|DCC2D|DCCAX|EMC2D|WARP2D|S?F?M3D|R3D|D?S|STRI)(\d)"
_BY_COUNT = {
    3: raw_mesh.TRIANGLE,
    4: raw_mesh.QUAD,
    6: raw_mesh.TRIANGLE6,
    8: raw_mesh.QUAD8,
    9: raw_mesh.QUAD9,
}
_EDGE = r"(?:T[23]D|DC1D|DCC1D|AC1D|R2D|RAX|RB[23]D|F2D|FAX)2|(?:B|PIPE)[23][13]|(?:D?S|MG?)AX1"
_EDGE3 = r"(?:T[23]D|DC1D|AC1D)3|(?:B|PIPE)[23]2|(?:D?S|MG?)AX2"
_DISCRETE = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|D?GAP|DCOUP|JOINT|ITS|ASI[12](?!D[34])"
_VOLUME = r"\w{0,3}C3D|Q3D|COH3D|GK3D|CIN3D|SC[68]|CSS8|CCL"


def read_elements(keyword: Keyword) -> tuple[ElementType | None, Array, Array]:
    """Read an *Element: its type, the numbers and the nodes.

    Springs, masses and their like have no type and no nodes.
    """
    name = keyword.parameter("type").upper()
    surface = re.match(_SURFACE, name)
    if surface and int(surface[1]) in _BY_COUNT:
        kind = _BY_COUNT[int(surface[1])]
        values, starts, lengths = keyword.parse_data(whole=True)
        ends = np.cumsum(lengths)
        width = 1 + kind.nodes
        if lengths.sum() % width or ((ends - lengths) // width != (ends - 1) // width).any():
            raise damaged_file_error(f"each {name[:20]} must give a number and {kind.nodes} nodes")
        given = np.repeat(starts - (ends - lengths), lengths) + np.arange(lengths.sum())
        rows = values[given].reshape(-1, width)
        return kind, rows[:, 0], rows[:, 1:]
    if re.match(f"{_EDGE}|{_EDGE3}", name):
        columns = [1, 3, 2] if re.match(_EDGE3, name) else [1, 2]  # the middle node is the second
        values, starts, lengths = keyword.parse_data(whole=True)
        if (lengths <= len(columns)).any():
            raise damaged_file_error(
                f"each {name[:20]} must give a number and {len(columns)} nodes"
            )
        rows = gather_rows(values, starts, 1 + len(columns))
        return raw_mesh.EDGE if len(columns) == 2 else raw_mesh.EDGE3, rows[:, 0], rows[:, columns]
    if re.match(_DISCRETE, name):
        numbers = parse(re.sub(r",.*", "", keyword.text), whole=True)
        return None, numbers, np.empty((len(numbers), 0), int)
    raise (raw_mesh.volume_cells_error if re.match(_VOLUME, name) else raw_mesh.unknown_type_error)(
        excerpt(name, 20)
    )


def read_nodes(keyword: Keyword, frame: CoordinateFrame) -> tuple[Array, Array]:
    """Read a *Node: the numbers, and the global coordinates (count, 3)."""
    text = keyword.text
    if "." not in text and re.search(r",[ \t]+[-+]?\d+,\d", text):
        raise BadInput("write the coordinates with a decimal point, not a comma.")
    rows, form = keyword.parse_table(4), keyword.parameters.get("system", "R").upper()
    if form == "S":  # r, the angle round z, and the angle above the x-y plane
        rows[:, 2:] = np.column_stack([90 - rows[:, 3], rows[:, 2]])
    return as_integers(rows[:, 0]), frame._replace(form=form).to_global(rows[:, 1:])


def read_frame(system: Keyword) -> CoordinateFrame:
    """Read a *System: an origin, perhaps a point on the x axis, perhaps one in the x-y plane."""
    rows = system.parse_table(6)
    if not len(rows):
        return CoordinateFrame()
    origin = rows[0, :3]
    if system.parse_data()[2][0] <= 3:
        return CoordinateFrame(origin)
    x = rows[0, 3:] - origin
    z = np.cross(x, rows[1, :3] - origin) if len(rows) > 1 else np.array([0.0, 0.0, 1.0])
    return build_frame(origin, z, x)
