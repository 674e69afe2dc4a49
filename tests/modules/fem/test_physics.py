"""Each physics file against closed forms."""

import math

import pytest

from mefisto.interfaces.errors import BadInput, NoSolution

STRIP = "[mesh]\nrectangle = [0, 0, 2, 1]\ndivisions = [6, 4]\n"
DISC = """
[mesh]
vertices = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]
cells = [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 1]]
subdivide = 8
[[curve]]
name = "rim"
circle = { center = [0, 0], radius = 1 }
"""
PLATE = '[model]\nphysics = "plate"\n[[material]]\nE = "12*0.91"\nnu = 0.3\nthickness = 1\n'
FLOW = '[model]\nphysics = "stokes-stress"\n[[material]]\nviscosity = 2\n'


def tables(**lists):
    return "".join(f"{name} = [{text}]\n" for name, text in lists.items())


def test_a_later_isotropic_conductor_replaces_an_earlier_anisotropic_one(solve):
    case = tables(
        material='{ kx = 1, ky = 5 }, { where = "x > 1", k = 4 }',
        fix='{ on = "left", T = 0 }',
        load='{ on = "right", flux = 8 }',
    )
    result = solve(case + STRIP + '[model]\nphysics = "heat"')
    assert result.evaluate("T", [[1, 0.3], [2, 0.7]]) == pytest.approx([8, 10])
    assert result.evaluate("qx", [1.5, 0.5]) == pytest.approx(-8)


def test_a_heated_rod_is_parabolic_and_its_film_takes_all_the_heat(solve):
    case = tables(
        material="{ k = 2 }",
        load='{ source = 3 }, { on = "right", h = 5, ambient = 10 }',
        output='{ name = "loss", reaction = "T", on = "right" }',
    )
    result = solve(case + STRIP + '[model]\nphysics = "heat-axisymmetric"')
    assert result.outputs["loss"] == pytest.approx(-3 * math.pi * 4)
    assert result.evaluate("T", [0, 0.5]) == pytest.approx(10 + 3 * 2 / 10 + 3 * 4 / 8)


def test_a_round_membrane_is_a_paraboloid(solve):
    case = tables(
        material="{ tension = 5 }",
        fix='{ on = "rim", support = "clamped" }',
        load="{ pressure = 20 }",
    )
    result = solve(case + DISC + '[model]\nphysics = "membrane"\nelement = "P4"')
    assert result.evaluate("w", [[0, 0], [0.6, 0.8]]) == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    "physics, sxx, szz",
    [("plane-stress", -6, 0), ("plane-strain", -8, -8), ("axisymmetric", -8, -8)],
)
def test_thermal_stress_between_two_walls(physics, sxx, szz, solve):
    case = tables(
        material="{ E = 3, nu = 0.25, alpha = 0.1 }",
        fix='{ on = ["left", "right", "bottom"], support = "roller" }',
        load='{ dT = 20, case = "hot" }, { dT = -10, case = "cold" }',
    )
    result = solve(case + STRIP + f'[model]\nphysics = "{physics}"')
    points = [[0, 0.5], [1.3, 0.2]]  # the first is on the axis
    assert result.evaluate("sxx", points, "hot") == pytest.approx(sxx)
    assert result.evaluate("szz", points, "cold") == pytest.approx(-szz / 2, abs=1e-12)
    assert result.evaluate("tresca", points, "hot") == pytest.approx(-sxx)


def test_on_the_axis_the_hoop_strain_takes_its_limit_and_nothing_else_does(solve):
    case = tables(
        material="{ E = 1, nu = 0.3 }",
        fix='{ on = "bottom", uy = 0 }',
        load='{ on = "right", pressure = 1 }',
    )
    result = solve(case + STRIP + '[model]\nphysics = "axisymmetric"')
    assert result.evaluate("2*ux/x", [[0, 0.5], [1, 0.5]]) == pytest.approx(-1.4)
    with pytest.raises(BadInput, match="not finite"):
        result.evaluate("uy/x", [0, 0.5])


@pytest.mark.parametrize("support, sag", [("simple", 5.3 / 1.3 / 64), ("clamped", 1 / 64)])
def test_a_round_plate_follows_its_true_rim(support, sag, solve):
    case = tables(fix=f'{{ on = "rim", support = "{support}" }}', load="{ pressure = 1 }")
    result = solve(case + DISC + PLATE)
    assert result.evaluate("w", [0, 0]) == pytest.approx(sag, rel=2e-5)
    assert result.evaluate("vx", [0.3, 0.1]) == pytest.approx(-0.15, rel=1e-3)
    assert result.warnings == []


def test_a_polygon_that_stands_for_a_disc_is_refused(solve):
    case = tables(fix='{ on = "rim", support = "simple" }', load="{ pressure = 1 }") + DISC + PLATE
    with pytest.raises(BadInput, match=r"mesh\.order = 1` makes a polygon.*stop the plate turning"):
        solve(case, mesh__order=1)
    clamped = solve(case.replace("simple", "clamped"), mesh__order=1)
    assert clamped.evaluate("w", [0, 0]) == pytest.approx(1 / 64, rel=0.1)


@pytest.mark.parametrize("physics, support", [("plane-strain", "roller"), ("stokes", "slip")])
def test_nothing_is_asked_to_slide_round_the_chords_of_a_circle(physics, support, solve):
    material = {"viscosity": 1} if physics == "stokes" else {"E": 1, "nu": 0.3}
    fix = [{"on": "rim", "support": support}]
    with pytest.raises(BadInput, match=r"mesh\.order = 1` makes a polygon.*slide"):
        solve(DISC, model={"physics": physics}, material=[material], fix=fix, mesh__order=1)


