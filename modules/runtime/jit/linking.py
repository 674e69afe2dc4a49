"""Put a kernel's machine code in memory, and call it through its `entry`."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module, machinery, util
from pathlib import Path
from typing import Any

from llvmlite import binding

from mefisto.modules.runtime.jit.sources import MachineCode

Signature = Sequence[tuple[str, int]]
ENTRY = "enter_kernel"  # the symbol of each kernel's entry
ROUTINE_PREFIX = "mefisto_"  # before the name of each BLAS routine, in the code
SCALARS: dict[str, list[Any]] = {
    "?": [ctypes.c_int8],
    "q": [ctypes.c_int64],
    "d": [ctypes.c_double],
    "D": [ctypes.c_double, ctypes.c_double],
}
_engines: list[Any] = []  # each owns the memory of its code


@cache
def describe_host_cpu() -> str:
    """Describe the processor to compile for: a cluster's nodes may differ, and share one cache."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()} {features}"


def make_target_machine() -> Any:
    """Make LLVM's description of this kind of machine, for code that is loaded in memory."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)


def link_kernel(code: MachineCode, signature: Signature) -> Callable[[Sequence[Any]], Any]:
    """Load machine code, and return a function that calls it on a sequence of arguments."""
    for routine in code.routines:
        register_blas_routine(routine)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), make_target_machine())
    for content in code.content, code.entry:
        engine.add_object_file(binding.ObjectFileRef.from_data(content))
    engine.finalize_object()
    _engines.append(engine)
    c_types: list[Any] = [ctypes.c_void_p, ctypes.c_void_p]
    for letter, ndim in signature:
        c_types += [ctypes.py_object] if ndim else SCALARS[letter]
    function = ctypes.CFUNCTYPE(ctypes.c_int32, *c_types)(engine.get_function_address(ENTRY))
    layout = struct.Struct(code.results)
    buffer_type = ctypes.c_int64 * (len(code.results) + 1)

    def call(arguments: Sequence[Any]) -> Any:
        results, exception, words = buffer_type(), buffer_type(), []
        for (letter, ndim), argument in zip(signature, arguments, strict=True):
            if ndim:
                words.append(argument)
            elif letter == "D":
                words += argument.real, argument.imag
            else:
                words.append(float(argument) if letter == "d" else int(argument))
        if function(results, exception, *words) not in (0, -2):  # -2: it returned None
            raise RuntimeError(f"the kernel {code.symbol} failed")
        values = layout.unpack_from(results)
        return values if len(values) > 1 else values[0] if values else None

    return call


@cache
def register_blas_routine(routine: str) -> None:
    """Let kernels call a routine of SciPy's BLAS."""
    capsule, api = load_cython_blas().__pyx_capi__[routine], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", api))(capsule, name(capsule))
    binding.add_symbol(ROUTINE_PREFIX + routine, address)


@cache
def load_cython_blas() -> Any:
    """Import `scipy.linalg.cython_blas` alone: the rest of its package takes 0.2 s to import."""
    import scipy

    name = "scipy.linalg.cython_blas"
    spec = machinery.PathFinder.find_spec(name, [str(Path(scipy.__file__).with_name("linalg"))])
    if not (spec and spec.loader):
        return import_module(name)
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
