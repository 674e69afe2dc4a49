"""The entry of a kernel: a few instructions that take its arrays apart, which Python does slowly.

numba's convention is: where to put the results, where to put an exception, then each argument, an
array being its owners (none), its size, its items' size, its data, shape and strides. The entry
takes each array as the Python object, and reads those from the fields of NumPy's C interface.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import binding, ir

from mefisto.modules.runtime.jit.linking import ENTRY, Signature, make_target_machine

WORD = ir.IntType(64)
POINTER = ir.IntType(8).as_pointer()
# The start of a `PyArrayObject`: the head of every object, the data, ndim, the shape, the strides.
ARRAY = ir.LiteralStructType(
    [
        ir.ArrayType(ir.IntType(8), object.__basicsize__),
        POINTER,
        ir.IntType(32),
        WORD.as_pointer(),
        WORD.as_pointer(),
    ]
)
DATA, SHAPE, STRIDES = 1, 3, 4
SCALARS = {"?": [ir.IntType(8)], "q": [WORD], "d": [ir.DoubleType()], "D": [ir.DoubleType()] * 2}


def list_kernel_parameters(signature: Signature) -> list[Any]:
    """List the LLVM types of the parameters that numba's convention gives a signature."""
    parameters = [POINTER, POINTER]
    for letter, ndim in signature:
        array = [POINTER, POINTER, WORD, WORD, POINTER, *[WORD] * (2 * ndim)]
        parameters += array if ndim else SCALARS[letter]
    return parameters


def compile_entry(symbol: str, signature: Signature) -> bytes:
    """Make the object file of the entry that calls the kernel `symbol`."""
    module, status = ir.Module(), ir.IntType(32)
    kernel = ir.Function(module, ir.FunctionType(status, list_kernel_parameters(signature)), symbol)
    parameters = [POINTER, POINTER]
    for letter, ndim in signature:
        parameters += [ARRAY.as_pointer()] if ndim else SCALARS[letter]
    entry = ir.Function(module, ir.FunctionType(status, parameters), ENTRY)
    builder, given = ir.IRBuilder(entry.append_basic_block()), iter(entry.args)
    words = [next(given), next(given)]
    for letter, ndim in signature:
        if ndim:
            itemsize = np.dtype(letter[0]).itemsize * int(letter[1:] or 1)
            words += _unpack_array(builder, next(given), itemsize, ndim)
        else:
            words += [next(given) for _ in SCALARS[letter]]
    builder.ret(builder.call(kernel, words))
    return bytes(make_target_machine().emit_object(binding.parse_assembly(str(module))))


def _unpack_array(builder: Any, array: Any, itemsize: int, ndim: int) -> list[Any]:
    """Emit the instructions that read an array's words, in the order of numba's convention."""
    fields = builder.load(array)

    def read_axes(field: int) -> list[Any]:
        first = builder.extract_value(fields, field)
        return [builder.load(builder.gep(first, [WORD(axis)])) for axis in range(ndim)]

    shape, strides = read_axes(SHAPE), read_axes(STRIDES)
    size, data = reduce(builder.mul, shape), builder.extract_value(fields, DATA)
    return [POINTER(None), POINTER(None), size, WORD(itemsize), data, *shape, *strides]
