"""The terms that only some cases need: along a `curved` support, or for a `varying` material."""

from collections.abc import Iterator
from dataclasses import replace

from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.expressions.scope import ExpressionScope
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.stages.case.build.form_analysis import random_evaluation
from mefisto.modules.stages.case.build.physics import ALL_VISIBLE, PhysicsModel
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.tables import FixTable, TermTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error


def select_terms(model: PhysicsModel, file: CaseFile, materials: Materials) -> PhysicsModel:
    """Return the model without the terms that this case does not need, and the rest in place."""
    terms: list[tuple[str, TermTable, ExpressionScope]] = []
    for label, table, scope in model.terms:
        with about(label):
            if table.varying is not None and not _varies(
                scope.read(table.varying, ALL_VISIBLE), materials
            ):
                continue
            if table.varying is not None and file.part:
                raise BadInput(
                    f"{table.varying} varies, and this term cannot act between parts. Use one "
                    "mesh, or a physics whose form needs no `varying` term."
                )
        if table.curved is None:
            terms.append((label, table, scope))
        else:
            terms += [
                (label, placed, scope) for placed in _follow_support(label, table, model, file)
            ]
    return replace(model, terms=terms)


def _varies(expression: Expr, materials: Materials, pending: tuple[str, ...] = ()) -> bool:
    """Tell whether an expression of the material keys may differ from place to place."""
    for name in tree.names_in(expression):
        if name in ("x", "y", *CELL_CENTRE):
            return True
        if name not in materials.defaults or name in pending:
            continue
        texts = {materials.defaults[name]}
        for entry in materials.entries:
            if name in entry.values:
                earlier = set() if entry.place == Place() else texts
                texts = earlier | {entry.values[name] or materials.defaults[name]}
        formulas = [parse(text) for text in texts if text is not None]
        if len(formulas) > 1 or any(
            _varies(formula, materials, (*pending, name)) for formula in formulas
        ):
            return True
    return False


def _follow_support(
    label: str, table: TermTable, model: PhysicsModel, file: CaseFile
) -> Iterator[TermTable]:
    """Yield the term on the edges of the fixes that hold what its support does, and no more."""
    supports = model.declared.support
    with about(label):
        if table.curved not in supports:
            raise unknown_key_error(str(table.curved), list(supports), "support")
        wanted = {_signature(key, model.physics_scope, model) for key in supports[table.curved]}
    edges: dict[tuple[tuple[str | int, ...], str | None], list[str | int]] = {}
    for number, fix in enumerate(file.fix, 1):
        with about(f"[[fix]] {number}"):
            if fix.on and _holds_alike(fix, table.curved, wanted, model):
                edges.setdefault((fix.cells, fix.where), []).extend(fix.on)
    for (cells, where), names in edges.items():
        place = {"cells": cells, "on": tuple(dict.fromkeys(names)), "where": where}
        yield table.model_copy(update=place)


def _holds_alike(fix: FixTable, support: str, wanted: set[object], model: PhysicsModel) -> bool:
    """Tell whether a fix names the support, or writes out the same keys with zero values."""
    if fix.support is not None:
        return support in (fix.support, fix.support.lower())
    if any(key.isidentifier() or value != 0 for key, value in fix.values.items()):
        return False
    return {_signature(key, model.case_scope, model) for key in fix.values} == wanted


def _signature(key: str, scope: ExpressionScope, model: PhysicsModel) -> object:
    """Return what is the same for a linear expression in whatever order it is written."""
    form = expand_bilinear(model.lower_operators(scope.read(key, ALL_VISIBLE)))
    return frozenset(
        (fields, random_evaluation(coefficient)) for fields, coefficient in form.items()
    )
