"""The post stage: the outputs, and their checks."""

import cmath
import graphlib
from typing import Any

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case import Outputs
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import BadInput, about, excerpt, listing
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.results import Check, Results
from mefisto.interfaces.solution import Solution
from mefisto.interfaces.terms import Output
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.forms.fields import Fields
from mefisto.modules.forms.sites import sites_of
from mefisto.modules.forms.space import Space
from mefisto.modules.stages.post.reactions import Reactions

ByCase = dict[str, Any]  # a single value is under the empty name


def post(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    constraints: Constraints,
    imposed: Imposed,
    solution: Solution,
    outputs: Outputs,
) -> Results:
    space = Space(mesh, points, basis)
    fields = {case: Fields(space, outputs, solution, case) for case in solution.cases}
    reactions = Reactions(space, constraints, imposed, solution)
    values: dict[str, ByCase] = {}
    places: dict[str, ByCase] = {}
    for output in _formulas_last(outputs.outputs):
        with about(f"output {excerpt(output.name)}"):
            if output.case is not None and output.case not in fields:
                raise BadInput(f"the solution has only the load cases {listing(fields)}.")
            if output.kind == "formula":
                values[output.name] = _formula(output, values)
                continue
            chosen = fields if output.case is None else {"": fields[output.case]}
            found = {case: _measured(output, each, reactions) for case, each in chosen.items()}
        values[output.name] = {case: value for case, (value, _) in found.items()}
        if output.kind in ("max", "min"):
            places[output.name] = {case: place for case, (_, place) in found.items()}
    solved = solution.summary()
    return Results(
        outputs={each.name: _shown(each, values[each.name]) for each in outputs.outputs},
        places={name: by_case.get("", by_case) for name, by_case in places.items()},
        checks=tuple(_check(each, values[each.name]) for each in outputs.outputs if each.expect),
        unknowns=solved["unknowns"],
        mesh=mesh.summary(),
        solver=solved["solver"],
    )


def _formulas_last(outputs: tuple[Output, ...]) -> list[Output]:

    by_name = {output.name: output for output in outputs}
    needs = {
        each.name: tree.names_in(parse(each.expression)) if each.kind == "formula" else []
        for each in outputs
    }
    return [by_name[name] for name in graphlib.TopologicalSorter(needs).static_order()]


def _measured(output: Output, fields: Fields, reactions: Reactions) -> tuple[Any, list[float]]:
    """The value, and for an extreme its place."""
    if output.kind == "reaction":
        return reactions.total(output, fields), []
    expression = parse(output.expression)
    if output.kind == "value":
        return fields.at(expression, np.array([output.place.at]), output.place)[0], []
    sites = sites_of(fields.space, output.place)
    if output.kind == "integral":
        return fields.integral(expression, sites), []
    value, place = fields.greatest(expression if output.kind == "max" else -expression, sites)
    return value if output.kind == "max" else -value, list(place)


def _formula(output: Output, values: dict[str, ByCase]) -> ByCase:
    """A table if any of its operands is one, unless its `case` chooses."""
    expression = parse(output.expression)
    operands = {name: values[name] for name in tree.names_in(expression)}
    tables = [each for each in operands.values() if "" not in each]
    cases = (
        {case: case for case in tables[0]}
        if tables and not output.case
        else {"": output.case or ""}
    )
    return {
        shown: evaluate(
            expression,
            {name: np.asarray(each.get(case, each.get("")))[()] for name, each in operands.items()},
        )
        for shown, case in cases.items()
    }


def _plain(value: Any) -> Any:
    return [float(value.real), float(value.imag)] if np.iscomplexobj(value) else float(value) + 0.0


def _shown(output: Output, by_case: ByCase) -> Any:
    if not all(map(cmath.isfinite, by_case.values())):
        raise BadInput(
            f"output {excerpt(output.name)}: the value is not finite. Look for a division by zero, "
            "an overflow, or a root or logarithm of a negative number."
        )
    plain = {case: _plain(value) for case, value in by_case.items()}
    return plain.get("", plain)


def _check(output: Output, by_case: ByCase) -> Check:
    expect = parse(output.expect or "").value
    error = max(abs(complex(value) - expect) for value in by_case.values()) / (abs(expect) or 1)
    return Check(output.name, _plain(expect), output.tolerance, min(error, 1e300))
