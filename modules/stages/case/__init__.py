"""The case stage: check a case, work out its numbers, and emit it in sections by role."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mefisto.interfaces.case.analysis import VARIABLES, Analysis
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.part_metadata import OWN_CELLS
from mefisto.interfaces.case.sections import Bilinear, Case, Elements, Plots
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.errors import BadInput, collecting_warnings
from mefisto.interfaces.matrices import Role
from mefisto.modules.elements.dof_layout import geometry_order
from mefisto.modules.elements.quadrature import MAX_DEGREE
from mefisto.modules.expressions.data import Bindings, binding, bindings_in_force
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.stages.case.build import part_metadata
from mefisto.modules.stages.case.build.adapt import read_adapt
from mefisto.modules.stages.case.build.analysis import (
    build_bilinear_section,
    is_complex_system,
    read_analysis,
    required_roles,
)
from mefisto.modules.stages.case.build.cell_seams import add_cell_seams
from mefisto.modules.stages.case.build.conditional_terms import select_terms
from mefisto.modules.stages.case.build.conditions import read_conditions
from mefisto.modules.stages.case.build.data import UpstreamSolver, merge_data, read_data
from mefisto.modules.stages.case.build.default_elements import ElementChoice, choose_elements
from mefisto.modules.stages.case.build.geometry import read_geometry, take_mesh_arrays
from mefisto.modules.stages.case.build.materials import read_materials
from mefisto.modules.stages.case.build.parts import (
    CaseLoader,
    PartSet,
    find_demand,
    read_condensation,
    read_parts,
)
from mefisto.modules.stages.case.build.physics import PhysicsModel, build_physics_model
from mefisto.modules.stages.case.build.plates import describe_corners
from mefisto.modules.stages.case.build.quadrature_rules import QuadratureChooser
from mefisto.modules.stages.case.build.sections import ParsedCase, collect_quadrature_rules
from mefisto.modules.stages.case.build.solver import (
    read_iteration,
    read_method,
    read_storage,
)
from mefisto.modules.stages.case.build.springs import build_spring_terms
from mefisto.modules.stages.case.build.terms import CaseTerms, build_case_terms
from mefisto.modules.stages.case.read.documents import Catalogue, mentions
from mefisto.modules.stages.case.read.parameters import NumberReader, evaluate_parameters
from mefisto.modules.stages.case.schema.case_file import CaseFile, confine_to_own_mesh
from mefisto.modules.stages.case.schema.tables import AnalysisTable, MatrixSelection, SolverTable
from mefisto.modules.stages.case.schema.validation import validate
from mefisto.modules.substructuring.bodies import add_part_materials, list_bodies

MAX_ORDER = 10


def case(
    document: dict[str, Any],
    folder: Path,
    texts: Mapping[str, str] = {},
    data: Data | None = None,
    feed: UpstreamSolver | None = None,
    given: Mapping[str, Expr] = {},
) -> Case:
    """Check a parsed case file, and build the sections that the later stages take.

    Paths start from `folder`. Files in `texts`, and entries in `data`, are not read again. `feed`
    solves the cases that `[data]` names. The names in `given` replace any parameter or datum.
    """
    loader, symbols = CaseLoader(_build_case, feed, data or Data()), bindings_in_force()
    with binding({}):  # only the choice of elements may use the values of symbols and arrays
        return _build_case(document, Catalogue(folder, dict(texts)), loader, given, symbols)


def watch_element_choice(built: Case) -> Callable[[], bool]:
    """Return a test of whether the symbolic parameters' values choose the elements as they do now.

    It goes by the bindings that are in force when it is called.
    """
    parsed, catalogue = _parse_again(built, {})

    def choose() -> tuple[Any, ...]:
        with collecting_warnings() as warnings:
            return choose_elements(parsed, catalogue), warnings

    with suppress(BadInput), binding({}):
        choose()
        return lambda: True  # no value has a say
    choice = choose()
    return lambda: choose() == choice


def build_unused_form(built: Case, role: Role) -> Bilinear:
    """Build the form of a mass or a damping that a case's analysis does not use, as a stiffness."""
    parsed, _ = _parse_again(built, built.elements.by_unknown)
    terms = tuple(dataclasses.replace(term, role="stiffness") for term in parsed.form.of_role(role))
    form = dataclasses.replace(parsed.form, terms=list(terms))
    return build_bilinear_section(form, (), Analysis(), parsed.model, parsed.materials)


