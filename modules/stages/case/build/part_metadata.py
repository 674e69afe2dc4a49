"""A case as an outer case sees it, and what its own parts add to its sections."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.part_metadata import OWN_CELLS, PartMetadata, PartModel, Placement
from mefisto.interfaces.case.sections import Bilinear, Case
from mefisto.interfaces.case.solver import Method, Storage
from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.errors import BadInput, excerpt, listing
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear, lower_operators
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.stages.case.build import form_analysis
from mefisto.modules.stages.case.build.materials import list_formulas, restrict_materials
from mefisto.modules.stages.case.build.parts import MatrixSelection, PartSet
from mefisto.modules.stages.case.build.physics import ALL_VISIBLE, PhysicsModel
from mefisto.modules.stages.case.build.templates import Role, read_templates
from mefisto.modules.stages.case.build.terms import CaseTerms
from mefisto.modules.substructuring.axes import Axes
from mefisto.modules.substructuring.bodies import PlacedBody, iterate_field_entries

DYNAMIC_ROLES: tuple[Role, ...] = ("mass", "damping")


def require_compatible_parts(parts: PartSet, model: PhysicsModel) -> None:
    """Refuse parts with other unknowns or another weight, and axisymmetric ones moved off axis."""
    for label, metadata in parts.labelled_metadata():
        if list(metadata.physics.elements) != list(model.elements):
            raise BadInput(
                f"{label} has the unknowns {listing(metadata.physics.elements)}, and the case has "
                f"{listing(model.elements)}. Parts are joined unknown to unknown."
            )
        if metadata.weight != format_expression(model.weight):
            raise BadInput(
                f"{label} has the weight {metadata.weight}, and the case has "
                f"{format_expression(model.weight)}. Give both the same physics."
            )
    for part in parts.placements if form_analysis.has_axis(model) else ():
        if part.rotate % 360 or part.translate[0]:
            raise BadInput(
                f'the part "{part.name}" is axisymmetric, so it can only be moved along the axis: '
                "translate = [0, y], with no rotation."
            )


def require_one_origin(bodies: Sequence[PlacedBody], origin: Point = (0.0, 0.0)) -> None:
    """Refuse a part whose equations and fields measure from another point than the case's `origin`.

    A twist is such a case: each part would turn about an axis of its own.
    """
    for body in (body for body in bodies if body.makeup.has_origin):
        gaps = np.subtract(body.axes.point(body.makeup.pivot), origin)
        rounding = 1e-12 * (math.hypot(*body.makeup.pivot) + math.hypot(*origin))
        moved = {name for name, gap in zip("xy", gaps, strict=True) if abs(gap) > rounding}
        for field, text in body.makeup.fields.items():
            if used := moved & _names_in_text(text):
                raise BadInput(
                    f"the field {field} depends on {listing(sorted(used))}, which the part "
                    f"{excerpt(body.name)} measures from its own origin, so the parts would "
                    "disagree. Give its `case`, with a `pivot` in its physics; or draw that part "
                    "where it belongs, and do not translate it."
                )


def list_absorbers(form: CaseTerms, parts: PartSet) -> tuple[str, ...]:
    """List the dampings that are conditions, such as an impedance wall, in the parts too.

    They are those that a load gives, and those on edges. A material's own damping is none.
    """
    labels = [
        term.label
        for term in form.of_role("damping")
        if term.label.startswith("[[load]]") or term.place.edges
    ]
    for name, metadata in parts.labelled_metadata():
        labels += [f"{name}, {label}" for label in metadata.absorbers]
    return tuple(labels)


def require_undamped(analysis: Analysis, form: CaseTerms, parts: PartSet) -> None:
    """Refuse the modes of a case with a condition that damps: without it, it is another case."""
    if analysis.type == "modes" and (absorbers := list_absorbers(form, parts)):
        raise BadInput(
            f'{absorbers[0]}: this is a damping, which analysis.type = "modes" leaves out, so the '
            "modes would not be those of this case. Find its resonances with a harmonic analysis, "
            "or remove this to have the modes without it."
        )


def _names_in_text(text: str) -> set[str]:
    """Collect the names that an expression's text uses."""
    return set(tree.names_in(parse(text)))


def require_order(parts: PartSet, order: int | None) -> None:
    """Refuse a part whose `mesh.order` differs from the rest."""
    for label, metadata in parts.labelled_metadata():
        if metadata.order != order:
            raise BadInput(f"{label} has another mesh.order than the rest: give all the same.")


