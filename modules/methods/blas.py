"""SciPy's BLAS and LAPACK, for use inside compiled kernels, which stay cacheable.

Each routine takes the arguments of its Fortran namesake, by value, and is real or complex as its
matrices are. A matrix is a pointer, `at(array, offset)`, to storage by columns; a letter is one of
the constants below. A LAPACK routine returns its `info`. For example, C -= A Aᵀ is

    syrk(LOWER, PLAIN, n, k, -1.0, at(a, 0), lda, 1.0, at(c, 0), ldc)
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

PLAIN, TRANSPOSED, LOWER, UPPER, LEFT, RIGHT, UNIT, NON_UNIT = b"NTLULRUN"


def _at(typing: Any, base: Any, offset: Any) -> Any:
    """A pointer to an item of a contiguous array, or one further on from another pointer.

    It can be indexed. With no test for negative indices, loops over it use vector instructions.
    It does not keep its array alive, so that must be an argument of the kernel.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(base, types.Array):
            start = context.make_array(base)(context, builder, start).data
        return builder.gep(start, [context.cast(builder, values[1], offset, types.intp)])

    item = types.uint8 if base.dtype == types.boolean else base.dtype  # as a flag is stored
    return types.CPointer(item)(base, offset), generate


def _at_address(typing: Any, like: Any, address: Any) -> Any:
    """A pointer to items of the type of `like`, from another array's `ctypes.data`."""
    pointer = types.CPointer(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[1], context.get_value_type(pointer))

    return pointer(like, types.int64), generate


def _intrinsic(definition: Any) -> Any:
    made = intrinsic(definition)
    made.py_func = definition  # so that a change in this file renews the kernels that use it
    return made


def _routine(library: str, real: str, complex_: str, letters: str) -> Any:
    """`letters` has one for each argument: character, integer, scalar or pointer."""
    for name in (real, complex_):
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
        binding.add_symbol(f"mefisto_{name}", address)

    def definition(typing: Any, *given: Any) -> Any:
        if len(given) != len(letters):
            return None
        number = given[letters.index("p")].dtype
        wanted = {"c": types.uint8, "i": types.int32, "s": number}

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            arguments = cgutils.unpack_tuple(builder, values[0])
            for letter, kind, value in zip(letters, given, arguments, strict=True):
                if letter != "p":
                    value = context.cast(builder, value, kind, wanted[letter])
                    value = cgutils.alloca_once_value(builder, value)
                pointers.append(value)
            info = cgutils.alloca_once_value(builder, cgutils.int32_t(0))
            if library == "lapack":
                pointers.append(info)
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            symbol = f"mefisto_{complex_ if number == types.complex128 else real}"
            function = cgutils.get_or_insert_function(builder.module, shape, symbol)
            builder.call(function, [builder.bitcast(each, cgutils.voidptr_t) for each in pointers])
            return builder.load(info)

        return types.int32(types.StarArgTuple.from_types(given)), generate

    definition.__name__ = real[1:]
    return _intrinsic(definition)


at = _intrinsic(_at)
at_address = _intrinsic(_at_address)
# gemm(transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
gemm = _routine("blas", "dgemm", "zgemm", "cciiispipispi")
# syrk(uplo, trans, n, k, alpha, a, lda, beta, c, ldc); it does not conjugate
syrk = _routine("blas", "dsyrk", "zsyrk", "cciispispi")
# trsm(side, uplo, transa, diag, m, n, alpha, a, lda, b, ldb), and trmm likewise
trsm = _routine("blas", "dtrsm", "ztrsm", "cccciispipi")
trmm = _routine("blas", "dtrmm", "ztrmm", "cccciispipi")
# gemv(trans, m, n, alpha, a, lda, x, incx, beta, y, incy)
gemv = _routine("blas", "dgemv", "zgemv", "ciispipispi")
# trsv(uplo, trans, diag, n, a, lda, x, incx)
trsv = _routine("blas", "dtrsv", "ztrsv", "cccipipi")
# potrf(uplo, n, a, lda); if complex it is Hermitian, which our systems are not
potrf = _routine("lapack", "dpotrf", "zpotrf", "cipi")


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS from starting threads: beside ours, or on small blocks, they only hinder."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