def _parse_again(built: Case, elements: ElementChoice) -> tuple[ParsedCase, Catalogue]:
    """Parse a case that has no parts once more, with these elements or else the default ones."""
    known = {name: parse(text) for name, text in built.outputs.parameters.items()}
    file = _remove_names(validate(CaseFile, built.document), known)
    loader = CaseLoader(_build_case, None, built.data, elements=elements)
    numbers = NumberReader(known, VARIABLES.get(built.analysis.type, ""))
    catalogue = Catalogue(Path(built.folder), dict(built.texts))
    with collecting_warnings():  # they have been told
        return _parse_case(file, numbers, catalogue, loader), catalogue


def _build_case(
    document: dict[str, Any],
    catalogue: Catalogue,
    loader: CaseLoader,
    given: Mapping[str, Expr] = {},
    symbols: Bindings | None = None,
) -> Case:
    """Build a case or a part, parsing it again if the default elements would lock."""
    document, arrays = take_mesh_arrays(document)
    file = _remove_names(validate(CaseFile, document), given)
    if file.mesh is None and not file.part:
        raise BadInput("it has no mesh.")
    grade = file.mesh is None or file.mesh.grade
    if file.part and file.mesh and file.mesh.model_fields_set == {"grade"}:
        file = file.model_copy(update={"mesh": None})  # it speaks of the parts' joints alone
    meanings, data = read_data(file.data, catalogue.folder, loader.feed, loader.stored)
    numbers = _evaluate_parameters(file, {**meanings, **given}, partial(mentions, document))
    parsed = _parse_case(file, numbers, catalogue, loader)
    with binding(symbols or {}):
        elements = {} if loader.elements else choose_elements(parsed, catalogue)
    if elements:
        loader = dataclasses.replace(loader, elements=elements, known={})
        parsed = _parse_case(file, numbers, catalogue, loader)
    bilinear, layout, linear, outputs = (
        parsed.build_bilinear(),
        parsed.build_layout(),
        parsed.build_linear(),
        parsed.build_outputs(),
    )
    solver, is_complex = file.solver or SolverTable(), is_complex_system(bilinear, parsed.analysis)
    geometry = read_geometry(file, numbers, catalogue.folder, parsed.pins)
    built = Case(
        geometry=dataclasses.replace(geometry, **arrays),
        refinement=dataclasses.replace(parsed.build_refinement(data), grade=grade),
        elements=Elements(parsed.model.elements),
        layout=add_cell_seams(layout, bilinear, parsed.model),
        rules=collect_quadrature_rules(bilinear.terms),
        bilinear=bilinear,
        linear=linear,
        conditions=parsed.build_conditions(bilinear.terms),
        values=parsed.build_values(),
        method=read_method(solver, numbers),
        storage=read_storage(solver, numbers, bilinear.symmetric, is_complex),
        iteration=read_iteration(solver, numbers),
        outputs=outputs,
        analysis=parsed.analysis,
        plots=Plots(tuple(file.plot)),
        adapt=read_adapt(None if parsed.make else file.adapt, numbers, outputs.outputs),
        condensation=parsed.condensation,
        assembly=parsed.build_assembly(dualised=solver.constraints == "lagrange"),
        data=merge_data([data, *parsed.parts.data]),
        document=document,
        folder=str(catalogue.folder),
        texts=catalogue.texts,
    )
    built = describe_corners(built, parsed)
    if parsed.make:
        return part_metadata.convert_to_part(
            built, parsed.model, parsed.form, parsed.part_model, parsed.parts, parsed.bodies
        )
    return built


def _remove_names(file: CaseFile, names: Collection[str]) -> CaseFile:
    """Copy a case file without the parameters and the data of these names."""
    kept = {
        table: {name: value for name, value in getattr(file, table).items() if name not in names}
        for table in ("parameters", "data")
    }
    return file.model_copy(update=kept)


