"""What single formats have of their own: orders of nodes, partitions, pieces and stored arrays."""

import struct

import h5py
import meshio
import numpy as np
import pytest

from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read import list_mesh_files, read_mesh

CURVED = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, 0, 0), (0.6, 0.6, 0), (0, 0.5, 0)])
BULGE = [[[1, 0], [0.6, 0.6], [0, 1]]]


@pytest.mark.parametrize(
    "suffix, form",
    [
        (".msh", "gmsh"),
        (".msh", "gmsh22"),
        *((end, None) for end in (".med", ".vtk", ".vtu", ".xdmf", ".inp", ".bdf")),
        *((end, None) for end in (".dato", ".exo", ".mdpa", ".vol")),
    ],
)
def test_a_curved_triangle_that_meshio_writes_keeps_its_side(tmp_path, suffix, form):
    path = tmp_path / f"a{suffix}"
    meshio.write(path, meshio.Mesh(CURVED, [("triangle6", [range(6)])]), form)
    assert read_mesh(path).bends.polynomials.tolist() == BULGE


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_40_may_be_text_or_binary(tmp_path, binary):
    mesh = meshio.Mesh(CURVED, [("triangle6", np.arange(6, dtype=np.int32)[None])])
    meshio.gmsh.write(tmp_path / "a.msh", mesh, "4.0", binary=binary)
    assert read_mesh(tmp_path / "a.msh").bends.polynomials.tolist() == BULGE


def test_triangle_lists_a_midside_node_by_the_corner_opposite(read, tmp_path):
    with pytest.raises(BadInput, match=r"a\.node"):
        read("a.ele", "1 6 0\n1 1 2 3 5 6 4\n")
    nodes = "".join(f"{n} {x} {y} 0.5 {5 * (y == 0)}\n" for n, (x, y, _) in enumerate(CURVED, 1))
    (tmp_path / "a.node").write_text(f"6 2 1 1\n{nodes}")
    mesh = read_mesh(tmp_path / "a.ele")
    assert mesh.bends.polynomials.tolist() == BULGE
    assert [(group.number, group.sides.tolist()) for group in mesh.edge_groups] == [(5, [[0, 1]])]
    (tmp_path / "a.edge").write_text("1 1\n1 2 3 8\n")
    assert [group.number for group in read_mesh(tmp_path / "a.ele").edge_groups] == [8]
    assert [file.suffix for file in list_mesh_files(tmp_path / "a.ele")] == [
        ".ele",
        ".node",
        ".edge",
    ]


def test_a_lagrange_quad_runs_its_top_side_from_the_left(tmp_path):
    steps = "00 30 33 03 10 20 31 32 13 23 01 02 11 21 12 22"
    points = np.array([(int(i), int(j) + 0.5 * (i + j == "13"), 0) for i, j in steps.split()])
    cells = [("VTK_LAGRANGE_QUADRILATERAL", [range(16)])]
    meshio.vtu.write(tmp_path / "a.vtu", meshio.Mesh(points, cells))
    curve = read_mesh(tmp_path / "a.vtu").bends.polynomials
    assert curve.tolist() == [[[3, 3], [2, 3], [1, 3.5], [0, 3]]]


def test_every_piece_of_a_vtu_file_is_read(changed):
    text = changed("text.vtu").read_text()
    piece = text[text.index("<Piece") : text.index("</UnstructuredGrid>")]
    mesh = read_mesh(changed("text.vtu", piece, piece + piece.replace(" 1.0 ", " -2.0 ")))
    assert (mesh.summary()["area"], len(mesh.vertices)) == (pytest.approx(7.5), 9)


