"""Which parameters may stay symbolic in a case's sections, and which are needed as numbers."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.stages.case.read.documents import mentions

# The tables whose values are coefficients, and those of their keys that are not.
COEFFICIENT_TABLES = ("material", "load", "fix", "spring", "term")
OTHER_KEYS = ("in", "on", "at", "where", "case", "support", "quadrature", "curved", "varying")
OUTPUT_KEYS = ("value", "integral", "max", "min", "formula")
SWITCHES = (*tree.COMPARISONS, *tree.LOGIC, "min", "max", "abs")
RERUN_TABLES = ("part", "condense", "adapt")  # with which the sections go into other runs


def select_coefficients(
    names: Collection[str], document: dict[str, Any], other_files: Iterable[str]
) -> set[str]:
    """Select the parameters that a valid case uses in coefficients alone, and there smoothly.

    Any other decides a shape, a count, a place, an exponent or a switch, perhaps through another
    parameter. `other_files` are the texts of the case's own physics and element files.
    """
    if any(table in document for table in RERUN_TABLES):
        return set()
    parameters = document.get("parameters", {})
    coefficients, rest = _split_coefficients(document)
    needed = {name for name in (*parameters, *names) if mentions([rest, *other_files], name)}
    for text in (*coefficients, *parameters.values()):
        needed.update(_list_deciding_names(text) if isinstance(text, str) else ())
    pending = list(needed)
    while pending:
        definition = parameters.get(pending.pop())
        sources = {name for name in (*parameters, *names) if mentions(definition, name)} - needed
        needed |= sources
        pending += sources
    return set(names) - needed


def list_coincidences(
    document: dict[str, Any], parameters: Mapping[str, str]
) -> list[tuple[tree.Expr, tree.Expr]]:
    """List the pairs of symbolic expressions whose equality would simplify a case's coefficients.

    They are the branches of a switch, and each constant with zero. A switch or a term that so
    vanishes no longer cuts the mesh, nor counts towards an element or a rule of quadrature.
    """
    meanings = {name: parse(text) for name, text in parameters.items()}
    texts = [text for text in _split_coefficients(document)[0] if isinstance(text, str)]
    pairs = []
    for node in (n for text in texts for n in tree.nodes(tree.substitute(parse(text), meanings))):
        calls = [part.op for part in tree.nodes(node) if is_data_call(part.op)]
        if node.op == "where" and calls:
            pairs.append((node.args[1], node.args[2]))
        elif calls and tree.is_constant(node) and node.op not in ("*", "^", *calls):
            pairs.append((node, tree.ZERO))
    return pairs


def _split_coefficients(document: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    """Split a case, less its parameters, into the values of coefficients and all the rest."""
    coefficients, rest = [], []
    for kind, tables in document.items():
        if kind not in (*COEFFICIENT_TABLES, "output"):
            rest += [tables] if kind != "parameters" else []
            continue
        for table in tables:
            for key, value in table.items():
                if key in OUTPUT_KEYS if kind == "output" else key not in OTHER_KEYS:
                    coefficients.append(value)
                    rest.append({key: None})  # a key may be a formula
                elif key != "name":
                    rest.append(value)
    return coefficients, rest


def _list_deciding_names(text: str) -> Iterator[str]:
    """Yield the names in an expression's conditions, kinks and exponents."""
    for node in tree.nodes(parse(text)):
        if node.op in SWITCHES:
            yield from tree.names_in(node)
        elif node.op in ("^", "where"):
            yield from tree.names_in(node.args[node.op == "^"])
