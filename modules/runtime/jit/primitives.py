"""The code of each `Primitive`: pointers, and calls to BLAS."""

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mefisto.modules.runtime.jit.linking import ROUTINE_PREFIX, register_blas_routine
from mefisto.modules.runtime.jit.simd.intrinsics import Lanes
from mefisto.modules.runtime.jit.sources import Primitive


@cache
def build_intrinsic(primitive: Primitive) -> Any:
    """Build the numba intrinsic that implements a primitive."""
    if primitive.name == "routine":
        return intrinsic(_routine(*primitive.arguments))
    if primitive.name == "lanes":
        return intrinsic(_lanes(int(*primitive.arguments)))
    return intrinsic(POINTERS[primitive.name])


def _emit_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of the item at an offset from an array or a pointer."""
    (base, offset), start = signature.args, values[0]
    if isinstance(base, types.Array):
        start = context.make_array(base)(context, builder, start).data
    return builder.gep(start, [context.cast(builder, values[1], offset, types.intp)])


def _at(typing: Any, base: Any, offset: Any) -> Any:
    """Define `at`: a pointer to an item of an array."""
    item = types.uint8 if base.dtype == types.boolean else base.dtype  # as a flag is stored
    return types.CPointer(item)(base, offset), _emit_address


def _lanes(width: int) -> Any:
    """Define `quads` or `octets`: a pointer to items in lanes of this width."""

    def lanes(typing: Any, base: Any, offset: Any) -> Any:
        pointer = types.CPointer(Lanes(base.dtype, width))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _emit_address(context, builder, signature, values)
            return builder.bitcast(address, context.get_value_type(pointer))

        return pointer(base, offset), generate

    return lanes


def _strips(typing: Any, like: Any, base: Any, offset: Any) -> Any:
    """Define `strips`: a pointer to items in lanes as wide as those of `like`."""
    pointer = types.CPointer(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _emit_address(context, builder, types.none(base, offset), values[1:])
        return builder.bitcast(address, context.get_value_type(pointer))

    return pointer(like, base, offset), generate


def _spread(typing: Any, pointer: Any, lane: Any) -> Any:
    """Define `spread`, which broadcasts one lane across each quad of a strip.

    One quad needs no shuffle: the processor fills a register with a number as it loads it.
    """
    kind = pointer.dtype

    def of_one(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.bitcast(values[0], context.get_value_type(types.CPointer(kind.item)))
        return builder.load(builder.gep(items, [values[1]]))

    def of_several(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, vector = builder.extract_value(builder.load(values[0]), 0), kind.vector(ir.Undefined)
        for place in range(kind.width):  # the compiler makes one shuffle of these
            item = builder.extract_element(
                given, builder.add(values[1], values[1].type(place & -4))
            )
            vector = builder.insert_element(vector, item, cgutils.int32_t(place))
        return kind.wrapped(builder, vector)

    result_type, generate = (kind.item, of_one) if kind.width == 4 else (kind, of_several)
    return result_type(pointer, types.intp), generate


def _folded(typing: Any, kind: Any) -> Any:
    """Define `folded`: the sum of a strip's quads."""
    quad = Lanes(kind.item, 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if kind.width == 4:
            return values[0]
        given = builder.extract_value(values[0], 0)
        halves = (kind.shuffled(builder, given, [*range(first, first + 4)]) for first in (0, 4))
        return quad.wrapped(builder, builder.fadd(*halves))

    return quad(kind), generate


def _zero_like(typing: Any, base: Any) -> Any:
    """Define `zero_like`: a zero of the type of an array's items."""
    return base.dtype(base), lambda context, *_: context.get_constant_null(base.dtype)


def _prefetch(typing: Any, base: Any, offset: Any) -> Any:
    """Define `prefetch`, which asks for an item's cache line."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(
            _emit_address(context, builder, signature, values), cgutils.voidptr_t
        )
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data
        return context.get_dummy_value()

    return types.none(base, offset), generate


def _at_address(typing: Any, like: Any, address: Any) -> Any:
    """Define `at_address`: a typed pointer from an integer address."""
    pointer = types.CPointer(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[1], context.get_value_type(pointer))

    return pointer(like, types.int64), generate


def _routine(name: str, letters: str) -> Any:
    """Define a call to a BLAS routine, real or complex as its matrices are.

    `letters` has one for each argument: character, integer, scalar or pointer.
    """

    def definition(typing: Any, *given: Any) -> Any:
        if len(given) != len(letters):
            return None
        number = given[letters.index("p")].dtype
        routine = ("z" if number == types.complex128 else "d") + name
        register_blas_routine(routine)
        wanted = {"c": types.uint8, "i": types.int32, "s": number}

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            arguments = cgutils.unpack_tuple(builder, values[0])
            for letter, kind, value in zip(letters, given, arguments, strict=True):
                if letter != "p":
                    value = context.cast(builder, value, kind, wanted[letter])
                    value = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(value, cgutils.voidptr_t))
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            function = cgutils.get_or_insert_function(
                builder.module, shape, ROUTINE_PREFIX + routine
            )
            builder.call(function, pointers)
            return context.get_dummy_value()

        return types.none(types.StarArgTuple.from_types(given)), generate

    definition.__name__ = name
    return definition


POINTERS = {
    "at": _at,
    "at_address": _at_address,
    "strips": _strips,
    "spread": _spread,
    "folded": _folded,
    "zero_like": _zero_like,
    "prefetch": _prefetch,
}
