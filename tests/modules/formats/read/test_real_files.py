"""Files that other tools wrote, against the facts that their index records."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read import list_mesh_files, read_mesh
from mefisto.modules.geometry.topology import build_sides

FOLDER = Path(__file__).resolve().parents[5] / "shared" / "meshes"
if not FOLDER.is_dir():
    pytest.skip("the real meshes are absent", allow_module_level=True)
ROWS = list(csv.DictReader((FOLDER / "INDEX.csv").read_text().splitlines()))


def along(mesh, sides, curved):
    """Each side's length, and its part of the area: the integral of (x dy - y dx)/2."""
    z = mesh.vertices @ [1, 1j]
    start, end = z[sides].T
    middle = (start + end) / 2
    if curved:
        bent = dict(
            zip(map(frozenset, mesh.bends.sides.tolist()), mesh.bends.polynomials, strict=True)
        )
        for index, side in enumerate(map(frozenset, sides.tolist())):
            if side in bent:
                middle[index] = bent[side][1] @ [1, 1j]
    s, weights = np.polynomial.legendre.leggauss(10)
    slope, bulge = (end - start)[:, None] / 2, (start + end - 2 * middle)[:, None] / 2
    place, tangent = middle[:, None] + slope * s + bulge * s**2, slope + 2 * bulge * s
    return abs(tangent) @ weights, (place.conj() * tangent).imag @ weights / 2


def area(mesh, cells, curved):
    loops = [[vertex for vertex in cell if vertex >= 0] for cell in cells.tolist()]
    sides = [pair for loop in loops for pair in zip(loop, loop[1:] + loop[:1], strict=True)]
    return along(mesh, np.array(sides), curved)[1].sum()


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_a_real_file_has_its_recorded_facts(row):
    path = FOLDER / row["file"]
    if row["tests"].startswith("refused"):
        with pytest.raises(BadInput, match="3D mesh" if "3D" in row["tests"] else "not flat"):
            read_mesh(path)
        return
    mesh, curved = read_mesh(path), "order = 1" not in row["tests"]
    mesh.check()
    summary = mesh.summary()
    assert (summary["triangles"], summary["quads"]) == (int(row["triangles"]), int(row["quads"]))
    assert summary["area"] == pytest.approx(float(row["straight_area"]))
    assert area(mesh, mesh.cells, curved) == pytest.approx(float(row["area"]))
    sides = build_sides(mesh)
    boundary = sides.ends[sides.halves[:, 1] < 0]
    assert along(mesh, boundary, curved)[0].sum() == pytest.approx(float(row["perimeter"]))
    for key, name, measure in re.findall(r'(in|on) (".*?"|\d+) ([^;]+)', row["groups"]):
        groups = mesh.cell_groups if key == "in" else mesh.edge_groups
        (group,) = (each for each in groups if name in (f'"{each.name}"', str(each.number)))
        if key == "in":
            found = area(mesh, mesh.cells[group.cells], curved)
        else:
            found = along(mesh, group.sides, curved)[0].sum()
        assert found == pytest.approx(float(measure)), f"{key} {name}"


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_half_of_a_real_file_is_refused(row, tmp_path):
    for file in list_mesh_files(FOLDER / row["file"]):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    path = tmp_path / row["file"]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(BadInput, match=re.escape(path.name)):
        read_mesh(path)
