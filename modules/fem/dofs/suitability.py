"""The checks that an element suits the equation and the mesh: conformity, Korn, the patch test."""

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.elements.conformity import (
    explain_nonconformity,
    has_hinge_modes,
    passes_patch_test,
)
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.cell_integrals import integrate_cell_vectors
from mefisto.modules.fem.domains import IntegrationDomain, iterate_quadrature
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.topology import is_boundary_side

SKEW = 1e-4  # of a side's length: more than a file's rounding, and too little to spoil a result


def refuse_unsuitable_element(
    unknown: str, functions: ReferenceBasis, order: int, mesh: Mesh, cells: Array
) -> None:
    """Raise BadInput if an element cannot serve an equation of this order on these cells."""
    element, layout = functions.element, dof_layout(functions.element)
    subject = f"the element {element.name}"
    if reason := explain_nonconformity(functions, order):
        raise BadInput(
            f"{subject} cannot serve an equation with {'second ' * (order == 2)}derivatives of "
            f"{unknown}: {reason}. Choose another model.element."
        )
    if element.shape == "triangle" and layout.is_lone_twist.any():
        raise BadInput(
            f"{subject} has a lone DXY, which needs the two directions of a quad's sides."
        )
    if element.shape == "triangle" or layout.is_lagrange:
        return
    z = mesh.vertices.view(complex)[:, 0][mesh.cells[cells]]
    first, second = z[:, 1] - z[:, 0], z[:, 3] - z[:, 0]
    skewed = abs(z[:, 2] - z[:, 1] - second) > SKEW * np.minimum(abs(first), abs(second))
    message = "needs parallelograms, and the cell at {} is none"
    if layout.is_lone_twist.any() and not skewed.any():
        # Doubling an angle forgets a side's sense, and the sum and product forget their order.
        a, b = (first / abs(first)) ** 2, (second / abs(second)) ** 2
        for signature in a + b, a * b:
            at_vertex = np.zeros(len(mesh.vertices), complex)
            at_vertex[mesh.cells[cells]] = signature[:, None]
            skewed |= (abs(at_vertex[mesh.cells[cells]] - signature[:, None]) > 10 * SKEW).any(
                axis=1
            )
        message = "needs parallel sides in neighbouring cells, and those around {} differ"
    if skewed.any():
        where = z[skewed.argmax()].mean()
        raise BadInput(
            f"{subject} {message.format(format_point((where.real, where.imag)))}. "
            "Use triangles there, with an element for them."
        )


def refuse_hinged(
    functions: dict[str, ReferenceBasis], turning: tuple[tuple[str, str], ...]
) -> None:
    """Raise BadInput if a nonconforming element fails Korn's inequality for a displacement."""
    for pair in turning:
        if all(has_hinge_modes(functions[name]) for name in pair):
            raise BadInput(
                f"the element {functions[pair[0]].element.name} cannot serve {' and '.join(pair)} "
                "in an equation that a rotation does not strain, as with a symmetric gradient: its "
                "cells are joined as by hinges, and turn against one another (Korn's inequality "
                "fails). Choose a continuous model.element, or a form with the whole gradient."
            )


def refuse_failed_patch_test(space: Space) -> None:
    """Raise BadInput if a nonconforming element fails Irons' patch test on this very mesh.

    A uniform stress must do no work on an inner unknown.
    """
    points, batches = space.points, space.points.batches
    for unknown, order in zip(space.unknowns, points.derivatives, strict=True):
        bases = [space.functions(unknown, batch.shape) for batch in batches]
        if all(passes_patch_test(functions, order) for functions in bases):
            continue
        sides = points.sides
        outer = np.append(sides.halves[is_boundary_side(sides), 0], sides.halves[points.seams])
        inner = np.ones(points.dofs, bool)
        for batch in batches:
            rim = np.isin(space.mesh.cells[batch.cells], sides.ends[sides.of_cells.ravel()[outer]])
            inner[batch.dofs[rim.any(axis=1)]] = False
        work, size = np.zeros((2, order + 1, points.dofs))
        degrees = {
            basis.element.shape: (dof_layout(basis.element).degree + 1,) * 2 for basis in bases
        }
        for sample in iterate_quadrature(
            space, IntegrationDomain(np.arange(len(space.mesh.cells))), dict(degrees.items())
        ):
            for j in range(order + 1):
                vectors = integrate_cell_vectors(
                    sample, {(FieldDerivative(unknown, order - j, j),): 1.0}
                )
                np.add.at(work[j], sample.dofs, vectors)
                np.add.at(size[j], sample.dofs, abs(vectors))
        failing = inner & (abs(work).max(axis=0) > 1e-3 * size.max(axis=0))
        if failing.sum() > 0.01 * inner.sum():
            raise BadInput(
                f"the element {bases[0].element.name} fails the patch test on this mesh, as at "
                f"{format_point(points.xy[points.dof_point[failing.argmax()]])}. It converges on "
                "regular grids only, and would be off by several percent however fine this mesh. "
                "Choose another model.element, or a regular grid, which `mesh.grade = false` "
                "keeps regular."
            )
