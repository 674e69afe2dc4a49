"""The sparsity pattern of the matrix, before and after renumbering."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.modules.plotting.figure import new_figure
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

SQUARES = 420  # along each side at most; one is inked if it holds any entry


def matrix(scene: Scene, options: Options) -> Figure:
    """Draw the sparsity pattern in the order of the points, and in that of the equations."""
    numbering = scene.product(Numbering)
    count = numbering.equations
    if not count:
        raise BadInput("every unknown is fixed, so there is no matrix to draw.")
    figure = new_figure(8.6, 4.9, f"Non-zero entries of the matrix of {count:,} equations")
    by_points = np.argsort(np.argsort(numbering.equation_dof, kind="stable"))
    orders = {"In the order of the points": by_points}
    orders[f"Renumbered: {numbering.ordering}"] = np.arange(count)
    for axes, (words, numbers) in zip(figure.subplots(1, 2), orders.items(), strict=True):
        image, width = _bin_pattern(numbering.pattern, numbers)
        palette = ListedColormap(["white", "#1f4e8c"])
        edges = (-0.5, count - 0.5, count - 0.5, -0.5)
        axes.imshow(image, cmap=palette, vmin=0, vmax=1, extent=edges, interpolation="nearest")
        axes.set_title(words, fontsize=10)
        axes.set_xlabel(f"entries reach {width:,} from the diagonal")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return figure


def _bin_pattern(pattern: BlockPattern, numbers: Array) -> tuple[Array, int]:
    """Mark the squares of the picture that hold an entry, and measure the half-bandwidth."""
    count, width = len(numbers), 0
    size = min(count, SQUARES)
    squares = np.append(numbers * size // count, size)  # the last serves -1, no equation
    image = np.zeros((size + 1, size + 1), bool)
    for group in pattern.groups:
        blocks = squares[group]
        for column in blocks.T:
            image[column[:, None], blocks] = True
        first = np.append(numbers, count)[group].min(axis=1)
        width = max(width, (np.append(numbers, -1)[group].max(axis=1) - first).max(initial=0))
    return image[:-1, :-1], int(width)
