"""What a picture shows is read back from its pixels or its lines, and held against the solution."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.quiver import Quiver
from PIL import Image
from pytest import approx

from mefisto.interfaces.errors import BadInput

RING = """
mesh = { size = 0.5 }
curve = [
  { name = "bore", circle = { center = [0, 0], radius = 1 } },
  { name = "rim", circle = { center = [0, 0], radius = 2 }, segments = 12 },
]
model = { physics = "heat", element = "P3" }
material = [{ k = 1 }]
fix = [{ on = "bore", T = 0 }, { on = "rim", T = "log(2)" }]
"""
SLAB = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [2, 1] }
model = { physics = "heat" }
material = [{ k = 1 }, { where = "x > 1", k = 3 }]
fix = [{ on = "left", T = 0 }, { on = "right", T = 4 }]
"""
BAR = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [2, 1] }
model = { physics = "plane-stress" }
material = [{ E = 1000, nu = 0 }]
fix = [{ on = "left", support = "clamped" }]
load = [{ on = "right", fx = 1, case = "pull" }, { on = "right", fx = -2, case = "push" }]
"""
WHITE = (255, 255, 255)


def eye(figure):
    """The colour at a point of the domain."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]

    def colour(x, y):
        column, row = figure.axes[0].transData.transform((x, y)).astype(int)
        return tuple(pixels[row, column].tolist())

    return colour


def test_axes_are_equal_and_the_bar_names_its_value(solve):
    figure = solve(SLAB).plot(value="2*T")
    eye(figure)
    origin, unit = figure.axes[0].transData.transform([(0, 0), (1, 1)])
    assert unit[0] - origin[0] == approx(unit[1] - origin[1])
    labels = [each.get_xlabel() + each.get_ylabel() for each in figure.axes[1:]]
    assert labels == ["2*T  (from 0 to 8)"]


def test_curved_sides_are_drawn_curved(solve):
    colour = eye(solve(RING).plot(cells=False))
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 50))  # the chords pass at a radius of 1.93
    assert WHITE not in {colour(z.real, z.imag) for z in 1.965 * turns}
    assert {colour(z.real, z.imag) for z in [*(2.05 * turns), *(0.95 * turns)]} == {WHITE}


def test_a_field_is_sampled_inside_its_cells(solve):
    colour = eye(solve(SLAB).plot(value="sin(pi*x)*sin(pi*y)", levels=[-1, -0.5, 0.5, 1]))
    assert len({colour(0.45, 0.55), colour(0.1, 0.8), colour(1.45, 0.55)}) == 3


def test_a_jump_between_materials_stays_sharp(solve):
    colour = eye(solve(SLAB).plot(value="dx(T)", cells=False))
    assert colour(0.1, 0.5) == colour(0.98, 0.5) != colour(1.02, 0.5) == colour(1.9, 0.5)


def test_materials_are_outlined(solve):
    def is_dark(result):
        colour = eye(result.plot(value="1"))
        return min(sum(colour(x, 0.5)) for x in np.linspace(0.99, 1.01, 9)) < 0.7 * sum(
            colour(0.5, 0.5)
        )

    assert is_dark(solve(SLAB)) and not is_dark(solve(SLAB, material=[{"k": 1}]))


def test_a_history_has_plain_ticks_and_its_whole_label(solve):
    name = "the sway of the tip, halfway up its free end"
    result = solve(
        BAR,
        material=[{"E": 1000, "nu": 0, "rho": 1}],
        load=[{"on": "right", "fx": 1}],
        analysis={"type": "harmonic", "hertz": [1, 3.95, 6], "rayleigh": [0.01, 0]},
        output=[{"name": name, "value": "ux", "at": [2, 0.5]}],
    )
    figure = result.plot("history")
    eye(figure)
    axes = figure.axes[0]
    ticks = [float(each.get_text()) for each in axes.get_yticklabels()]
    assert axes.get_yscale() == "log" and ticks == approx(axes.get_yticks())
    assert axes.get_ylabel().split() == f"|{name}|".split()
    assert axes.yaxis.label.get_window_extent().height < axes.bbox.height


