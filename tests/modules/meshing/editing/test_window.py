import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mefisto.interfaces.errors import BadInput
from mefisto.modules.meshing.editing.edits import Split, Swap, apply_edits
from mefisto.modules.plotting.editor_window import Editor


class User:
    """Sends the events that a window would."""

    def __init__(self, mesh, save=None):
        self.files = []
        self.canvas = FigureCanvasAgg(Figure((8, 6), dpi=60))
        self.editor = Editor(self.canvas.figure, mesh, save or self.files.append)

    def mouse(self, name, point, button=1, axes=None, **more):
        frame = axes.transAxes if axes else self.editor.axes.transData
        event = MouseEvent(f"{name}_event", self.canvas, *frame.transform(point), button, **more)
        self.canvas.callbacks.process(event.name, event)

    def drag(self, *points, **more):
        self.mouse("button_press", points[0], **more)
        for point in points[1:]:
            self.mouse("motion_notify", point, **more)
        self.mouse("button_release", points[-1], **more)

    def push(self, name):
        self.drag((0.5, 0.5), axes=self.editor.buttons[name].ax)

    def type(self, key):
        self.canvas.callbacks.process(
            "key_press_event", KeyEvent("key_press_event", self.canvas, key)
        )

    def colour(self, point):
        x, y = self.editor.axes.transData.transform(point).astype(int)
        return np.asarray(self.canvas.buffer_rgba())[-y, x, :3].astype(int)


def test_a_drag_is_one_edit_and_a_poor_cell_turns_red_during_it(square):
    user = User(square)
    red, _, blue = user.colour((1.9, 1.5))
    assert blue > red
    user.mouse("button_press", (1.02, 0.99))
    for point in (1.2, 1), (1.8, 1):
        user.mouse("motion_notify", point)
    red, _, blue = user.colour((1.93, 1.2))
    assert red > blue + 100
    user.mouse("button_release", (1.8, 1))
    assert user.editor.mesh.vertices[5] == pytest.approx([1.8, 1])
    assert user.editor.cells.get_array().min() < 12
    user.push("Undo")
    assert user.editor.mesh is square


def test_a_boundary_vertex_follows_its_circle(disc):
    user = User(disc)
    user.drag((0, 1), (0.3, 0.4))
    assert user.editor.mesh.vertices[2] == pytest.approx([0.6, 0.8], abs=1e-6)


def test_a_drag_that_ends_in_a_fold_changes_nothing(square):
    user = User(square)
    user.drag((1, 1), (1.2, 1), (2.5, 1.2))
    assert user.editor.mesh is square and "fold" in user.editor.status.get_text()


def test_clicks_swap_and_split_and_keys_undo_and_save(square):
    user = User(square)
    user.drag((1.5, 1.5))
    user.drag((0.7, 0.2), button=3)
    user.drag((2.7, 2.3))  # on nothing
    user.drag((1.5, 0))  # on the boundary
    assert "boundary" in user.editor.status.get_text() and user.editor.unsaved
    user.push("Save")
    for key in "u", "s", "ctrl+z", "u":
        user.type(key)
    both, swapped = user.files
    assert np.array_equal(both.cells, apply_edits(square, [Swap((5, 10)), Split((0,))]).cells)
    assert np.array_equal(swapped.cells, apply_edits(square, [Swap((5, 10))]).cells)
    assert user.editor.mesh is square and user.editor.unsaved


def test_a_click_between_a_chord_and_its_curve_finds_the_cell(disc):
    user = User(disc)
    user.drag((-0.65, 0.65), button=3)
    assert np.array_equal(user.editor.mesh.cells, apply_edits(disc, [Split((1,))]).cells)


def test_zooming_keeps_the_point_under_the_mouse(square):
    user = User(square)
    to_pixels = user.editor.axes.transData.transform
    before = to_pixels([(1, 2), (2, 2)])
    user.mouse("scroll", (1, 2), "up", step=2)
    after = to_pixels([(1, 2), (2, 2)])
    assert after[0] == pytest.approx(before[0], abs=1)
    assert after[1, 0] - after[0, 0] > 1.5 * (before[1, 0] - before[0, 0])


def test_a_file_that_cannot_be_written_loses_no_edit(square):
    def refuse(mesh):
        raise BadInput("$a^$ cannot be written.")

    user = User(square, refuse)
    user.drag((1.5, 1.5))
    user.push("Save")
    assert user.editor.unsaved and "cannot be written" in user.editor.status.get_text()
