import copy
import random
import tomllib
from contextlib import nullcontext
from pathlib import Path

import pytest

from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import decode_text
from mefisto.modules.stages.case import case
from mefisto.modules.stages.case.read.documents import apply_settings, parse_toml
from mefisto.pipelines.workflows.read_case import build_case
from mefisto.pipelines.workflows.show import read_examples

WALL = """
[parameters]
k = 2
power = "4*k"
[mesh]
rectangle = [0, 0, 1, 1]
divisions = [2, 2]
[model]
physics = "heat"
[[material]]
k = "k"
[[fix]]
on = "left"
T = 0
[[load]]
source = "power"
[[load]]
on = "right"
h = 3
ambient = 5
[[output]]
name = "mid"
value = "T"
at = [0.5, 0.5]
"""


def sections(text):
    return {
        kind[5:]: content_key(each)
        for kind, each in case(parse_toml(text), Path()).sections().items()
    }


@pytest.mark.parametrize(
    "old, new, changed",
    [
        ('"power"\n', "7\n", {"linear", "outputs"}),
        ("T = 0", "T = 1", {"values"}),
        ('on = "left"', 'on = "top"', {"conditions"}),
        ("ambient = 5", "ambient = 6", {"linear", "outputs"}),
        ("h = 3", "h = 4", {"bilinear", "linear", "outputs"}),
        ('k = "k"', "k = 5", {"bilinear", "outputs"}),
        ('k = "k"', 'k = "k"\ncapacity = 9', {"outputs"}),
        ("[2, 2]", "[2, 3]", {"geometry"}),
        ("[mesh]", "# a remark\n[mesh]", set()),
    ],
)
def test_an_edit_changes_only_the_sections_that_it_bears_on(old, new, changed):
    before, after = sections(WALL), sections(WALL.replace(old, new))
    assert {name for name in before if before[name] != after[name]} == changed


