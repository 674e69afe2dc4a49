"""A structure of parts gives what one mesh gives."""

import numpy as np
import pytest

POINTS = np.random.default_rng(7).uniform([0, 0], [6, 1], (12, 2))
CLAMPED = {"on": "left", "support": "clamped"}
AT_ROOT = CLAMPED | {"on": "a.left"}


def same(result, wanted, fields, points=POINTS, **choice):
    for field in fields:
        got, true = (each.evaluate(field, points, **choice) for each in (result, wanted))
        assert got == pytest.approx(true, abs=1e-9 * abs(true).max()), field


def turned(points, degrees):
    z = (np.asarray(points, float) @ [1, 1j]) * np.exp(1j * np.radians(degrees))
    return np.stack([z.real, z.imag], axis=-1)


@pytest.mark.parametrize("own", ["eliminate", "lagrange"])
@pytest.mark.parametrize("links", ["eliminate", "lagrange"])
def test_own_fixes_and_links_may_be_eliminated_or_dualised(write, solve, row, whole, own, links):
    loads = [{"fx": "1 + y"}, {"on": "top", "pressure": 3}, {"dT": "y"}]
    write("panel.toml", load=loads, fix=[{"on": "bottom", "uy": 0.1}], solver={"constraints": own})
    outputs = [{"name": "all", "reaction": "uy"}, {"name": "most", "max": "mises"}]
    fixes = [{"on": "bottom", "uy": 0.1}, {"on": "left", "ux": 0}]
    under = {"name": "under", "reaction": "uy"}
    wanted = whole(3, load=loads, fix=fixes, output=[*outputs, under | {"on": "bottom"}])
    result = solve(
        "",
        part=row("panel.toml", 3),
        fix=[{"on": "a.left", "ux": 0}],
        solver={"constraints": links},
        output=[*outputs, under | {"on": ["a.bottom", "b.bottom", "c.bottom"]}],
    )
    same(result, wanted, ["ux", "uy", "sxx", "mises"])
    assert result.outputs == pytest.approx(wanted.outputs, rel=1e-9)
    assert result.results["mesh"] == pytest.approx(wanted.results["mesh"])
    assert not result.warnings


@pytest.mark.parametrize(
    "physics, element, cell",
    [
        ("plate", "argyris", "triangle"),
        ("plate", "bell", "triangle"),
        ("plate", "morley", "triangle"),
        ("plate", "bfs", "quad"),
        ("membrane", "hermite", "triangle"),
        ("membrane", "P3", "triangle"),
        ("membrane", "crouzeix-raviart", "triangle"),
    ],
)
@pytest.mark.parametrize("angle", [0, 90, 200])
def test_derivative_unknowns_turn(write, solve, whole, physics, element, cell, angle):
    material = {"E": 1000, "nu": 0.3, "thickness": 0.5} if physics == "plate" else {"tension": 2}
    tables = {"model": {"physics": physics, "element": element}, "material": [material]}
    tables["load"] = [{"pressure": "1 + y"}]
    mesh = {"rectangle": [0, 0, 2, 1], "divisions": [4, 2], "cell": cell}
    write("panel.toml", mesh=mesh, **tables)
    parts = [
        {
            "name": name,
            "case": "panel.toml",
            "rotate": angle,
            "translate": turned([x, 0], angle).tolist(),
        }
        for name, x in (("b", 2), ("a", 0), ("c", 4))
    ]
    result, wanted = solve("", part=parts, fix=[AT_ROOT]), whole(3, cell, fix=[CLAMPED], **tables)
    for field in "w", "dx(w)^2 + dy(w)^2", *(["m1"] if physics == "plate" else []):
        true = wanted.evaluate(field, POINTS)
        got = result.evaluate(field, turned(POINTS, angle))
        assert got == pytest.approx(true, abs=1e-8 * abs(true).max())


