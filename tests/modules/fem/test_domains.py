"""A `where` means the place that is written, in the model and in the outputs."""

import math

import pytest

SQUARE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model.physics = "heat"
material = [{ k = 1 }]
fix = [{ on = "left", T = 0 }, { on = "right", T = 1 }]
"""
ROD = """
mesh.size = 0.3
curve = [{ name = "rim", circle = { center = [0, 0], radius = 1 } }]
model.physics = "heat"
material = [{ k = 1 }, { where = "x^2 + y^2 < 0.33^2", k = 10 }]
fix = [{ on = "rim", T = 0 }]
load = [{ where = "x^2 + y^2 < 0.33^2", source = 1 }]
output = [{ name = "centre", value = "T", at = [0, 0] }]
"""
CENTRE = 0.33**2 / 40 - 0.33**2 * math.log(0.33) / 2
DISC = "(x - 0.43)^2 + (y - 0.52)^2 < 0.09"
CELLS = pytest.mark.parametrize("cell", ["triangle", "quad"])


@CELLS
@pytest.mark.parametrize(
    "material",
    [[{"k": 1}, {"where": "x > 0.37", "k": 4}], [{"k": "where(x > 0.37, 4, 1)"}]],
)
def test_layers_act_as_resistances_in_series(solve, cell, material):
    output = [{"name": "heat", "reaction": "T", "on": "right"}]
    result = solve(SQUARE, material=material, output=output, mesh__cell=cell)
    assert result.outputs["heat"] == pytest.approx(1 / (0.37 + 0.63 / 4), rel=1e-10)


@CELLS
def test_an_output_is_clipped_to_its_place_and_leaves_the_mesh_alone(solve, cell):
    expected = [
        ({"integral": "T^2", "where": DISC}, math.pi * 0.09 * (0.43**2 + 0.09 / 4)),
        ({"integral": "1", "where": "0.3 < x < 0.31 and 0.6 < y < 0.62"}, 2e-4),
        ({"integral": "T", "on": "top", "where": "x < 0.3 or x > 0.4"}, 0.465),
        ({"max": "T", "where": DISC}, 0.73),
        ({"min": "T", "where": "x + y > 1.37"}, 0.37),
        ({"max": "T", "on": "bottom", "where": "x < 0.61"}, 0.61),
        ({"reaction": "T", "on": "right", "where": "y < 0.37"}, 0.37),
    ]
    output = [{"name": f"n{k}", **table} for k, (table, _) in enumerate(expected)]
    result = solve(SQUARE, output=output, mesh__cell=cell)
    assert list(result.outputs.values()) == pytest.approx([value for _, value in expected])
    assert result.results["mesh"]["vertices"] == 25


def test_an_output_is_clipped_in_curved_cells(solve):
    output = [{"name": "cap", "integral": "1", "where": "x > 0.9"}]
    cap = math.acos(0.9) - 0.9 * math.sqrt(0.19)
    result = solve(ROD, output=output, model__element="P4")
    assert result.outputs["cap"] == pytest.approx(cap, rel=1e-6)


def test_adaptation_converges_to_the_model_with_the_true_border(solve):
    result = solve(ROD, adapt={"tolerance": 1e-6})
    assert result.outputs["centre"] == pytest.approx(CENTRE, rel=1e-6)


@pytest.mark.parametrize("element, cell", [("argyris", "triangle"), ("bfs", "quad")])
def test_a_round_load_on_a_plate_brings_its_total(solve, element, cell):
    result = solve(
        SQUARE,
        model={"physics": "plate", "element": element},
        material=[{"E": 1000, "nu": 0.3, "thickness": 0.1}],
        fix=[{"on": "boundary", "support": "simple"}],
        load=[{"where": DISC, "pressure": 1}],
        output=[{"name": "carried", "reaction": "w"}],
        mesh__cell=cell,
    )
    assert abs(result.outputs["carried"]) == pytest.approx(math.pi * 0.09, rel=1e-5)


@pytest.mark.parametrize("subdivide", [1, 3])
def test_the_chords_of_a_rim_stay_whole_however_they_are_subdivided(solve, subdivide):
    rim = [[math.cos(k * math.pi / 6), math.sin(k * math.pi / 6)] for k in range(12)]
    cells = [[k, (k + 1) % 12, 12] for k in range(12)]
    result = solve(
        SQUARE,
        mesh={"vertices": [*rim, [0, 0]], "cells": cells, "subdivide": subdivide},
        fix=[{"on": "boundary", "where": "x^2 + y^2 > 0.99", "T": 0}],
        output=[{"name": "rim", "integral": "1", "on": "boundary", "where": "x^2 + y^2 == 1"}],
    )
    assert result.outputs["rim"] == pytest.approx(24 * math.sin(math.pi / 12))
    assert result.results["mesh"]["triangles"] == 12 * subdivide**2


@pytest.mark.parametrize("element", ["P1", "P2"])
def test_an_output_in_a_round_material_sees_none_of_its_neighbour(solve, element):
    output = [{"name": "least", "min": "k", "where": "x^2 + y^2 < 0.33^2 and x < 0.11"}]
    assert solve(ROD, output=output, model__element=element).outputs["least"] == 10


def test_the_flux_is_uniform_up_to_the_line_where_a_value_switches(solve):
    output = [{"name": kind, kind: "qx"} for kind in ("max", "min")]
    result = solve(SQUARE, material=[{"k": "where(x > 0.37, 4, 1)"}], output=output)
    assert result.outputs["max"] == pytest.approx(result.outputs["min"])
