"""SciPy's BLAS, for use inside compiled kernels.

Each routine takes the arguments of its Fortran namesake, by value, and is real or complex as its
matrices are. A matrix is a pointer, `at(array, offset)`, to storage by columns; a letter is one of
the constants below. For example, C -= A Aᵀ is

    syrk(LOWER, PLAIN, n, k, -1.0, at(a, 0), lda, 1.0, at(c, 0), ldc)
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from mefisto.modules.runtime.jit.sources import Primitive

PLAIN, TRANSPOSED, LOWER, UPPER, LEFT, RIGHT, UNIT, NON_UNIT = b"NTLULRUN"

# at(array or pointer, offset) points to that item, and can be indexed. With no test for negative
# indices, loops over it use vector instructions.
at: Any = Primitive("at")
# at_address(like, address) points to items of the type of `like`, from an array's `ctypes.data`.
at_address: Any = Primitive("at_address")
# gemm(transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
gemm: Any = Primitive("routine", ("gemm", "cciiispipispi"))
# syrk(uplo, trans, n, k, alpha, a, lda, beta, c, ldc); it does not conjugate
syrk: Any = Primitive("routine", ("syrk", "cciispispi"))
# trsm(side, uplo, transa, diag, m, n, alpha, a, lda, b, ldb)
trsm: Any = Primitive("routine", ("trsm", "cccciispipi"))


@cache
def _controller() -> Any:
    """Return the controller of thread pools, once SciPy's BLAS is loaded."""
    from threadpoolctl import ThreadpoolController

    from mefisto.modules.runtime.jit.linking import load_cython_blas

    load_cython_blas()  # it only knows the libraries that are loaded
    return ThreadpoolController()


@contextmanager
def limit_blas_threads() -> Iterator[None]:
    """Keep BLAS from starting threads: beside ours, or on small blocks, they only hinder."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def limit_blas_in_thread() -> None:
    """Limit BLAS to one thread in a new thread, which does not inherit OpenMP's limit."""
    if _controller.cache_info().currsize:
        _controller().limit(limits=1, user_api="openmp")