def test_a_jump_of_thickness_between_parts_is_a_seam(write, solve, row, whole):
    mesh, model = {"rectangle": [0, 0, 2, 1], "divisions": [4, 2]}, {"physics": "plate"}
    plate, loads = {"E": 1000, "nu": 0.3, "thickness": 0.5}, [{"pressure": 1}]
    write("thick.toml", mesh=mesh, model=model, material=[plate], load=loads)
    write("thin.toml", mesh=mesh, model=model, material=[plate | {"thickness": 0.3}], load=loads)
    parts = [*row("thick.toml", 2), row("thin.toml", 3)[2]]
    materials = [plate, {"where": "x > 4", "thickness": 0.3}]
    wanted = whole(3, "triangle", model=model, material=materials, load=loads, fix=[CLAMPED])
    same(solve("", part=parts, fix=[AT_ROOT]), wanted, ["w", "mxx"])


def test_materials_and_fields_turn_with_their_part(write, solve):
    wood = {"E1": 900, "E2": 100, "nu12": 0.3, "G12": 60, "angle": 20}
    write("panel.toml", material=[wood | {"thickness": "1 + x"}], load=[{"on": "top", "fy": "x"}])
    part = {"name": "a", "case": "panel.toml", "rotate": 90, "translate": [1, 3]}
    energy = {"fields": {"energy": "sxx*exx + syy*eyy + 2*sxy*exy"}}
    tip = {"on": "a.right", "fx": 2}
    result = solve("", part=[part], model=energy, fix=[AT_ROOT], load=[tip])
    wanted = solve(
        "",
        mesh={"rectangle": [0, 3, 1, 5], "divisions": [2, 4], "cell": "quad"},
        model={"physics": "plane-stress", "element": "Q2", **energy},
        material=[wood | {"angle": 110, "thickness": "1 + (y - 3)"}],
        load=[{"on": "left", "fx": "3 - y"}, tip | {"on": "top"}],
        fix=[CLAMPED | {"on": "bottom"}],
    )
    points = POINTS[:, ::-1] / [1, 3] + [0, 3]
    same(result, wanted, ["ux", "uy", "sxx", "syy", "sxy", "exy", "s1", "energy"], points)


def test_a_load_keeps_its_direction_through_two_rotations(write, solve, row, whole):
    loads = [
        {"fy": -1, "follower": False, "case": "weight"},
        {"on": "top", "fx": 1, "case": "wind"},
    ]
    write("panel.toml", load=loads, fix=[{"at": [1, 0.5], "ux": 0, "uy": 0}])
    inner = [
        p | {"rotate": 50, "translate": turned(p["translate"], 50).tolist()}
        for p in row("panel.toml", 2)
    ]
    write("pair.toml", "", part=inner, condense={"on": ["a.left"]})
    outputs = [{"name": name, "reaction": name} for name in ("ux", "uy")]
    part = {"name": "p", "case": "pair.toml", "rotate": 40}
    result = solve("", part=[part], fix=[CLAMPED | {"on": "p.a.left"}], output=outputs)
    pins = [{"at": [x, 0.5], "ux": 0, "uy": 0} for x in (1, 3)]
    wanted = whole(2, load=[{"fx": -1, "case": "weight"}, loads[1]], fix=[CLAMPED, *pins])
    points = POINTS / [1.5, 1]
    for case in "weight", "wind":
        true = wanted.evaluate("ux", points, case)
        assert result.evaluate("uy", turned(points, 90), case) == pytest.approx(true, abs=1e-12)
    assert result.outputs["uy"] == pytest.approx({"weight": 2, "wind": -2})
    assert result.outputs["ux"] == pytest.approx({"weight": 0, "wind": 0}, abs=1e-10)


