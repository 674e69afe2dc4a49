"""The editor's window: the mouse makes the edits, and cells are coloured by their least angle."""

from collections.abc import Callable
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.widgets import Button

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, MefistoError
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.topology import next_corners
from mefisto.modules.geometry.validity import as_complex, min_angles
from mefisto.modules.meshing.editing.edits import Edit, Move, Split, Swap, apply_edits

REACH = 8  # pixels: how near the mouse must be to a vertex or a side
CHORDS = 12  # draw a curved side
HELP = "Drag a vertex; click a diagonal to swap it; right-click a cell to split it; scroll zooms"
LEFT, RIGHT = 1, 3


def open_window(mesh: Mesh, title: str, save: Callable[[Mesh], None]) -> "Editor":
    """Open the mesh editor, and return it once the user has closed its window."""
    from matplotlib import pyplot

    # The key s saves the mesh here, not a picture; the others would make an axis logarithmic.
    with pyplot.rc_context({"keymap.save": [], "keymap.xscale": [], "keymap.yscale": []}):
        try:
            figure = pyplot.figure(title, figsize=(10, 7.5))
        except (ImportError, RuntimeError):
            figure = None
        if figure is None or not figure.canvas.required_interactive_framework:
            raise BadInput(
                "no window can be opened: there is no display, or Python has neither Tk nor Qt. "
                "Give the edits as --move VERTEX=X,Y, --swap VERTEX,VERTEX and --split CELL."
            )
        editor = Editor(figure, mesh, save)
        pyplot.show(block=True)
    return editor


class Editor:
    """An interactive mesh editor on a matplotlib figure, with a history for undoing."""

    def __init__(self, figure: Figure, mesh: Mesh, save: Callable[[Mesh], None]) -> None:
        self.figure, self._save = figure, save
        self.history, self.saved = [mesh], list[Mesh]()
        self._held: int | None = None  # the vertex being dragged
        self._dragged, self._refusal = mesh, ""
        self._background: Any = None

        self.axes = figure.add_axes((0.07, 0.17, 0.8, 0.76))
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.update_datalim(mesh.vertices)
        self.axes.autoscale_view()
        style: dict[str, Any] = {"cmap": "RdYlBu", "norm": Normalize(0, 60), "edgecolor": "0.15"}
        self.cells = PolyCollection([], linewidth=0.6, **style)
        self._fan = PolyCollection([], linewidth=1.2, animated=True, **style)
        for collection in self.cells, self._fan:
            self.axes.add_collection(collection, autolim=False)
        bar = figure.add_axes((0.9, 0.17, 0.025, 0.76))
        figure.colorbar(self.cells, bar, label="least angle of the cell, degrees", extend="max")
        figure.text(0.07, 0.965, HELP, color="0.3")
        self.status = figure.text(0.07, 0.095, "", va="center", parse_math=False)
        self._facts = figure.text(0.07, 0.04, "", va="center")
        self.buttons = {
            name: Button(figure.add_axes((left, 0.015, 0.11, 0.05)), f"{name} ({name[0].lower()})")
            for name, left in (("Undo", 0.7), ("Save", 0.82))
        }
        self.buttons["Undo"].on_clicked(lambda event: self.undo())
        self.buttons["Save"].on_clicked(lambda event: self.save())
        figure.canvas.mpl_connect("button_press_event", self._press)
        figure.canvas.mpl_connect("motion_notify_event", self._drag)
        figure.canvas.mpl_connect("button_release_event", self._release)
        figure.canvas.mpl_connect("key_press_event", self._key)
        figure.canvas.mpl_connect("scroll_event", self._zoom)
        self._show("")

    @property
    def mesh(self) -> Mesh:
        """The mesh after the edits so far."""
        return self.history[-1]

    @property
    def unsaved(self) -> bool:
        """Whether the mesh has changed since it was opened or last saved."""
        return self.mesh is not (self.saved[-1] if self.saved else self.history[0])

    def undo(self) -> None:
        """Take back the last edit, if there is one."""
        if len(self.history) == 1:
            self._show("There is nothing to undo.")
            return
        self.history.pop()
        self._show("Undone.")

    def save(self) -> None:
        """Save the mesh, or show why that failed."""
        try:
            self._save(self.mesh)
        except MefistoError as error:
            self._show(f"Not saved: {error}", refused=True)
            return
        self.saved.append(self.mesh)
        self._show("Saved.")

    def _apply(self, change: Edit) -> None:
        """Make an edit, or show why it is refused."""
        try:
            self.history.append(apply_edits(self.mesh, [change]))
        except BadInput as error:
            self._show(f"Refused {error}", refused=True)
            return
        self._show(f"Done: {change}.")

    def _press(self, event: Any) -> None:
        """Handle a mouse press: split a cell, pick up a vertex, or swap a diagonal."""
        if event.inaxes is not self.axes or self.figure.canvas.widgetlock.locked():
            return
        if self._held is not None:
            return
        mesh, point = self.mesh, complex(event.xdata, event.ydata)
        pixel = np.ptp(self.axes.get_xlim()) / self.axes.bbox.width
        distances = abs(as_complex(mesh.vertices) - point)
        if event.button == RIGHT and (cell := _find_cell_at(mesh, point)) is not None:
            self._apply(Split((cell,)))
        elif event.button == LEFT and distances.min() <= REACH * pixel:
            self._held, self._dragged, self._refusal = int(distances.argmin()), mesh, ""
            canvas: Any = self.figure.canvas
            self._background = (
                canvas.copy_from_bbox(self.axes.bbox) if canvas.supports_blit else None
            )
        elif event.button == LEFT and (ends := _find_side_near(mesh, point, REACH * pixel)):
            self._apply(Swap(ends))

    def _drag(self, event: Any) -> None:
        """Move the held vertex, which waits at its last valid place while a move is refused."""
        if self._held is None or event.inaxes is not self.axes:
            return
        try:
            self._dragged = apply_edits(self.mesh, [Move(self._held, (event.xdata, event.ydata))])
        except BadInput as error:
            self._refusal = str(error)
            return
        self._refusal = ""
        if self._background is not None:  # only the cells at the vertex are drawn again
            _paint(
                self._fan, self._dragged, find_cells_at_vertices(self.mesh, np.array([self._held]))
            )
            canvas: Any = self.figure.canvas
            canvas.restore_region(self._background)
            self.axes.draw_artist(self._fan)
            canvas.blit(self.axes.bbox)

    def _release(self, event: Any) -> None:
        """Drop the held vertex, and record its move unless it was refused."""
        if self._held is None or event.button != LEFT:
            return
        vertex = self._held
        if self._refusal:
            self._show(f"Refused {self._refusal}", refused=True)
            return
        if self._dragged is not self.mesh:
            self.history.append(self._dragged)
        x, y = self.mesh.vertices[vertex]
        self._show(f"Vertex {vertex} is at ({x:.8g}, {y:.8g}).")

    def _key(self, event: Any) -> None:
        """Handle the keys that undo and save."""
        if event.key in ("u", "ctrl+z", "cmd+z"):
            self.undo()
        elif event.key in ("s", "ctrl+s", "cmd+s"):
            self.save()

    def _zoom(self, event: Any) -> None:
        """Zoom about the mouse as its wheel turns."""
        if event.inaxes is self.axes and self._held is None:
            factor = 0.8**event.step
            mouse = np.array([[event.xdata], [event.ydata]])
            x, y = mouse + factor * (np.array([self.axes.get_xlim(), self.axes.get_ylim()]) - mouse)
            self.axes.set(xlim=x, ylim=y)
            self.figure.canvas.draw_idle()

    def _show(self, message: str, *, refused: bool = False) -> None:
        """Redraw the mesh and its statistics, with a message in the status line."""
        self._held, mesh = None, self.mesh
        least = _paint(self.cells, mesh, np.arange(len(mesh.cells))).min()
        self._facts.set_text(
            f"{len(mesh.vertices):,} vertices, {len(mesh.cells):,} cells, least angle {least:.1f}°"
            + ", not saved" * self.unsaved
        )
        self.status.set(text=fill(message, 115), color="firebrick" if refused else "black")
        self.figure.canvas.draw_idle()


