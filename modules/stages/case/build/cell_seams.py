"""The seams of a plate whose stiffness is an array by cell, and so may jump across any side."""

from dataclasses import replace

from mefisto.interfaces.case.sections import Bilinear, Layout
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.fem.dofs.seams import EVERY_SIDE
from mefisto.modules.stages.case.build import form_analysis
from mefisto.modules.stages.case.build.materials import restrict_materials
from mefisto.modules.stages.case.build.physics import PhysicsModel


def add_cell_seams(layout: Layout, bilinear: Bilinear, model: PhysicsModel) -> Layout:
    """Let an element's higher derivatives jump across every side, if the stiffness may."""
    if not form_analysis.has_derivative_unknowns(model):
        return layout
    texts = [term.integrand for term in bilinear.terms if term.role == "stiffness"]
    nodes = form_analysis.walk_with_materials(texts, restrict_materials(texts, bilinear.materials))
    if any(node.op == "name" and node.value in CELL_CENTRE for node in nodes):
        return replace(layout, seams=(*layout.seams, EVERY_SIDE))
    return layout