def test_films_ties_and_relations_inside_a_part_and_on_it(write, solve, row, whole):
    heat = {"model": {"physics": "heat"}, "material": [{"k": 2}]}
    loads = [{"source": 3}, {"on": "top", "h": 5, "ambient": 1}]
    mean = {"terms": [{"integral": "T"}], "equals": 4}
    write("panel.toml", **heat, load=loads, relation=[mean], tie=[{"on": "bottom"}])
    end = {"on": "right", "h": 7, "ambient": 9}
    output = [{"name": "film", "reaction": "T", "on": "top"}, {"name": "mean", "integral": "T"}]
    wanted = whole(
        1, **heat, load=[*loads, end], relation=[mean], tie=[{"on": "bottom"}], output=output
    )
    output[0] |= {"on": "a.top"}
    result = solve("", part=row("panel.toml", 1), load=[end | {"on": "a.right"}], output=output)
    same(result, wanted, ["T", "qx"], POINTS / [3, 1])
    assert result.outputs == pytest.approx(wanted.outputs, rel=1e-9)
    assert result.outputs["mean"] == pytest.approx(4)


def test_an_unsymmetric_complex_part(write, solve, row, whole):
    form = "dot(grad(u), grad(test(u))) + 2*dx(u)*test(u) + 1j*u*test(u)"
    tables = {"model": {"unknowns": {"u": "Q2"}}, "material": []}
    tables["term"] = [{"stiffness": form}, {"load": "y*test(u)"}]
    write("panel.toml", **tables)
    result = solve("", part=row("panel.toml", 3), fix=[{"on": "a.left", "u": 1}])
    same(result, whole(3, **tables, fix=[{"on": "left", "u": 1}]), ["u"])


def test_flow_through_parts(write, solve, row, whole):
    tables = {"model": {"physics": "stokes"}, "material": [{"viscosity": 2}]}
    walls, inlet = {"on": ["top", "bottom"], "support": "no-slip"}, {"ux": "y*(1 - y)", "uy": 0}
    write("panel.toml", **tables, fix=[walls])
    result = solve("", part=row("panel.toml", 3), fix=[inlet | {"on": "a.left"}])
    assert result.evaluate("p", POINTS) == pytest.approx(4 * (6 - POINTS[:, 0]), abs=1e-9)


def test_a_ring_of_curved_sectors_is_lames_cylinder(write, solve):
    ends = [[1, 0], [2, 0]]
    curves = [
        {"name": "start", "line": ends, "segments": 6},
        {"name": "end", "line": turned(ends, 120).tolist(), "segments": 6},
        {"name": "bore", "arc": {"center": [0, 0], "radius": 1, "angles": [0, 120]}},
        {"arc": {"center": [0, 0], "radius": 2, "angles": [0, 120]}},
    ]
    write(
        "sector.toml",
        mesh={"size": 0.17},
        curve=curves,
        model={"physics": "plane-stress", "element": "P3"},
        load=[{"on": "bore", "pressure": 3}],
        condense={"on": ["start", "end"]},
    )
    result = solve(
        "",
        part=[{"name": f"s{k}", "case": "sector.toml", "rotate": 120 * k} for k in range(3)],
        fix=[{"on": "s0.start", "uy": 0}, {"at": turned([1, 0], 120).tolist(), "x*uy - y*ux": 0}],
        output=[{"name": "area", "integral": 1}, {"name": "rim", "integral": 1, "on": "boundary"}],
    )
    assert result.outputs == pytest.approx({"area": 3 * np.pi, "rim": 6 * np.pi}, rel=1e-6)
    assert result.evaluate("s1", turned([1.5, 0], np.array([40, 170, 300]))) == pytest.approx(
        1 + 4 / 1.5**2, rel=1e-3
    )


def test_only_the_external_unknowns_are_solved_and_each_part_is_condensed_once(write, solve, row):
    write("panel.toml")
    result = solve("", part=row("panel.toml", 5), fix=[AT_ROOT])
    assert result.results["unknowns"] == 5 * 10
    assert [each["name"] for each in result.results["stages"]].count("condense") == 1


