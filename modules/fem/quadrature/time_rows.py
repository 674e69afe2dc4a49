"""Loads that tables make linear in time between their rows, and so need assembling there alone."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import find_data_function, is_data_call
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.data.tables import InterpolatedTable


def find_time_rows(node: Expr) -> Array | None:
    """Find the times between which an expression is linear in time, or None if there are none."""
    timed = [argument for argument in node.args if "time" in tree.names_in(argument)]
    if not timed:
        return np.empty(0)
    if is_data_call(node.op) and timed == [tree.name("time")]:
        table, by = find_data_function(node.op, len(node.args))
        if isinstance(table, InterpolatedTable) and table.is_grid and not by:
            return table.axes[node.args.index(timed[0])]
    if node.op == "+" or (node.op == "*" and len(timed) == 1):
        rows = [times for times in map(find_time_rows, timed) if times is not None]
        return np.concatenate(rows) if len(rows) == len(timed) else None
    return None


def interpolate_in_time(rows: Array, vectors: Array, times: Array) -> Array:
    """Interpolate vectors (rows, dofs) linearly between some rising times, into (times, dofs)."""
    before = np.searchsorted(rows[1:-1], times)
    shares = ((times - rows[before]) / np.diff(rows)[before])[:, None]
    return np.asarray((1 - shares) * vectors[before] + shares * vectors[before + 1])