def build_part_model(
    model: PhysicsModel,
    form: CaseTerms,
    materials: Materials,
    seams: Sequence[Place],
    parts: PartSet,
) -> PartModel:
    """Record the materials, fields and terms of a case's own cells, for an outer case to use."""
    return PartModel(
        cells=(OWN_CELLS,) if parts else (),
        materials=materials,
        fields={
            name: format_expression(model.physics_scope.fields[name])
            for name in model.declared.fields
        },
        vectors={name: tuple(of) for name, of in model.declared.vectors.items()},
        terms=form.of_role("stiffness") + form.of_role("load"),
        storage=form.of_role("mass") or form.of_role("damping"),
        supports=tuple(form.supports),
        spreads=tuple(form.spreads),
        seams=tuple(seams),
        has_origin=any(
            {"x", "y"} & set(tree.names_in(template.integrand))
            for template in read_templates(model)
        ),
    )


def roles_to_condense(
    make: MatrixSelection, form: CaseTerms, materials: Materials, parts: PartSet
) -> tuple[Role, ...]:
    """List the matrices that a macro-element is to have, besides its stiffness."""

    def is_given(role: Role) -> bool:
        needed = restrict_materials((term.integrand for term in form.of_role(role)), materials)
        has_values = all(list_formulas(needed, key) for key in needed.defaults)
        return has_values and not any(role in metadata.lacking for metadata in parts.metadata)

    return (
        ()
        if make == "stiffness"
        else tuple(r for r in DYNAMIC_ROLES if make == "all" or is_given(r))
    )


def convert_to_part(
    case: Case,
    model: PhysicsModel,
    form: CaseTerms,
    makeup: PartModel,
    parts: PartSet,
    bodies: Sequence[PlacedBody],
) -> Case:
    """Turn a case into a part to condense: static, by a direct method, and with its metadata."""
    for section in case.bilinear, case.linear, case.values:
        if section.stations:
            raise BadInput(
                f"a part is condensed once for all, so its data cannot depend on "
                f"{section.stations.variable}. Put that load or fix in the outer case."
            )
    makeup = dataclasses.replace(makeup, pivot=case.condensation.demand.pivot)
    own_model = makeup if "mesh" in case.document else None
    part_models = {
        id(part_model): part_model
        for part_model in (own_model, *(body.makeup for body in bodies))
        if part_model
    }
    numbers = {key: number for number, key in enumerate(part_models)}
    placed = [Placement("", 0)] if own_model else []
    for body in bodies:
        source = numbers[id(body.makeup)]
        placed.append(Placement(body.name, source, body.axes.rotate, body.axes.translate))
    bilinear = case.bilinear
    roles = {term.role for term in bilinear.terms} | set(bilinear.brought)
    modelled = {t.role for t in form.terms} | {
        r for metadata in parts.metadata for r in metadata.lacking
    }
    part_metadata = PartMetadata(
        physics=model.physics,
        weight=format_expression(model.weight),
        cases=tuple(filter(None, case.linear.cases)),
        symmetric=bilinear.symmetric,
        complex=bilinear.complex,
        roles=tuple(role for role in DYNAMIC_ROLES if role in roles),
        lacking=tuple(role for role in DYNAMIC_ROLES if role in modelled - roles),
        derivatives=case.layout.derivatives,
        order=case.layout.order,
        makeups=tuple(part_models.values()),
        bodies=tuple(placed),
        has_data=bool(case.data.functions),
        absorbers=list_absorbers(form, parts),
    )
    name, constraints = case.method.name, case.method.constraints
    return dataclasses.replace(
        case,
        condensation=dataclasses.replace(case.condensation, portrait=part_metadata),
        analysis=Analysis(),
        method=Method(
            name if name in ("profile", "frontal") else Method.name,
            "lagrange" if constraints == "lagrange" else "eliminate",
        ),
        storage=Storage(bilinear.symmetric, bilinear.complex, case.storage.memory),
    )


def add_part_matrices(bilinear: Bilinear, parts: PartSet, roles: Sequence[str]) -> Bilinear:
    """Account for the parts' matrices in the bilinear section: symmetry, complexity and roles.

    `roles` are the matrices that are used. Raise BadInput if a part was condensed without one.
    """
    for label, metadata in parts.labelled_metadata():
        if missing := [role for role in roles if role in metadata.lacking]:
            raise BadInput(
                f"{label} was condensed with no {missing[0]}, which is needed here. Give its "
                "materials the values for that, and condense it again."
            )
    return dataclasses.replace(
        bilinear,
        symmetric=bilinear.symmetric and all(metadata.symmetric for metadata in parts.metadata),
        complex=bilinear.complex or any(metadata.complex for metadata in parts.metadata),
        brought=tuple(
            role for role in roles if any(role in metadata.roles for metadata in parts.metadata)
        ),
    )


def keep_fields_symbolic(model: PhysicsModel) -> PhysicsModel:
    """Return the model with its derived fields left as names, since each part has its own."""
    names = {name: tree.name(name) for name in model.case_scope.fields}
    return dataclasses.replace(
        model, case_scope=dataclasses.replace(model.case_scope, fields=names)
    )


