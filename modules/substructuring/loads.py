"""What the macro-elements add to an outer case's loads and initial values."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from mefisto.interfaces.case.part_metadata import PartMetadata
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, listing
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import names_in
from mefisto.modules.fem.interpolation import interpolate_formulas
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring.axes import Axes
from mefisto.modules.substructuring.coupling import make_part_space
from mefisto.modules.substructuring.external_only import require_no_internal_entries
from mefisto.modules.substructuring.initial_amplitudes import find_storage, fit_amplitudes
from mefisto.modules.substructuring.placed_parts import list_placed_parts


def add_part_loads(outer: Loads, space: Space, parts: Parts, formulas: Mapping[str, str]) -> Loads:
    """Add the parts' condensed loads and initial amplitudes to an outer case's loads.

    `formulas` are those of the initial values.
    """
    points = space.points
    for vectors in outer.values, *([outer.variation.patterns] if outer.variation else []):
        sizes = abs(vectors) / space.scale
        largest = sizes.max(axis=1, keepdims=True)
        require_no_internal_entries(points, np.arange(points.dofs), sizes, largest, "a load")
    part_loads = _assemble_part_loads(space.mesh, points, parts, outer.cases)
    initial = outer.initial
    if initial is not None:
        if names := {n for f in formulas.values() for n in names_in(parse(f))} - {"x", "y", "time"}:
            raise BadInput(f"analysis.initial cannot use {listing(sorted(names))} beside parts.")
        initial = _set_initial_amplitudes(space, parts, formulas, initial)
    return dataclasses.replace(
        outer,
        values=outer.values + part_loads[0] + part_loads[1],
        steady=part_loads[1:] + (0 if outer.steady is None else outer.steady),
        initial=initial,
    )


def _rotate_shares(turning: Array, axes: Axes) -> Array:
    """Rotate the three shares of a part's load (by 1, cos and sin) into the outer case's axes."""
    c, s = axes.turn
    return np.array([turning[0], c * turning[1] + s * turning[2], c * turning[2] - s * turning[1]])


def _assemble_part_loads(mesh: Mesh, points: Points, parts: Parts, cases: tuple[str, ...]) -> Array:
    """Assemble the parts' condensed loads (3, cases, dofs), in the shares of `Macro.turning`."""
    dtype = np.result_type(*(array for m in parts.macros for array in (m.turning, m.loads)))
    total = np.zeros((3, len(cases), points.dofs), dtype)
    for part, joint in zip(list_placed_parts(mesh, parts), points.joints, strict=True):
        turning, listed = part.macro.turning.astype(dtype), slice(len(part.macro.loads))
        turning[0, listed] = part.macro.loads - turning[1, listed]  # an edit of those counts
        shares = _rotate_shares(
            part.macro.load_case_weights(cases, parts.combinations) @ turning, part.axes
        )
        total[..., joint.dofs] += [share @ joint.turn.csr() for share in shares]
    return total


def _set_initial_amplitudes(
    space: Space, parts: Parts | None, formulas: Mapping[str, str], initial: Array
) -> Array:
    """Complete `initial`, given on the cells' dofs, in place for the parts, and return it.

    It gains the parts' copies of those dofs, and the amplitudes with which their modes make up the
    rest of these formulas inside.
    """
    for part, joint in zip(list_placed_parts(space.mesh, parts), space.points.joints, strict=True):
        initial[joint.links[:, 0]] = initial[joint.links[:, 1]]
        interior = part.macro.interior
        if not joint.modes:
            continue
        inner = make_part_space(part.macro)
        start = PartStart(inner, part.macro.portrait, interior.parts, part.axes, formulas)
        outside = (joint.turn.csr() @ initial[joint.dofs])[: -joint.modes]
        rest = start.interpolate() - outside @ interior.shapes
        initial[joint.dofs[-joint.modes :]] = fit_amplitudes(
            part.macro, inner, start.zones, start.formulas, rest
        )
    return initial


class PartStart:
    """An outer case's initial values, as the part that is placed by `axes` sees them."""

    def __init__(
        self,
        space: Space,
        metadata: PartMetadata,
        parts: Parts | None,
        axes: Axes,
        formulas: Mapping[str, str],
    ) -> None:
        self.space, self.parts = space, parts
        self.formulas = local = {
            name: axes.rewrite_in_part_axes(parse(formulas.get(name, "0")))
            for name in space.unknowns
        }
        for x, y in space.points.vectors.values():
            local[x], local[y] = axes.inverse_rotation.components(local[x], local[y])
        materials, self.storage = find_storage(metadata, parts)
        zones = MaterialRegions(space.mesh, materials, space.unknowns)
        self.zones = zones.with_variables({"time": 0})

    def interpolate(self) -> Array:
        """Give the values (dofs,) in the part's space, with the amplitudes of its own parts."""
        texts = {name: format_expression(formula) for name, formula in self.formulas.items()}
        label = "analysis.initial"
        values = interpolate_formulas(self.space, self.zones, texts, label, self.storage)
        return _set_initial_amplitudes(self.space, self.parts, texts, values)
