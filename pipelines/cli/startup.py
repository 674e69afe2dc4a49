"""Settings of the interpreter and of the C library that suit one short run on large arrays.

Only the command line makes them. A program that imports `mefisto` keeps its own.
"""

import gc
import os
import sys
import warnings
from contextlib import suppress

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # parameters of glibc


def tune() -> None:
    """Tune the interpreter and the C library for a short run. Call it before numpy is imported."""
    # Imports make some 100,000 objects that stay, which the collector would visit again and again.
    gc.set_threshold(20_000, 20)
    # An idle thread of OpenBLAS spins for 2^n cycles, on a core that ours could use.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # pydantic would read the description of every installed package, to look for observers.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # A thread on arrays asks for the interpreter after each step, and would wait 5 ms for it.
    sys.setswitchinterval(5e-5)
    if not os.environ.get("MEFISTO_DEBUG"):  # what is not finite is refused, in the case's words
        warnings.filterwarnings("ignore", ".* encountered in ", RuntimeWarning, "mefisto|numpy")
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory, so that each chunk's arrays are not new pages.

    A page fault costs more than the work on the page. These are the values that glibc reaches by
    itself, once it has freed an array of 32 MB.
    """
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):
            library = ctypes.CDLL(None)
            library.mallopt(MMAP_THRESHOLD, 32 << 20)
            library.mallopt(TRIM_THRESHOLD, 64 << 20)