def _paint(collection: PolyCollection, mesh: Mesh, cells: Array) -> Array:
    """Fill a collection with some cells, coloured by their least angles, and return those."""
    angles = min_angles(mesh.vertices, mesh.cells[cells])
    collection.set_verts(_trace_outlines(mesh, cells))
    collection.set_array(angles)
    return angles


def _side_vertices(mesh: Mesh, cells: Array) -> Array:
    """List the vertices (cells, 4, 2) of the cells' sides. A triangle has its first twice."""
    pairs = np.stack([mesh.cells[cells], next_corners(mesh.cells[cells])], axis=-1)
    return np.where(pairs < 0, pairs[:, :1], pairs)


def _trace_outlines(mesh: Mesh, cells: Array) -> list[Array]:
    """Trace each cell as a polygon, which follows its curved sides."""
    pairs = _side_vertices(mesh, cells)
    outlines = list(mesh.vertices[pairs[..., 0]])
    curved = np.flatnonzero((find_bends(mesh.bends, pairs) >= 0).any(axis=1))
    points = evaluate_sides(mesh, pairs[curved].reshape(-1, 2), np.arange(CHORDS) / CHORDS)
    for row, outline in zip(curved, points.reshape(-1, 4 * CHORDS, 2), strict=True):
        outlines[row] = outline[: CHORDS * (3 if mesh.cells[cells[row], 3] < 0 else 4)]
    return outlines


def _find_cell_at(mesh: Mesh, point: complex) -> int | None:
    """Find the cell that holds a point, if any."""
    corners = as_complex(mesh.vertices)[_side_vertices(mesh, np.arange(len(mesh.cells)))[..., 0]]
    sizes = abs(corners - corners[:, :1]).max(axis=1)
    near = np.flatnonzero(abs(corners[:, 0] - point) <= 2 * sizes)
    for cell, outline in zip(near.tolist(), _trace_outlines(mesh, near), strict=True):
        if Path(outline).contains_point((point.real, point.imag)):
            return int(cell)
    return None


def _find_side_near(mesh: Mesh, point: complex, reach: float) -> tuple[int, int] | None:
    """Find the vertices of the side nearest to a point, if it is within `reach`."""
    pairs = _side_vertices(mesh, np.arange(len(mesh.cells))).reshape(-1, 2)
    starts, ends = as_complex(mesh.vertices)[pairs.T]
    local = (point - starts) / (ends - starts)
    gaps = abs((local - local.real.clip(0, 1)) * (ends - starts))
    a, b = sorted(pairs[gaps.argmin()].tolist())
    return (a, b) if gaps.min() <= reach else None
