"""One small mesh in every format: a 2.5 by 1 strip, of which the right square is a group."""

import h5py
import meshio
import numpy as np
import pytest

from mefisto.interfaces.errors import collecting_warnings
from mefisto.modules.formats.read import read_mesh

XY = [(0.0, 0.0), (1.5, 0.0), (2.5, 0.0), (0.0, 1.0), (1.5, 1.0), (2.5, 1.0)]


def rows(pattern, first=1):
    return "".join(pattern.format(n=n, x=x, y=y) + "\n" for n, (x, y) in enumerate(XY, first))


# In each, the group of the left side is "côté" or 7, and that of the right square "béton" or 2.
TEXTS = {
    "two.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 7 "côté"\n2 2 "béton"\n'
    f"$EndPhysicalNames\n$Nodes\n6\n{rows('{n} {x} {y} 0')}$EndNodes\n$Elements\n4\n"
    "1 1 2 7 1 1 4\n2 2 2 1 1 1 2 5\n3 2 3 1 1 0 1 5 4\n4 3 2 2 2 2 3 6 5\n$EndElements\n",
    "four.msh": '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "côté"\n'
    "$EndPhysicalNames\n$Entities\n0 1 2 0\n1 0 0 0 0 1 0 1 -7 0\n1 0 0 0 1 1 0 0 0\n"
    "2 1 0 0 2 1 0 2 3 2 0\n$EndEntities\n$Nodes\n1 6 1 6\n2 1 1 6\n"
    f"{rows('{n}')}{rows('{x} {y} 0 9 9')}$EndNodes\n$Elements\n3 4 1 4\n1 1 1 1\n1 1 4\n"
    "2 1 2 2\n2 1 2 5\n3 1 5 4\n2 2 3 1\n4 2 3 6 5\n$EndElements\n",
    "one.msh": f"$NOD\n6\n{rows('{n} {x} {y} 0')}$ENDNOD\n$ELM\n4\n1 1 7 1 2 1 4\n"
    "2 2 1 2 3 1 2 5\n3 2 1 2 3 1 5 4\n4 3 2 1 4 2 3 6 5\n$ENDELM\n",
    "forty.msh": "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Entities\n1 1 2 0\n1 0 0 0 0 0 0 0\n"
    "3 0 0 0 0 1 0 1 7 0\n1 0 0 0 1 1 0 0 0\n4 1 0 0 2 1 0 1 2 0\n$EndEntities\n"
    f"$Nodes\n1 6\n1 2 0 6\n{rows('{n} {x} {y} 0')}$EndNodes\n$Elements\n3 4\n3 1 1 1\n1 1 4\n"
    "1 2 2 2\n2 1 2 5\n3 1 5 4\n4 2 3 1\n4 2 3 6 5\n$EndElements\n",
    "ideas.unv": "    -1\n  2411\n"
    + rows("{n} 1 1 11\n{x} {y} 0")
    + "    -1\n    -1\n  2412\n1 11 2 1 7 2\n0 1 1\n1 4\n2 41 2 1 7 3\n1 2 5\n3 91 2 1 7 3\n1 5 4\n"
    "9 44 2 1 7 4\n2 3 6 5\n5 161 2 1 7 1\n3\n    -1\n    -1\n  2467\n"
    "1 0 0 0 0 0 0 1\ncôté\n8 1 0 0\n2 0 0 0 0 0 0 1\nbéton\n8 9 0 0\n    -1\n",
    "freefem.msh": f"6 4 1\n{rows('{x} {y} 0')}1 2 5 0\n1 5 4 0\n2 3 6 2\n2 6 5 2\n1 4 7\n",
    "medit.mesh": "MeshVersionFormatted 2\n# a strip\nDimension\n2\n"
    f"Vertices\n6\n{rows('{x} {y} 0')}"
    "Corners\n1\n1\nEdges\n1\n1 4 7\nTriangles\n2\n1 2 5 0\n1 5 4 0\n"
    "Quadrilaterals\n1\n2 3 6 5 2\nTetrahedra\n0\nEnd\n",
    "aster.mail": "TITRE\n a strip, FIN de série\nFINSF\nGROUP_NO NOM = côté\n N1 N4\nFINSF\n"
    f"COOR_2D NBOBJ=6\n AUTEUR=me DATE= 1/ 2/93\n{rows(' N{n} {x} {y} % a node')}FINSF\n"
    "TRIA3\n A N1 N2 N5\n B N1, N5,\n N4\nFINSF\nquad4\n C N2 N3 N6 N5\nfinsf\n"
    "GROUP_MA\n béton C\nFINSF\nFIN\n",
    "abaqus.inp": f"*Heading\na strip\n*Part, name=P\n*Node\n{rows('{n}, {x}, {y}')}"
    "*Element, type=CPS3, elset=first\n1, 1, 2, 5\n** a comment\n2, 1, 5, 4\n"
    "*ELEMENT, TYPE=S4R,\n ELSET=béton\n3, 2, 3,\n6, 5\n*End Part\n*Assembly, name=A\n"
    "*Instance, name=I, part=p\n*End Instance\n*Elset, elset=_c, instance=I, generate\n2, 2\n"
    '*Surface, name="côté"\n_c, S3\n*End Assembly\n',
    "free.bdf": f"SOL 101\nCEND\nBEGIN BULK\n{rows('GRID,{n},,{x},{y},0.0')}$ cells\n"
    "CTRIA3,1,1,1,2,5\nctria3,2,1,1,5,4\nCQUAD4,3,2,2,3,6,5\nCROD,4,7,1,4\nENDDATA\n",
    "triangle.ele": "4 3 1\n0 0 1 4 0\n1 0 4 3 0\n2 1 2 5 2\n3 1 5 4 2\n# made by hand\n",
    "legacy.vtk": "# vtk DataFile Version 3.0\na strip\nASCII\nDATASET UNSTRUCTURED_GRID\n"
    f"POINTS 6 double\n{rows('{x} {y} 0')}CELLS 4 16\n3 0 1 4\n2 0 3\n3 0 4 3\n4 1 2 4 5\n"
    "CELL_TYPES 4\n5\n3\n5\n8\nCELL_DATA 4\nSCALARS k float\nLOOKUP_TABLE default\n1 nan 1 1\n"
    "SCALARS part int 1\nLOOKUP_TABLE default\n0 7 0 2\n",
    "poly.vtk": "# vtk DataFile Version 5.1\na strip\nASCII\nDATASET POLYDATA\n"
    f"POINTS 6 float\n{rows('{x} {y} 0')}METADATA\nINFORMATION 1\nNAME L2 LOCATION vtkDataArray\n"
    "DATA 2 0 1\n\nPOLYGONS 4 10\nOFFSETS vtktypeint64\n0 3 6 10\nCONNECTIVITY vtktypeint64\n"
    "0 1 4 0 4 3 1 2 5 4\nLINES 2 2\nOFFSETS int\n0 2\nCONNECTIVITY int\n0 3\n"
    "CELL_DATA 4\nFIELD FieldData 2\nvtkOriginalCellIds 1 4 int\n0 1 2 3\n2nd 1 4 int\n7 0 0 2\n",
    "text.vtu": '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<VTKFile type="UnstructuredGrid" version="2.2">\n<UnstructuredGrid>\n'
    '<Piece NumberOfPoints="6" NumberOfCells="4">\n'
    f'<Points><DataArray type="Float64" NumberOfComponents="3">\n{rows("{x} {y} 0")}'
    '</DataArray></Points>\n<Cells>\n<DataArray type="Int32" Name="connectivity">\n'
    '0 1 4 0 4 3 1 2 5 4 0 3\n</DataArray>\n<DataArray type="Int32" Name="offsets">3 6 10 12'
    '</DataArray>\n<DataArray type="UInt8" Name="types">5 5 9 4</DataArray>\n</Cells>\n'
    '<CellData><DataArray type="Int32" Name="part">0 0 2 7</DataArray></CellData>\n'
    "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
    "grids.xdmf": '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude">\n<Domain>\n'
    '<Grid Name="mesh">\n<Geometry GeometryType="XY"><DataItem Dimensions="6 2">\n'
    f'{rows("{x} {y}")}</DataItem></Geometry>\n<Topology TopologyType="Mixed" NumberOfElements="3">'
    '\n<DataItem NumberType="Int" Dimensions="13">4 0 1 4 4 0 4 3 5 1 2 5 4</DataItem></Topology>\n'
    '<Attribute Name="part" Center="Cell"><DataItem NumberType="Int" Dimensions="3">0 0 2'
    '</DataItem></Attribute>\n</Grid>\n<Grid Name="facets">\n'
    '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>\n'
    '<Topology TopologyType="PolyLine" NodesPerElement="2">\n'
    '<DataItem NumberType="Int" Dimensions="1 2">0 3</DataItem></Topology>\n'
    '<Attribute Name="facets" Center="Cell"><DataItem NumberType="Int" Dimensions="1">7'
    "</DataItem></Attribute>\n</Grid>\n</Domain>\n</Xdmf>\n",
}
COMPANIONS = {
    "triangle.node": f"6 2 0 0\n{rows('{n} {x} {y}', 0)}",
    "triangle.poly": "0 2 0 1\n1 1\n0 0 3 7\n0\n",
}
BINARIES = {
    "binary2.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2"),
    "binary4.vtk": lambda path, mesh: meshio.vtk.write(path, mesh, "4.2"),
    "binary5.vtk": meshio.vtk.write,
    "zlib.vtu": meshio.vtu.write,
    "lzma.vtu": lambda path, mesh: meshio.vtu.write(path, mesh, True, "lzma", "UInt64"),
    "plain.vtu": lambda path, mesh: meshio.vtu.write(path, mesh, compression=None),
    "hdf.xdmf": meshio.xdmf.write,
    "raw.xdmf": lambda path, mesh: meshio.xdmf.write(path, mesh, data_format="Binary"),
    "salome.med": meshio.med.write,
}


