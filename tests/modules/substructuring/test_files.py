"""Macro files, and parts in the pipe, under Make, and in pictures, exports and the report."""

import dataclasses
import json
import tomllib
from pathlib import Path

import meshio
import numpy as np
import pytest

import mefisto
from mefisto import interfaces
from mefisto.modules.substructuring.condensation import held_part

WEIGHT = [{"fy": -1, "case": "weight", "follower": False}]
INSIDE = [{"name": "inside", "value": "uy", "at": [3.3, 0.4], "case": "weight"}]


@pytest.fixture
def beam(write, row, whole):
    """The value that beam.toml, a pair of panels, is to give."""
    write("panel.toml", load=WEIGHT)
    write("pair.toml", "", part=row("panel.toml", 2), condense={"on": ["a.left"]})
    fix = {"on": "p.a.left", "support": "clamped"}
    part, plot = {"name": "p", "case": "pair.toml"}, {"value": "sxx", "file": "stress.png"}
    write("beam.toml", "", part=[part], fix=[fix], output=INSIDE, plot=[plot])
    return whole(2, load=WEIGHT, fix=[fix | {"on": "left"}], output=INSIDE).outputs["inside"]


def inside(text):
    return json.loads(text)["outputs"]["inside"]


def test_the_arrays_are_the_schur_complement(write, shell):
    mesh = {
        "vertices": [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]],
        "cells": [[k, (k + 1) % 4, 4] for k in range(4)],
    }
    model, loads = {"physics": "membrane", "element": "P1"}, [{"at": [0.5, 0.5], "force": 8}]
    write(
        "x.toml",
        mesh=mesh,
        model=model,
        material=[{"tension": 1, "rho": 1}],
        load=loads,
        condense={"on": "boundary"},
    )
    shell("mefisto condense x.toml -o x.npz")
    macro = np.load("x.npz")
    upper = np.tril_indices(4)
    assert macro["stiffness"] == pytest.approx((np.eye(4) - 1 / 4)[upper])
    assert macro["loads"] == pytest.approx(np.full((1, 4), 2))
    assert 2 * macro["mass"].sum() - macro["mass"][[0, 2, 5, 9]].sum() == pytest.approx(1)
    assert "damping" not in macro and macro["dof_name"].tolist() == ["w"] * 4


def test_a_macro_file_stands_alone_and_may_be_edited(beam, shell):
    shell("mefisto condense pair.toml -o pair.npz && rm pair.toml panel.toml")
    Path("beam.toml").write_text(
        Path("beam.toml").read_text().replace('"case" = "pair.toml"', 'macro = "pair.npz"')
    )
    assert inside(shell("mefisto run beam.toml --json").stdout) == pytest.approx(beam, rel=1e-9)
    macro = interfaces.read("pair.npz")
    interfaces.write(dataclasses.replace(macro, loads=3 * macro.loads), "pair.npz")
    document = tomllib.loads(Path("beam.toml").read_text())
    document["output"] = [{"name": "R", "reaction": "uy", "on": "p.a.left", "case": "weight"}]
    assert mefisto.run(document, out="beam.out").outputs["R"] == pytest.approx(3 * 2)


def test_new_loads_and_a_mass_do_not_condense_the_stiffness_again(write, row, monkeypatch):
    calls, compute = [], held_part.compute_constraint_modes
    monkeypatch.setattr(
        held_part, "compute_constraint_modes", lambda *given: calls.append(1) or compute(*given)
    )
    tables = {"part": row("panel.toml", 2), "fix": [{"on": "a.left", "support": "clamped"}]}
    write("panel.toml", load=WEIGHT)
    first = mefisto.run(write("beam.toml", "", output=INSIDE, **tables)).outputs["inside"]
    write("panel.toml", load=[{"fx": 1, "case": "other"}, *WEIGHT * 2])
    assert mefisto.run("beam.toml").outputs["inside"] == pytest.approx(2 * first)
    mefisto.run(write("beam.toml", "", analysis={"type": "modes", "count": 1}, **tables))
    assert len(calls) == 1
    write("panel.toml", load=WEIGHT, material=[{"E": 250, "nu": 0.3}])
    result = mefisto.run(write("beam.toml", "", output=INSIDE, **tables))
    assert result.outputs["inside"] == pytest.approx(4 * first) and len(calls) == 2


def test_in_the_pipe(beam, shell):
    stages = (
        "mesh beam.toml",
        "points",
        "matrices",
        "renumber --method profile",
        "solve",
        "post --json",
    )
    done = shell(" | ".join(f"mefisto {each}" for each in stages))
    assert inside(done.stdout) == pytest.approx(beam, rel=1e-9)
    assert json.loads(shell("mefisto mesh beam.toml --json").stdout)["quads"] == 16


def test_under_make_each_part_has_its_own_rules(beam, shell):
    shell("mefisto makefile beam.toml > cases.mk && make -f cases.mk -j2")
    assert inside(Path("beam.out/results.json").read_text()) == pytest.approx(beam, rel=1e-9)
    assert Path("beam.out/stress.png").exists()
    shell("make -q -f cases.mk")
    Path("panel.toml").write_text(Path("panel.toml").read_text().replace("= -1", "= -2"))
    made = shell("make -f cases.mk").stdout
    assert made.count(" condense ") == 2 and "panel-" not in "".join(
        line for line in made.splitlines() if " matrices " in line
    )
    assert inside(Path("beam.out/results.json").read_text()) == pytest.approx(2 * beam, rel=1e-9)


def test_exports_and_the_report_reach_inside(beam, shell):
    shell("mefisto export beam.toml -o beam.vtu && mefisto report beam.toml -o beam.html")
    grid = meshio.read("beam.vtu")
    assert len(grid.points) == 17 * 5
    true = mefisto.run("beam.toml").evaluate("uy", grid.points[:, :2])
    assert grid.point_data["uy"] == pytest.approx(true, abs=1e-12)
    assert '-2</td><td class="number">2</td>' in Path("beam.html").read_text()


def test_a_stored_case_keeps_the_pivot_of_each_placed_part(write, row, shell):
    write("panel.toml", model={"physics": "torsion"}, material=[{"G": 1}], load=[{"twist": 1}])
    torque = [{"name": "torque", "integral": "x*syz - y*sxz"}]
    write("bar.toml", "", part=row("panel.toml", 2), fix=[{"at": [0, 0], "warp": 0}], output=torque)
    stored = shell("mefisto case bar.toml -o bar.npz && mefisto post bar.npz --json").stdout
    assert json.loads(stored)["outputs"] == pytest.approx(mefisto.run("bar.toml").outputs)
