"""Default elements do not lock: in rubber, round an iron core, or beside a curved wall."""

import math

import pytest

import mefisto
from mefisto.interfaces.errors import BadInput

CELLS = pytest.mark.parametrize("cell", ["triangle", "quad"])
RING = """
mesh = { size = 0.25 }
curve = [
  { name = "bore", arc = { center = [0, 0], radius = 1, angles = [0, 90] } },
  { arc = { center = [0, 0], radius = 2, angles = [0, 90] } },
  { name = "cut", line = [[1, 0], [2, 0]] },
  { name = "cut", line = [[0, 1], [0, 2]] },
]
model = { physics = "plane-strain" }
material = [{ E = 6, nu = 0.3 }]
fix = [{ on = "cut", support = "roller" }]
load = [{ on = "bore", pressure = 1 }]
"""
BLOCK = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [2, 1] }
model = { physics = "plane-strain" }
material = [{ E = 1, nu = 0.3 }]
fix = [{ on = "left", support = "clamped" }]
load = [{ fy = 1 }]
output = [{ name = "tip", value = "uy", at = [2, 0] }]
"""
CORE = """
mesh = { size = 0.45 }
curve = [
  { rectangle = [0, 0, 4, 1] },
  { line = [[1, 0], [1, 1]] }, { line = [[2, 0], [2, 1]] }, { line = [[3, 0], [3, 1]] },
]
model = { physics = "magnetostatic-axisymmetric" }
material = [{ mu = 1 }, { where = "x < 1", mu = 2000 }]
load = [{ where = "x > 2 and x < 3", current = 1 }]
output = [{ name = "error", max = "abs(By/mu - min(1, max(0, 3 - x))) + abs(Bx/mu)" }]
"""
SHELL = """
mesh = { size = 0.3 }
curve = [
  { name = "far", arc = { center = [0, 0], radius = 3, angles = [-90, 90] } },
  { arc = { center = [0, 0], radius = 1, angles = [-90, 90] } },
  { name = "axis", line = [[0, -3], [0, 3]] },
]
region = [{ name = "iron", at = [0.5, 0] }, { name = "air", at = [2, 0] }]
model = { physics = "magnetostatic-axisymmetric" }
material = [{ mu = 1 }, { in = "iron", mu = 1e6 }]
fix = [{ on = "axis", A = 0 }, { on = "far", A = "x/2 + x/27" }]
output = [{ name = "error", max = "abs(By - 3) + abs(Bx)", in = "iron" }]
"""
PIPE = """
mesh = { size = 0.04 }
curve = [
  { name = "wall", circle = { center = [0, 0], radius = 0.1 } },
  { name = "rod", circle = { center = [0.02, 0.01], radius = 0.03 } },
]
region = [{ name = "water", at = [-0.08, 0] }]
model = { physics = "stokes" }
material = [{ viscosity = 1e-3 }]
fix = [{ on = "wall", support = "no-slip" }, { on = "rod", support = "no-slip" }]
load = [{ fy = -9810 }]
output = [
  { name = "speed", max = "sqrt(ux^2 + uy^2)" },
  { name = "slope", max = "abs(dy(p) + 9810)" },
  { name = "lift", reaction = "uy", on = "wall" },
]
"""


@CELLS
@pytest.mark.parametrize(
    "physics, radial", [("plane-strain", "(1 - 4/r^2)/3"), ("axisymmetric", "(1 - 8/r^3)/7")]
)
def test_lames_stresses_lose_nothing_as_nu_rises(solve, cell, physics, radial):
    text = f"""{RING}
    parameters = {{ r = "sqrt(x^2 + y^2)" }}
    output = [{{ name = "error", max = "abs(s3 - {radial})" }}]"""
    ordinary, *others = (
        solve(text, mesh__cell=cell, model__physics=physics, material__nu=nu)
        for nu in (0.3, 0.48, 0.498, 0.4999)
    )
    for result in others:
        assert result.outputs["error"] < 1.1 * ordinary.outputs["error"]
        assert result.warnings == []


@pytest.mark.parametrize(
    "settings, element",
    [
        ({"material__nu": 0.35}, "P2"),
        ({"material__nu": 0.45, "material__E": "1 + x"}, "P3"),
        ({"material__nu": "0.2 + 0.05*x"}, "P2"),
        ({"material__nu": "0.2 + 0.1475*x"}, "P4"),
        ({"material__nu": "where(abs(x - 1) < 1e-3, 0.4999, 0.3)"}, "P5"),
        ({"material": [{"E": 1, "nu": 0.3}, {"where": "x > 1", "nu": 0.49}]}, "P4"),
        ({"material__nu": 0.4999, "model__physics": "plane-stress"}, "P2"),
    ],
)
def test_the_degree_is_no_higher_than_the_materials_need(solve, settings, element):
    named = solve(BLOCK, model__element=element, **settings)
    assert solve(BLOCK, **settings).outputs == pytest.approx(named.outputs, rel=1e-9)


def test_a_users_physics_file_gains_too(solve, tmp_path):
    (tmp_path / "penalty.toml").write_text("""
    unknowns = { a = "P1", b = "P1" }
    material = { bulk = "required" }
    [[term]]
    stiffness = "dot(grad(a), grad(test(a))) + dot(grad(b), grad(test(b)))"
    [[term]]
    stiffness = "bulk*(dx(a) + dy(b))*test(dx(a) + dy(b))"
    """)
    result = solve(f"""
    mesh = {{ rectangle = [0, 0, 1, 1], divisions = [3, 3] }}
    model = {{ physics = "{tmp_path}/penalty.toml" }}
    material = [{{ bulk = 1e3 }}]
    fix = [{{ on = "boundary", a = "exp(x)*cos(y)", b = "-exp(x)*sin(y)" }}]
    output = [{{ name = "pressure", max = "abs(bulk*(dx(a) + dy(b)))" }}]""")
    assert result.outputs["pressure"] < 1e-3


@CELLS
@pytest.mark.parametrize("mu", [10, 2000, 1e6])
def test_amperes_law_holds_round_any_core(solve, cell, mu):
    assert solve(CORE, mesh__cell=cell, material__2__mu=mu).outputs["error"] < 2e-3


@CELLS
def test_an_iron_ball_triples_a_uniform_field(solve, cell):
    coarse, fine = (solve(SHELL, mesh__cell=cell, mesh__size=h).outputs for h in (0.3, 0.15))
    assert fine["error"] < coarse["error"] / 2.5 < 5e-3


def test_a_named_element_that_locks_round_a_core_draws_a_warning(solve):
    (warning,) = solve(CORE, model__element="P2").warnings
    assert "P2 locks" in warning


@CELLS
@pytest.mark.parametrize("physics", ["stokes", "stokes-stress"])
@pytest.mark.parametrize("support", ["no-slip", "slip"])
def test_water_stays_at_rest_beside_curved_walls(solve, cell, physics, support):
    found = solve(PIPE, mesh__cell=cell, model__physics=physics, fix__1__support=support).outputs
    assert found["speed"] < 1e-8 and found["slope"] < 1e-6
    assert found["lift"] == pytest.approx(9810 * math.pi * 0.01, rel=1e-3)


def test_a_quadratic_pressure_holds_the_depth_too(solve):
    pair = {"ux": "P3", "uy": "P3", "p": "P2"}
    assert solve(PIPE, model__element=pair).outputs["speed"] < 1e-8


@pytest.mark.parametrize(
    "physics, first, second, rest, expected",
    [
        (
            "plane-strain",
            "E = 1, nu = 0",
            "E = 1, nu = 0.4999",
            'fix = [{ on = "a.left", ux = 0 }, { on = "b.right", ux = 1 },'
            '{ on = ["a.bottom", "b.bottom", "a.top", "b.top"], uy = 0 }]\n'
            'output = [{ name = "found", value = "sxx", at = [1.5, 0.5] }]',
            1 / (1 + 1.4999 * 0.0002 / 0.5001),
        ),
        (
            "magnetostatic-axisymmetric",
            "mu = 1000",
            "mu = 1",
            'load = [{ on = "b.right", current = -1 }]\n'
            'output = [{ name = "found", value = "abs(By)", at = [1.2, 0.5] }]',
            1,
        ),
    ],
)
def test_parts_agree_on_the_richer_element(tmp_path, physics, first, second, rest, expected):
    for left, (name, material) in enumerate({"a": first, "b": second}.items()):
        (tmp_path / f"{name}.toml").write_text(f"""
        mesh = {{ rectangle = [{left}, 0, {left + 1}, 1], divisions = [2, 2] }}
        model = {{ physics = "{physics}" }}
        material = [{{ {material} }}]
        condense = {{ on = ["left", "right", "bottom", "top"] }}""")
    parts = 'part = [{ name = "a", case = "a.toml" }, { name = "b", case = "b.toml" }]\n'
    (tmp_path / "both.toml").write_text(parts + rest)
    assert mefisto.run(tmp_path / "both.toml").outputs["found"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("x, y", [(2e3, 0), (2e6, 5e5), (-3e7, 1e8)])
def test_a_sections_torsion_does_not_depend_on_where_it_lies(solve, x, y):
    bar = """
    mesh = { divisions = [20, 4] }
    model = { physics = "torsion" }
    material = [{ G = 1 }]
    load = [{ twist = 1 }]
    output = [{ name = "J", integral = "x*syz - y*sxz" }, { name = "most", max = "sxz" }]"""
    near = solve(bar, mesh__rectangle=[0, 0, 40, 4]).outputs
    assert solve(bar, mesh__rectangle=[x, y, x + 40, y + 4]).outputs == pytest.approx(
        near, rel=1e-4
    )


def test_a_stored_part_whose_element_would_lock_is_refused(shell, tmp_path):
    (tmp_path / "steel.toml").write_text("""
    mesh = { rectangle = [-1, 0, 0, 1], divisions = [1, 1] }
    model = { physics = "plane-strain" }
    material = [{ E = 1, nu = 0.3 }]
    condense = { on = "right" }""")
    (tmp_path / "pad.toml").write_text(BLOCK + 'part = [{ name = "a", macro = "steel.npz" }]')
    shell("mefisto condense steel.toml -o steel.npz")
    run = "mefisto run pad.toml --set material.nu=0.4999"
    assert "stored part" in shell(run, 2).stderr
    assert "P2 locks" in shell(run + " --set model.element=P2").stderr


def test_a_solid_beyond_the_default_elements_is_refused(solve):
    for nu in 0.49999, "where(x > 1, 0.49999, 0.3)":
        with pytest.raises(BadInput, match="50,000 times stiffer"):
            solve(BLOCK, material__nu=nu)
    named = solve(BLOCK, material__nu=0.49999, model__element="P5").outputs
    assert named == pytest.approx(solve(BLOCK, material__nu=0.4999).outputs, rel=1e-3)


def test_an_endless_magnet_has_no_field_outside(solve):
    rod = [{"mu": 1}, {"where": "x < 1", "mu": 1.05, "Bry": 1.2}]
    error = [{"name": "error", "max": "abs(By)", "where": "x > 1"}]
    assert solve(CORE, material=rod, load=[], output=error).outputs["error"] < 1e-9


@pytest.mark.parametrize("weight, factor", [('weight = "2*pi*x"', "1"), ("", "x")])
def test_a_users_own_magnetics_gains_too(solve, tmp_path, weight, factor):
    (tmp_path / "rings.toml").write_text(f"""{weight}
    unknowns = {{ a = "P2" }}
    material = {{ mu = "required" }}
    load = {{ current = ["in"] }}
    fields = {{ By = "dx(x*a)/x", Bx = "-dy(a)" }}
    [[term]]
    stiffness = "{factor}*(Bx*test(Bx) + By*test(By))/mu"
    [[term]]
    load = "{factor}*current*test(a)"
    """)
    field = [{"name": "H", "value": "By", "at": [1.3, 0.5]}]
    result = solve(CORE, model__physics=f"{tmp_path}/rings.toml", output=field)
    assert result.outputs["H"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "force",
    [
        {"fy": "-9.81*where(y < 0.43, 1000, 1.2)"},
        {"fy": "-9.81*(1025 - 25*y)"},
        {"fy": "-9.81*(1025 - 25*y^3)"},
        {"fx": "1000*x", "fy": "1000*y"},
    ],
)
def test_a_layered_or_spinning_fluid_stays_at_rest(solve, force):
    tank = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
    model = { physics = "stokes" }
    material = [{ viscosity = 1e-3 }]
    fix = [{ on = "boundary", support = "no-slip" }]
    output = [{ name = "speed", max = "abs(ux) + abs(uy)" }]"""
    assert solve(tank, load=[force]).outputs["speed"] < 1e-7


def test_stratified_water_stays_at_rest_in_a_pipe(solve):
    assert solve(PIPE, load=[{"fy": "-9.81*(1025 - 25*y)"}]).outputs["speed"] < 1e-5