@pytest.mark.parametrize("order", "<>")
def test_binary_gmsh_may_give_each_element_a_header_in_either_byte_order(read, order):
    nodes = b"".join(struct.pack(f"{order}i3d", n, n // 2, n % 2, 0) for n in range(100))
    cells = [[2, 1, 1, n, 5, n, n + 1, n + 2] for n in range(96)] + [[3, 1, 0, 99, 96, 98, 99, 97]]
    mesh = read(
        "a.msh",
        b"$MeshFormat\n2.2 1 8\n%b\n$EndMeshFormat\n$Nodes\n100\n%b\n$EndNodes\n"
        b"$Elements\n97\n%b\n$EndElements\n"
        % (struct.pack(f"{order}i", 1), nodes, np.array(cells, f"{order}i4").tobytes()),
    )
    assert mesh.summary()["area"] == 49
    assert [(group.number, len(group.cells)) for group in mesh.cell_groups] == [(5, 96)]


def test_a_seam_between_partitions_does_not_inherit_the_groups_of_its_surface(changed):
    parted = (
        "$PartitionedEntities\n1\n0\n0 1 1 0\n1 2 1 2 1 2 0 0 0 0 1 0 1 9 0\n"
        "1 2 1 1 1 0 0 0 1 1 0 1 9 0\n$EndPartitionedEntities\n$Nodes"
    )
    mesh = read_mesh(
        changed("four.msh", "$Nodes", parted, "0 1 2 0\n1 0 0 0 0 1 0 1 -7 0", "0 0 2 0")
    )
    assert not mesh.edge_groups
    assert {group.number: len(group.cells) for group in mesh.cell_groups} == {2: 1, 3: 1, 9: 2}
    with pytest.raises(BadInput, match="only 1 of the mesh's 3 parts"):
        read_mesh(changed("four.msh", "$Nodes", parted.replace("s\n1\n", "s\n3\n", 1)))


def test_med_groups_overlap_through_their_families(changed):
    mesh = read_mesh(changed("salome.med"))
    assert {group.name: group.cells.tolist() for group in mesh.cell_groups} == {
        "béton": [2],
        "right": [2],
    }


@pytest.mark.parametrize("options", [{}, {"compression": "gzip"}])
def test_an_hdf_array_that_claims_too_much_is_refused(changed, options):
    path = changed("salome.med")
    with h5py.File(path, "r+") as file:
        (step,) = file["ENS_MAA/mesh"].values()
        del step["NOE/COO"]
        step["NOE"].create_dataset("COO", (3 * 10**8,), float, chunks=(30,), **options)[:3] = 1
    with pytest.raises(BadInput, match="COO claims 300000000 values"):
        read_mesh(path)


def test_a_name_chooses_among_the_meshes_of_a_med_file(changed):
    path = changed("salome.med")
    with h5py.File(path, "r+") as file:
        file.copy("ENS_MAA/mesh", "ENS_MAA/other")
        (step,) = file["ENS_MAA/other"].values()
        step["NOE/COO"][:] *= 2
    assert [read_mesh(path, name).summary()["area"] for name in ("mesh", "other")] == [2.5, 10]
    with pytest.raises(BadInput, match=r'no mesh "third".*mesh, other'):
        read_mesh(path, "third")
    with pytest.raises(BadInput, match=r"2 meshes \(mesh, other\)"):
        read_mesh(path)


def test_a_name_chooses_among_the_meshes_of_an_xdmf_file(changed):
    text = changed("grids.xdmf").read_text()
    grid = text[text.index('<Grid Name="mesh"') : text.index('<Grid Name="facets"')]
    tall = grid.replace('"mesh"', '"tall"').replace(" 1.0\n", " 2.0\n")
    path = changed("grids.xdmf", "</Domain>", f"{tall}</Domain>")
    assert read_mesh(path, "tall").summary()["area"] == 5
    assert [group.number for group in read_mesh(path, "mesh").edge_groups] == [7]
    with pytest.raises(BadInput, match=r"2 meshes \(mesh, tall\)"):
        read_mesh(path)


def test_a_name_is_refused_where_meshes_have_none(changed):
    with pytest.raises(BadInput, match=r"Remove mesh\.name"):
        read_mesh(changed("two.msh"), "strip")


@pytest.mark.parametrize(
    "old, new",
    [
        ("TRIA3\n", "TRIA3 cells of the strip\n"),
        ("TRIA3\n", "TRIA3 NBLIGE=3\ntwo lines\nof remarks\n"),
        (" A N1", " A = N1"),
        ("finsf\n", "finsf\nFINSF\n"),
        ("finsf\n", "finsf of the quads\n"),
        ("FINSF\nFIN\n", "FIN\n"),
        ("FINSF\nFIN\n", "FIN\nGROUP_MA\n old A\nFINSF\n"),
    ],
)
def test_a_mail_file_is_read_as_code_aster_reads_it(changed, old, new):
    plain = content_key(read_mesh(changed("aster.mail")))
    assert content_key(read_mesh(changed("aster.mail", old, new))) == plain


@pytest.mark.parametrize("names", ["X\n\nZ\n\n", "\n\nZ\nINFORMATION 0\n\n"])
def test_vtk_metadata_may_have_components_with_no_name(changed, names):
    metadata = f"METADATA\nCOMPONENT_NAMES\n{names}"
    path = changed("legacy.vtk", "CELLS", f"{metadata}CELLS", "0 7 0 2\n", "0 7 0 2\nMETADATA\n")
    assert len(read_mesh(path).cell_groups) == 2


@pytest.mark.parametrize("order, incomplete", [(1, 0), (2, 0), (2, 1)])
def test_all_that_gmsh_writes_of_one_mesh_is_read_alike(tmp_path, order, incomplete):
    try:
        import gmsh
    except (ImportError, OSError) as fault:
        pytest.skip(f"gmsh cannot be loaded: {fault}")
    versions = {"a.msh": 4.1, "b.msh": 4.0, "c.msh": 1, "d.unv": 4.1, "e.mesh": 4.1}
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1], 3)
        gmsh.model.addPhysicalGroup(2, [1], 4)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
        gmsh.option.setNumber("Mesh.RecombineAll", incomplete)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        for name, version in versions.items():
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.write(str(tmp_path / name))
    finally:
        gmsh.finalize()
    first, *others = (read_mesh(path) for path in sorted(tmp_path.iterdir()))
    for mesh in others:
        assert mesh.summary() == pytest.approx(first.summary())
        assert [(group.number, len(group.sides)) for group in mesh.edge_groups] == [
            (3, len(first.edge_groups[0].sides))
        ]
        assert len(mesh.bends.sides) == len(first.bends.sides)
        assert np.hypot(*mesh.bends.polynomials.T) == pytest.approx(1)


