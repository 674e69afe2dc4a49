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
    """Paths start from `folder`. Files in `texts`, and entries in `data`, are not read again.

    `feed` solves the cases that `[data]` names.
    """
    return _case(document, Shelf(folder, dict(texts)), Workshop(_case, feed, data or Data()))


def _case(document: dict[str, Any], shelf: Shelf, workshop: Workshop) -> Case:
    file = validate(CaseFile, document)
    if file.mesh is None and not file.part:
        raise BadInput("it has no mesh.")
    meanings, data = data_of(file.data, shelf.folder, workshop.feed, workshop.stored)
    numbers = _numbers_of(file, meanings, partial(mentions, document))
    read = _read(file, numbers, shelf, workshop)
    if not workshop.elements and (elements := choose_elements(read, shelf)):
        workshop = dataclasses.replace(workshop, elements=elements, known={})
        read = _read(file, numbers, shelf, workshop)
    bilinear, layout, linear, outputs = (
        read.bilinear(),
        read.layout(),
        read.linear(),
        read.outputs(),
    )
    solver, is_complex = file.solver or SolverTable(), is_complex_system(bilinear, read.analysis)
    made = Case(
        geometry=geometry_of(file, numbers, shelf.folder, read.pins),
        refinement=read.refinement(),
        elements=Elements(read.model.elements),
        layout=layout,
        rules=rules_of(bilinear.terms),
        bilinear=bilinear,
        linear=linear,
        conditions=read.conditions(bilinear.terms),
        values=read.values(),
        method=method_of(solver, numbers),
        storage=storage_of(solver, numbers, bilinear.symmetric, is_complex),
        iteration=iteration_of(solver, numbers),
        outputs=outputs,
        analysis=read.analysis,
        plots=Plots(tuple(file.plot)),
        adapt=adapt_of(None if read.make else file.adapt, numbers, outputs.outputs),
        condensation=read.condensation,
        assembly=read.assembly(dualised=solver.constraints == "lagrange"),
        data=together([data, *read.kit.data]),
        document=document,
        folder=str(shelf.folder),
        texts=shelf.texts,
    )
    made = describe_corners(made, read)
    if read.make:
        return part_metadata.as_part(
            made, read.model, read.form, read.makeup, read.kit, read.bodies
        )
    return made


def _read(file: CaseFile, numbers: Numbers, shelf: Shelf, workshop: Workshop) -> Reading:
    condensation = condensation_of(file.condense, numbers)
    make = file.condense.make if file.condense else None
    make = "all" if make and condensation.modes else make
    analysis = analysis_of(file.analysis or AnalysisTable(), numbers)
    if file.part:
        workshop = dataclasses.replace(
            workshop, demand=find_demand(analysis, file.condense, numbers)
        )
    wanted: Make = make or ("all" if roles_of(analysis) else "stiffness")
    kit = kit_of(file.part, wanted, numbers, shelf, workshop)
    inherited = kit.portraits[0].physics if kit else None
    model = model_of(file, numbers, shelf, inherited, workshop.elements)
    part_metadata.require_alike(kit, model)
    file, bodies = confined(file), bodies_of(kit.placements, kit.portraits)
    part_metadata.require_one_origin(bodies)
    own_materials = materials_of(file.material, model)
    materials = with_materials(own_materials, bodies)
    model = select_terms(model, file, materials)
    order, quadrature = _order_of(file, numbers, kit), _quadrature_of(file, numbers)
    curving = geometry_order([pair[0] for pair in model.elements.values()], order)
    form = _form_of(file, model, RuleChooser(model.elements, materials, curving, quadrature))
    if not make:
        part_metadata.require_undamped(analysis, form, kit)
    return Reading(
        file=file,
        analysis=analysis,
        condensation=condensation,
        make=make,
        kit=kit,
        bodies=bodies,
        model=model,
        own_materials=own_materials,
        materials=materials,
        order=order,
        quadrature=quadrature,
        form=form,
        stated=conditions_of(file, model, [spread.key for spread in form.spreads]),
    )


def _numbers_of(
    file: CaseFile, data: Mapping[str, Expr], is_used: Callable[[str], bool]
) -> Numbers:
    variable = VARIABLES.get(file.analysis.type, "") if file.analysis else ""
    if variable in file.parameters:
        if is_used(variable):
            raise BadInput(
                f"{variable} could be the parameter or the analysis's own {variable}. Rename the "
                "parameter, or remove it to follow the analysis."
            )
        variable = ""
    return Numbers(parameters_of(file.parameters, variable, data), variable)


def _order_of(file: CaseFile, numbers: Numbers, kit: Kit) -> int | None:
    order = kit.portraits[0].order if kit else None
    if file.mesh and file.mesh.order is not None:
        order = numbers.whole("mesh.order", file.mesh.order, 1, MOST_ORDER)
    part_metadata.require_order(kit, order)
    return order


def _quadrature_of(file: CaseFile, numbers: Numbers) -> int | None:
    if file.model is None or file.model.quadrature is None:
        return None
    return numbers.whole("model.quadrature", file.model.quadrature, 0, MOST_DEGREE)


def _form_of(file: CaseFile, model: Model, rules: RuleChooser) -> Form:
    own_cells = Place((OWN,) if file.part else ()) if file.mesh else None
    form = form_of(file.load, file.tie, model, rules, own_cells)
    springs = list(springs_of(file.spring, model, rules))
    form.terms += springs
    form.supports += springs
    return form
