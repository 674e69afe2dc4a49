"""Singular models are refused and explained; sound ones, however hard, are solved."""

import re

import pytest

import mefisto
from mefisto.interfaces.errors import NoSolution

WAYS = [
    {},
    {"constraints": "penalty"},
    {"constraints": "lagrange"},
    {"method": "profile"},
    {"method": "pcg"},
]
UNITS = [(1, 1), (1e-6, 1e-3), (1e6, 1e20)]


def block(physics, material, fixes, length=1.0, divisions=(8, 4), **model):
    return {
        "mesh": {"rectangle": [0, 0, 2 * length, length], "divisions": list(divisions)},
        "model": {"physics": physics, **model},
        "material": [material],
        "fix": fixes,
    }


def refusal(case, **solver):
    with pytest.raises(NoSolution) as caught:
        mefisto.run(case | {"solver": solver})
    return str(caught.value)


def value(case, expression, at, **solver):
    output = {"name": "it", "value": expression, "at": list(at)}
    return mefisto.run(case | {"output": [output], "solver": solver}).outputs["it"]


@pytest.mark.parametrize("solver", WAYS)
@pytest.mark.parametrize("length, modulus", UNITS)
def test_an_unloaded_block_on_a_pin_turns_about_it(solver, length, modulus):
    pin = {"at": [2 * length, length], "ux": 0, "uy": 0}
    case = block("plane-stress", {"E": modulus, "nu": 0.3}, [pin], length)
    assert f"free to turn about ({2 * length:.10g}, {length:.10g})" in refusal(case, **solver)


@pytest.mark.parametrize(
    "fixes, says",
    [([], "nothing holds it"), ([{"on": "bottom", "uy": 0}], "free to slide along x")],
)
def test_a_loose_block_slides(fixes, says):
    assert says in refusal(block("plane-strain", {"E": 1, "nu": 0.3}, fixes))


def test_a_shared_vertex_is_a_hinge():
    case = block("plane-stress", {"E": 1, "nu": 0}, [{"on": "boundary", "where": "x == 0"}])
    case["fix"][0]["support"] = "clamped"
    case["mesh"] = {
        "vertices": [[0, 0], [1, 1], [0, 2], [2, 0], [2, 2]],
        "cells": [[0, 1, 2], [1, 3, 4]],
        "subdivide": 3,
    }
    message = refusal(case)
    assert "turn about (1, 1)" in message and "hinge" in message


@pytest.mark.parametrize("element", ["P1", "P2", "P5"])
@pytest.mark.parametrize("divisions", [1, 7, 40])
def test_heat_needs_a_level(element, divisions):
    case = block("heat", {"k": 3}, [], divisions=(divisions, divisions), element=element)
    assert "the level of T is free" in refusal(case)


@pytest.mark.parametrize("element", ["argyris", "bell", "morley"])
def test_a_plate_on_one_edge_tilts(element):
    material, edge = {"E": 1, "nu": 0.3, "thickness": 0.1}, {"on": "right", "support": "simple"}
    message = refusal(block("plate", material, [edge], element=element))
    assert "tilt about the line through (2, " in message and "along y" in message


def test_one_gauss_point_makes_a_mechanism():
    fixes = [{"at": [0, 0], "ux": 0, "uy": 0}, {"at": [2, 0], "uy": 0}]
    case = block("plane-stress", {"E": 1, "nu": 0.3}, fixes, element="Q1", quadrature=1)
    case["mesh"]["cell"] = "quad"
    assert "quadrature" in refusal(case)


@pytest.mark.parametrize("solver", WAYS[:4])
@pytest.mark.parametrize("velocity, pressure", [("P1", "P0"), ("P1", "P1"), ("P2", "P1d")])
def test_an_unstable_pair_leaves_the_pressure_undetermined(velocity, pressure, solver):
    element = {"ux": velocity, "uy": velocity, "p": pressure}
    walls = [{"on": "boundary", "support": "no-slip"}]
    case = block("stokes", {"viscosity": 1}, walls, element=element)
    assert re.search(r"\bp .*is undetermined", refusal(case, **solver))


def two_bars(ratio):
    case = block("plane-stress", {"E": 1, "nu": 0}, [{"on": "left", "support": "clamped"}])
    case["material"].append({"where": "x > 1", "E": ratio})
    return case | {"load": [{"on": "right", "fx": 1}]}


@pytest.mark.parametrize("solver", WAYS[:4])
def test_a_stiffness_ratio_of_1e9_is_solved(solver):
    assert value(two_bars(1e9), "ux", (2, 0.5), **solver) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("solver", WAYS)
