"""The case stage: check a case, work out its numbers, and emit it in sections by role."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mefisto.interfaces.case.analysis import VARIABLES
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.part_metadata import OWN
from mefisto.interfaces.case.sections import Case, Elements, Plots
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.errors import BadInput
from mefisto.modules.elements.dof_layout import geometry_order
from mefisto.modules.elements.quadrature import MOST_DEGREE
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.stages.case.build import part_metadata
from mefisto.modules.stages.case.build.adapt import adapt_of
from mefisto.modules.stages.case.build.analysis import analysis_of, is_complex_system, roles_of
from mefisto.modules.stages.case.build.conditional_terms import select_terms
from mefisto.modules.stages.case.build.conditions import conditions_of
from mefisto.modules.stages.case.build.data import Feed, data_of, together
from mefisto.modules.stages.case.build.default_elements import choose_elements
from mefisto.modules.stages.case.build.geometry import geometry_of
from mefisto.modules.stages.case.build.materials import materials_of
from mefisto.modules.stages.case.build.parts import (
    Kit,
    Make,
    Workshop,
    condensation_of,
    find_demand,
    kit_of,
)
from mefisto.modules.stages.case.build.physics import Model, model_of
from mefisto.modules.stages.case.build.plates import describe_corners
from mefisto.modules.stages.case.build.quadrature_rules import RuleChooser
from mefisto.modules.stages.case.build.sections import Reading, rules_of
from mefisto.modules.stages.case.build.solver import (
    SolverTable,
    iteration_of,
    method_of,
    storage_of,
)
from mefisto.modules.stages.case.build.springs import springs_of
from mefisto.modules.stages.case.build.terms import Form, form_of
from mefisto.modules.stages.case.read.documents import Shelf, mentions
from mefisto.modules.stages.case.read.parameters import Numbers, parameters_of
from mefisto.modules.stages.case.schema.case_file import CaseFile, confined
from mefisto.modules.stages.case.schema.tables import AnalysisTable
from mefisto.modules.stages.case.schema.validation import validate
from mefisto.modules.substructuring.bodies import bodies_of, with_materials

MOST_ORDER = 10


def case(
    document: dict[str, Any],
    folder: Path,
    texts: Mapping[str, str] = {},
    data: Data | None = None,
    feed: Feed | None = None,
) -> Case:
    """Check a parsed case file, and build the sections that the later stages take.

    Paths start from `folder`. Files in `texts`, and entries in `data`, are not read again. `feed`
    solves the cases that `[data]` names.
    """
    return _build_case(
        document, Shelf(folder, dict(texts)), Workshop(_build_case, feed, data or Data())
    )


def _build_case(document: dict[str, Any], catalogue: Shelf, loader: Workshop) -> Case:
    """Build a case or a part, parsing it again if the default elements would lock."""
    file = validate(CaseFile, document)
    if file.mesh is None and not file.part:
        raise BadInput("it has no mesh.")
    meanings, data = data_of(file.data, catalogue.folder, loader.feed, loader.stored)
    numbers = _evaluate_parameters(file, meanings, partial(mentions, document))
    parsed = _parse_case(file, numbers, catalogue, loader)
    if not loader.elements and (elements := choose_elements(parsed, catalogue)):
        loader = dataclasses.replace(loader, elements=elements, known={})
        parsed = _parse_case(file, numbers, catalogue, loader)
    bilinear, layout, linear, outputs = (
        parsed.build_bilinear(),
        parsed.build_layout(),
        parsed.build_linear(),
        parsed.build_outputs(),
    )
    solver, is_complex = file.solver or SolverTable(), is_complex_system(bilinear, parsed.analysis)
    built = Case(
        geometry=geometry_of(file, numbers, catalogue.folder, parsed.pins),
        refinement=parsed.build_refinement(),
        elements=Elements(parsed.model.elements),
        layout=layout,
        rules=rules_of(bilinear.terms),
        bilinear=bilinear,
        linear=linear,
        conditions=parsed.build_conditions(bilinear.terms),
        values=parsed.build_values(),
        method=method_of(solver, numbers),
        storage=storage_of(solver, numbers, bilinear.symmetric, is_complex),
        iteration=iteration_of(solver, numbers),
        outputs=outputs,
        analysis=parsed.analysis,
        plots=Plots(tuple(file.plot)),
        adapt=adapt_of(None if parsed.make else file.adapt, numbers, outputs.outputs),
        condensation=parsed.condensation,
        assembly=parsed.build_assembly(dualised=solver.constraints == "lagrange"),
        data=together([data, *parsed.kit.data]),
        document=document,
        folder=str(catalogue.folder),
        texts=catalogue.texts,
    )
    built = describe_corners(built, parsed)
    if parsed.make:
        return part_metadata.as_part(
            built, parsed.model, parsed.form, parsed.makeup, parsed.kit, parsed.bodies
        )
    return built


def _parse_case(file: CaseFile, numbers: Numbers, catalogue: Shelf, loader: Workshop) -> Reading:
    """Parse a validated case file into its physics, parts, materials, weak form and conditions."""
    condensation = condensation_of(file.condense, numbers)
    make = file.condense.make if file.condense else None
    make = "all" if make and condensation.modes else make
    analysis = analysis_of(file.analysis or AnalysisTable(), numbers)
    if file.part:
        loader = dataclasses.replace(loader, demand=find_demand(analysis, file.condense, numbers))
    wanted: Make = make or ("all" if roles_of(analysis) else "stiffness")
    parts = kit_of(file.part, wanted, numbers, catalogue, loader)
    inherited = parts.portraits[0].physics if parts else None
    model = model_of(file, numbers, catalogue, inherited, loader.elements)
    part_metadata.require_alike(parts, model)
    file, bodies = confined(file), bodies_of(parts.placements, parts.portraits)
    part_metadata.require_one_origin(bodies)
    own_materials = materials_of(file.material, model)
    materials = with_materials(own_materials, bodies)
    model = select_terms(model, file, materials)
    order, quadrature = (
        _read_geometry_order(file, numbers, parts),
        _read_quadrature_degree(file, numbers),
    )
    curving = geometry_order([pair[0] for pair in model.elements.values()], order)
    form = _build_form_with_springs(
        file, model, RuleChooser(model.elements, materials, curving, quadrature)
    )
    if not make:
        part_metadata.require_undamped(analysis, form, parts)
    return Reading(
        file=file,
        analysis=analysis,
        condensation=condensation,
        make=make,
        kit=parts,
        bodies=bodies,
        model=model,
        own_materials=own_materials,
        materials=materials,
        order=order,
        quadrature=quadrature,
        form=form,
        stated=conditions_of(file, model, [spread.key for spread in form.spreads]),
    )


def _evaluate_parameters(
    file: CaseFile, data: Mapping[str, Expr], is_used: Callable[[str], bool]
) -> Numbers:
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
    return Numbers(parameters_of(file.parameters, variable, data), variable)


def _read_geometry_order(file: CaseFile, numbers: Numbers, parts: Kit) -> int | None:
    """Read `mesh.order`, the degree of curved cells' geometry, which all parts must share."""
    order = parts.portraits[0].order if parts else None
    if file.mesh and file.mesh.order is not None:
        order = numbers.whole("mesh.order", file.mesh.order, 1, MOST_ORDER)
    part_metadata.require_order(parts, order)
    return order


def _read_quadrature_degree(file: CaseFile, numbers: Numbers) -> int | None:
    """Read `model.quadrature`, the degree of every quadrature rule, if it is given."""
    if file.model is None or file.model.quadrature is None:
        return None
    return numbers.whole("model.quadrature", file.model.quadrature, 0, MOST_DEGREE)


def _build_form_with_springs(file: CaseFile, model: Model, rules: RuleChooser) -> Form:
    """Build the case's weak form, including the terms of its springs."""
    own_cells = Place((OWN,) if file.part else ()) if file.mesh else None
    form = form_of(file.load, file.tie, model, rules, own_cells)
    springs = list(springs_of(file.spring, model, rules))
    form.terms += springs
    form.supports += springs
    return form
