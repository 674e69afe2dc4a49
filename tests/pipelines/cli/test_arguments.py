"""A case as people type it gives the clean file's result, or the cause."""

import unicodedata
from pathlib import Path

import pytest

import mefisto
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import resolve_path

GRID = "rectangle = [0, 0, 0.5, 1]\ndivisions = [4, 4]"
MESH = (
    "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n0.5 0 0\n0.5 1 0\n0 1 0\n"
    "Edges\n2\n4 1 1\n2 3 2\nQuadrilaterals\n1\n1 2 3 4 0\nEnd\n"
)


@pytest.mark.parametrize(
    "old, new",
    [
        ("power = 800", "power = 8.0D+02"),
        ("power = 800", "power = 8.d2  # W/m3"),
        ("power = 800", "power = 8000d-1"),
        ("[0.25, 0.5]", "[.25,\n  5D-1\n]"),
        ("k = 2", "k\xa0=\xa02."),
        ("T = 0", "T = −0"),
        ("[mesh]", "\ufeff[mesh]"),
        ("[0.25, 0.5]\n", "[0.25, 0.5]\n\x1a"),
        ("[model]", 'cell = "Quad"\n[analysis]\ntype = "STATIC"\n[model]'),
        ("[model]", "[[curve]]\nline = [[0, 0], [0, 1]]\ncut = False\n[model]"),
        ("[model]", '[solver]\nmethod = "Profile"\nconstraints = "Lagrange"\n[model]'),
        ('"left"', '"LEFT"'),
        ('"power"', '"2×20² − 8·10⁻¹ + 4÷5"'),
    ],
)
def test_what_has_one_meaning_gives_the_same_result(wall, edit, old, new):
    edit(wall, old, new)
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(12.5)


def test_text_in_quotes_is_never_mended(wall, edit):
    edit(wall, "k = 2", "k = 2.")
    edit(wall, '"middle"', '"1D2, True, −.5]"')
    assert list(mefisto.run(wall).outputs) == ["1D2, True, −.5]"]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_wide_encoding_is_known_by_its_mark(wall, encoding):
    text = wall.read_text()
    wall.write_bytes(f"\ufeff{text}".encode(encoding))
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(12.5)
    wall.write_bytes(text.encode(encoding))
    with pytest.raises(mefisto.MefistoError, match="in UTF-8"):
        mefisto.run(wall)


@pytest.mark.parametrize(
    "old, new, says",
    [
        ("k = 2", "k = 2\nk = 3", "given twice"),
        ("[[material]]", "[material]\nk = 1\n[material]", "double brackets"),
        ("k = 2", "k: 2", "key = value"),
        ("k = 2", "k = 2 W/mK", "without its unit"),
        ("k = 2", "k = 2 // steel", "with #"),
        ("k = 2", "k = 2*power", "in quotes"),
        ("800", "1 000", "thousands"),
        ("[0.25, 0.5]", "[0,25; 0,5]", "decimals with a point"),
        (GRID, r'file = "meshes\slab.msh"', "path with /"),
        ("[parameters]", "```toml\n[parameters]", "backquotes"),
        ('"heat"', '"heat."', 'Did you mean "heat"'),
        ('"heat"', '"ｈｅａｔ"', 'Did you mean "heat"'),
        ("[model]", 'cell = "Quads"\n[model]', "'quad', not \"Quads\""),
        ("[model]", "[[plot]]\ntitle = 2020-01-01\n[model]", "plot.title is read as a date"),
    ],
)
def test_anything_else_is_told_its_cause(wall, edit, old, new, says):
    edit(wall, old, new)
    with pytest.raises(BadInput, match=says):
        mefisto.run(wall)


@pytest.mark.parametrize(
    "name", ['"tas/été.mesh"', '"TAS/Été.MESH"', r"'tas\été.mesh'", r'".\tas/été.mesh"']
)
def test_a_file_is_found_as_windows_and_macos_would_find_it(wall, edit, name):
    Path("tas").mkdir()
    Path(unicodedata.normalize("NFD", "tas/été.mesh")).write_text(MESH)
    edit(wall, GRID, f"file = {name}")
    edit(wall, '["left", "right"]', "[1, 2]")
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(12.5)


def test_a_name_that_fits_two_files_is_left_as_written(tmp_path):
    for name in "a.msh", "A.msh":
        (tmp_path / name).touch()
    assert resolve_path(tmp_path, "A.msh").name == "A.msh"
    assert resolve_path(tmp_path, "a.MSH").name == "a.MSH"