def test_rounding_never_costs_more_than_a_percent_unnoticed(solver):
    refused = 0
    for power in range(8, 19):
        try:
            tip = value(two_bars(10.0**power), "ux", (2, 0.5), **solver)
        except NoSolution:
            refused += 1
        else:
            assert tip == pytest.approx(1, rel=0.01)
    assert refused >= 4


@pytest.mark.parametrize("constraints", ["eliminate", "penalty"])
@pytest.mark.parametrize("method", ["relaxation", "pcg"])
def test_a_loose_tolerance_is_not_taken_for_convergence(method, constraints):
    case = block("heat", {"k": 1}, [{"on": "left", "T": 1}], divisions=(20, 10))
    case["load"] = [{"source": 1}]
    refused = 0
    for power in range(1, 11):
        solver = {"method": method, "constraints": constraints, "tolerance": 0.1**power}
        try:
            assert value(case, "T", (2, 0.5), **solver) == pytest.approx(3, rel=0.01)
        except NoSolution as fault:
            assert "% off" in str(fault)
            refused += 1
    assert refused < 10


def test_steel_on_a_gel_is_solved_on_a_finer_mesh_too():
    case = two_bars(1e9)
    case["mesh"]["divisions"] = [40, 20]
    assert value(case, "ux", (2, 0.5)) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("solver", WAYS)
@pytest.mark.parametrize("ratio", [1e6, 1e9, 1e10, 1e14])
@pytest.mark.parametrize(
    "fix, says",
    [
        ({"on": "left", "ux": 0}, "free to slide along y"),
        ({"at": [0, 1], "ux": 0, "uy": 0}, "free to turn about (0, 1)"),
    ],
)
def test_a_weak_support_does_not_hide_a_missing_one(ratio, fix, says, solver):
    assert says in refusal(two_bars(ratio) | {"fix": [fix]}, **solver)


def test_a_support_that_rounding_swamps_is_not_called_missing():
    assert "differ too much" in refusal(two_bars(1e15))


@pytest.mark.parametrize("slight", [0, 1e-12, 1e-30])
def test_a_slight_diagonal_is_as_good_as_none(slight):
    """Navier's plate as two Laplacians, on a foundation that is next to nothing."""
    form = "dot(grad(w), grad(test(m))) + dot(grad(m), grad(test(w))) - m*test(m)"
    case = {
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [20, 20]},
        "model": {"unknowns": {"w": "P2", "m": "P2"}},
        "term": [{"stiffness": f"{form} + {slight}*w*test(w)"}, {"load": "test(w)"}],
        "fix": [{"on": "boundary", "w": 0, "m": 0}],
    }
    assert value(case, "w", (0.5, 0.5)) == pytest.approx(0.00406235, rel=1e-5)


def test_transport_alone_is_solved_though_diagonals_vanish():
    case = {
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [16, 16]},
        "model": {"unknowns": {"u": "P2"}},
        "term": [{"stiffness": "dx(u)*test(u)"}, {"load": "test(u)"}],
        "fix": [{"on": "left", "u": 0}],
    }
    assert value(case, "u", (0.7, 0.3)) == pytest.approx(0.7, rel=1e-10)


def channel(length, gap=1, viscosity=1):
    walls = {"on": "boundary", "ux": f"4*y*({gap} - y)/{gap}^2", "uy": 0}
    case = block("stokes", {"viscosity": viscosity}, [walls], divisions=(30, 4))
    case["mesh"]["rectangle"] = [0, 0, length * gap, gap]
    return case


@pytest.mark.parametrize("gap, viscosity", [(1e-9, 1e-3), (1, 1), (1e6, 1e21)])
@pytest.mark.parametrize("length", [2, 2000])
@pytest.mark.parametrize("constraints", ["eliminate", "lagrange"])
def test_poiseuille_flow_is_exact_in_any_units(gap, viscosity, length, constraints):
    drop = value(channel(length, gap, viscosity), "p", (0, gap / 2), constraints=constraints)
    assert drop == pytest.approx(4 * length * viscosity / gap, rel=1e-6)


def test_penalised_walls_serve_until_they_leak():
    assert value(channel(20), "p", (0, 0.5), constraints="penalty") == pytest.approx(80, rel=1e-4)
    assert "penalties let through" in refusal(channel(2000), constraints="penalty")


def test_only_the_motions_that_the_physics_leaves_free_are_named():
    ring = block("axisymmetric", {"E": 1, "nu": 0.3}, [])
    ring["mesh"]["rectangle"] = [1, 0, 2, 1]
    assert "free to slide along y" in refusal(ring)
    material, edge = {"E": 1, "nu": 0.3, "thickness": 0.1}, {"on": "left", "support": "symmetry"}
    assert "the level of w is free" in refusal(block("plate", material, [edge]))
    assert "move and tilt: nothing holds it" in refusal(block("plate", material, []))
