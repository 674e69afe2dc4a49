"""Arrays by cell, functions and other results as coefficients."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mefisto

SLAB = {
    "parameters": {"k0": 1, "hot": 100},
    "mesh": {"rectangle": [0, 0, 2, 1], "divisions": [4, 2]},
    "model": {"physics": "heat"},
    "material": [{"k": "k0"}],
    "fix": [{"on": "left", "T": "hot"}, {"on": "right", "T": 0}],
    "output": [
        {"name": "flow", "reaction": "T", "on": "left"},
        {"name": "most", "max": "qx"},
        {"name": "least", "min": "qx"},
        {"name": "beside", "integral": "qx", "on": "top"},
    ],
}
SERIES = {"flow": 100, "most": 100, "least": 100, "beside": 200}  # 100/(0.5/1 + 1.5/3)


def layers(mesh):
    return np.where(mesh.vertices[mesh.cells[:, :3], 0].mean(axis=1) < 0.5, 1.0, 3.0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mesh": SLAB["mesh"] | {"subdivide": 3, "cell": "quad"}},
        {"material": [{"k": "k0"}, {"where": "(x - 1.3)^2 + (y - 0.5)^2 < 0.1", "k": "k0"}]},
        {"adapt": {"tolerance": 1e-4, "outputs": ["flow"]}},
    ],
    ids=["plain", "subdivided", "cut", "adapted"],
)
def test_layers_in_series_pass_one_flux_right_up_to_their_joint(changes):
    model = mefisto.Model(SLAB | changes)
    result = model.solve(data={"k0": layers(model.mesh)})
    assert result.outputs == pytest.approx(SERIES, rel=1e-6)
    assert result.evaluate("qx", [[0.5, 0.5], [0.5, 0.3]]) == pytest.approx([100, 100])


def test_a_new_array_does_not_read_the_case_again_and_is_still_checked():
    model = mefisto.Model(SLAB)
    results = [model.solve(data={"k0": gain * layers(model.mesh)}) for gain in (1, 2, 3, 4)]
    for gain, result in enumerate(results, 1):
        assert result.outputs == pytest.approx({name: gain * q for name, q in SERIES.items()})
        assert result.evaluate("k", [0.2, 0.2]) == gain
    assert results[-1].results["stages"][0]["reused"]
    with pytest.raises(mefisto.MefistoError, match="requires k > 0"):
        model.solve(data={"k0": layers(model.mesh) - 2})


def test_an_array_cannot_shape_the_mesh():
    case = SLAB | {"material": [{"k": 1}, {"where": "mask > 0", "k": 2}]}
    with pytest.raises(mefisto.MefistoError, match="cannot shape the mesh"):
        mefisto.run(case, data={"mask": np.arange(16) % 2})


def test_the_error_of_a_layered_slab_is_estimated_and_its_flux_is_drawn():
    data = {"k0": layers(mefisto.Model(SLAB).mesh)}
    result = mefisto.run(SLAB, data=data, errors=True)
    assert result.errors["flow"] < 1e-6
    ax = Figure().add_subplot()
    assert result.plot("isovalues", value="k", ax=ax) is ax.figure and ax.has_data()


def test_an_array_may_be_a_load_or_a_fixed_value():
    values = layers(mefisto.Model(SLAB).mesh)
    case = SLAB | {"load": [{"source": "q"}], "fix": SLAB["fix"][:1]}
    result = mefisto.run(case, data={"q": values, "hot": 7 * values})
    assert result.outputs["flow"] == pytest.approx(-5)
    assert result.evaluate("T", [0, 0.4]) == pytest.approx(7)


@pytest.mark.parametrize(
    "function, formula",
    [
        (lambda x, y: 1 + x * y, "1 + x*y"),
        (lambda x, y: np.exp(np.sin(3 * x)), "exp(sin(3*x))"),
        (lambda x, y: 5, "5"),
    ],
)
def test_a_function_gives_what_its_formula_gives_with_the_same_error(function, formula):
    fine = {"mesh.divisions": [12, 4]}
    ours = mefisto.run(SLAB, fine, data={"k0": function}, errors=True)
    theirs = mefisto.run(SLAB, fine | {"k0": formula}, errors=True)
    assert ours.outputs == pytest.approx(theirs.outputs, rel=1e-4)
    assert ours.errors["flow"] == pytest.approx(theirs.errors["flow"], rel=0.2, abs=1e-6)
    slopes = [result.evaluate("dx(k)", [[0, 0], [1, 0.7]]) for result in (ours, theirs)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-3, abs=1e-4)


def test_a_source_that_jumps_within_cells_brings_its_true_total():
    case = SLAB | {"load": [{"source": "q"}], "fix": SLAB["fix"][:1]}
    result = mefisto.run(case, data={"q": lambda x, y: np.hypot(x - 1.1, y - 0.4) < 0.3})
    assert result.outputs["flow"] == pytest.approx(-np.pi * 0.09, rel=1e-3)


def test_a_result_keeps_the_values_that_its_function_gave():
    slope = [1.0]
    model = mefisto.Model(SLAB, data={"k0": lambda x, y: 1 + slope[0] * x**2})
    first = model.solve()
    slope[0] = 3.0
    assert model.solve().evaluate("k", [1.3, 0.2]) == pytest.approx(1 + 3 * 1.69)
    assert first.evaluate("k", [1.3, 0.2]) == pytest.approx(1 + 1.69)


def test_a_field_that_feeds_another_solve_keeps_its_own_data_and_parameters():
    model = mefisto.Model(SLAB)
    data = {"k0": layers(model.mesh)}
    feeding = [model.solve({"hot": hot}, data=data) for hot in (10, 20, 30)][1]
    fed = model.solve({"hot": 50}, data={"k0": (feeding, "qx/hot + 2")})
    assert fed.outputs["flow"] == pytest.approx(3 * 50 / 2)


@pytest.mark.parametrize(
    "data, words",
    [
        ({"k0": np.ones(15)}, "15 values, and the mesh has 16 cells"),
        ({"k0": np.r_[np.ones(15), np.inf]}, "cell 15 is not finite"),
        ({"k0": np.r_[np.ones(15), -1]}, "requires k > 0"),
        ({"k0": lambda x, y: x - 1}, "requires k > 0"),
        ({"k0": lambda x, y: [1, 2]}, "a real number for each point"),
        ({"k0": lambda x: x}, "TypeError"),
        ({"k0": np.ones((16, 2))}, "give an array"),
        ({"k0": "1 + x"}, "give an array"),
        ({"hott": 3}, "does not use"),
        ({"x": 3}, "already has a meaning"),
    ],
)
def test_faulty_data_are_refused_by_name(data, words):
    with pytest.raises(mefisto.MefistoError, match=words) as fault:
        mefisto.Model(SLAB).solve(data=data)
    assert fault.value.status == 2


def test_a_plate_with_a_step_in_an_array_of_thickness_converges_as_with_a_formula():
    plate = {
        "parameters": {"t": "where(x < 0.5, 0.1, 0.2)"},
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [8, 8]},
        "model": {"physics": "plate"},
        "material": [{"E": 1e3, "nu": 0.3, "thickness": "t"}],
        "fix": [{"on": "boundary", "support": "clamped"}],
        "load": [{"pressure": 1}],
        "output": [{"name": "w", "value": "w", "at": [0.25, 0.5]}],
    }
    model = mefisto.Model(plate)
    stepped = model.solve(data={"t": 0.05 * layers(model.mesh) + 0.05})
    assert stepped.outputs == pytest.approx(model.solve().outputs, rel=5e-5)


def test_a_datum_may_stand_in_an_axisymmetric_term():
    case = {
        "mesh": {"rectangle": [1, 0, 2, 1], "divisions": [2, 2]},
        "model": {"physics": "magnetostatic-axisymmetric"},
        "material": [{"mu": 1}],
        "term": [{"stiffness": "c*A*test(A)"}],
        "fix": [{"on": "boundary", "A": 1}],
        "output": [{"name": "sum", "integral": "A"}],
    }
    by_cell, constant = (mefisto.run(case, data={"c": c}) for c in (np.full(8, 3), 3))
    assert by_cell.outputs == pytest.approx(constant.outputs)


STRETCHED = {
    "parameters": {"mu": 1},
    "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [6, 6]},
    "model": {"physics": "stokes"},
    "material": [{"viscosity": "mu"}],
    "fix": [{"on": "boundary", "ux": "x", "uy": "-y"}],
    "output": [{"name": "off", "max": "abs(ux - x) + abs(uy + y)"}, {"name": "p", "max": "p"}],
}


@pytest.mark.parametrize("errors", [False, True])
@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_the_pressure_jumps_by_twice_the_step_in_an_array_of_viscosity(cell, errors):
    model = mefisto.Model(STRETCHED, {"mesh.cell": cell})
    y = model.mesh.vertices[model.mesh.cells[:, :3], 1].mean(axis=1)
    for level in 1 / 2, 1 / 3, 2 / 3:  # the mean pressure is zero
        result = model.solve(data={"mu": np.where(y > level, 10, 1)}, errors=errors)
        assert result.outputs == pytest.approx({"off": 0, "p": 18 * (1 - level)}, abs=1e-9)


@pytest.mark.parametrize(
    "changes",
    [{}, {"mesh.cell": "quad"}, {"model.element": {"ux": "mini", "uy": "mini", "p": "P1"}}],
)
def test_a_viscosity_that_differs_in_every_cell_leaves_the_pressure_stable(changes):
    model = mefisto.Model(STRETCHED, changes)
    noise = np.random.default_rng(0).uniform(0, 1e-4, len(model.mesh.cells))
    assert model.solve(data={"mu": 1 + noise}).outputs == pytest.approx(
        {"off": 0, "p": 0}, abs=5e-3
    )


@pytest.mark.parametrize("update", ["1 + T/100", "(k + 1 + T/100)/2"])
def test_a_fixed_point_loop_reaches_kirchhoffs_flux_and_lets_go_of_its_past(update):
    model = mefisto.Model(SLAB, {"mesh.divisions": [8, 1]})
    result = model.solve()
    for count in range(40):
        result = model.solve(data={"k0": (result, update)})
        if count == 3:
            (early,) = map(weakref.ref, result._runner.inputs.functions.values())
    gc.collect()
    assert early() is None
    assert result.outputs["flow"] == pytest.approx((100 + 50) / 2, rel=1e-5)  # ∫ k dT / length


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_a_field_that_is_handed_down_a_long_chain_keeps_its_values_and_slopes(cell):
    model = mefisto.Model(SLAB, {"mesh.cell": cell})
    result = model.solve({"k0": "1 + x^2*y + where(x > 1, 3, 0)"})
    for _ in range(6):
        result = model.solve(data={"k0": (result, "k")})
    values = [result.evaluate(text, [1.2, 0.3]) for text in ("k", "dx(k)", "dy(k)", "dxy(k)")]
    assert values == pytest.approx([4.432, 0.72, 1.44, 2.4])


def test_an_array_is_refused_inside_a_part_for_that_cause(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(
        'mesh = {rectangle = [0, 0, 2, 1], divisions = [4, 2]}\nmodel = {physics = "heat"}\n'
        'material = [{k = 1}]\ncondense = {on = ["left", "right"]}'
    )
    case = {"part": [{"name": "A", "case": "part.toml"}], "fix": [{"on": "A.left", "T": 1}]}
    model = mefisto.Model(case | {"output": [{"name": "sum", "integral": "a*T"}]}, data={"a": 1})
    with pytest.raises(mefisto.MefistoError, match="leave out the interiors of parts"):
        model.solve(data={"a": np.ones(len(model.mesh.cells))})
    assert model.solve(data={"a": lambda x, y: x}).outputs["sum"] == pytest.approx(2)


@pytest.mark.parametrize("key", ["k0", "parameters.k0"])
def test_a_setting_beats_default_data_and_clashes_with_those_of_its_call(key):
    model = mefisto.Model(SLAB, data={"k0": np.ones(16)})
    assert model.solve({key: 7}).outputs["flow"] == pytest.approx(350)
    with pytest.raises(mefisto.MefistoError, match="both give k0"):
        model.solve({key: 7}, data={"k0": 1})


@pytest.mark.parametrize(
    "k, equal",
    [("where(x > 0.7, k2, k0)", 1), ("1 + (k2 - 2)*(x > 0.7)", 2), ("1 + log(k2)*(x > 0.7)", 1)],
)
def test_a_switch_that_vanishes_cuts_no_cells_whatever_was_solved_before(k, equal):
    case = SLAB | {"parameters": SLAB["parameters"] | {"k2": equal}, "material": [{"k": k}]}
    model = mefisto.Model(case)
    cut = [model.solve({"k2": k2}) for k2 in (3, 4, 5)][-1]
    assert cut.results["stages"][0]["reused"] and len(cut.mesh.cells) > 16
    assert len(model.solve().mesh.cells) == 16


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.solve(data=np.ones(16)),
        lambda model: model.solve(set=[("k0", 2)]),
        lambda model: model.solve(set={1: 2}),
        lambda model: model.solve(method=3),
        lambda model: model.solve(data={"k0": np.ma.masked_greater(np.arange(1, 17), 3)}),
        lambda model: model.solve(data={"k0": []}),
        lambda model: model.solve().plot("mesh", ax=Figure()),
        lambda model: mefisto.Model(None),
        lambda model: mefisto.run(SLAB, out=3),
    ],
)
def test_an_argument_of_the_wrong_kind_is_bad_input(call):
    with pytest.raises(mefisto.MefistoError) as fault:
        call(mefisto.Model(SLAB))
    assert fault.value.status == 2
