"""The outcomes of a sweep as flat rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.results import output_table
from mefisto.pipelines.workflows.sweep.convergence import richardson_extrapolate
from mefisto.pipelines.workflows.sweep.grid import GridPoint, SweepAxes, values_at
from mefisto.pipelines.workflows.sweep.points import PointOutcome

MESH_SIZE_KEYS = ("mesh.size", "mesh.subdivide")
ERROR = "error"


@dataclass(frozen=True)
class SweepTable:
    """A sweep's results, with a row for each point."""

    axes: SweepAxes
    outputs: list[str]  # the columns that hold the outputs' values
    rows: dict[GridPoint, dict[str, Any]]  # each has every column, with None where it is empty

    def series(self, key: str) -> list[list[GridPoint]]:
        """Group the points that differ in this key alone."""
        axis = list(self.axes).index(key)
        groups: dict[GridPoint, list[GridPoint]] = {}
        for point in self.rows:
            groups.setdefault(point[:axis] + point[axis + 1 :], []).append(point)
        return list(groups.values())


def refining_key(axes: SweepAxes) -> str | None:
    """Find the swept key that sets the mesh's fineness; of two, the one with more values."""
    return max((k for k in axes if k in MESH_SIZE_KEYS), key=lambda k: len(axes[k]), default=None)


def tabulate_outcomes(axes: SweepAxes, outcomes: Mapping[GridPoint, PointOutcome]) -> SweepTable:
    """Tabulate the outcomes, with convergence rates if three or more meshes were swept."""
    failed = any(outcome.error for outcome in outcomes.values())
    taken = {*axes, *([ERROR] if failed else [])}

    def entries(results: dict[str, Any], key: str, ending: str = "") -> dict[str, float]:
        return {
            column + ending: number
            for name in results.get(key, {})
            for column, number in _flatten(
                f"output.{name}" if name in taken else name, output_table(results, name, key)
            )
        }

    values = {point: entries(outcome.results, "outputs") for point, outcome in outcomes.items()}
    errors = {
        point: entries(outcome.results, "errors", ".error") for point, outcome in outcomes.items()
    }
    outputs = list(dict.fromkeys(column for row in values.values() for column in row))
    key = refining_key(axes)
    endings = ("", ".rate", ".extrapolated") if key and len(axes[key]) > 2 else ("",)
    empty = dict.fromkeys(name + ending for name in outputs for ending in endings)
    empty |= dict.fromkeys(column for row in errors.values() for column in row)
    rows = {
        point: values_at(axes, point)
        | empty
        | errors[point]
        | values[point]
        | ({ERROR: outcome.error or None} if failed else {})
        for point, outcome in outcomes.items()
    }
    table = SweepTable(axes, outputs, rows)
    if key and len(endings) > 1:
        _add_rates(table, key, outcomes)
    return table


def _flatten(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """Yield (column, number) for a nested value. A complex one has `.real` and `.imag` columns."""
    if isinstance(value, dict):
        for label, item in value.items():
            yield from _flatten(f"{name}.{label}", item)
    elif isinstance(value, list):
        yield from _flatten(name, dict(zip(("real", "imag"), value, strict=True)))
    else:
        yield name, value


def _add_rates(table: SweepTable, key: str, outcomes: Mapping[GridPoint, PointOutcome]) -> None:
    """Add each output's convergence rate and Richardson extrapolation to the rows.

    A row's come from itself and from the two rows before it that have the output.
    """
    nominal = all(isinstance(value, int | float) for value in table.axes[key])

    def size(point: GridPoint) -> float:
        if nominal:
            return float(table.rows[point][key] ** (1 if key == "mesh.size" else -1))
        mesh = outcomes[point].results["mesh"]  # the values are expressions
        return float((mesh["triangles"] + mesh["quads"]) ** -0.5)

    for series in table.series(key):
        for name in table.outputs:
            points = [point for point in series if table.rows[point][name] is not None]
            for three in zip(points, points[1:], points[2:], strict=False):
                sizes = [size(point) for point in three]
                rate, limit = richardson_extrapolate(
                    sizes, [table.rows[point][name] for point in three]
                )
                table.rows[three[-1]] |= {f"{name}.rate": rate, f"{name}.extrapolated": limit}
