"""What holds for all formats: the same mesh however it is saved, and no mesh from a bad file."""

import random
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read import list_mesh_files, read_mesh

SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "latin1": lambda text: text.encode("latin-1"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blanks": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "unended": lambda text: text.rstrip().encode(),
    "fortran": lambda text: text.replace("2.5", "0.25D+01").replace("1.5", "15.-1").encode(),
}


def facts(mesh):
    return (
        mesh.vertices.tolist(),
        mesh.cells.tolist(),
        [(group.name, group.number, group.cells.tolist()) for group in mesh.cell_groups],
        [(group.name, group.number, group.sides.tolist()) for group in mesh.edge_groups],
    )


def test_every_format_gives_the_strip_and_its_groups(sample, places, warnings, capfd):
    capfd.readouterr()
    mesh = read_mesh(sample)
    mesh.check()
    assert mesh.vertices.tolist() == [[x, y] for y in (0, 1) for x in (0, 1.5, 2.5)]
    assert mesh.summary()["area"] == pytest.approx(2.5)
    edges, cells = places(mesh, mesh.edge_groups), places(mesh, mesh.cell_groups)
    assert edges.get("côté", edges.get(7)) == [(0, 0.5)]
    assert np.mean(cells.get("béton", cells.get(2)), axis=0) == pytest.approx([2, 0.5])
    assert not warnings
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("way", SAVED)
def test_the_way_of_saving_makes_no_difference(text_sample, way):
    clean = facts(read_mesh(text_sample))
    for file in list_mesh_files(text_sample):
        file.with_suffix(file.suffix.upper()).write_bytes(SAVED[way](file.read_text("utf-8")))
        file.unlink()
    assert facts(read_mesh(text_sample.with_suffix(text_sample.suffix.upper()))) == clean


def test_a_decimal_comma_is_refused(text_sample):
    for file in list_mesh_files(text_sample):
        text = file.read_text("utf-8")
        file.write_text(re.sub(r"\b([012])\.([05])\b(?<!Version 3.0)", r"\1,\2", text), "utf-8")
    with pytest.raises(BadInput, match=r"comma|a name and 2 coordinates"):
        read_mesh(text_sample)


