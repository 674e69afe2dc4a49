"""Interior recovery: opening some parts of a case gives an ordinary mesh, points and solution."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.interfaces.points import CellBatch, Points
from mefisto.interfaces.solution import Solution
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import BOUNDARY
from mefisto.modules.geometry.topology import build_sides
from mefisto.modules.substructuring.axes import Axes
from mefisto.modules.substructuring.conditions import find_passed_rows, move_rows
from mefisto.modules.substructuring.coupling import make_part_space
from mefisto.modules.substructuring.interface_mesh import PARTIAL, add_boundary_group
from mefisto.modules.substructuring.merge_meshes import PlacedMesh, merge_part_meshes
from mefisto.modules.substructuring.placed_parts import PlacedPart, list_placed_parts
from mefisto.modules.substructuring.reaction_constraints import ReactionConstraints
from mefisto.modules.substructuring.rotate_dofs import build_dof_rotation
from mefisto.modules.substructuring.substructures import Recovery


@dataclasses.dataclass(frozen=True)
class OpenedPart:
    """A part whose interior is being recovered, with its place in the opened mesh."""

    part: PlacedPart
    index: int  # among the case's parts
    opening: "InteriorRecovery"  # of its own parts, in its own axes
    graft: PlacedMesh

    @cached_property
    def turn(self) -> Any:
        """The sparse matrix that rotates the part's dofs into the outer axes."""
        space, graft = self.opening.space, self.graft
        return build_dof_rotation(
            space, np.arange(len(graft.cells)), graft.axes, graft.vertices, inwards=False
        )


