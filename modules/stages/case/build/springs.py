"""`[[spring]]`: elastic supports (Robin conditions, Winkler foundations), as stiffness terms."""

from collections.abc import Iterator

from mefisto.interfaces.case.terms import LoadRequirement, Term
from mefisto.interfaces.errors import BadInput, about, listing
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.stages.case.build import form_analysis
from mefisto.modules.stages.case.build.conditions import read_linear_expression, require_unknowns
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.build.quadrature_rules import QuadratureChooser
from mefisto.modules.stages.case.schema.tables import Keyed


def build_spring_terms(
    tables: list[Keyed], model: PhysicsModel, rules: QuadratureChooser
) -> Iterator[Term]:
    """Yield the stiffness term k u v of each key of each `[[spring]]`.

    A stiffness is per area or per length of the mesh; of a body of revolution, per what that
    sweeps.
    """
    for number, table in enumerate(tables, 1):
        with about(f"[[spring]] {number}"):
            place = model.place(table)
            if not table.values:
                raise BadInput(f"give a stiffness for one of: {listing(model.elements)}.")
            if "case" in table.values:
                raise BadInput("a spring acts in all load cases, so it takes no case.")
            require_unknowns(table.values, model)
        for key, value in table.values.items():
            with about(label := f"[[spring]] {number}, {key}"):
                displacement = parse(
                    read_linear_expression(key, model.case_scope, place, model, ())
                )
                stiffness = model.read(value, Visibility.at(place.key))
                integrand = stiffness * displacement * tree.apply("test", displacement)
                if place.key != "at" and form_analysis.has_axis(model):
                    integrand *= model.weight
                if expansion := expand_bilinear(model.lower_operators(integrand)):
                    degrees = rules.degrees(expansion, place, None)
                    bounds = (
                        LoadRequirement(
                            "stiffness >= 0", {"stiffness": format_expression(stiffness)}
                        ),
                    )
                    yield Term(
                        "stiffness",
                        format_expression(integrand),
                        place,
                        degrees,
                        None,
                        label,
                        bounds,
                    )