def test_a_file_cut_off_anywhere_never_gives_part_of_the_mesh(sample, warnings):
    whole = facts(read_mesh(sample))
    for file in list_mesh_files(sample):
        content = file.read_bytes()
        for length in range(0, len(content), 1 + len(content) // 700 * 3):
            file.write_bytes(content[:length])
            warnings.clear()
            try:
                found = facts(read_mesh(sample))
            except BadInput as fault:
                assert sample.name in str(fault)
            else:  # a format with no mark at its end may stop between two of its sections
                assert found == whole or sample.suffix in (".vtk", ".inp", ".mesh", ".unv")
                assert found[:2] == whole[:2]
        file.write_bytes(content)


def test_counts_that_claim_too_much_take_no_memory(text_sample):
    read_mesh(text_sample)
    text, refused = text_sample.read_text("utf-8"), 0
    tracemalloc.start()
    try:
        for found in re.finditer(r"(?<![\w.])\d+(?![\w.])", text):
            for many in 300_000_000, 10**12:
                text_sample.write_text(f"{text[: found.start()]}{many}{text[found.end() :]}")
                try:
                    read_mesh(text_sample)
                except BadInput:
                    refused += 1
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert refused or text_sample.suffix == ".mail"  # which has no counts


def mutated(content, chance):
    words = re.split(rb"(\s+|[,\"=<>])", content)
    at = chance.randrange(len(words))
    odd = [b"", b"-1", b"0", b"3", b"1e400", b"nan", b"9" * 30, b"\n", b"*", b"\xff", b"\0", b"."]
    way = chance.randrange(5)
    if way < 2:
        words[at] = chance.choice(odd if way else words)
        return b"".join(words)
    if way < 4:
        lines = content.split(b"\n")
        lines[chance.randrange(len(lines))] = chance.choice(lines) if way == 2 else b""
        return b"\n".join(lines)
    at = chance.randrange(len(content) + 1)
    return content[:at] + chance.randbytes(1) + content[at + 1 :]


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_gives_a_sound_mesh_or_a_message(sample, fuzz):
    chance = random.Random(sample.name)
    originals = {file: file.read_bytes() for file in list_mesh_files(sample)}
    for _ in range(120 * fuzz):
        file = chance.choice(list(originals))
        file.write_bytes(mutated(mutated(originals[file], chance), chance))
        assert list_mesh_files(sample)[0] == sample
        try:
            mesh = read_mesh(sample)
        except BadInput as fault:
            assert sample.name in str(fault) and len(str(fault)) < 1000
        else:
            mesh.check()
        file.write_bytes(originals[file])


@pytest.mark.parametrize(
    "name, old, new, says",
    [
        ("two.msh", "4 3 2 2 2", "4 4 2 2 2", "3D mesh"),
        ("two.msh", "4 3 2 2 2", "4 34 2 2 2", "type 34"),
        ("two.msh", "2 3 6 5\n", "2 3 6\n", "line 23: .* as many nodes"),
        ("two.msh", "2 3 6 5\n", "2 3 66 5\n", "node 66 is used"),
        ("two.msh", "2 1.5 0.0", "2 1.5 zero", 'line 12: "zero" is not a number'),
        ("two.msh", "2 1.5 0.0", "1 1.5 0.0", "node 1 is defined twice"),
        ("two.msh", "2 1.5 0.0", "2 1.5 nan", "not finite"),
        ("two.msh", "2 1.5 0.0 0", "2 1.5 0.0 0.01", "not flat"),
        ("two.msh", "$Elements\n4", "$Elements\n3", "claims 3 elements but holds 4"),
        ("four.msh", "4.1 0 8", "3 0 8", "version 4.1 or 2.2"),
        ("four.msh", "2 2 3 1", "3 2 4 1", "3D mesh"),
        ("medit.mesh", "Tetrahedra\n0", "Tetrahedra\n1\n1 2 3 4 0", "3D mesh"),
        ("medit.mesh", "Tetrahedra\n0", "TrianglesP3\n1", "type TrianglesP3"),
        ("medit.mesh", "Triangles\n2", "Triangles\n1", "more numbers"),
        ("aster.mail", "quad4", "TETRA4", "3D mesh"),
        ("aster.mail", "quad4", "QUAD12", "line 21: this is no known block"),
        ("aster.mail", " B N1", " A N1", 'cell "A" is defined twice'),
        ("abaqus.inp", "S4R", "C3D4", "line 15: this is a 3D mesh"),
        ("abaqus.inp", "S4R", "CINPE4", "CINPE4"),
        ("abaqus.inp", "1, 1, 2, 5\n** a comment\n2,", "1, 1, 2, 5, 2\n", "number and 3 nodes"),
        ("abaqus.inp", "** a comment", "*Elgen", "Write every node and element out"),
        ("abaqus.inp", "_c, S3", "_c, S4", "no face"),
        ("abaqus.inp", "2, 1, 5, 4", "2, 1, five, 4", 'line 14: "five"'),
        ("free.bdf", "CQUAD4", "CTETRA", "3D mesh"),
        ("free.bdf", "CQUAD4", "CTAXI", "CTAXI"),
        ("free.bdf", "GRID,2,,", "GRID,2,5,", "coordinate system 5"),
        ("free.bdf", "CQUAD4,3,2,2,3,6,5", "CQUAD4 3 2 2 3 6 5", "line 13: CQUAD4: .* 8 columns"),
        ("free.bdf", "CQUAD4,3,2,2,3,6,5", "=,*1,=,*1", "replicated"),
        ("legacy.vtk", "5\n8\n", "5\n10\n", "3D mesh"),
        ("legacy.vtk", "5\n8\n", "5\n6\n", "type 6"),
        ("grids.xdmf", '"Mixed"', '"Tetrahedron"', "3D mesh"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(changed, name, old, new, says):
    with pytest.raises(BadInput, match=f"{name}: .*{says}"):
        read_mesh(changed(name, old, new))


def test_an_unknown_suffix_lists_the_known_ones(read):
    with pytest.raises(BadInput, match=r"part\.step: .*\.inp.*\.med.*\.msh"):
        read("part.step", "solid")


@pytest.mark.parametrize("name", ["a.msh", "a.med", "a.inp", "a.ele", "a.xdmf", "a.bdf"])
def test_a_missing_file_is_listed_and_then_refused(tmp_path, name):
    assert list_mesh_files(tmp_path / name) == [tmp_path / name]
    with pytest.raises(BadInput, match=f"{name} cannot be read: no such file"):
        read_mesh(tmp_path / name)


def test_gmsh_files_need_no_heavy_library(changed):
    program = (
        "import sys, pathlib; from mefisto.modules.formats.read import read_mesh;"
        "read_mesh(pathlib.Path(sys.argv[1]));"
        "print(*{'h5py', 'meshio', 'numba', 'scipy'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", program, changed("two.msh")]) == b""
