"""Load the kernels' object code into this process. The first process to lack it has it compiled."""

import ctypes
import hashlib
import logging
import marshal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from mobiwave.core.native import assistants, cache, target

Entry = Callable[[tuple[Any, ...]], Any]
"""A compiled kernel, which takes its arguments as one tuple."""

HALVES = "fitter", "others"
"""The kernels are compiled in two processes, which halves the wait."""
PYTHON_SYMBOLS = (
    "PyArg_ParseTuple",
    "PyBuffer_Release",
    "PyErr_BadArgument",
    "PyErr_NoMemory",
    "PyEval_RestoreThread",
    "PyEval_SaveThread",
    "PyMem_RawFree",
    "PyMem_RawMalloc",
    "PyObject_GetBuffer",
    "Py_BuildValue",
)
"""All that the code needs of the interpreter."""

_TOOLS = Path(__file__).parent
_KERNELS = _TOOLS.parent / "kernels"
_ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)
_log = logging.getLogger("mobiwave")


def load() -> Callable[[str], Entry]:
    """Returns a function that finds a kernel by its full name."""
    name = cache_name()
    try:
        code = cache.fetch(name, cache.folders(_KERNELS), lambda: _compile(name))
    except assistants.AssistantError as error:
        _log.warning("the compiled kernels cannot be kept (%s), so every start is slow", error)
        from mobiwave.core.native.compiler import compile_in_process

        return compile_in_process
    return LoadedCode(marshal.loads(code)).entry


def cache_name() -> str:
    """A name for all that the code depends on. Where the sources lie, and since when, is not."""
    digest = hashlib.sha256(repr((target.processor(), llvmlite.__version__)).encode())
    for folder in _KERNELS, _TOOLS:
        for source in sorted([*folder.glob("*.py"), *folder.glob("*.ll")]):
            digest.update(source.read_bytes())
    return f"kernels-{digest.hexdigest()[:16]}.nbc"


def _compile(name: str) -> bytes:
    _log.warning("compiling the kernels, once for this installation (up to 20 s)")
    jobs = [f"{half}:{name}" for half in HALVES]
    return marshal.dumps(assistants.run(f"{__package__}.compiler", jobs))


class LoadedCode:
    """Object files, linked into this process's memory."""

    def __init__(self, object_files: list[bytes]) -> None:
        for name in PYTHON_SYMBOLS:
            address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p)
            llvm.add_symbol(name, address.value)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.target_machine())
        for code in object_files:
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def entry(self, name: str) -> Entry:
        address = self._engine.get_function_address(name)
        if not address:
            raise LookupError(f"{name} is not among the compiled kernels")
        return _ENTRY_TYPE(address)
