"""The fields that are not linear in the unknowns, marked so that they hold over a cycle too."""

from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.stages.case.read.parameters import sort_by_dependency
from mefisto.modules.stages.case.schema.tables import Declarations
from mefisto.modules.stages.case.schema.validation import unknown_key_error

CONSTANT, LINEAR, NONLINEAR = 0, 1, 2
COMPLEX_PARTS = ("real", "imag", "conj")


def mark_cycles(declared: Declarations) -> Declarations:
    """Return the declarations with each nonlinear field reduced over a cycle, as `cycle` says.

    A field that takes `real`, `imag` or `conj` of the solution is written for amplitudes already.
    The marks have no effect where nothing oscillates: see `expressions.cycles`.
    """
    for name in declared.cycle.keys() - declared.fields.keys():
        raise BadInput(f"cycle: {unknown_key_error(name, list(declared.fields), 'field')}")
    texts = declared.fields | declared.let
    degrees = dict.fromkeys(declared.unknowns, LINEAR)
    oscillating = {*declared.unknowns, *declared.load}
    as_written = set[str]()

    def label(name: str) -> str:
        return f"{'let' if name in declared.let else 'fields'}.{name}"

    for name in sort_by_dependency(texts, "these fields", label):
        expression = parse(text) if isinstance(text := texts[name], str) else tree.ZERO
        degrees[name] = _measure_degree(expression, degrees)
        if degrees[name] != NONLINEAR:
            if not oscillating.isdisjoint(tree.names_in(expression)):
                oscillating.add(name)
        elif _takes_complex_parts(expression, degrees) or as_written & {*tree.names_in(expression)}:
            as_written.add(name)
        else:
            marked = _mark_amplitudes(expression, degrees, oscillating)
            if name in declared.fields:
                marked = tree.apply(tree.CYCLES[declared.cycle.get(name, "greatest")], marked)
            texts[name] = format_expression(marked)
    fields, let = ({name: texts[name] for name in old} for old in (declared.fields, declared.let))
    return declared.model_copy(update={"fields": fields, "let": let})


def _measure_degree(node: Expr, degrees: dict[str, int]) -> int:
    """Tell whether an expression is CONSTANT, LINEAR or NONLINEAR in the unknowns."""
    if not node.args:
        return degrees.get(node.value, CONSTANT)
    parts = [_measure_degree(arg, degrees) for arg in node.args]
    if node.op in ("*", "dot"):
        return min(sum(parts), NONLINEAR)
    if node.op in ("+", *tree.OPERATORS) or (node.op == "where" and parts[0] == CONSTANT):
        return max(parts)
    return NONLINEAR if any(parts) else CONSTANT


def _takes_complex_parts(expression: Expr, degrees: dict[str, int]) -> bool:
    """Tell whether `real`, `imag` or `conj` acts on anything that holds an unknown."""
    nodes = tree.nodes(expression)
    return any(node.op in COMPLEX_PARTS and _measure_degree(node, degrees) for node in nodes)


def _mark_amplitudes(node: Expr, degrees: dict[str, int], oscillating: set[str]) -> Expr:
    """Mark the largest linear parts, so that a complex factor in one of them shifts its phase.

    A constant that is added, as in (T - 20)^2, does not oscillate.
    """

    def is_amplitude(part: Expr) -> bool:
        if not part.args:
            return part.value in oscillating
        if part.op == "+":
            return all(map(is_amplitude, part.args))
        return any(map(is_amplitude, part.args))

    degree = _measure_degree(node, degrees)
    is_linear_operation = not node.args or node.op in ("+", "*", *tree.OPERATORS)
    if (degree == LINEAR or (degree == CONSTANT and is_linear_operation)) and is_amplitude(node):
        return tree.apply(tree.AMPLITUDE, node)
    if not node.args:
        return node
    return tree.apply(node.op, *(_mark_amplitudes(arg, degrees, oscillating) for arg in node.args))