def add_parts_to_outputs(
    outputs: Outputs, model: PhysicsModel, bodies: Sequence[PlacedBody]
) -> Outputs:
    """Add the parts' fields, loads, supports and terms to the outputs section."""
    texts, materials = model.declared.fields | model.declared.let, outputs.materials
    names = {name: tree.name(name) for name in texts}
    scope = dataclasses.replace(model.physics_scope, fields={**model.physics_scope.fields, **names})
    fields = {
        name: format_expression(scope.read(text, ALL_VISIBLE)) for name, text in texts.items()
    }
    entries = tuple(iterate_field_entries(bodies))
    part_fields = dict.fromkeys(name for entry in entries for name in entry.values)
    spreads = [body.spread(spread) for body in bodies for spread in body.makeup.spreads]
    supports = [body.term(support) for body in bodies for support in body.makeup.supports]
    reacting = bodies if any(output.kind == "reaction" for output in outputs.outputs) else ()
    terms = [body.term(term) for body in reacting for term in body.makeup.terms]
    used = (_names_in_text(text or "0") for e in entries for text in e.values.values())
    unknown = {name for names in used for name in names} - {"x", "y", "nx", "ny", *model.elements}
    keys = sorted(unknown - materials.defaults.keys() - set(outputs.spread_keys))
    return dataclasses.replace(
        outputs,
        fields={name: name for name in outputs.fields},
        materials=Materials(materials.entries + entries, part_fields | materials.defaults | fields),
        spreads=(*outputs.spreads, *spreads),
        zoned=tuple(part_fields | fields),
        spread_keys=(*outputs.spread_keys, *keys),
        supports=(*outputs.supports, *supports),
        terms=(*outputs.terms, *terms),
    )


def find_part_seams(
    own_model: PartModel | None, bodies: Sequence[PlacedBody], model: PhysicsModel
) -> tuple[Place, ...]:
    """List the parts' own seams, and the outlines at which the stiffness may jump."""
    if not bodies or not form_analysis.has_derivative_unknowns(model):
        return ()
    seams = [body.place(place) for body in bodies for place in body.makeup.seams]
    kinds: list[tuple[dict[object, complex], list[str | int]]] = []
    laws: dict[object, dict[object, complex]] = {}
    for body in [
        *([PlacedBody("", Axes(), own_model, tuple(model.elements))] if own_model else []),
        *bodies,
    ]:
        moved = body.axes.translate if _has_varying_stiffness(body.makeup) else ()
        key = (id(body.makeup), body.axes.rotate, moved)
        law = laws[key] = laws.get(key) or _evaluate_material_law(body)
        cells = next((cells for other, cells in kinds if _laws_agree(law, other)), None)
        if cells is None:
            kinds.append((law, cells := []))
        cells += body.everywhere.cells if body.name else (OWN_CELLS,)
    return (*seams, *(Place(tuple(cells)) for _, cells in kinds[1:]))


def _has_varying_stiffness(makeup: PartModel) -> bool:
    """Tell whether the stiffness may depend on the position, and so on where the part is put."""
    materials = makeup.materials
    texts = [term.integrand for term in makeup.terms if term.role == "stiffness"]
    texts += filter(None, materials.defaults.values())
    texts += [text for entry in materials.entries for text in entry.values.values() if text]
    return any(_names_in_text(text) & {"x", "y"} for text in texts)


def _evaluate_material_law(body: PlacedBody) -> dict[object, complex]:
    """Evaluate a body's stiffness coefficients at a pseudo-random point, in the outer axes.

    Materials that have a place of their own are left out.
    """
    materials, law = body.makeup.materials, dict[object, complex]()
    given = dict(materials.defaults)
    for entry in (
        material for material in materials.entries if material.place in form_analysis.ALL_OWN_CELLS
    ):
        given |= {key: text or materials.defaults[key] for key, text in entry.values.items()}
    values = {key: parse(text) for key, text in given.items() if text}
    for term in body.makeup.terms:
        if term.role == "stiffness" and term.place in form_analysis.ALL_OWN_CELLS:
            integrand = parse(term.integrand)
            for _ in range(len(values)):
                if values.keys().isdisjoint(tree.names_in(integrand)):
                    break
                integrand = tree.substitute(integrand, values)
            turned = lower_operators(body.scalar(format_expression(integrand)), body.unknowns)
            for fields, coefficient in expand_bilinear(turned).items():
                law[fields] = law.get(fields, 0) + form_analysis.random_evaluation(coefficient)
    return law


def _laws_agree(one: dict[object, complex], other: dict[object, complex]) -> bool:
    """Tell whether two sets of stiffness coefficients are equal, to rounding."""
    size = max(map(abs, [0, *one.values(), *other.values()]))
    return all(abs(one.get(key, 0) - other.get(key, 0)) <= 1e-12 * size for key in one | other)
