"""Parts keep the amount of an initial value that jumps, and of a load that is short."""

import pytest

HEAT = {
    "model": {"physics": "heat"},
    "material": [{"k": 4, "capacity": 1}, {"where": "y > 0.5", "capacity": 3}],
}
BEAM = "where(time > 1.2 and time < 1.3 and abs(y - 0.4) < 0.001, 5000, 0)"


@pytest.mark.parametrize(
    "initial, flux, heat",
    [("where(x < 2, 1, 0)", 0, 4), ("where(y < 0.45 and x < 2.1, 1, 0)", 0, 0.945), (0, BEAM, 1)],
)
def test_insulated_parts_settle_at_their_heat_over_their_capacity(
    write, solve, row, initial, flux, heat
):
    write("panel.toml", **HEAT, condense={"on": ["left", "right"], "modes": 4})
    analysis = {"type": "transient", "end": 60, "steps": 30, "initial": {"T": initial}}
    load = [{"on": "a.left", "flux": flux}]
    result = solve("", part=row("panel.toml", 2), analysis=analysis, load=load)
    assert result.evaluate("T", [[1, 0.5]]) == pytest.approx(heat / 8, rel=1e-4)


@pytest.mark.parametrize("nested", [False, True])
def test_parts_start_from_a_varying_initial_value_as_one_mesh_does(write, solve, whole, nested):
    body = {"model": {"physics": "heat", "element": "Q4"}, "material": [{"k": 1, "capacity": 1}]}
    start = {"T": "sin(5*x)*cos(7*y)"}
    outer = {"analysis": {"type": "transient", "end": 1, "steps": 20, "initial": start}}
    outer["output"] = [
        {"name": f"T{k}{step}", "value": "T", "at": [x, 0.3], "time": step / 20}
        for k, x in enumerate([0.7, 3.3])
        for step in (0, 1)
    ]
    write("panel.toml", **body)
    turned = {"name": "b", "case": "panel.toml", "rotate": 180, "translate": [4, 1]}
    parts = [{"name": "a", "case": "panel.toml"}, turned]
    if nested:
        write("pair.toml", "", part=parts, condense={"on": ["a.left", "b.left"]})
        parts = [{"name": "pair", "case": "pair.toml"}]
    expected = whole(2, **body, **outer).outputs
    assert solve("", part=parts, **outer).outputs == pytest.approx(expected, abs=1e-4)
