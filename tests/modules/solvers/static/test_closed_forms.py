"""Seepage, electric and magnetic fields, sound, torsion and orthotropy against closed forms."""

import numpy as np
import pytest
from pytest import approx

SQUARE = "mesh = { rectangle = [0, 0, 1, 1], divisions = [12, 12] }\n"
TUBE = "mesh = { rectangle = [1, 0, 2, 1], divisions = [24, 1] }\n"


def test_water_passes_two_layers_in_series(solve):
    case = """
    model = { physics = "seepage" }
    material = [{ k = 1 }, { where = "x > 0.5", kx = 3, ky = 9 }]
    fix = [{ on = "left", head = 2 }, { on = "right", head = 0 }]
    output = [{ name = "flow", reaction = "head", on = "left" }]
    """
    result = solve(SQUARE + case)
    assert (result.outputs["flow"], result.evaluate("qx", [0.7, 0.2])) == approx((3, 3))


@pytest.mark.parametrize(
    "physics, capacitance", [("", 5), ("-axisymmetric", 10 * np.pi / np.log(2))]
)
def test_a_conductors_charge_is_the_capacitance(solve, physics, capacitance):
    case = f"""
    model = {{ physics = "electrostatic{physics}" }}
    material = [{{ permittivity = 5 }}]
    fix = [{{ on = "left", V = 1 }}, {{ on = "right", V = 0 }}]
    output = [{{ name = "charge", reaction = "V", on = "left" }}]
    """
    assert solve(TUBE + case).outputs["charge"] == approx(capacitance)


def test_a_round_wire_has_amperes_field(solve):
    case = """
    mesh = { size = 0.3 }
    curve = [{ circle = { center = [0, 0], radius = 1 } }]
    model = { physics = "magnetostatic", element = "P4" }
    material = [{ mu = 3 }]
    fix = [{ on = "boundary", A = 0 }]
    load = [{ current = 2 }]
    """
    assert solve(case).evaluate("By", [0.5, 0]) == approx(3 * 2 * 0.5 / 2, rel=1e-5)


@pytest.mark.parametrize(
    "source",
    [
        'material = [{ mu = 3 }]\nload = [{ where = "x > 0.5", current = 4 }]',
        'material = [{ mu = 3 }, { where = "x < 0.5", Bry = 6 }]',
    ],
)
def test_a_long_coil_and_a_long_magnet_have_a_uniform_field(solve, source):
    case = 'model = { physics = "magnetostatic-axisymmetric", element = "P4" }\n'
    result = solve(SQUARE + case + source + '\nfix = [{ on = "left", A = 0 }]')
    assert result.evaluate("By", [[0, 0.5], [0.3, 0.2]]) == approx(6, rel=1e-6)


def test_a_ring_of_current_is_in_amperes_through_the_section(solve):
    case = """
    model = { physics = "magnetostatic-axisymmetric" }
    material = [{ mu = 3 }]
    fix = [{ on = "left", A = 0 }]
    load = [{ at = [0.5, 0.5], current = 4 }]
    output = [{ name = "circulation", integral = "By/3", on = "left" }]
    """
    assert solve(SQUARE + case).outputs["circulation"] == approx(4, rel=1e-3)


def test_a_matched_duct_carries_a_plane_wave(solve):
    case = """
    model = { physics = "acoustic", element = "P3" }
    material = [{ rho = 2, c = 3 }]
    load = [{ on = "left", acceleration = "1j*omega" }, { on = "right", impedance = 6 }]
    analysis = { type = "harmonic", hertz = 2 }
    """
    wave = 6 * np.exp(-1j * 4 * np.pi / 3 * 0.5)
    assert solve(TUBE + case).evaluate("p", [1.5, 0.3]) == approx(wave, rel=1e-5)


def test_a_square_bar_has_saint_venants_constant(solve):
    case = """
    model = { physics = "torsion", element = "P3" }
    material = [{ G = 2 }]
    load = [{ twist = 0.5 }]
    output = [{ name = "torque", integral = "x*syz - y*sxz" }]
    """
    odd = np.arange(1, 99, 2)
    constant = 1 / 3 - 64 / np.pi**5 * (np.tanh(odd * np.pi / 2) / odd**5).sum()
    assert solve(SQUARE + case).outputs["torque"] == approx(constant, rel=1e-5)


@pytest.mark.parametrize("angle", [0, 30, 90])
def test_an_orthotropic_sheet_has_its_modulus_off_the_axes(solve, angle):
    case = f"""
    model = {{ physics = "plane-stress" }}
    material = [{{ E1 = 10, E2 = 2, nu12 = 0.3, G12 = 1, angle = {angle} }}]
    fix = [{{ on = "left", ux = 0 }}, {{ at = [0, 0], uy = 0 }}]
    load = [{{ on = "right", fx = 1 }}]
    """
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    stretch = c**4 / 10 + (1 - 0.06) * c**2 * s**2 + s**4 / 2
    shear = (0.2 + 0.06 - 1) * s * c**3 - (1 + 0.06 - 1) * s**3 * c
    result = solve(SQUARE + case)
    strains = [result.evaluate(name, [0.4, 0.3]) for name in ("exx", "2*exy")]
    assert strains == approx([stretch, shear], abs=1e-10)


def test_an_orthotropic_plate_has_hubers_sag(solve):
    case = """
    mesh = { rectangle = [0, 0, 2, 1], divisions = [8, 4] }
    model = { physics = "plate" }
    material = [{ E1 = 10, E2 = 2, nu12 = 0.3, G12 = 1, thickness = 1, angle = 90 }]
    fix = [{ on = "boundary", support = "simple" }]
    load = [{ pressure = "sin(pi*x/2)*sin(pi*y)" }]
    """
    along, across = np.array([10, 2]) / 12 / (1 - 0.3 * 0.06)
    stiffness = np.pi**4 * (along + 2 * (0.3 * across + 2 / 12) / 4 + across / 16)
    assert solve(case).evaluate("w", [1, 0.5]) == approx(1 / stiffness, rel=1e-5)
