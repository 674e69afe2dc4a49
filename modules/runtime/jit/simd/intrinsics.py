"""numba's side of `lanes`: a few numbers, side by side in vector registers, that act as one."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import models, register_model

FUSED = ("contract",)  # a product and a sum may be one instruction


class Lanes(types.Type):  # type: ignore[misc]
    """The numba type of a SIMD vector, to which a number converts by filling every lane.

    It has +, − and ×, and if real `abs`, `min` and `max`.
    """

    def __init__(self, item: Any, width: int) -> None:
        self.item, self.width = item, width
        self.is_complex = item == types.complex128
        part = ir.FloatType() if item == types.float32 else ir.DoubleType()
        self.vector = ir.VectorType(part, width * (1 + self.is_complex))
        self.stored = ir.LiteralStructType([self.vector], packed=True)  # so it may lie anywhere
        super().__init__(f"{item}x{width}")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        """Tell numba that a real number, or one of the items' type, converts safely."""
        fits = isinstance(other, types.Integer | types.Float) or other == self.item
        return Conversion.safe if fits else None

    def wrapped(self, builder: Any, vector: Any) -> Any:
        """Wrap an LLVM vector in the packed structure that stores it."""
        return builder.insert_value(self.stored(ir.Undefined), vector, 0)

    def shuffled(self, builder: Any, vector: Any, order: list[int]) -> Any:
        """Emit a vector of the items of another, in the given order."""
        return builder.shuffle_vector(
            vector, vector, ir.VectorType(ir.IntType(32), len(order))(order)
        )


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.stored))


def _broadcast(context: Any, builder: Any, given: Any, kind: Lanes, value: Any) -> Any:
    """Emit lanes that all hold one number."""
    value = context.cast(builder, value, given, kind.item)
    parts = cgutils.unpack_tuple(builder, value, 2) if kind.is_complex else [value]
    vector = kind.vector(ir.Undefined)
    for place, part in enumerate(parts):
        vector = builder.insert_element(vector, part, ir.IntType(32)(place))
    order = list(range(len(parts))) * kind.width
    return kind.wrapped(builder, kind.shuffled(builder, vector, order))


def _add(builder: Any, kind: Lanes, one: Any, other: Any) -> Any:
    """Emit the sum of two vectors."""
    return builder.fadd(one, other, flags=FUSED)


def _subtract(builder: Any, kind: Lanes, one: Any, other: Any) -> Any:
    """Emit the difference of two vectors."""
    return builder.fsub(one, other, flags=FUSED)


def _multiply(builder: Any, kind: Lanes, one: Any, other: Any) -> Any:
    """Emit the product of two vectors, real or complex, lane by lane."""
    if not kind.is_complex:
        return builder.fmul(one, other, flags=FUSED)
    places = range(2 * kind.width)  # real and imaginary parts take turns
    real = kind.shuffled(builder, other, [k & ~1 for k in places])
    imaginary = kind.shuffled(builder, other, [k | 1 for k in places])
    swapped = kind.shuffled(builder, one, [k ^ 1 for k in places])
    turned = builder.fmul(swapped, kind.vector([-1.0, 1.0] * kind.width))
    parts = builder.fmul(one, real, flags=FUSED), builder.fmul(turned, imaginary, flags=FUSED)
    return _add(builder, kind, *parts)


def _take_abs(builder: Any, kind: Lanes, one: Any) -> Any:
    """Emit the absolute value of a real vector."""
    assert not kind.is_complex
    shape, name = ir.FunctionType(kind.vector, [kind.vector]), f"llvm.fabs.v{kind.width}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [one])


def _make_selector(comparison: str) -> Any:
    """Make the emitter of `min` (for "<") or `max` (for ">"), lane by lane."""

    def extreme(builder: Any, kind: Lanes, one: Any, other: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, one, other), one, other)

    return extreme


def _define(function: Any, operation: Any, count: int) -> None:
    """Teach numba a Python function of `count` lanes, whose code `operation` emits."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, named: Any) -> Any:
            kinds = [kind for kind in given if isinstance(kind, Lanes)]
            return kinds[0](*[kinds[0]] * count) if kinds else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, vectors = signature.return_type, [builder.extract_value(value, 0) for value in values]
        return kind.wrapped(builder, operation(builder, kind, *vectors))

    infer_global(function)(Typing)
    lower_builtin(function, *[Lanes] * count)(generate)


lower_cast(types.Number, Lanes)(_broadcast)
_define(abs, _take_abs, 1)
_define(min, _make_selector("<"), 2)
_define(max, _make_selector(">"), 2)
for _name, _operation in ("add", _add), ("sub", _subtract), ("mul", _multiply):
    _define(getattr(operator, _name), _operation, 2)
    _define(getattr(operator, "i" + _name), _operation, 2)