def _parse_case(
    file: CaseFile, numbers: NumberReader, catalogue: Catalogue, loader: CaseLoader
) -> ParsedCase:
    """Parse a validated case file into its physics, parts, materials, weak form and conditions."""
    condensation = read_condensation(file.condense, numbers)
    make = file.condense.make if file.condense else None
    make = "all" if make and condensation.modes else make
    analysis = read_analysis(file.analysis or AnalysisTable(), numbers)
    if file.part:
        demand = find_demand(analysis, file.condense, numbers, file.analysis)
        loader = dataclasses.replace(loader, demand=demand)
    wanted: MatrixSelection = make or ("all" if required_roles(analysis) else "stiffness")
    parts = read_parts(file.part, wanted, numbers, catalogue, loader)
    inherited = parts.metadata[0].physics if parts else None
    model = build_physics_model(file, numbers, catalogue, inherited, loader.elements)
    part_metadata.require_compatible_parts(parts, model)
    file, bodies = confine_to_own_mesh(file), list_bodies(parts.placements, parts.metadata)
    part_metadata.require_one_origin(bodies, condensation.demand.pivot)
    own_materials = read_materials(file.material, model)
    materials = add_part_materials(own_materials, bodies)
    model = select_terms(model, file, materials)
    order, quadrature = (
        _read_geometry_order(file, numbers, parts),
        _read_quadrature_degree(file, numbers),
    )
    curving = geometry_order([pair[0] for pair in model.elements.values()], order)
    form = _build_form_with_springs(
        file, model, QuadratureChooser(model.elements, materials, curving, quadrature)
    )
    if not make:
        part_metadata.require_undamped(analysis, form, parts)
    return ParsedCase(
        file=file,
        analysis=analysis,
        condensation=condensation,
        make=make,
        parts=parts,
        bodies=bodies,
        model=model,
        own_materials=own_materials,
        materials=materials,
        order=order,
        quadrature=quadrature,
        form=form,
        stated=read_conditions(file, model, [spread.key for spread in form.spreads]),
    )


def _evaluate_parameters(
    file: CaseFile, data: Mapping[str, Expr], is_used: Callable[[str], bool]
) -> NumberReader:
    """Evaluate `[parameters]`, which may depend on the analysis's variable (time or omega).

    Raise BadInput if a parameter in use has that variable's name.
    """
    variable = VARIABLES.get(file.analysis.type, "") if file.analysis else ""
    if variable in file.parameters:
        if is_used(variable):
            raise BadInput(
                f"{variable} could be the parameter or the analysis's own {variable}. Rename the "
                "parameter, or remove it to follow the analysis."
            )
        variable = ""
    return NumberReader(evaluate_parameters(file.parameters, variable, data), variable)


def _read_geometry_order(file: CaseFile, numbers: NumberReader, parts: PartSet) -> int | None:
    """Read `mesh.order`, the degree of curved cells' geometry, which all parts must share."""
    order = parts.metadata[0].order if parts else None
    if file.mesh and file.mesh.order is not None:
        order = numbers.integer("mesh.order", file.mesh.order, 1, MAX_ORDER)
    part_metadata.require_order(parts, order)
    return order


def _read_quadrature_degree(file: CaseFile, numbers: NumberReader) -> int | None:
    """Read `model.quadrature`, the degree of every quadrature rule, if it is given."""
    if file.model is None or file.model.quadrature is None:
        return None
    return numbers.integer("model.quadrature", file.model.quadrature, 0, MAX_DEGREE)


def _build_form_with_springs(
    file: CaseFile, model: PhysicsModel, rules: QuadratureChooser
) -> CaseTerms:
    """Build the case's weak form, including the terms of its springs."""
    own_cells = Place((OWN_CELLS,) if file.part else ()) if file.mesh else None
    form = build_case_terms(file.load, file.tie, model, rules, own_cells)
    springs = list(build_spring_terms(file.spring, model, rules))
    form.terms += springs
    form.supports += springs
    return form
