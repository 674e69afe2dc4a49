"""The formats that are read through meshio: the same mesh, nothing printed, no part of a mesh."""

import gzip

import meshio
import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read import MESHIO_READERS, READERS, list_mesh_files, read_mesh

POINTS = np.array([(x, y, 0.0) for y in (0, 1) for x in (0, 1.5, 2.5)])
TRIANGLES = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]], np.int32)
WRITERS = {
    "a.avs": ("avsucd", {}),
    "ucd.inp": ("avsucd", {}),
    "text.msh": ("ansys", {"binary": False}),
    "binary.msh": ("ansys", {}),
    "a.dato": ("permas", {}),
    "a.exo": ("exodus", {}),
    "a.h5m": ("h5m", {}),
    "a.hmf": ("hmf", {}),
    "a.mdpa": ("mdpa", {}),
    "a.meshb": ("medit", {}),
    "a.obj": ("obj", {}),
    "a.off": ("off", {}),
    "text.ply": ("ply", {"binary": False}),
    "binary.ply": ("ply", {}),
    "text.stl": ("stl", {}),
    "binary.stl": ("stl", {"binary": True}),
    "tecplot.dat": ("tecplot", {}),
    "a.b8.ugrid": ("ugrid", {}),
    "a.vol": ("netgen", {}),
    "a.vol.gz": ("netgen", {}),
    "a.wkt": ("wkt", {}),
    "a.xml": ("dolfin-xml", {}),
}
SU2 = (
    "NDIME= 2\nNELEM= 2\n5 0 1 2\n5 0 2 3\nNPOIN= 4\n0 0\n1 0\n1 1\n0 1\nNMARK= 2\n"
    "MARKER_TAG= côté\nMARKER_ELEMS= 1\n3 0 3\nMARKER_TAG= 1\nMARKER_ELEMS= 2\n3 0 1\n3 1 2\n"
)


def write(path, **data):
    form, options = WRITERS[path.name]
    meshio.write(path, meshio.Mesh(POINTS, [("triangle", TRIANGLES)], **data), form, **options)
    return path


def test_every_suffix_that_meshio_reads_is_known():
    assert set(meshio.extension_to_filetypes) - {*READERS, *MESHIO_READERS} == {".svg"}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_gives_its_whole_mesh_or_when_cut_a_message(tmp_path, capfd, name):
    path = write(tmp_path / name)
    capfd.readouterr()
    whole = read_mesh(path).summary()
    assert (whole["vertices"], whole["triangles"], whole["area"]) == (6, 4, 2.5)
    content = path.read_bytes()
    for length in range(0, len(content), 1 + len(content) // 60):
        path.write_bytes(content[:length])
        try:
            summary = read_mesh(path).summary()
        except BadInput as fault:
            assert name in str(fault)
        else:  # nothing counts the faces of an .obj file
            assert summary == whole or name == "a.obj"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_su2_markers_keep_their_names(read, places, encoding):
    mesh = read("a.su2", SU2.replace("\n", "\r\n").encode(encoding))
    assert places(mesh, mesh.edge_groups) == {"côté": [(0, 0.5)], 1: [(0.5, 0), (1, 0.5)]}


@pytest.mark.parametrize(
    "text, says",
    [
        (SU2.removesuffix("3 1 2\n"), "cut off"),
        (SU2.replace("5 0 2 3", "5 0 2 -1"), "node -1 is used"),
        (SU2.replace("5 0 2 3", "10 0 1 2 3"), "3D mesh"),
        (f"NZONE= 2\n{SU2}{SU2}", "several zones"),
    ],
)
def test_what_meshio_lets_pass_is_refused(read, text, says):
    with pytest.raises(BadInput, match=says):
        read("a.su2", text)


def test_the_first_integer_cell_array_gives_groups(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.avs", cell_data={"part": [np.array([3, 3, 5, 5])]}))
    assert {g.number: g.cells.tolist() for g in mesh.cell_groups} == {3: [0, 1], 5: [2, 3]}


def test_netgen_materials_keep_their_names(tmp_path, read):
    labels = {"netgen:index": [np.array([1, 1, 2, 2])]}
    text = write(tmp_path / "a.vol", cell_data=labels, field_data={"steel": [2, 2]}).read_bytes()
    groups = read("b.vol.gz", gzip.compress(text)).cell_groups
    assert [group.cells.tolist() for group in groups if group.name == "steel"] == [[2, 3]]


def test_dolfin_labels_come_from_the_file_that_has_one_for_each_cell(tmp_path):
    path = write(tmp_path / "a.xml")
    for name, dimension, count in ("facet_region", 1, 9), ("physical_region", 2, 4):
        entities = "".join(f'<entity index="{n}" value="{n // 2}"/>' for n in range(count))
        (tmp_path / f"a_{name}.xml").write_text(
            f'<dolfin><mesh_function type="uint" dim="{dimension}" size="{count}">{entities}'
            "</mesh_function></dolfin>"
        )
    assert [group.cells.tolist() for group in read_mesh(path).cell_groups] == [[0, 1], [2, 3]]
    assert list_mesh_files(path) == sorted(tmp_path.iterdir())


def test_exodus_blocks_and_sets_are_groups(tmp_path, places):
    import netCDF4

    path = tmp_path / "a.exo"
    cells = [("triangle", TRIANGLES[:2]), ("quad", [[1, 2, 5, 4]])]
    meshio.write(path, meshio.Mesh(POINTS[:, :2], cells, point_sets={"left": np.array([0, 3])}))
    with netCDF4.Dataset(path, "a") as file:
        file["eb_prop1"][:] = [10, 20]
        file.createDimension("one", 1)
        for key, value in {"ss_prop1": 7, "elem_ss1": 3, "side_ss1": 2}.items():
            file.createVariable(key, "i4", "one")[:] = value
    mesh = read_mesh(path)
    assert {g.number: g.cells.tolist() for g in mesh.cell_groups} == {10: [0, 1], 20: [2]}
    assert places(mesh, mesh.edge_groups) == {"left": [(0, 0.5)], 7: [(2.5, 0.5)]}