@pytest.mark.parametrize(
    "material",
    [
        '{ thickness = 1 }, { where = "x > 1", thickness = 0.5 }',
        '{ thickness = "where(x > 1, 0.5, 1)" }',
    ],
)
def test_the_curvature_jumps_with_the_thickness(material, solve):
    case = tables(
        material=f"{{ E = 12, nu = 0 }}, {material}",
        fix='{ on = "left", support = "clamped" }',
        load='{ on = "right", force = 3 }',
    )
    result = solve(case + STRIP + '[model]\nphysics = "plate"')
    assert result.evaluate("w", [2, 0.4]) == pytest.approx(7 + 8, rel=1e-8)


def test_a_moment_on_an_inner_line_bends_only_what_lies_before_it(solve):
    case = tables(
        curve='{ name = "joint", line = [[1, 0], [1, 1]] }',
        material="{ E = 12, nu = 0, thickness = 1 }",
        fix='{ on = "left", support = "clamped" }',
        term='{ on = "joint", load = "2*dx(test(w))" }',
    )
    result = solve(case + STRIP + '[model]\nphysics = "plate"')
    assert result.evaluate("dxx(w)", [[0.99, 0.3], [1.01, 0.3]]) == pytest.approx([2, 0], abs=1e-7)


@pytest.mark.parametrize("unit, east", [(1e-6, 0), (1e3, 0), (1, 5e5)])
def test_a_plate_does_not_depend_on_its_place_or_its_unit(unit, east, solve):
    def sag(unit, east):
        case = tables(fix='{ on = "boundary", support = "simple" }', load="{ pressure = 1 }")
        box = [east, 0, east + 2 * unit, unit]
        result = solve(case + STRIP + PLATE, mesh__rectangle=box)
        return result.evaluate("w", [east + unit, unit / 2]) / unit**4

    plain = sag(1, 0)
    assert sag(unit, east) == pytest.approx(plain, rel=1e-8)
    assert plain == pytest.approx(0.01012866, rel=1e-4)  # Navier's series


@pytest.mark.parametrize(
    "velocity, pressure, tolerance",
    [
        ("P2", "P1", 1e-9),
        ("Q2", "Q1", 1e-9),
        ("mini", "P1", 0.06),
        ("crouzeix-raviart", "P0", 0.1),
    ],
)
def test_poiseuille_flow_with_each_stable_pair(velocity, pressure, tolerance, solve):
    case = tables(
        material="{ viscosity = 2 }", fix='{ on = "boundary", ux = "4*y*(1 - y)", uy = 0 }'
    )
    result = solve(
        case + STRIP + '[model]\nphysics = "stokes"',
        mesh__subdivide=2,
        mesh__cell="quad" if velocity == "Q2" else "triangle",
        model__element={"ux": velocity, "uy": velocity, "p": pressure},
    )
    assert result.evaluate("ux", [1, 0.5]) == pytest.approx(1, rel=tolerance)
    assert result.evaluate("p", [0.5, 0.5]) == pytest.approx(8, rel=tolerance)


def test_fluid_slips_round_a_curved_wall(solve):
    """Stirred by a force r³ against a drag, and free of shear at the wall."""
    speed = "(2 - x^2 - y^2)"  # the angular one, whose slope the load on the rim matches
    case = tables(
        fix='{ on = "rim", support = "slip" }',
        term='{ stiffness = "ux*test(ux) + uy*test(uy)" }',
        load=(
            f'{{ fx = "-y*(16 + {speed})", fy = "x*(16 + {speed}) - 10" }}, '
            f'{{ on = "rim", fx = "4*y", fy = "-4*x" }}'
        ),
    )
    result = solve(case + DISC + FLOW)
    assert result.evaluate("uy", [[1, 0], [0.5, 0]]) == pytest.approx([1, 0.875], rel=2e-3)
    assert result.evaluate("p", [0, 0.5]) == pytest.approx(-5, rel=2e-3)


def test_each_closed_part_has_a_pressure_of_zero_mean(solve):
    mesh = "[mesh]\nvertices = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 4], [3, 4], [3, 7], [2, 7]]\n"
    mesh += "cells = [[0, 1, 2, 3], [4, 5, 6, 7]]\nsubdivide = 6\n"
    result = solve(
        tables(fix='{ on = "boundary", support = "slip" }', load="{ fy = -1 }") + mesh + FLOW
    )
    assert result.evaluate("p", [[0.5, 0], [2.5, 4]]) == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("pinned", ["", ", { at = [0, 0], p = 0 }"])
def test_inflow_that_cannot_leave_is_refused_even_with_a_pinned_pressure(pinned, solve):
    fix = '{{ on = "boundary", ux = "y*(1 - y)*(1 + {}*x)", uy = 0 }}{}'
    assert solve(tables(fix=fix.format(2e-4, "")) + STRIP + FLOW).evaluate("ux", [1, 0.5]) > 0.24
    with pytest.raises(BadInput, match="do not balance"):
        solve(tables(fix=fix.format(2e-3, pinned)) + STRIP + FLOW)


def test_an_unstable_pair_is_reported(solve):
    case = (
        tables(fix='{ on = "boundary", support = "no-slip" }', load='{ fx = "y" }') + STRIP + FLOW
    )
    with pytest.raises(NoSolution, match="p is undetermined"):
        solve(case, model__element="P1")
