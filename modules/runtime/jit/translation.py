"""From a kernel's Python to an object file, by numba. Only a run that must compile imports this."""

from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types

from mefisto.modules.runtime.jit import entry, linking, primitives
from mefisto.modules.runtime.jit.simd.intrinsics import Lanes
from mefisto.modules.runtime.jit.sources import KernelSource, MachineCode, Primitive

# Code that needs nothing of numba when it runs: no wrappers, and no counting of references.
STANDALONE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
FASTMATH_FLAGS = {"reassoc", "contract", "nsz"}
LIBM_FUNCTIONS = {
    "cos",
    "exp",
    "hypot",
    "log",
    "log2",
    "pow",
    "sin",
    "sqrt",
    "tan",
    "atan2",
    "acos",
}


def translate(kernel: KernelSource, signature: linking.Signature) -> MachineCode:
    """Compile a kernel for one signature, and check that its entry can call the code."""
    dispatcher = _make_dispatcher(kernel, is_plain=False)
    wanted = tuple(_numba_type(letter, ndim) for letter, ndim in signature)
    dispatcher.compile(wanted)
    overload = dispatcher.overloads[wanted]
    returned = overload.signature.return_type
    shape = overload.target_context.call_conv.get_function_type(returned, wanted)
    parameters = [entry.POINTER if isinstance(t, ir.PointerType) else t for t in shape.args]
    if parameters != entry.list_kernel_parameters(signature):
        raise RuntimeError(f"numba {numba.__version__} calls its functions in an unknown way")
    _, _, (content, _) = overload.library.serialize_using_object_code()
    results = returned if isinstance(returned, types.BaseTuple) else [returned]
    letters = "".join(np.dtype(result.name).char for result in results if result != types.none)
    return MachineCode(
        overload.fndesc.llvm_func_name,
        letters,
        _list_blas_routines(kernel, overload.library),
        content,
        entry.compile_entry(overload.fndesc.llvm_func_name, signature),
    )


def compile_with_plain_numba(
    kernel: KernelSource, signature: linking.Signature
) -> Callable[[Sequence[Any]], Any]:
    """Compile a kernel for this process alone, and return a function of its list of arguments."""
    wanted = tuple(_numba_type(letter, ndim) for letter, ndim in signature)
    function = _make_dispatcher(kernel, is_plain=True).compile(wanted)
    return lambda arguments: function(*arguments)


@cache
def _make_dispatcher(kernel: KernelSource, *, is_plain: bool) -> Any:
    """Wrap a kernel for numba, among globals that it knows."""
    names = {name: _resolve(value, is_plain) for name, value in kernel.names().items()}
    function = FunctionType(kernel.function.__code__, kernel.function.__globals__ | names)
    return numba.njit(
        error_model="numpy",
        fastmath=FASTMATH_FLAGS if kernel.loose else False,
        **({"nogil": True} if is_plain else STANDALONE),
    )(function)


def _resolve(value: Any, is_plain: bool) -> Any:
    """Replace a primitive or a kernel by its numba counterpart, and keep any other value."""
    if isinstance(value, Primitive):
        return primitives.build_intrinsic(value)
    return _make_dispatcher(value, is_plain=is_plain) if isinstance(value, KernelSource) else value


def _numba_type(letter: str, ndim: int) -> Any:
    """Convert one entry of a signature to a numba type."""
    item = numba.from_dtype(np.dtype(letter[0]))
    item = Lanes(item, int(letter[1:])) if letter[1:] else item
    return types.Array(item, ndim, "C") if ndim else item


def _list_blas_routines(kernel: KernelSource, library: Any) -> list[str]:
    """List the BLAS routines that a kernel calls.

    Raises `TypeError` if it needs anything but those and the C library's mathematics.
    """
    module = binding.parse_assembly(library.get_llvm_str())
    called = {
        function.name for function in module.functions if function.is_declaration
    } - LIBM_FUNCTIONS
    routines = sorted(name for name in called if name.startswith(linking.ROUTINE_PREFIX))
    if others := {name for name in called if not name.startswith("llvm.")} - set(routines):
        raise TypeError(f"the kernel {kernel.function.__name__} needs {', '.join(others)}")
    return [name.removeprefix(linking.ROUTINE_PREFIX) for name in routines]
