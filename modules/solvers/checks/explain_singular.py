"""Say what a singular model is free to do, in the user's terms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import format_point
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import System
from mefisto.modules.constraints.lifting import expand_to_dofs
from mefisto.modules.geometry.topology import connected_components, is_boundary_side
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.checks.singularity import FREE, Singular, Undetermined
from mefisto.modules.solvers.rigid_motions import build_rigid_motions

FIT_TOLERANCE = 1e-4  # a motion is of a simple kind if that leaves so little of it


@dataclass(frozen=True)
class ConnectedPart:
    """Cells that are joined by their sides, with a motion of theirs."""

    points: Points
    dofs: Array
    joints: Array  # the points that it shares with other parts
    motion: Array  # (dofs of the whole model,)
    name: str

    def field(self, unknown: str) -> tuple[Array, Array]:
        """Return the places (n, 2) and the values (n,) of one unknown in the motion."""
        points, dofs = self.points, self.dofs
        is_of_unknown = points.dof_unknown[dofs] == points.unknowns.index(unknown)
        dofs = dofs[is_of_unknown & (points.dof_code[dofs] == 0)]
        return points.xy[points.dof_point[dofs]], self.motion[dofs]


def explain_singularity(
    points: Points | None,
    constraints: Constraints,
    numbering: Numbering,
    system: System,
    error: Singular,
) -> Undetermined:
    """Make the error that describes the null vector of a singular model, and how to restrain it.

    It may be a redundant constraint, a rigid motion, a free constant, a spurious pressure mode or a
    mechanism. Without `points`, only the unknown that moves most is named.
    """
    place = numbering.describe(int(np.argmax(np.abs(error.motion / system.scale))))
    if points is None:
        return Undetermined(f"nothing determines {place}.", place)
    message, is_simple = _describe_null_vector(points, constraints, numbering, system, error)
    return Undetermined(message, place, message if is_simple else "")


def _describe_null_vector(
    points: Points, constraints: Constraints, numbering: Numbering, system: System, error: Singular
) -> tuple[str, bool]:
    """Describe a null vector, and tell whether it is of a simple kind, unlike a mechanism."""
    weight = np.abs(error.motion / system.scale)
    ordinary = numbering.role == ORDINARY
    if weight[ordinary].max(initial=0) < FIT_TOLERANCE * weight.max():
        return (
            f"nothing determines {numbering.describe(int(weight.argmax()))}: the fixes, ties and "
            "relations nearly repeat one another. Remove one of them there."
        ), True
    peak = int(np.argmax(weight * ordinary))
    motion = expand_to_dofs(constraints, numbering, error.motion[None] / error.motion[peak], 0.0)
    dof = int(numbering.equation_dof[peak])
    part = _find_part(points, dof, motion[0].real)
    unknown_of = points.dof_unknown[numbering.equation_dof]
    moving = unknown_of[ordinary & (weight > 0.01 * weight[peak])]
    unknown = points.unknowns[moving.min() if moving.size else unknown_of[peak]]
    place = format_point(points.xy[points.dof_point[dof]])

    is_held = bool(np.isin(part.dofs, constraints.slaves).any()) or bool(part.joints.size)
    vector = next(
        (
            components_of_vector
            for components_of_vector in points.vectors.values()
            if unknown in components_of_vector
        ),
        (),
    )

    in_part = build_rigid_motions(numbering, part.dofs, vector or (unknown,))
    rigid = np.zeros((len(in_part), points.dofs))
    rigid[:, part.dofs] = in_part
    shared = np.isin(points.dof_point, part.joints)

    def keep_free(motions: Array) -> Array:
        return _find_free_motions(motions, shared, constraints, numbering, system)

    def describe(motion: Array, loose: bool = False) -> str | None:
        moved = replace(part, motion=motion)
        if len(vector) == 2:
            return _describe_rigid_motion(moved, vector, not loose)
        return _describe_level_or_tilt(moved, unknown, not loose)

    # Of several free motions, a shift is the plainest to tell. A loose part may have all of them.
    shifts, turns = keep_free(rigid[: len(vector) or 1]), keep_free(rigid)
    loose = not is_held and len(turns) == len(rigid)
    for motion in (*[part.motion] * loose, *shifts[:1], *turns[:1]):
        if message := describe(motion, loose):
            return message, True
    if message := describe(part.motion, not is_held):
        swamped = " If something does hold it, that is so weak that rounding swamps it."
        return message + swamped * (error.firmness > FREE), True
    if system.hollow[ordinary & (weight > 0.01 * weight[peak])].all() and not system.hollow.all():
        return (
            f"{unknown} is undetermined: a pattern of it, strongest near {place}, does no work. "
            "The elements are an unstable pair (the inf-sup condition), or the fixes leave the "
            f"cells there no freedom. Give {unknown} an element of lower degree than the other "
            "unknowns', as P1 beside P2, or use a finer mesh."
        ), True
    return (
        f"{part.name} can deform with no energy that rounding leaves, most of all in {unknown} "
        f"near {place}. Either it is a mechanism, as from too low a quadrature, a missing "
        "stiffness or a resonance; or it is too slender, or its stiffnesses or cell sizes differ "
        "too much, for an answer within 1%."
    ), False


def _find_free_motions(
    motions: Array, shared: Array, constraints: Constraints, numbering: Numbering, system: System
) -> Array:
    """Find the combinations of motions that nothing resists, and that leave `shared` dofs still.

    Where stiffnesses differ greatly, inverse iteration mixes them with the soft part's motions.
    """
    rows = constraints.matrix.csr()
    sizes = abs(rows) @ np.ones(rows.shape[1])
    resisted = (rows @ motions.T) / np.where(sizes > 0, sizes, 1)[:, None]
    resisted = np.vstack(
        [resisted.real, resisted.imag, motions[:, shared].T, np.zeros((1, len(motions)))]
    )
    motions = null_space(np.linalg.qr(resisted, "r"), 1e-10).T @ motions
    if not len(motions):
        return motions
    by_equation = np.where(numbering.role == ORDINARY, motions[:, numbering.equation_dof], 0.0)
    sums, sizes = (
        array * system.scale
        for array in multiply_with_magnitudes(system.blocks, system.symmetric, by_equation)
    )
    _, forces, amounts = np.linalg.svd(np.hstack([sums.real, sums.imag]).T, full_matrices=False)
    return np.asarray(amounts[forces < FREE * np.linalg.norm(sizes)] @ motions)


def _find_part(points: Points, dof: int, motion: Array) -> ConnectedPart:
    """Find the connected part that holds a dof, and name it by a point inside it."""
    inner = points.sides.halves[~is_boundary_side(points.sides)] // 4
    cells = len(points.sides.of_cells)
    for joint in points.joints:  # a macro-element joins the cells of its skin
        inner = np.vstack([inner, np.column_stack([joint.skin[1:], joint.skin[:-1]])])
    label = connected_components(cells, inner[:, 0], inner[:, 1])
    holders = [batch.cells[(batch.dofs == dof).any(axis=1)] for batch in points.batches]
    holders += [joint.skin for joint in points.joints if dof in joint.dofs]
    part_label = label[np.concatenate(holders)[0]]
    inside, outside = np.zeros((2, points.dofs), bool)
    centres = []
    for batch in points.batches:
        in_part = label[batch.cells] == part_label
        inside[batch.dofs[in_part]] = outside[batch.dofs[~in_part]] = True
        centres.append(points.xy[points.dof_point[batch.dofs[in_part]]].mean(axis=1))
    inside[points.idle] = False
    # The middle of a ring is not in it: name the cell that is nearest to the middle.
    xy = np.concatenate(centres)
    centre = xy[np.argmin(np.hypot(*(xy - xy.mean(axis=0)).T))]
    size = np.ptp(points.xy[points.dof_point[inside]], axis=0)
    name = f"the part around {format_point(_round_point(centre, size / 20))}"
    return ConnectedPart(
        points, np.flatnonzero(inside), points.dof_point[inside & outside], motion, name
    )


def _describe_rigid_motion(
    part: ConnectedPart, vector: tuple[str, ...], is_held: bool
) -> str | None:
    """Describe a part's motion as a slide or a turn, or return None if it is not rigid."""
    (at_x, along_x), (at_y, along_y) = (part.field(name) for name in vector)
    if not len(at_x) or not len(at_y):
        return None
    centre, size = at_x.mean(axis=0), np.ptp(at_x, axis=0).max() or 1
    shapes = np.zeros((len(at_x) + len(at_y), 3))
    shapes[: len(at_x), 0] = shapes[len(at_x) :, 1] = 1
    shapes[:, 2] = np.r_[centre[1] - at_x[:, 1], at_y[:, 0] - centre[0]] / size
    fit = _fit(shapes, np.r_[along_x, along_y])
    if fit is None:
        return None
    if not is_held:
        return f"{part.name} is free to slide and turn: nothing holds it. Fix it, or join it on."
    if abs(fit[2]) < 10 * FIT_TOLERANCE * np.hypot(*fit[:2]):
        return (
            f"{part.name} is free to slide along {_format_direction(fit[:2])}. "
            "Fix a displacement in that direction."
        )
    pivot = centre + size * np.array([-fit[1], fit[0]]) / fit[2]
    joints = part.points.xy[part.joints]
    hinges = joints[np.hypot(*(joints - pivot).T) < 10 * FIT_TOLERANCE * size]
    if len(hinges):
        return (
            f"{part.name} is free to turn about {format_point(hinges[0])}, where it meets the rest "
            "at one point, as on a hinge. Join them along a side, or fix one more displacement."
        )
    nearest = at_x[np.argmin(np.hypot(*(at_x - pivot).T))]
    pivot = (
        nearest
        if np.hypot(*(nearest - pivot)) < FIT_TOLERANCE * size
        else _round_point(pivot, FIT_TOLERANCE * size)
    )
    return (
        f"{part.name} is free to turn about {format_point(pivot)}. Fix one more displacement there."
    )


