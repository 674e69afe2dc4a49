"""Text to tree and back. Python's parser reads the text; nothing of it is ever run."""

import ast
import cmath
import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

from mefisto.interfaces.errors import BadInput, excerpt, suggestion
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.tree import Expr

Result = TypeVar("Result")

MAX_CHARACTERS = 20_000
CALLS = (*tree.FUNCTIONS, *tree.OPERATORS, "where")
ARITY = {"atan2": 2, "dot": 2, "where": 3}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?[jJ]?)"
    r"|(?P<word>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|<=|>=|==|[-+*/^<>(),])"
    r"|(?P<space>\s+)"
    r"|(?P<other>.)"
)
_SUPERSCRIPTS = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TYPESET = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−–×·÷", "-0123456789--**/") | {ord("≤"): "<=", ord("≥"): ">="}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
_NUMBER_AND_UNIT = re.compile(
    r"(?<![\w.])(?>[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?>[eEdD][+-]?[0-9]+)?+(?![jJ]\b)\s*"
    r"(?P<unit>\[?(?P<word>(?!and\b|or\b)[^\W\d]+|[°%℃])[^\s,+]*)"
)
_NO_UNITS = {"x", "y", "pi", *CALLS} - {"min"}
_COMMA = "has a comma outside a function's arguments. Write decimals with a point, as in 0.5."


def check_length(text: str) -> str:
    """Return a user's text, or raise BadInput if it is too long. Derived text has no limit."""
    if len(text) > MAX_CHARACTERS:
        raise BadInput(f"the expression is longer than {MAX_CHARACTERS:,} characters.")
    return text


@lru_cache(maxsize=1024)
def parse(text: str) -> Expr:
    """Parse text into an expression tree, or raise BadInput."""
    return parse_with(lambda node, words: _Reader(words).read(node), text)


def parse_with(reader: Callable[[ast.expr, list[str]], Result], text: str) -> Result:
    """Hand a reader the syntax tree, in which `n3` is the number `words[3]` and `w3` that name."""
    try:
        source, words = _insert_placeholders(text)
        with np.errstate(all="ignore"):
            return reader(ast.parse(source, mode="eval").body, words)
    except BadInput as error:
        _refuse_unit(text)
        raise BadInput(f"{excerpt(text)} {error}") from None
    except (RecursionError, MemoryError):
        raise BadInput(f"{excerpt(text)} is too long or too deeply nested.") from None
    except (SyntaxError, ValueError):
        _refuse_unit(text)
        raise BadInput(
            f"{excerpt(text)} is not an expression: check its brackets, and write each product "
            "with *."
        ) from None


def _refuse_unit(text: str) -> None:
    """Raise BadInput if a text that is no expression has a unit after a number, as in "30 GPa"."""
    if (match := _NUMBER_AND_UNIT.search(text)) and match["word"] not in _NO_UNITS:
        raise BadInput(
            f"{excerpt(text)} has {excerpt(match['unit'].strip())} after a number. If that is a "
            "unit, leave it out and give every value in one consistent set of units. If it is a "
            "factor, write the product with *."
        ) from None


def _insert_placeholders(text: str) -> tuple[str, list[str]]:
    """Replace names and numbers by placeholders, and return the source and the words replaced.

    Python's keywords, such as lambda, are ordinary names here, so no word reaches its parser.
    """
    words: list[str] = []
    pieces = []
    typed = _SUPERSCRIPTS.sub(lambda match: f"^({match[0]})", text).translate(_TYPESET)
    for token in _TOKEN.finditer(typed):
        piece = token[0]
        if token.lastgroup == "other":
            hint = " Compare with ==." if piece == "=" else ""
            raise BadInput(f"holds {piece!r}, which has no meaning in an expression.{hint}")
        if token.lastgroup in ("number", "word") and piece not in tree.LOGIC:
            words.append(piece)
            piece = f"{token.lastgroup[0]}{len(words) - 1}"
        pieces.append("**" if piece == "^" else piece.strip())
    return " ".join(pieces).strip(), words


