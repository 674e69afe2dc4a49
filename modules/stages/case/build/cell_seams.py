"""The seams of a plate or a fluid whose stiffness is an array by cell, and so may jump anywhere."""

from collections.abc import Iterable
from dataclasses import replace

from mefisto.interfaces.case.sections import Bilinear, Layout
from mefisto.interfaces.case.terms import Place
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.fem.dofs.pressures import find_pressures
from mefisto.modules.fem.dofs.seams import EVERY_SIDE
from mefisto.modules.stages.case.build import form_analysis
from mefisto.modules.stages.case.build.materials import list_formulas, restrict_materials
from mefisto.modules.stages.case.build.physics import PhysicsModel


def add_cell_seams(layout: Layout, bilinear: Bilinear, model: PhysicsModel) -> Layout:
    """Let higher derivatives jump across every side, or a pressure where the stiffness steps."""
    texts = [term.integrand for term in bilinear.terms if term.role == "stiffness"]
    materials = restrict_materials(texts, bilinear.materials)
    texts += [text for key in materials.defaults for text in list_formulas(materials, key)]
    if not (values := _find_values_by_cell(text for text in texts if CELL_CENTRE[0] in text)):
        return layout
    if find_pressures(bilinear.terms, model.elements):
        return replace(layout, seams=(*layout.seams, *(Place(where=text) for text in values)))
    if form_analysis.has_derivative_unknowns(model):
        return replace(layout, seams=(*layout.seams, EVERY_SIDE))
    return layout


def _find_values_by_cell(texts: Iterable[str]) -> list[str]:
    """Find the largest parts of some expressions that vary through arrays by cell alone."""
    values, pending = set(), [parse(text) for text in texts]
    while pending:
        node = pending.pop()
        is_plain = all(part.op not in ("field", *tree.OPERATORS) for part in tree.nodes(node))
        if is_plain and set(tree.names_in(node)) == set(CELL_CENTRE):
            values.add(format_expression(node))
        else:
            pending += node.args
    return sorted(values)