class InteriorRecovery(Recovery):
    """A case's space with the interiors of some parts added, on which its solution is recovered.

    The cells and vertices of `closed` keep their numbers. An opened part has dofs of its own, the
    external ones too: nothing is solved on them. `names` are the parts to open; None is all.
    """

    def __init__(
        self, closed: Space, parts: Parts | None, names: Collection[str] | None = None
    ) -> None:
        self.parts, self._combinations = parts, parts.combinations if parts else {}
        self.closed, self.space, self.insides = closed, closed, list[OpenedPart]()
        self._kept: Array | slice = slice(None)
        mesh = closed.cells.drawn
        cells, vertices = len(mesh.cells), len(mesh.vertices)

        @cache
        def opened(source: int) -> tuple[InteriorRecovery, Mesh]:
            assert parts
            inner = InteriorRecovery(
                make_part_space(parts.macros[source]), parts.macros[source].interior.parts
            )
            return inner, add_boundary_group(inner.space.cells.drawn, inner.space.points.sides)

        for index, part in enumerate(list_placed_parts(mesh, parts)):
            if parts and (names is None or part.name in names):
                inner, whole = opened(parts.placements[index].source)
                old = np.full(len(whole.cells), -1)
                old[part.macro.exterior.skin] = part.skin
                new_cells, cells = _number_missing(old, len(whole.cells), cells)
                known = part.vertices_in(mesh)
                new_vertices, vertices = _number_missing(known, len(whole.vertices), vertices)
                graft = PlacedMesh(
                    part.name, part.axes, whole, new_cells, np.append(new_vertices, -1)
                )
                self.insides.append(OpenedPart(part, index, inner, graft))
        if self.insides:
            groups = (g for g in mesh.edge_groups if (g.name, g.number) != (BOUNDARY, PARTIAL))
            mesh = dataclasses.replace(mesh, edge_groups=tuple(groups))
            mesh = merge_part_meshes(mesh, [inside.graft for inside in self.insides])
            self.space = Space(mesh, self._merge_points(mesh), closed.basis)

    def _merge_points(self, mesh: Mesh) -> Points:
        """Number the dofs of the opened mesh: the case's that remain, then each opened part's."""
        closed = self.closed.points
        replaced = np.concatenate([inside.part.skin for inside in self.insides])
        used = np.zeros(closed.dofs, bool)
        for batch in closed.batches:
            used[batch.dofs[~np.isin(batch.cells, replaced)]] = True
        self._kept, numbers = np.flatnonzero(used), np.cumsum(used) - 1
        own_points, dof_point = np.unique(closed.dof_point[used], return_inverse=True)
        xy, at = [closed.xy[own_points]], [dof_point]
        pieces = [dataclasses.replace(b, dofs=numbers[b.dofs]) for b in closed.batches]
        for inside in self.insides:
            inner, axes = inside.opening.space.points, inside.part.axes
            first = sum(map(len, at))
            pieces += [
                CellBatch(
                    b.shape,
                    inside.graft.cells[b.cells],
                    b.dofs + first,
                    b.curved,
                    axes.rotate_vectors(b.bulges),
                )
                for b in inner.batches
            ]
            at.append(inner.dof_point + sum(map(len, xy)))
            xy.append(axes.place_points(inner.xy))
        inners = [inside.opening.space.points for inside in self.insides]
        shapes = [[piece for piece in pieces if piece.shape == shape] for shape in CORNERS]
        return dataclasses.replace(
            closed,
            xy=np.vstack(xy),
            dof_point=np.concatenate(at),
            dof_unknown=np.concatenate(
                [closed.dof_unknown[used], *(p.dof_unknown for p in inners)]
            ),
            dof_code=np.concatenate([closed.dof_code[used], *(p.dof_code for p in inners)]),
            batches=tuple(_merge_batches(mesh, same_shape) for same_shape in shapes if same_shape),
            sides=build_sides(mesh),
            seams=np.empty(0),
            joints=(),
            idle=np.empty(0),
        )

    def select_terms(self, outputs: Outputs) -> Outputs:
        """Drop from the outputs' section the terms of the parts that were not opened."""
        opened = {"", *(inside.part.name for inside in self.insides)}
        supports, terms = (
            tuple(term for term in listed if term.place.part in opened)
            for listed in (outputs.supports, outputs.terms)
        )
        return dataclasses.replace(outputs, supports=supports, terms=terms)

    def collect_reaction_constraints(
        self, constraints: Constraints, overruled: Array
    ) -> Sequence[ReactionConstraints]:
        """Collect the constraints of the case and then of its opened parts, depth first.

        A part passes on to the case a sum of its rows that involves only external dofs. The
        reaction of that row is counted in the case, for the condition of the last row in the sum,
        and so that row belongs to no condition within the part.
        """
        outer = ReactionConstraints.from_case(self.closed, constraints, overruled)
        if not self.insides:
            return [outer]
        assert self.parts
        stated = sum(condition.entry >= 0 for condition in constraints.conditions)
        passed, units = find_passed_rows(self.parts, constraints.rows, stated), outer.units
        inner = list[ReactionConstraints]()
        for inside in self.insides:
            macro, rows = inside.part.macro, passed[inside.index]
            nested = inside.opening.collect_reaction_constraints(
                macro.interior.constraints, macro.interior.overruled
            )
            first, *deeper = (self._move_outwards(hold, inside) for hold in nested)
            first.constraints.rows.condition[macro.exterior.passed] = -1
            for name, unit in units.items():
                units[name] = unit.astype(np.result_type(unit, first.units[name]), copy=False)
                units[name][rows] = first.units[name][macro.exterior.passed]
            inner += [dataclasses.replace(first, passed=rows, sums=macro.exterior.sums.csr())]
            inner += deeper
        cells = np.append(np.arange(len(self.closed.mesh.cells)), -1)
        ends, sides = self.closed.points.sides.ends, self.space.points.sides
        moved = move_rows(constraints.rows, Axes(), cells, ends, sides)
        constraints = dataclasses.replace(constraints, rows=moved)
        return [ReactionConstraints(constraints, units, overruled), *inner]

    def _move_outwards(self, hold: ReactionConstraints, inside: OpenedPart) -> ReactionConstraints:
        """Copy the constraints of an opened part into the case's axes and the opened mesh."""
        axes, graft, points = inside.part.axes, inside.graft, self.space.points
        units = dict(hold.units)
        for x, y in points.vectors.values():
            units[x], units[y] = axes.components(units[x], units[y])
        cells = np.append(graft.cells, -1)
        ends = graft.vertices[inside.opening.space.points.sides.ends]
        rows = move_rows(hold.constraints.rows, axes, cells, ends, points.sides)
        rows = dataclasses.replace(rows, condition=rows.condition.copy())
        constraints = dataclasses.replace(hold.constraints, rows=rows)
        return dataclasses.replace(hold, constraints=constraints, units=units, depth=hold.depth + 1)

    def recover_solution(self, solution: Solution) -> Solution:
        """Extend a solution of the outer case to the interiors of the opened parts.

        Its forces are those of the case, and then those inside each part, depth first.
        """
        if not self.insides:
            return solution
        count = max(len(solution.stations), 1)

        def mixture(macro: Macro) -> Array:
            acting = np.full((len(solution.cases), count), solution.analysis != "modes")
            if solution.analysis == "transient" and macro.mass is not None:
                acting[:, 0] = False  # it starts at rest; a film, though, holds the level of heat
            by_case = macro.load_case_weights(solution.cases, self._combinations)
            return np.asarray(by_case.repeat(count, axis=0) * acting.reshape(-1, 1))

        values, forces = self._recover(solution.values, solution.forces, mixture, 0.0)
        return dataclasses.replace(solution, values=values, forces=forces)

    def _recover(
        self, values: Array, forces: Array, mixture: Callable[[Macro], Array], angle: float
    ) -> tuple[Array, Array]:
        """Append the values and the forces inside each opened part, recursively.

        `mixture` gives each row's loads. `angle` is that of these axes in the outermost.
        """
        all_values, all_forces = [values[:, self._kept]], [forces]
        for inside in self.insides:
            joint, turned = self.closed.points.joints[inside.index], angle + inside.part.axes.rotate
            coordinates = (joint.turn.csr() @ values[:, joint.dofs].T).T
            inner = _recover_interior(
                inside.part.macro, coordinates, mixture(inside.part.macro), turned
            )
            inner_values, inner_forces = inside.opening._recover(*inner, mixture, turned)
            all_values.append((inside.turn @ inner_values.T).T)
            all_forces.append(inner_forces)
        return np.hstack(all_values), np.hstack(all_forces)