def write_sample(path):
    if path.name in TEXTS:
        for name, text in {path.name: TEXTS[path.name], **COMPANIONS}.items():
            path.with_name(name).write_text(text, encoding="utf-8")
        return path
    cells = [("triangle", [[0, 1, 4], [0, 4, 3]]), ("quad", [[1, 2, 5, 4]]), ("line", [[0, 3]])]
    labels = [np.array(each) for each in ([1, 1], [2], [7])]
    keys = ["gmsh:physical", "gmsh:geometrical"] if path.suffix == ".msh" else ["cell_tags"]
    mesh = meshio.Mesh(np.pad(XY, [(0, 0), (0, 1)]), cells, cell_data=dict.fromkeys(keys, labels))
    mesh.cell_tags = {2: ["b", "right"], 7: ["c", "left"]}
    BINARIES[path.name](path, mesh)
    if path.suffix == ".med":
        with h5py.File(path, "r+") as file:
            for family in file["FAS/mesh/ELEME"].values():
                name = {2: "béton", 7: "côté"}[family.attrs["NUM"]].encode("latin-1")
                family["GRO/NOM"][0] = np.frombuffer(name.ljust(80), np.int8)
    return path


@pytest.fixture(params=TEXTS)
def text_sample(request, tmp_path):
    return write_sample(tmp_path / request.param)


@pytest.fixture(params=[*TEXTS, *BINARIES])
def sample(request, tmp_path):
    return write_sample(tmp_path / request.param)


@pytest.fixture
def changed(tmp_path):
    """Writes a sample, with pairs of old and new text, and gives its path."""

    def write(name, *pairs):
        path = write_sample(tmp_path / name)
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            text = path.read_text(encoding="utf-8")
            assert old in text
            path.write_text(text.replace(old, new, 1), encoding="utf-8")
        return path

    return write


@pytest.fixture
def read(tmp_path):
    """Writes a file and reads its mesh."""

    def write_and_read(name, text):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_mesh(tmp_path / name)

    return write_and_read


@pytest.fixture
def warnings():
    with collecting_warnings() as collected:
        yield collected


@pytest.fixture
def places():
    """The middles of a mesh's sides or cells, by their group's name or number."""

    def middles(mesh, groups):
        found = {}
        for group in groups:
            members = group.sides if hasattr(group, "sides") else mesh.cells[group.cells]
            centres = [mesh.vertices[each[each >= 0]].mean(axis=0) for each in members]
            found[group.name or group.number] = sorted(tuple(each.round(9)) for each in centres)
        return found

    return middles