def test_combinations_springs_and_settlements_reach_inside_parts(write, solve, row, whole):
    own = {
        "load": [{"fy": -1}, {"dT": "y", "case": "sun"}],
        "spring": [{"on": "top", "uy": 40}],
        "fix": [{"on": "bottom", "uy": 0.01, "case": "heave"}],
    }
    write("panel.toml", **own)
    line = {"name": "line", "integral": "mises", "along": [[0.1, 0], [5, 0.9]]}
    outer = {
        "combinations": {"c": {"sun": 2, "heave": -3}},
        "output": [line, {"name": "R", "reaction": "uy"}],
    }
    result = solve("", part=row("panel.toml", 3), fix=[{"on": "a.left", "ux": 0}], **outer)
    wanted = whole(3, **own | {"fix": [*own["fix"], {"on": "left", "ux": 0}]}, **outer)
    same(result, wanted, ["uy", "sxx"], case="c")
    for name in "line", "R":
        assert result.outputs[name] == pytest.approx(wanted.outputs[name], rel=1e-9)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_fix_bears_what_a_relation_brings_it_from_an_external_node(
    write, solve, row, whole, depth
):
    terms = [{"value": "uy", "at": [1, 0]}, {"value": "-2*uy", "at": [2, 1]}]
    own = {"relation": [{"terms": terms, "equals": 0.01}], "load": [{"fy": -1}]}
    pins = [{"at": [1, 0], "uy": 0}, {"at": [1.9, 0.5], "ux": 0}, {"at": [1.8, 0.5], "ux": 0}]
    pins += [{"at": [1.7, 0.5], "ux": 0}]  # with the two before, it holds the node at (2, 0.5)
    outputs = [
        {"name": str(k), "reaction": [*pin][1], "at": pin["at"]} for k, pin in enumerate(pins)
    ]
    outputs += [{"name": name, "reaction": name} for name in ("ux", "uy")]
    name, path = write("0.toml", fix=pins, **own), "a."
    for level in range(1, depth + 1):
        edges = {"on": [f"{path}left", f"{path}right"]}
        name, path = write(f"{level}.toml", "", part=row(name, 1), condense=edges), f"a.{path}"
    result = solve("", part=row(name, 1), fix=[CLAMPED | {"on": f"{path}left"}], output=outputs)
    wanted = whole(1, fix=[*pins, CLAMPED], output=outputs, **own)
    assert result.outputs == pytest.approx(wanted.outputs, rel=1e-8, abs=1e-9)


def test_a_large_unsymmetric_part_under_a_tie(write, solve, row):
    """Its block is large enough to be rewritten with sparse matrices."""
    form = "dot(grad(u), grad(test(u))) + 2*dy(u)*test(u)"
    tables = {"mesh": {"rectangle": [0, 0, 2, 1], "divisions": [2, 20], "cell": "quad"}}
    tables |= {
        "model": {"unknowns": {"u": "Q2"}},
        "term": [{"stiffness": form, "load": "y*test(u)"}],
    }
    write("panel.toml", **tables, material=[])
    wanted = solve("", **tables, fix=[{"on": "left", "u": 0}], tie=[{"on": "right"}])
    held = {"fix": [{"on": "a.left", "u": 0}], "tie": [{"on": "a.right"}]}
    same(solve("", part=row("panel.toml", 1), **held), wanted, ["u"], POINTS / [3, 1])


def test_placed_parts_twist_about_the_outermost_origin(write, solve, whole):
    bar = {"model": {"physics": "torsion", "element": "Q2"}, "material": [{"G": 3}]}
    bar["load"] = [{"twist": 1}]
    outer = {"fix": [{"at": [0, 0], "warp": 0}]}
    outer["output"] = [
        {"name": "torque", "integral": "x*syz - y*sxz"},
        {"name": "warp", "value": "warp", "at": [4.7, 0.3]},
        {"name": "shear", "value": "sxz", "at": [3.2, 0.9]},
    ]
    write("panel.toml", **bar)
    turned = {"name": "b", "case": "panel.toml", "rotate": 180, "translate": [4, 1]}
    pair = [{"name": "a", "case": "panel.toml"}, turned]
    write("pair.toml", "", part=pair, condense={"on": ["a.left", "b.left"]})
    parts = [pair[0], {"name": "c", "case": "pair.toml", "translate": [2, 0]}]
    expected = whole(3, **bar, **outer).outputs
    assert solve("", part=parts, **outer).outputs == pytest.approx(expected, rel=1e-9)
