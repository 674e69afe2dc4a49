"""Rounding inside a part must not hold a structure that is free to move."""

import pytest

from mefisto import MefistoError

SOLID = {"E": 1000, "nu": 0.3, "rho": 2, "thickness": 0.5}
KINDS = {
    "plane-stress": (SOLID, {"fy": 1}, [{"at": [0, 0], "ux": 0, "uy": 0}]),
    "plate": (SOLID, {"pressure": 1}, [{"on": "a.left", "support": "simple"}]),
    "heat": ({"k": 2}, {"source": 1}, []),
}


@pytest.fixture
def strips(write):
    def parts(physics, length, **tables):
        material, load, _ = KINDS[physics]
        mesh = {"rectangle": [0, 0, length, 1], "divisions": [80, 2]}
        model = {"physics": physics}
        write("strip.toml", mesh=mesh, model=model, material=[material], load=[load], **tables)
        return [
            {"name": name, "case": "strip.toml", "translate": [length * k, 0]}
            for k, name in enumerate("ab")
        ]

    return parts


@pytest.mark.parametrize("length", [40, 150])
@pytest.mark.parametrize("physics", KINDS)
def test_a_mechanism_of_parts_is_refused(strips, solve, physics, length):
    with pytest.raises(MefistoError, match="free"):
        solve("", part=strips(physics, length), fix=KINDS[physics][2])


def test_a_weak_spring_is_not_taken_for_rounding(strips, solve):
    parts = strips("heat", 40, spring=[{"T": 1e-9}])
    assert solve("", part=parts).evaluate("T", [[3, 0.5]]) == pytest.approx(1e9, rel=1e-4)


@pytest.mark.parametrize("physics", ["plane-stress", "plate"])
def test_rigid_modes_of_parts_are_zero_to_rounding(strips, solve, physics):
    parts = strips(physics, 40, condense={"on": ["left", "right"], "modes": 20})
    outputs = [{"name": str(k), "eigenvalue": k} for k in range(1, 5)]
    result = solve("", part=parts, analysis={"type": "modes", "count": 4}, output=outputs)
    *rigid, first = result.outputs.values()
    assert min(rigid) >= 0 and max(rigid) < 1e-8 * first
    assert not result.warnings


@pytest.mark.parametrize("physics", KINDS)
def test_a_mechanism_of_parts_of_parts_is_refused(write, solve, physics):
    mesh = {"rectangle": [0, 0, 2, 1], "divisions": [8, 4]}
    material, load, fixes = KINDS[physics]
    write("panel.toml", mesh=mesh, model={"physics": physics}, material=[material], load=[load])
    parts = [{"name": f"p{k}", "case": "panel.toml", "translate": [2 * k, 0]} for k in range(12)]
    write("row.toml", "", part=parts, condense={"on": ["p0.left", "p11.right"]})
    fixes = [each | {"on": "a.p0.left"} if "on" in each else each for each in fixes]
    with pytest.raises(MefistoError, match="free"):
        solve("", part=[{"name": "a", "case": "row.toml"}], fix=fixes)


def test_a_part_with_one_external_unknown_is_not_held_by_it(strips, solve):
    with pytest.raises(MefistoError, match="free"):
        solve("", part=strips("heat", 3, condense={"at": [[0, 0]]})[:1])


@pytest.mark.parametrize(
    "factor, more, length, divisions",
    [("1", "0.01*dx(u)*test(u)", 150, [80, 2]), ("(1 + 0.1j)", "0", 400, [200, 1])],
)
def test_nor_is_an_unsymmetric_or_complex_part(write, solve, row, factor, more, length, divisions):
    terms = [{"stiffness": f"{factor}*dot(grad(u), grad(test(u))) + {more}"}, {"load": "test(u)"}]
    mesh = {"rectangle": [0, 0, length, 1], "divisions": divisions}
    write("strip.toml", mesh=mesh, model={"unknowns": {"u": "P2"}}, material=None, term=terms)
    with pytest.raises(MefistoError, match="free"):
        solve("", part=row("strip.toml", 1))