def _recover_interior(
    macro: Macro, coordinates: Array, mixture: Array, angle: float
) -> tuple[Array, Array]:
    """Recover the values and the forces inside a part from its external dofs and amplitudes.

    To the static answer, modes add what it does not hold.
    """
    interior, external = macro.interior, len(macro.exterior.dofs)
    shares = [1, np.cos(np.radians(angle)), np.sin(np.radians(angle))]

    def loading(turning: Array) -> Array:
        return np.asarray(mixture @ np.tensordot(shares, turning, 1))

    at_nodes, amplitudes = np.hsplit(coordinates, [external])
    amplitudes = amplitudes - loading(macro.turning[..., external:]) / interior.eigenvalues
    values = at_nodes @ interior.shapes + loading(interior.loaded) + amplitudes @ interior.modes
    return values, at_nodes @ interior.holds + loading(interior.loaded_holds)


def _number_missing(known: Array, count: int, first: int) -> tuple[Array, int]:
    """Complete the `known` numbers to `count`, with fresh ones from `first`; give the next too."""
    numbers = np.full(count, -1)
    numbers[: min(count, len(known))] = known[:count]
    fresh = np.flatnonzero(numbers < 0)
    numbers[fresh] = first + np.arange(len(fresh))
    return numbers, first + len(fresh)


def _merge_batches(mesh: Mesh, pieces: Sequence[CellBatch]) -> CellBatch:
    """Merge batches of one shape, where a later piece's cell replaces an earlier one's."""
    cells = mesh.cells_of(pieces[0].shape)
    row_of = np.zeros(len(mesh.cells), np.int32)
    row_of[cells] = np.arange(len(cells))
    dofs = np.empty((len(cells), pieces[0].dofs.shape[1]), np.int32)
    bulge_of, bulges = np.full(len(cells), -1), list[Array]()
    for piece in pieces:
        rows = row_of[piece.cells]
        dofs[rows], bulge_of[rows] = piece.dofs, -1
        bulge_of[rows[piece.curved]] = sum(map(len, bulges)) + np.arange(len(piece.curved))
        bulges += [piece.bulges] if len(piece.curved) else []
    curved = np.flatnonzero(bulge_of >= 0)
    chosen = np.concatenate(bulges)[bulge_of[curved]] if bulges else pieces[0].bulges
    return CellBatch(pieces[0].shape, cells, dofs, curved, chosen)
