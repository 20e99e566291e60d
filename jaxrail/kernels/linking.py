"""Keeps the CPU's kernels that this process has loaded.

A compiled program names its kernels, and does not hold them.
"""

import ctypes
import re
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

PREFIX = "jaxrail_kernel_"
DIGITS = 32  # of the digest of a kernel's code, which follows the prefix in its name
HANDLER = "handler"


class _Linked(NamedTuple):
    object_code: bytes
    engine: Any  # it owns the memory that the code runs in


_linked: dict[str, _Linked] = {}
_linking = threading.Lock()


def host_machine() -> Any:
    import llvmlite.binding as llvm  # slow to import, and a stored program for a GPU needs none of it

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_default_triple().create_target_machine(llvm.get_host_cpu_name(), features, opt=2, jit=True)


def is_linked(name: str) -> bool:
    return name in _linked


def link(name: str, object_code: bytes) -> None:
    """Loads the code, and lets XLA call it by this name."""
    import llvmlite.binding as llvm

    with _linking:
        if name in _linked:
            return
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        engine.finalize_object()
        handler = ctypes.c_void_p(engine.get_function_address(HANDLER))
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
        _linked[name] = _Linked(object_code, engine)


def kernels_of(serialised: bytes) -> dict[str, bytes]:
    """Returns the object code that must be stored with a serialised program."""
    names = {name.decode() for name in re.findall(f"{PREFIX}[0-9a-f]{{{DIGITS}}}".encode(), serialised)}
    return {name: _linked[name].object_code for name in names}


def link_all(kernels: Mapping[str, bytes]) -> None:
    for name, object_code in kernels.items():
        link(name, object_code)
