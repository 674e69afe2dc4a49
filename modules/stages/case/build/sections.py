"""What a case file says, once it is read, and the sections that are made of that."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.part_metadata import OWN_CELLS, PartModel
from mefisto.interfaces.case.sections import (
    Assembly,
    Bilinear,
    Condensation,
    Conditions,
    Layout,
    Linear,
    Refinement,
    Rules,
    Values,
)
from mefisto.interfaces.case.terms import Condition, Materials, Place, Term
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.elements.dof_layout import geometry_order
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.fem.dofs.pressures import find_pressures
from mefisto.modules.geometry.jumps import list_data_conditions, list_jump_places, list_kink_places
from mefisto.modules.geometry.level_sets import list_switch_places
from mefisto.modules.stages.case.build import form_analysis, part_metadata
from mefisto.modules.stages.case.build.analysis import (
    build_bilinear_section,
    find_stations,
    read_initial_conditions,
    required_roles,
)
from mefisto.modules.stages.case.build.axisymmetric_kernel import find_inverse_radius_kernel
from mefisto.modules.stages.case.build.combinations import read_combinations
from mefisto.modules.stages.case.build.conditions import (
    ConditionWithValues,
    build_values_section,
    check_slopes,
    list_load_cases,
)
from mefisto.modules.stages.case.build.geometry import read_refinement
from mefisto.modules.stages.case.build.materials import restrict_materials
from mefisto.modules.stages.case.build.outputs import read_outputs
from mefisto.modules.stages.case.build.parts import MatrixSelection, PartSet
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.build.templates import spread_keys
from mefisto.modules.stages.case.build.terms import CaseTerms
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.tables import AnalysisTable, MeshTable
from mefisto.modules.substructuring.bodies import PlacedBody


@dataclass(frozen=True)
class ParsedCase:
    """A parsed case, whose methods build the sections that the later stages take."""

    file: CaseFile
    analysis: Analysis
    condensation: Condensation
    make: MatrixSelection | None  # the matrices to make, if it is read to be condensed
    parts: PartSet
    bodies: Sequence[PlacedBody]
    model: PhysicsModel
    own_materials: Materials
    materials: Materials  # with those of its parts
    order: int | None
    quadrature: int | None
    form: CaseTerms
    stated: list[ConditionWithValues]

    @cached_property
    def combinations(self) -> Combinations:
        """The load combinations. A part has none."""
        if self.make:
            return {}
        return read_combinations(self.file.combinations, self._named_cases, self.model.numbers)

    @cached_property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases and combinations. "" is the unnamed case."""
        named = self._named_cases
        return (*named, "") if self.make or not named else (*named, *self.combinations)

    @cached_property
    def part_model(self) -> PartModel:
        """The materials, fields, terms and seams of the case's own cells."""
        stiffness = (term.integrand for term in self.form.of_role("stiffness"))
        stiff = restrict_materials(stiffness, self.own_materials)
        seams = form_analysis.find_seams(self.form.terms, self._conditions, stiff, self.model)
        return part_metadata.build_part_model(
            self.model, self.form, self.own_materials, seams, self.parts
        )

    @property
    def pins(self) -> list[tuple[float, float]]:
        """The points at which a generated mesh is to have vertices."""
        places = [term.place for term in self.form.terms]
        places += [probe.place for condition in self._conditions for probe in condition.probes]
        return [*(place.at for place in places if place.at is not None), *self.condensation.nodes]

    def list_borders(self, data: Data) -> tuple[Place, ...]:
        """List the places of the model whose borders the mesh must follow, each once."""
        # Where a cut would do harm, a load is integrated over its part of each cell.
        clips_loads = self._needs_quads or self._holds_slopes_on_curves
        terms = [term for term in self.form.terms if term.role != "load" or not clips_loads]
        places = [entry.place for entry in self.own_materials.entries]
        places += [term.place for term in terms]
        places += [spread.place for spread in self.form.spreads]
        for condition in self._conditions:
            places += [probe.place for probe in condition.probes]
            places += [condition.to] if condition.to else []
        for entry in self.own_materials.entries:
            places += list_jump_places(entry.place, entry.values.values(), data)
        for spread in self.form.spreads:
            places += list_jump_places(spread.place, [spread.value], data)
        for term in terms:
            jumps = list_jump_places(term.place, [term.integrand], data)
            if jumps and term.role == "load" and not self._makes_fields_jump(term):
                fed = list_data_conditions([term.integrand], data, tables=False)
                jumps = list_switch_places(term.place, fed)
            places += jumps
        if not (self._needs_quads or self._is_joined):  # there, these would not be worth a refusal
            for entry in self.own_materials.entries:
                places += list_kink_places(entry.place, entry.values.values())
            for condition, values in self.stated:
                if condition.kind == "fix" and condition.probes[0].place.edges:
                    places += list_switch_places(condition.probes[0].place, values.values())
        # The mesh is cut before the parts join it, when all of its cells are its own.
        places = [
            dataclasses.replace(place, cells=()) if OWN_CELLS in place.cells else place
            for place in places
        ]
        return tuple(dict.fromkeys(place for place in places if place.where))

    def _makes_fields_jump(self, load: Term) -> bool:
        """Tell whether a jump in a load leaves a kink in the solution, which needs sides along it.

        It does if the load acts on a derivative of the test function, or a pressure balances it.
        """
        factors = tree.fields_in(self.model.lower_operators(parse(load.integrand)))
        if any(factor.order for factor in factors):
            return True
        return load.place.key == "in" and bool(find_pressures(self.form.terms, self.model.elements))

    @property
    def _is_joined(self) -> bool:
        """Whether the case is a part, or has parts."""
        return bool(self.parts or self.make or self.condensation.edges)

    @property
    def _needs_quads(self) -> bool:
        """Whether some unknown's element has no twin on triangles."""
        twins = self.model.elements.values()
        return any(all(element.shape == "quad" for element in pair) for pair in twins)

    @property
    def _holds_slopes_on_curves(self) -> bool:
        """Whether a plate may have a curved, clamped edge: thin cells there spoil its moments."""
        is_curved = any(curve.circle or curve.arc or curve.parametric for curve in self.file.curve)
        fixed = (parse(condition.probes[0].expression) for condition in self._conditions)
        return is_curved and any(expression.op == "dn" for expression in fixed)

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        """The essential conditions, without their values."""
        return tuple(condition for condition, _ in self.stated)

    @property
    def _named_cases(self) -> tuple[str, ...]:
        """The load cases that the loads, the conditions and the parts name."""
        of_parts = [name for metadata in self.parts.metadata for name in metadata.cases]
        names = [*self.form.cases, *list_load_cases(self.stated), *of_parts]
        return tuple(dict.fromkeys(filter(None, names)))

    # The sections

    def build_refinement(self, data: Data) -> Refinement:
        """Give what the case asks of its mesh, and what its model needs of it."""
        asked = read_refinement(self.file.mesh or MeshTable(), self.model.numbers)
        if self.file.mesh is None or not (borders := self.list_borders(data)):
            return asked
        elements = [twins[0] for twins in self.model.elements.values()]
        return dataclasses.replace(
            asked,
            borders=borders,
            pins=tuple(sorted(set(self.pins))),
            joined=self._is_joined,
            keep_quads=self._needs_quads,
            chords=geometry_order(elements, self.order) == 1,
        )

    def build_bilinear(self) -> Bilinear:
        """Build the section of the stiffness, mass and damping terms."""
        analysis, roles = self.analysis, required_roles(self.analysis)
        if self.make:
            analysis = dataclasses.replace(analysis, modes=0)
            roles = part_metadata.roles_to_condense(
                self.make, self.form, self.own_materials, self.parts
            )
        bilinear = build_bilinear_section(self.form, roles, analysis, self.model, self.materials)
        return part_metadata.add_part_matrices(bilinear, self.parts, roles)

    def build_layout(self) -> Layout:
        """Build the section that decides the dofs: orders of derivatives, vectors and seams."""
        form, model, seams = self.form, self.model, self.part_model.seams
        own_orders = form_analysis.derivative_orders(
            tuple(t for t in form.terms if t.role != "load"), model
        )
        part_orders = [metadata.derivatives for metadata in self.parts.metadata]
        orders = {
            name: max(by_unknown[name] for by_unknown in (own_orders, *part_orders))
            for name in own_orders
        }
        check_slopes(self.stated, orders, model)
        if self.make and self.condensation.edges and form_analysis.has_derivative_unknowns(model):
            seams += (Place(edges=self.condensation.edges),)  # an outer case may hold an inner one
        seams += part_metadata.find_part_seams(
            self.part_model if self.file.mesh else None, self.bodies, model
        )
        vectors = self.part_model.vectors.items()
        return Layout(
            derivatives=orders,
            vectors={name: of for name, of in vectors if model.elements.keys() >= set(of)},
            order=self.order,
            seams=seams,
            turning=form_analysis.find_rotation_pairs(form.of_role("stiffness"), model),
        )

    def build_linear(self) -> Linear:
        """Build the section of the load terms, load cases and initial conditions."""
        loads, asked = self.form.of_role("load"), self.file.analysis or AnalysisTable()
        initial = {} if self.make else read_initial_conditions(asked, self.model)
        texts = [term.integrand for term in loads]
        weighing = (self.form.of_role("mass") or self.form.of_role("damping")) if initial else ()
        storage = tuple(term for term in weighing if term.place.key == "in")
        used = [*texts, *initial.values(), *(term.integrand for term in storage)]
        return Linear(
            loads,
            restrict_materials(used, self.materials),
            self.cases,
            find_stations(texts, self.analysis, self.model, self.materials),
            initial,
            self.combinations,
            storage,
        )

    def build_conditions(self, terms: tuple[Term, ...]) -> Conditions:
        """Build the section of the constraints' left sides. `terms` are those of the matrices."""
        joined = self.parts or self.make  # another case may hold what is free here
        levels = () if joined else form_analysis.find_zero_mean_constraints(terms, self.model)
        radial_kernel = () if joined else find_inverse_radius_kernel(terms, self.model)
        left_sides = [
            probe.expression for condition in self._conditions for probe in condition.probes
        ]
        left_sides += [term.integrand for level in levels for term in level.work]
        return Conditions(
            self._conditions, levels, restrict_materials(left_sides, self.materials), radial_kernel
        )

    def build_values(self) -> Values:
        """Build the section of the constraints' right-hand sides."""
        given = [text for _, by_case in self.stated for text in by_case.values()]
        return dataclasses.replace(
            build_values_section(self.stated, self.cases, self.combinations, self.materials),
            stations=find_stations(given, self.analysis, self.model, self.materials),
        )

    def build_outputs(self) -> Outputs:
        """Build the section of the outputs, with all that is needed to evaluate them."""
        model, tables = self.model, self.file.output
        names = part_metadata.keep_fields_symbolic(model) if self.parts else model
        outputs = Outputs(
            outputs=() if self.make else read_outputs(tables, names, [*self.cases], self.analysis),
            parameters={
                name: format_expression(e) for name, e in model.numbers.scope.parameters.items()
            },
            fields=self.part_model.fields,
            vectors=self.part_model.vectors,
            materials=self.materials,
            spreads=self.part_model.spreads,
            spread_keys=spread_keys(model),
            supports=self.part_model.supports,
            terms=self.part_model.terms,
            radial=form_analysis.radial_unknowns(model),
            axis=form_analysis.has_axis(model),
            quadrature=self.quadrature,
            shown=tuple(model.declared.shown),
            analysis=self.analysis.type,
            retardation=self.analysis.rayleigh[1],
            combinations=self.combinations,
        )
        return (
            part_metadata.add_parts_to_outputs(outputs, model, self.bodies)
            if self.parts
            else outputs
        )

    def build_assembly(self, *, dualised: bool) -> Assembly:
        """Build the section of the parts. `dualised` says that Lagrange multipliers join them."""
        if not self.parts:
            return Assembly()
        parts, analysis = self.parts, "static" if self.make else self.analysis.type
        return Assembly(parts.placements, parts.sources, dualised, analysis, self.combinations)


def collect_quadrature_rules(terms: tuple[Term, ...]) -> Rules:
    """List, by shape, the degrees of the quadrature rules that the terms over cells use."""
    over_cells = [term.degrees for term in terms if term.place.key == "in"]
    return Rules(
        {
            shape: tuple(sorted({d for degrees in over_cells for d in degrees[shape]}))
            for shape in CORNERS
        }
    )
