import csv

import numpy as np
import pytest
import scipy.io

import mefisto
from mefisto.interfaces.errors import BadInput

FORMATS = ["vtu", "xdmf", "msh", "med"]

# T = Re (x + iy)^n + x is harmonic, so elements of degree n hold it exactly.
HARMONIC = """
[parameters]
n = 2
[mesh]
vertices = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1], [0.5, 1.5]]
cells = [[0, 1, 4, 3], [1, 2, 5], [5, 4, 1], [3, 4, 6]]
subdivide = 2
[model]
physics = "heat"
[[material]]
k = 3
[[fix]]
on = "boundary"
T = "real((x + 1j*y)^n) + x"
"""

LAYERS = """
[mesh]
rectangle = [0, 0, 4, 2]
divisions = [4, 2]
[model]
physics = "plane-stress"
[[material]]
E = 100
nu = 0
[[material]]
where = "y > 1"
E = 300
[[fix]]
on = "left"
support = "clamped"
[[fix]]
on = "right"
ux = 0.4
"""

ROD = """
[mesh]
rectangle = [0, 0, 1, 1]
divisions = [3, 2]
[model]
physics = "heat"
[[material]]
k = 1
[[fix]]
on = "left"
T = 0
[[load]]
case = "warm"
on = "right"
flux = 2
[[load]]
case = 'a "<b>" / c'
on = "right"
flux = -5
"""


def harmonic(points, degree):
    return ((points[:, 0] + 1j * points[:, 1]) ** degree).real + points[:, 0]


