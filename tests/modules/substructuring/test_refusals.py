import pytest

from mefisto import MefistoError

CLAMPED = [{"on": "a.left", "support": "clamped"}]


def placed(*moves):
    return [
        {"name": n, "case": "panel.toml", "translate": m} for n, m in zip("ab", moves, strict=False)
    ]


@pytest.mark.parametrize(
    "panel, outer, message",
    [
        ({}, {"part": placed([0, 0], [2, 0.1])}, "crack"),
        ({}, {"part": placed([0, 0], [2.0001, 0])}, "crack"),
        ({}, {"part": placed([0, 0], [0, 1])}, "crack"),
        ({}, {"part": placed([0, 0], [0.7, 0.2])}, "overlap"),
        ({}, {"part": placed([0, 0], [0, 0])}, "crack|overlap"),
        ({}, {"part": placed([0, 0], [3, 0])}, "free to slide"),
        ({}, {"part": placed([0, 0], [2, 1])}, "hinge"),
        (
            {"condense": {"on": "left", "at": [[2, 0], [2, 0.5], [2, 1]]}},
            {"part": placed([0, 0], [2, 0])},
            "not external in both",
        ),
        ({}, {"fix": [{"on": "a.top", "uy": 0}]}, '"a.top" is internal'),
        ({}, {"fix": [{"uy": 0}]}, "inside a part"),
        ({}, {"load": [{"on": "boundary", "fy": 1}]}, "internal"),
        ({}, {"load": [{"in": "a", "fy": 1}]}, "inside a part"),
        ({}, {"load": [{"at": [1, 0.5], "fy": 1}]}, "inside a part"),
        ({}, {"load": [{"at": [1.9, 0.5], "fy": 1}]}, "internal node"),
        ({}, {"term": [{"on": "a.right", "stiffness": "dx(ux)*test(ux)"}]}, "internal node"),
        ({}, {"relation": [{"terms": [{"value": "ux", "at": [1.9, 0.5]}]}]}, "internal node"),
        ({}, {"load": [{"fy": 1}]}, "own mesh, and there is none"),
        ({}, {"material": [{"E": 1}]}, "own mesh, and there is none"),
        ({}, {"model": {"physics": "heat"}}, "unknown to unknown"),
        ({}, {"model": {"physics": "axisymmetric"}}, "weight"),
        ({}, {"model": {"element": "Q1"}}, "same elements"),
        ({}, {"part": placed([0, 0]) * 2}, "two parts have this name"),
        ({"fix": [{"on": "left", "uy": 1}]}, {}, "conflict.*of a"),
        ({"condense": None}, {}, r"needs \[condense\]"),
        ({"condense": {"at": [[0.1, 0]]}}, {}, "no node at"),
        ({"condense": {"at": [[0, 0]]}}, {}, "still free to move"),
        ({"condense": {"on": "left", "modes": 99}}, {}, "condense.modes"),
        ({"load": [{"dT": 1, "follower": False}]}, {}, "no direction"),
        ({"part": [{"name": "x", "case": "panel.toml"}]}, {}, "part of itself"),
        (
            {"model": {"physics": "axisymmetric"}, "material": [{"E": 1, "nu": 0}]},
            {"part": placed([1, 0])},
            "along the axis",
        ),
    ],
)
def test_a_fault_is_named(write, solve, panel, outer, message):
    write("panel.toml", **panel)
    with pytest.raises(MefistoError, match=message):
        solve("", **({"part": placed([0, 0]), "fix": CLAMPED} | outer))


def test_a_macro_file_that_measures_from_the_origin_is_not_translated(write, solve, row, shell):
    write("panel.toml", model={"physics": "torsion"}, material=[{"G": 1}], load=[{"twist": 1}])
    fixes = [{"at": [0, 0], "warp": 0}]
    shell("mefisto condense panel.toml -o panel.npz")
    parts = [
        {"name": n, "macro": "panel.npz", "translate": [x, 0]} for n, x in (("a", 0), ("b", 2))
    ]
    assert not solve("", part=parts[:1], fix=fixes).warnings
    with pytest.raises(MefistoError, match='the part "b" measures from its own origin'):
        solve("", part=parts, fix=fixes)


def test_a_field_that_no_equation_shares_takes_the_outer_position(write, solve, row):
    model = {"physics": "seepage", "fields": {"lift": "head - x"}}
    write("panel.toml", model=model, material=[{"k": 1}])
    result = solve("", part=row("panel.toml", 2), fix=[{"on": "a.left", "head": 5}])
    assert result.evaluate("lift", [3, 0.5]) == pytest.approx(2)