@pytest.mark.parametrize(
    "old, new, says",
    [
        ("divisions", "divisons", 'Did you mean "divisions"'),
        ('k = "k"', "kk = 1", r'\[\[material\]\] 1: "kk" is no key'),
        ("[[material]]", "[material]", "double brackets"),
        ("[model]", "[[model]]", "single brackets"),
        ('"heat"', '"haet"', 'Did you mean "heat"'),
        ('"heat"', "“heat”", "straight quotes"),
        ("h = 3", "h = 3,5", "not a comma"),
        ("h = 3", "h = true", "must be a number"),
        ("h = 3", "h = nan", "h: the value is not finite"),
        ("h = 3", "", "ambient has no effect without h"),
        ("h = 3", 'h = 3\ncase = "a"', "takes no case"),
        ('source = "power"', "flux = 1", "flux acts `on` edges"),
        ('source = "power"', 'source = "nx"', "only `on` edges"),
        ('source = "power"', 'source = "T"', "no field exists here"),
        ('source = "power"', 'source = "powr"', 'Did you mean "power"'),
        ("k = 2", 'k = "power"', "in a circle"),
        ("k = 2", "k = 2\nT = 1", "is an unknown"),
        ("k = 2", "k = 2\nsin = 1", "already has a meaning"),
        ("[2, 2]", "[2, 2.5]", "whole number"),
        ("[2, 2]", "[2, 2]\nsize = 1", "both rectangle and size"),
        ("T = 0", "t = 0", 'Did you mean "T"'),
        ("T = 0", 'support = "clamped"', "no support"),
        ('name = "mid"', 'name = ""', r"\[\[output\]\] 1: its name is empty"),
        ('name = "mid"', 'name = " "', "its name is empty"),
        ("at = [0.5, 0.5]", "", "needs a point"),
        ("at = [0.5, 0.5]", "at = [0,5, 0,5]", "not a comma"),
        ('value = "T"', 'value = "T"\ncase = "wind"', "no load case"),
        ("[mesh]", '[solver]\nmethod = "./mine.py"\n[mesh]', "command line"),
        ("[mesh]", '[[term]]\nstiffness = "T^2*test(T)"\n[mesh]', "not linear"),
        ("[mesh]", '[[term]]\nstiffness = "test(T)"\n[mesh]', "is a load"),
        ("[mesh]", '[[term]]\nload = "T*test(T)"\n[mesh]', "hold no unknown"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(old, new, says):
    assert old in WALL
    with pytest.raises(BadInput, match=says):
        sections(WALL.replace(old, new))


@pytest.mark.parametrize(
    "term, symmetric",
    [
        ("dx(T)*dy(test(T)) + dy(T)*dx(test(T))", True),
        ("(x + 1)*y*dx(T)*test(T) + (x*y + y)*T*dx(test(T))", True),
        ("dx(T)*test(T)", False),
        ("where(x > 1e9, 1, 0)*dx(T)*test(T)", False),
        ("(1 + 1e-9)*dx(T)*test(T) + T*dx(test(T))", False),
    ],
)
def test_symmetry_is_read_from_the_form(term, symmetric):
    document = parse_toml(f'{WALL}[[term]]\nstiffness = "{term}"')
    assert case(document, Path()).bilinear.symmetric is symmetric


def test_a_material_comes_before_a_parameter_only_if_the_case_gives_it(solve):
    text = WALL.replace('k = "k"', "k = 5").replace("k = 2", "k = 2\nkxy = 7")
    assert solve(text).evaluate("k + 10*kxy + 100*power", [0.5, 0.5]) == pytest.approx(5 + 70 + 800)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_means_the_same_however_it_was_saved(encoding):
    text = WALL.replace('"mid"', '"température"')
    assert sections(decode_text(text.replace("\n", "\r\n").encode(encoding))) == sections(text)


def test_settings_reach_parameters_tables_and_entries():
    settings = {
        "k": 9,
        "solver.method": "pcg",
        "material.k": 4,
        "load.2.h": 1,
        "output.mid.at": [0, 0],
    }
    changed = apply_settings(parse_toml(WALL), settings)
    assert (changed["parameters"]["k"], changed["solver"]) == (9, {"method": "pcg"})
    assert (changed["material"][0]["k"], changed["load"][1]["h"], changed["output"][0]["at"]) == (
        4,
        1,
        [0, 0],
    )
    for key, says in (
        ("powr", "no such parameter"),
        ("load.h", "which table"),
        ("load.0.h", "from 1"),
    ):
        with pytest.raises(BadInput, match=says):
            apply_settings(parse_toml(WALL), {key: 1})


def test_any_value_under_any_key_gives_a_case_or_a_refusal():
    choose, accepted = random.Random(1975), 0
    odd = [
        0,
        -1,
        1e308,
        10**400,
        float("nan"),
        True,
        "",
        "x",
        "1j",
        "nx",
        "1/0",
        "\0",
        [],
        {},
        [1, 2],
        [[1]],
        {"a": 1},
    ]
    documents = [tomllib.loads(text) for text in read_examples().values()]
    for _ in range(400):
        table = document = copy.deepcopy(choose.choice(documents))
        while True:
            key = choose.choice(list(table) if isinstance(table, dict) else range(len(table)))
            if not isinstance(table[key], dict | list) or not table[key] or choose.random() < 0.1:
                break
            table = table[key]
        table[key] = choose.choice(odd)
        try:
            case(document, Path())
            accepted += 1
        except BadInput:
            pass
    assert 20 < accepted < 350


@pytest.mark.parametrize(
    "more, says",
    [
        ('[[term]]\nwhere = "x > 0.5"\nload = "source*test(T)"', "own place or case"),
        ('[[term]]\non = "top"\nstiffness = "h*T*test(T)"', "own place or case"),
        ('[[term]]\ncase = "wind"\nload = "source*test(T)"', "own place or case"),
        ('[[term]]\ncase = ""\nload = "test(T)"', "cannot be empty"),
        ('[[term]]\nload = "test(T) + test(power)"', r"test\(power\). holds no unknown"),
        ('[[output]]\nname = "in"\nintegral = "source"', "source is a load's key"),
        (
            '[[output]]\nname = "pi"\nformula = "mid"\n[[output]]\nname = "b"\nformula = "2*pi"',
            "the number or an output",
        ),
    ],
)
def test_what_would_be_ignored_or_misread_is_refused(more, says):
    with pytest.raises(BadInput, match=says):
        sections(WALL + more)


@pytest.mark.parametrize(
    "more, settings, says",
    [
        ('[[term]]\nload = "(1 + flux)*test(T)"', {}, "would be left out too"),
        ("[[load]]\nq = 1", {"model.load": {"q": ["in"]}}, "gives q to no effect"),
        ("", {"parameters.powr": 1}, 'does not use. Did you mean "power"'),
        ("", {"parameters.divisions": 1}, "does not use"),
        ('[[load]]\non = "right"\nh = 5', {}, "h needs ambient. If that is 0, say ambient = 0"),
        ('[[load]]\nsource = "30 W/m^3"', {}, '"W/m\\^3" after a number. If that is a unit'),
        ('[[load]]\nsource = "2.1e5MPa"', {}, '"MPa" after a number'),
        ('[[load]]\nsource = "20 °C"', {}, '"°C" after a number'),
        ('[[load]]\nsource = "2*(5 [kN])"', {}, "is a unit"),
        ('[[load]]\nsource = "2x"', {}, "is not an expression"),
        ('[[load]]\nsource = "1e5*(x"', {}, "is not an expression"),
        ('[[term]]\nload = "0*q*test(T)"\n[[load]]\nq = 1', {"model.load": {"q": ["in"]}}, None),
        ('[[term]]\nload = "flux*test(T)"', {}, None),
        ('[[term]]\non = "right"\nstiffness = "h*T*test(T)"', {}, None),
        ("", {"parameters.more": 1, "power": "2*more"}, None),
    ],
)
def test_a_slip_that_would_change_a_number_is_refused(more, settings, says):
    refusal = pytest.raises(BadInput, match=says) if says else nullcontext()
    with refusal:
        held = build_case(parse_toml(WALL + more), Path(), "", settings)
        assert not held.origin.warnings


def test_a_parameter_named_time_is_ambiguous_in_a_transient_that_uses_it():
    transient = {"parameters.time": 1, "material.capacity": 1, "analysis.type": "transient"}
    document = apply_settings(
        parse_toml(WALL), transient | {"analysis.end": 1, "analysis.steps": 2}
    )
    assert case(document, Path()).linear.stations is None
    with pytest.raises(BadInput, match="time could be the parameter"):
        case(apply_settings(document, {"power": "3*time"}), Path())


def test_a_gradient_may_be_scaled_by_zero():
    term = '[[term]]\nstiffness = "dot((k - 2)*grad(test(T)), 0*grad(T))"'
    assert sections(WALL + term) == sections(WALL)


def test_a_setting_cannot_choose_among_tables_of_one_name():
    with pytest.raises(BadInput, match="tables 1, 3 all have the name"):
        apply_settings({"curve": [{"name": name} for name in "aba"]}, {"curve.a.size": 1})