def _describe_level_or_tilt(part: ConnectedPart, unknown: str, is_held: bool) -> str | None:
    """Describe a scalar's motion as a constant or a plate's tilt; return None if it is neither."""
    xy, values = part.field(unknown)
    if not len(xy):
        return None
    centre, size = xy.mean(axis=0), np.ptp(xy, axis=0).max() or 1
    fit = _fit(np.column_stack([np.ones(len(xy)), (xy - centre) / size]), values)
    if fit is None:
        return None
    slope = np.hypot(*fit[1:])
    if slope < FIT_TOLERANCE * abs(fit[0]):
        return (
            f"the level of {unknown} is free in {part.name}: any constant could be added to it. "
            f"Fix {unknown} somewhere in that part."
        )
    if part.points.derivatives[part.points.unknowns.index(unknown)] == 0:
        return None
    if not is_held:
        return f"{part.name} is free to move and tilt: nothing holds it. Support it."
    foot = _round_point(centre - size * fit[0] * fit[1:] / slope**2, FIT_TOLERANCE * size)
    return (
        f"{part.name} is free to tilt about the line through {format_point(foot)} along "
        f"{_format_direction(np.array([-fit[2], fit[1]]))}. Support it off that line, or clamp it."
    )


def _fit(shapes: Array, values: Array) -> Array | None:
    """Fit the values by least squares; return each shape's amount, or None if the fit is poor."""
    amounts = np.linalg.lstsq(shapes, values)[0]
    return (
        amounts
        if np.abs(shapes @ amounts - values).max() < FIT_TOLERANCE * abs(values).max()
        else None
    )


def _format_direction(vector: Array) -> str:
    """Write a direction as "x", "y" or a unit vector."""
    x, y = np.round(vector / np.hypot(*vector), 3)
    return "x" if y == 0 else "y" if x == 0 else format_point((abs(x), y * np.sign(x)))


def _round_point(point: Array, step: Array | float) -> Array:
    """Round a point to the greatest power of ten that does not exceed `step`."""
    unit = 10.0 ** np.floor(np.log10(np.where(step > 0, step, 1e-300)))
    return np.asarray(np.round(point / unit) * unit)