def test_the_arrays_of_an_xdmf_file_are_listed_and_missed(changed):
    path = changed("hdf.xdmf")
    assert list_mesh_files(path) == [path, path.with_suffix(".h5")]
    path.with_suffix(".h5").unlink()
    with pytest.raises(BadInput, match=r"hdf\.h5.* is missing"):
        read_mesh(path)


def test_a_raw_array_longer_than_its_description_is_refused(changed, places):
    path = changed("raw.xdmf")
    whole = read_mesh(path)
    labels = list_mesh_files(path)[-1]
    content = labels.read_bytes()
    labels.write_bytes(b"\n" + content)
    with pytest.raises(BadInput, match=rf"{labels.name}: it has 33 bytes, .* describes 32"):
        read_mesh(path)
    labels.write_bytes(b"\n" + np.frombuffer(content, "<i8").astype(">i8").tobytes() + b"more")
    text = path.read_text().replace(f">{labels}", f' Seek="1" Endian="BIG">{labels}')
    path.write_text(text.replace('"Cell"', '"cell"'))
    mesh = read_mesh(path)
    assert places(mesh, mesh.cell_groups) == places(whole, whole.cell_groups)


def test_strings_in_a_binary_vtk_file_are_passed_over(changed, read):
    strings = b"FIELD FieldData 1\nTitle 1 3 string\n\xc3a b\x80\x64" + b"x" * 100 + b"\xc0\n"
    content = changed("binary5.vtk").read_bytes().replace(b"POINTS", strings + b"POINTS")
    assert read("a.vtk", content).summary()["area"] == pytest.approx(2.5)
