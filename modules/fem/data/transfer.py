"""Another case's field, at the points of any mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mefisto.interfaces.case.data import ComputedField, Datum
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import about, format_point
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import Bounds
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.data.by_cell import list_corners
from mefisto.modules.fem.data.ranges import CellRanges
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.search.bulk_locate import BulkLocator


class TransferredField:
    """Another case's field, as a function of x and y that expressions may call.

    A call returns the values, or their derivative by the arguments `by`, and an error message that
    is empty unless a point lies outside that case's mesh.
    """

    def __init__(self, datum: Datum, computed: ComputedField) -> None:
        self.key, self.label, self.computed = datum.key, datum.label, computed
        self._last: tuple[Array, Array, Array] | None = None  # points, their cells and places there

    @cached_property
    def _fields(self) -> Fields:
        """The first state of the other case's solution."""
        computed = self.computed
        space = Space(computed.mesh, computed.points, computed.basis)
        return Fields(space, computed.outputs, computed.solution, computed.solution.states()[0])

    @cached_property
    def _finder(self) -> BulkLocator:
        """The search structure that locates points in the other mesh."""
        return BulkLocator(self._fields.space.cells)

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(float, copy=False)
        flat, fields, last = points.reshape(-1, 2), self._fields, self._last
        if last is None or not np.array_equal(last[0], flat):  # each term asks for the same points
            last = self._last = (flat, *self._finder.find(flat))
        _, cells, reference = last
        inside = np.flatnonzero(cells >= 0)
        sites = IntegrationDomain(cells[inside], reference=reference[inside])
        expression, values = self._derive(by), np.full(len(flat), np.nan)
        with about(self.label):
            for resolved, members in fields.resolve_by_region(expression, sites):
                for sample, chosen in iterate_chunks(fields.space, sites.select(members)):
                    at_points = fields.evaluate_on(sample, resolved)[:, 0]
                    values = values.astype(np.result_type(values, at_points), copy=False)
                    values[inside[members][chosen]] = at_points
        error = ""
        if len(inside) < len(flat):
            lost = format_point(flat[cells.argmin()])
            error = f"{self.label} has no value at {lost}: that is outside its mesh."
        return values.reshape(points.shape[:-1]), error

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Estimate the field's range over boxes, from its values in the cells that they meet."""
        return self._ranges.bound(ranges, by, self._sample_cells)

    @cached_property
    def _ranges(self) -> CellRanges:
        """The field's extremes, by place."""
        return CellRanges(list_corners(self.computed.mesh))

    def _sample_cells(self, by: tuple[int, ...]) -> Array:
        """Find the least and the greatest value (cells, 2) at a few points of each cell."""
        fields, sites = self._fields, IntegrationDomain(np.arange(len(self.computed.mesh.cells)))
        extremes = np.zeros((len(sites.cells), 2))
        with about(self.label):
            for resolved, members in fields.resolve_by_region(self._derive(by), sites):
                for sample, _ in iterate_chunks(fields.space, sites.select(members)):
                    sample.reference = quadrature.cell_rule(sample.batch.shape, 2)[0]
                    values = fields.evaluate_on(sample, resolved)
                    values = abs(values) if np.iscomplexobj(values) else values
                    extremes[sample.cells] = np.column_stack([values.min(1), values.max(1)])
        return extremes

    def _derive(self, by: tuple[int, ...]) -> tree.Expr:
        """Write the field's derivative by some of x and y."""
        expression = parse(self.computed.expression)
        for index in by:
            expression = tree.apply(("dx", "dy")[index], expression)
        return expression
