"""The outcomes of a sweep as flat rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.results import tabled
from mefisto.pipelines.workflows.sweep.convergence import richardson
from mefisto.pipelines.workflows.sweep.grid import Axes, Point, values_at
from mefisto.pipelines.workflows.sweep.points import Outcome

FINENESS = ("mesh.size", "mesh.subdivide")
ERROR = "error"


@dataclass(frozen=True)
class Table:
    axes: Axes
    outputs: list[str]  # the columns that hold the outputs' values
    rows: dict[Point, dict[str, Any]]  # each has every column, with None where it is empty

    def series(self, key: str) -> list[list[Point]]:
        """The points in groups that differ in this key alone."""
        axis = list(self.axes).index(key)
        groups: dict[Point, list[Point]] = {}
        for point in self.rows:
            groups.setdefault(point[:axis] + point[axis + 1 :], []).append(point)
        return list(groups.values())


def refining_key(axes: Axes) -> str | None:
    """That of the mesh's fineness, if one is swept; of two, the one with more values."""
    return max((k for k in axes if k in FINENESS), key=lambda k: len(axes[k]), default=None)


def table_of(axes: Axes, outcomes: Mapping[Point, Outcome]) -> Table:
    failed = any(outcome.error for outcome in outcomes.values())
    taken = {*axes, *([ERROR] if failed else [])}

    def entries(results: dict[str, Any], key: str, ending: str = "") -> dict[str, float]:
        return {
            column + ending: number
            for name in results.get(key, {})
            for column, number in _flat(
                f"output.{name}" if name in taken else name, tabled(results, name, key)
            )
        }

    values = {point: entries(each.results, "outputs") for point, each in outcomes.items()}
    errors = {point: entries(each.results, "errors", ".error") for point, each in outcomes.items()}
    outputs = list(dict.fromkeys(column for each in values.values() for column in each))
    key = refining_key(axes)
    endings = ("", ".rate", ".extrapolated") if key and len(axes[key]) > 2 else ("",)
    empty = dict.fromkeys(name + ending for name in outputs for ending in endings)
    empty |= dict.fromkeys(column for each in errors.values() for column in each)
    rows = {
        point: values_at(axes, point)
        | empty
        | errors[point]
        | values[point]
        | ({ERROR: each.error or None} if failed else {})
        for point, each in outcomes.items()
    }
    table = Table(axes, outputs, rows)
    if key and len(endings) > 1:
        _add_rates(table, key, outcomes)
    return table


def _flat(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for label, each in value.items():
            yield from _flat(f"{name}.{label}", each)
    elif isinstance(value, list):
        yield from _flat(name, dict(zip(("real", "imag"), value, strict=True)))
    else:
        yield name, value


def _add_rates(table: Table, key: str, outcomes: Mapping[Point, Outcome]) -> None:
    """Each row's come from itself and from the two rows before it that have the output."""
    nominal = all(isinstance(value, int | float) for value in table.axes[key])

    def size(point: Point) -> float:
        if nominal:
            return float(table.rows[point][key] ** (1 if key == "mesh.size" else -1))
        mesh = outcomes[point].results["mesh"]  # the values are expressions
        return float((mesh["triangles"] + mesh["quads"]) ** -0.5)

    for series in table.series(key):
        for name in table.outputs:
            points = [point for point in series if table.rows[point][name] is not None]
            for three in zip(points, points[1:], points[2:], strict=False):
                sizes = [size(point) for point in three]
                rate, limit = richardson(sizes, [table.rows[point][name] for point in three])
                table.rows[three[-1]] |= {f"{name}.rate": rate, f"{name}.extrapolated": limit}
