"""SciPy's BLAS, for use inside compiled kernels.

Each routine takes the arguments of its Fortran namesake, by value, and is real or complex as its
matrices are. A matrix is a pointer, `at(array, offset)`, to storage by columns; a letter is one of
the constants below. For example, C -= A Aᵀ is

    syrk(LOWER, PLAIN, n, k, -1.0, at(a, 0), lda, 1.0, at(c, 0), ldc)
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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
def find_thread_pools(library: str) -> Any:
    """Find the thread pools of all that is loaded, once "numpy", "scipy" or a later library is."""
    from threadpoolctl import ThreadpoolController

    if library == "scipy":
        from mefisto.modules.runtime.jit.linking import load_cython_blas

        load_cython_blas()
    return ThreadpoolController()


class _SharedLimit:
    """The limit on BLAS, which is the process's: it holds while any thread asks for it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._libraries: set[str] = set()
        self._limits = ExitStack()

    def acquire(self, library: str) -> None:
        """Limit a library's BLAS to one thread, unless that has been done."""
        with self._lock:
            if library not in self._libraries:
                pools = find_thread_pools(library)
                self._limits.enter_context(pools.limit(limits=1, user_api="blas"))
                self._libraries.add(library)
            self._holders += 1

    def release(self) -> None:
        """Give BLAS its threads back, if no other holder is left."""
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limits.close()
                self._libraries.clear()


_limit = _SharedLimit()


@contextmanager
def limit_blas_threads(library: str = "scipy") -> Iterator[None]:
    """Keep BLAS from starting threads: beside ours, or on small blocks, they only hinder.

    Kernels call SciPy's BLAS. Work on arrays alone may ask for "numpy", and need not load that.
    """
    _limit.acquire(library)
    try:
        yield
    finally:
        _limit.release()


def limit_blas_in_thread() -> None:
    """Limit BLAS to one thread in a new thread, which does not inherit OpenMP's limit."""
    if "scipy" in sys.modules:
        find_thread_pools("scipy").limit(limits=1, user_api="openmp")