def test_a_line_follows_the_solution_and_breaks_at_a_hole(solve):
    figure = solve(RING).plot("line", from_=[-2, 0], to=[2, 0])
    distance, value = figure.axes[0].lines[0].get_data()
    radius = abs(np.asarray(distance) - 2)
    assert np.isnan(value[radius < 0.99]).all() and (radius < 0.99).any()
    assert value[radius > 1.01] == approx(np.log(radius[radius > 1.01]), abs=2e-3)


def test_a_line_along_a_group_has_its_length(solve):
    distance, value = solve(RING).plot("line", on="rim", value="x").axes[0].lines[0].get_data()
    assert np.nanmax(distance) == approx(4 * np.pi, rel=2e-3)
    assert (np.nanmin(value), np.nanmax(value)) == approx((-2, 2), abs=0.01)


def test_the_deformed_shape_is_that_of_the_load_case(solve):
    result = solve(BAR)
    pulled, pushed = (
        eye(result.plot("deformed", case=case, scale=100, cells=False)) for case in ("pull", "push")
    )
    assert pulled(2.17, 0.5) != WHITE == pulled(2.23, 0.5)
    assert pushed(1.57, 0.5) != WHITE == pushed(1.63, 0.5)


def test_arrows_point_down_the_gradient(solve):
    figure = solve(RING).plot("vectors")
    arrows = next(each for each in figure.axes[0].collections if hasattr(each, "U"))
    place, arrow = arrows.X + 1j * arrows.Y, arrows.U + 1j * arrows.V
    assert len(place) > 50 and np.angle(-arrow / place) == approx(0, abs=0.02)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"kind": "contour"}, "The kinds are: mesh, isovalues"),
        ({"file": "a.bmp"}, "The formats are: png, svg, pdf"),
        ({"case": "twist"}, "pull"),
        ({"kind": "line"}, "`from` and `to`"),
        ({"kind": "line", "from_": [5, 5], "to": [6, 6]}, "outside|domain"),
        ({"view": [0, 0]}, "no meaning for the kind isovalues"),
        ({"levels": [2, 1]}, "greater than the one before"),
    ],
)
def test_bad_options_are_refused(solve, keys, words):
    with pytest.raises(BadInput, match=words):
        solve(BAR).plot(**keys)


@pytest.mark.parametrize("suffix, head", [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_each_format_is_written_with_the_users_title_as_text(solve, tmp_path, suffix, head):
    path = tmp_path / f"a.{suffix}"
    solve(SLAB).plot(file=str(path), title=r"$\nosuch$ <script>")
    assert path.read_bytes().startswith(head) and b"<script>" not in path.read_bytes()


def test_run_draws_the_tables_and_only_inside_its_folder(shell):
    Path("a.toml").write_text(SLAB + 'plot = [{ file = "T.png", kind = "surface" }]')
    shell("mefisto run a.toml")
    assert len(Image.open("a.out/T.png").getcolors(10**6)) > 20
    Path("a.toml").write_text(SLAB + 'plot = [{ file = "../T.png" }]')
    assert "output folder" in shell("mefisto run a.toml", status=2).stderr
    assert not Path("T.png").exists()


def test_values_beyond_the_levels_have_colours_of_their_own(solve):
    colour = eye(solve(SLAB).plot(value="x", levels=[0.5, 1, 1.5], cells=False))
    assert len({colour(x, 0.5) for x in (0.25, 0.75, 1.25, 1.75)}) == 4


def test_a_force_that_varies_in_time_is_drawn_as_it_ends(solve, recwarn):
    result = solve(
        BAR,
        material=[{"E": 1, "nu": 0, "rho": 1}],
        load=[{"on": "right", "fy": "1 - 2*time"}],
        analysis={"type": "transient", "end": 1, "steps": 2},
    )
    (arrows,) = result.plot(kind="mesh").findobj(Quiver)
    assert (arrows.V < 0).all() and not arrows.U.any()
    assert not recwarn
