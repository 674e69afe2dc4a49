"""What later stages must know of a case to judge its corners: plates, and polygons it draws."""

import dataclasses
from collections.abc import Iterator, Sequence

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.plates import Plate, Rigidity, Spring, Support
from mefisto.interfaces.case.sections import Case, Geometry
from mefisto.interfaces.case.terms import Material, Materials, Place, Term
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_term
from mefisto.modules.expressions.data import is_varying_data_call
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.stages.case.build.conditions import ConditionWithValues
from mefisto.modules.stages.case.build.materials import restrict_materials
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.build.sections import ParsedCase

CURVATURES = ((2, 0), (1, 1), (0, 2))


def describe_corners(case: Case, parsed: ParsedCase) -> Case:
    """Add to a case its plates, for the mesh, and the corners that it draws, for the fixes."""
    drawn = _list_drawn_corners(case.geometry)
    plates = _describe_plates(parsed, drawn)
    stripped = tuple(_strip_plate(plate) for plate in plates.values())
    is_box = case.geometry.rectangle and not (case.geometry.strokes or case.refinement.borders)
    turning = {
        unknown: plate
        for unknown, plate in plates.items()
        if plate.rigidities and not is_box and _has_corner_slopes(parsed.model.elements[unknown][0])
    }
    return dataclasses.replace(
        case,
        refinement=dataclasses.replace(case.refinement, plates=stripped),
        conditions=dataclasses.replace(case.conditions, drawn=drawn),
        bilinear=dataclasses.replace(case.bilinear, plates=turning),
    )


def _has_corner_slopes(element: Element) -> bool:
    """Tell whether an element has first derivatives among the unknowns at its vertices."""
    layout = dof_layout(element)
    dofs = zip(layout.orders, layout.locations, strict=True)
    return any(order == 1 and location.entity == "vertex" for order, location in dofs)


def _describe_plates(parsed: ParsedCase, drawn: tuple[Point, ...] | None) -> dict[str, Plate]:
    """Describe each unknown in which the equation is of order 4. Most cases have none."""
    model, stated, external = parsed.model, parsed.stated, parsed.condensation.edges
    stiffness, materials = parsed.form.of_role("stiffness"), parsed.own_materials
    joints = [Place(edges=external)] if external else []
    for condition, _ in stated:
        if condition.to:
            joints += [condition.probes[0].place, condition.to]
    terms = (term for body in parsed.bodies for term in body.makeup.terms)
    of_parts, plates = [term for term in terms if term.role == "stiffness"], {}
    for unknown, elements in model.elements.items():
        if dof_layout(elements[0]).is_lagrange:
            continue
        rigidities = tuple(_extract_rigidities(unknown, stiffness, model))
        if rigidities or any(_extract_rigidities(unknown, of_parts, model)):
            entries = [entry for rigidity in rigidities for entry in rigidity.entries]
            springs = tuple(_extract_springs(unknown, stiffness, model))
            entries += [spring.stiffness for spring in springs]
            used = restrict_materials(entries, materials)
            # The cells within a seam get an empty entry, so that a formula's step is a border too.
            seams = [Material(place, {}) for place in parsed.part_model.seams if place.key == "in"]
            plates[unknown] = Plate(
                rigidities,
                Materials((*seams, *used.entries), used.defaults),
                tuple(dict.fromkeys(_list_supports(unknown, stated, model))),
                tuple(dict.fromkeys(joints)),
                parallelograms=any(element.shape == "quad" for element in elements),
                drawn=drawn,
                springs=springs,
            )
    return plates


def _list_drawn_corners(geometry: Geometry) -> tuple[Point, ...] | None:
    """List the corners that the curves draw on a mesh file, or None if the mesh is no file's."""
    if geometry.file is None:
        return None
    lines = [stroke.polyline for stroke in geometry.strokes if stroke.polyline]
    return tuple(point for line in lines for point in line.points)


def _extract_rigidities(
    unknown: str, terms: Sequence[Term], model: PhysicsModel
) -> Iterator[Rigidity]:
    """Take from each term over cells the coefficients of two second derivatives of the unknown."""
    curvatures = [FieldDerivative(unknown, *orders) for orders in CURVATURES]
    for term in terms:
        if term.place.key != "in":
            continue
        products = expand_term(term, model.lower_operators)
        entries = [
            products.get((test._replace(test=True), trial), tree.ZERO)
            for test in curvatures
            for trial in curvatures
        ]
        if any(entry != tree.ZERO for entry in entries):
            yield Rigidity(term.place, tuple(map(format_expression, entries)))


def _extract_springs(unknown: str, terms: Sequence[Term], model: PhysicsModel) -> Iterator[Spring]:
    """Take from each term the coefficient of the unknown times its test function."""
    value = FieldDerivative(unknown)
    for term in terms:
        products = expand_term(term, model.lower_operators)
        if (key := (value._replace(test=True), value)) in products:
            yield Spring(term.place, format_expression(products[key]))


def _list_supports(
    unknown: str, stated: Sequence[ConditionWithValues], model: PhysicsModel
) -> Iterator[Support]:
    """Say what each fix of the unknown alone holds. One at a point changes no corner's exponent."""
    for condition, values in stated:
        probe = condition.probes[0]
        if condition.kind != "fix" or probe.place.at is not None:
            continue
        fixed = parse(probe.expression)
        fields = tree.fields_in(model.lower_operators(fixed))
        order = max(field.order for field in fields)
        if {field.unknown for field in fields} == {unknown} and order < 2:
            moves = any(parse(value) != tree.ZERO for value in values.values())
            is_slope = order == 1 and fixed.op != "ds"
            yield Support(probe.place, "slope" if is_slope else "value", moves or fixed.op == "ds")


def _strip_plate(plate: Plate) -> Plate:
    """Return a plate with 1 for each datum, since the mesh is made without `[data]`."""

    def strip(text: str) -> str:
        return format_expression(
            tree.rewrite(
                parse(text), lambda node, _: tree.ONE if is_varying_data_call(node.op) else None
            )
        )

    entries = tuple(
        dataclasses.replace(entry, values={k: v and strip(v) for k, v in entry.values.items()})
        for entry in plate.materials.entries
    )
    return dataclasses.replace(
        plate,
        rigidities=tuple(Rigidity(r.place, tuple(map(strip, r.entries))) for r in plate.rigidities),
        materials=Materials(entries, plate.materials.defaults),
        springs=tuple(Spring(spring.place, strip(spring.stiffness)) for spring in plate.springs),
    )