class _Reader:
    """A converter from Python's syntax tree, with placeholders, to an expression."""

    def __init__(self, words: list[str]) -> None:
        self.words = words

    def read(self, node: ast.expr) -> Expr:
        """Convert one node, or raise SyntaxError if the language has no such thing."""
        match node:
            case ast.Name(id=placeholder):
                word = self.words[int(placeholder[1:])]
                if placeholder[0] == "n":
                    return tree.number(complex(word.lower().replace("d", "e")))
                return tree.number(math.pi) if word == "pi" else tree.name(word)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.sum(node)
            case ast.BinOp(left, ast.Mult(), right):
                return self.read(left) * self.read(right)
            case ast.BinOp(left, ast.Div(), right):
                return self.read(left) / self.read(right)
            case ast.BinOp(left, ast.Pow(), right):
                return tree.power(self.read(left), self.read(right))
            case ast.UnaryOp(ast.USub(), operand):
                return -self.read(operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return tree.apply("not", self.read(operand))
            case ast.BoolOp(op, values):
                word = "and" if isinstance(op, ast.And) else "or"
                return _join_conditions(word, [self.read(value) for value in values])
            case ast.Compare(left, ops, rest):
                operands = [self.read(child) for child in (left, *rest)]
                signs = [_COMPARISONS[type(op)] for op in ops]
                return _join_conditions("and", list(map(tree.apply, signs, operands, operands[1:])))
            case ast.Call(ast.Name(id=placeholder), args, []) if placeholder[0] == "w":
                return self.call(self.words[int(placeholder[1:])], args)
            case ast.Tuple(elts=[_, *_]):
                raise BadInput(_COMMA)
        raise SyntaxError

    def sum(self, node: ast.expr) -> Expr:
        """Convert a sum in a loop, since a long series nests as deep as it has terms."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.read(node.right)
            terms.append(term if isinstance(node.op, ast.Add) else -term)
            node = node.left
        return tree.add(self.read(node), *reversed(terms))

    def call(self, function: str, args: list[ast.expr]) -> Expr:
        """Convert a call, after checking the function's name and its number of arguments."""
        if is_data_call(function) and args:
            return tree.apply(function, *map(self.read, args))
        if function not in CALLS:
            raise BadInput(f"calls {function}, which is no function.{suggestion(function, CALLS)}")
        if function in ("min", "max"):
            if not 2 <= len(args) <= 100:
                raise BadInput(f"must give {function} from 2 to 100 arguments.")
        elif len(args) != (wanted := ARITY.get(function, 1)):
            raise BadInput(
                f"gives {function} {len(args)} arguments, not {wanted}. Write decimals with a "
                "point, not a comma."
            )
        return tree.apply(function, *(self.read(arg) for arg in args))


def _join_conditions(word: str, conditions: list[Expr]) -> Expr:
    """Join conditions with `and` or `or`, as a balanced tree."""
    if len(conditions) == 1:
        return conditions[0]
    half = len(conditions) // 2
    return tree.apply(
        word, _join_conditions(word, conditions[:half]), _join_conditions(word, conditions[half:])
    )


_PRECEDENCE = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(tree.COMPARISONS, 4),
    "+": 5,
    "*": 6,
    "^": 7,
}


def format_expression(node: Expr, within: int = 0) -> str:
    """Write an expression as text that parses to the same value, to the last bit.

    `within` is the precedence of the operation around it.
    """
    if node.op == "number":
        return _format_number(node.value, bracketed=within > _PRECEDENCE["*"])
    if node.op == "name":
        return str(node.value)
    if node.op == "field":
        unknown, dx, dy, test = node.value
        inner = f"test({unknown})" if test else unknown
        return str("dx(" * dx + "dy(" * dy + inner + ")" * (dx + dy))
    if node.op not in _PRECEDENCE:
        return f"{node.op}({', '.join([format_expression(arg) for arg in node.args])})"
    precedence = _PRECEDENCE[node.op]
    operands = [format_expression(arg, precedence + (node.op != "*")) for arg in node.args]
    sign = node.op if node.op in "*^" else f" {node.op} "
    text = f"not {operands[0]}" if node.op == "not" else sign.join(operands)
    return f"({text})" if precedence < within else text


def _format_number(value: complex, bracketed: bool) -> str:
    """Write a number exactly. One that is not finite is written as a division by zero."""
    if not cmath.isfinite(value):
        return (
            "(0/0)" if cmath.isnan(value) or value.imag else f"({math.copysign(1, value.real)}/0)"
        )
    if value.imag:
        return f"({value.real!r} + {value.imag!r}j)"
    text = repr(value.real).removesuffix(".0")
    return f"({text})" if bracketed and value.real < 0 else text