def columns(path):
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_vtk_and_gmsh_interpolate_the_exact_field(exported, by_their_own, degree):
    """Any node out of its order would spoil the value within the cell."""
    whole = {(degree + 1) * (degree + 2) // 2, (degree + 1) ** 2}
    for suffix in FORMATS:
        path = exported(HARMONIC, f"a.{suffix}", n=degree, model__element=f"P{degree}")
        seen = by_their_own(path)
        assert seen.arrays["T"] == pytest.approx(harmonic(seen.points, degree), abs=1e-9)
        assert len(np.unique(seen.points.round(9), axis=0)) == len(seen.points)
        cut = degree > 2 and suffix in ("xdmf", "med")
        assert seen.interpolated["T"] == pytest.approx(
            harmonic(seen.inside, degree), abs=0.02 if cut else 1e-9
        )
        quadratic = {"xdmf": {6}, "med": {6, 8}}.get(suffix, whole)
        assert seen.sizes == (whole if degree == 1 else quadratic)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_meshio_reads_a_mixed_mesh_that_covers_the_domain(exported, by_meshio, suffix, degree):
    mesh = by_meshio(exported(HARMONIC, f"a.{suffix}", n=degree, model__element=f"P{degree}"))
    assert mesh.point_data["T"] == pytest.approx(harmonic(mesh.points, degree), abs=1e-9)
    areas = []
    for block in mesh.cells:
        z = (mesh.points[:, :2] @ [1, 1j])[
            block.data[:, : 4 if "quad" in block.type.lower() else 3]
        ]
        areas += list((z.conj() * np.roll(z, -1, axis=1)).imag.sum(axis=1) / 2)
    assert min(areas) > 0 and sum(areas) == pytest.approx(2.25)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_stress_jumps_between_materials(exported, by_their_own, suffix):
    seen = by_their_own(exported(LAYERS, f"a.{suffix}", mesh__cell="quad"))
    assert seen.interpolated["sxx"] == pytest.approx(np.where(seen.inside[:, 1] > 1, 30, 10))
    assert seen.arrays["u"] == pytest.approx(seen.points[:, :1] * [0.1, 0, 0], abs=1e-12)


def test_smoothing_joins_the_materials(exported):
    sharp = columns(exported(LAYERS, "a.csv"))
    smooth = columns(exported(LAYERS, "b.csv", options={"smooth": True}))
    assert (len(sharp["x"]), len(smooth["x"])) == (9 * 6, 9 * 5)
    assert smooth["sxx"][(smooth["y"] == 1) & (smooth["x"] == 2)] == pytest.approx([20])


def test_a_crack_stays_open_and_a_rim_stays_round(exported):
    cracked = """
    mesh = { size = 0.4 }
    curve = [{ circle = { center = [0, 0], radius = 1 } }, { line = [[0, 0], [1, 0]], cut = true }]
    model = { physics = "heat" }
    material = [{ k = 1 }]
    fix = [{ on = "boundary", where = "x < -0.5", T = 0 }]
    load = [{ source = "y" }]
    """
    table = columns(exported(cracked, "a.csv"))
    radius = np.hypot(table["x"], table["y"])
    assert radius[radius > 0.95] == pytest.approx(1, abs=1e-12)
    below, above = sorted(table["T"][np.hypot(table["x"] - 1, table["y"]) < 1e-9])
    assert above > 0.1 and below == pytest.approx(-above, rel=0.1)


@pytest.mark.parametrize("suffix", FORMATS)
def test_all_load_cases_or_one(exported, by_their_own, suffix):
    seen = by_their_own(exported(ROD, f"all.{suffix}"))
    (other,) = [name for name in seen.arrays if name.startswith("T.a") and "<b>" in name]
    assert seen.arrays["T.warm"] == pytest.approx(2 * seen.points[:, 0])
    assert seen.arrays[other] == pytest.approx(-5 * seen.points[:, 0])
    seen = by_their_own(exported(ROD, f"one.{suffix}", options={"case": "warm"}))
    assert seen.arrays.keys() == {"T", "qx", "qy", "q"}
    assert seen.arrays["q"] == pytest.approx(np.tile([-2, 0, 0], (len(seen.points), 1)), abs=1e-9)


def test_complex_fields_come_in_parts_if_they_are_linear_and_else_are_real(exported, by_meshio):
    mesh = by_meshio(exported(LAYERS.replace("ux = 0.4", 'ux = "1.2 + 1.6*1j"'), "a.vtu"))
    x, arrays = mesh.points[:, 0], mesh.point_data
    for name, slope in ("ux.real", 0.3), ("ux.imag", 0.4), ("ux.abs", 0.5):
        assert arrays[name] == pytest.approx(slope * x, abs=1e-12)
    assert arrays["u.imag"][:, 0] == pytest.approx(0.4 * x, abs=1e-12)
    assert "sxx.abs" in arrays and [name for name in arrays if name.startswith("mises")] == [
        "mises"
    ]


def test_the_hoop_stress_takes_its_limit_on_the_axis(exported):
    squeezed = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [2, 2] }
    model = { physics = "axisymmetric" }
    material = [{ E = 10, nu = 0.3 }]
    fix = [{ on = "bottom", uy = 0 }]
    load = [{ on = "right", pressure = 2 }]
    """
    table = columns(exported(squeezed, "a.csv"))
    assert (table["x"] == 0).any() and table["szz"] == pytest.approx(-2)
    assert not exported.warnings


def test_a_field_that_has_no_value_is_left_out_with_a_warning(exported):
    table = columns(exported(HARMONIC, "a.csv", model__fields={"wild": "T/x", "twice": "2*T"}))
    assert "wild" not in table and table["twice"] == pytest.approx(2 * table["T"])
    assert len(exported.warnings) == 1 and '"wild" is left out' in exported.warnings[0]


def test_the_matrix_is_the_one_that_a_custom_solver_gets(exported, tmp_path):
    (tmp_path / "spy.py").write_text(
        "import numpy\n"
        "def solve(matrix, rhs):\n"
        f"    numpy.save({str(tmp_path / 'got.npy')!r}, matrix.toarray())\n"
        "    return numpy.linalg.solve(matrix.toarray(), rhs)\n"
    )
    drifting = ROD + '[[term]]\nstiffness = "(1 + 1j)*dx(T)*test(T)"'
    matrix = scipy.io.mmread(exported(drifting, "a.mtx")).toarray()
    mefisto.run(tmp_path / "case.toml", method=str(tmp_path / "spy.py"))
    assert np.array_equal(matrix, np.load(tmp_path / "got.npy"))
    assert not np.allclose(matrix, matrix.T)


@pytest.mark.parametrize("suffix", [*FORMATS, "csv"])
def test_a_second_export_has_the_same_bytes(exported, suffix):
    first = exported(ROD, f"a.{suffix}").read_bytes()
    assert exported(ROD, f"a.{suffix}").read_bytes() == first


@pytest.mark.parametrize(
    "text, name, options, says",
    [
        (ROD, "a.docx", {}, r"\.vtu, \.xdmf"),
        (ROD, "a.xdmf", {"case": "cold"}, "warm"),
        (ROD, "nowhere/a.med", {}, "cannot be written"),
        (ROD.replace("warm", "w" * 70), "a.med", {}, "at most 64"),
    ],
    ids=["format", "case", "folder", "name"],
)
def test_a_refused_export_leaves_no_file(exported, tmp_path, text, name, options, says):
    with pytest.raises(BadInput, match=says):
        exported(text, name, options=options)
    assert {path.name for path in tmp_path.iterdir()} <= {"case.toml", "case.out"}


def test_a_pipe_gives_the_same_file(shell, tmp_path):
    (tmp_path / "rod.toml").write_text(ROD)
    shell("mefisto solve rod.toml | mefisto export --case warm -o piped.vtu")
    shell("mefisto export rod.toml --case warm -o whole.vtu && cmp piped.vtu whole.vtu")
