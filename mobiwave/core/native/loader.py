"""Load the kernels' object code into this process. The first process to lack it has it compiled."""

import ctypes
import functools
import hashlib
import logging
import marshal
import pkgutil
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from mobiwave.core.native import cache, subprocesses

Entry = Callable[[tuple[Any, ...]], Any]
"""A compiled kernel, which takes its arguments as one tuple."""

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

_ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)
_log = logging.getLogger("mobiwave")


def load(package: str, first_half: Sequence[str]) -> Callable[[str], Entry]:
    """Return a function that finds a kernel of a package by its full name.

    Two processes share the compiling, which halves the wait. One takes the modules named in
    `first_half`, and the other the rest.
    """
    try:
        name = cache_name(package)
        places = cache.folders(_folder_of(package))
        code = cache.fetch(name, places, lambda: _compile(name, package, first_half))
        return LoadedCode(marshal.loads(code)).entry
    except Exception as error:  # a new Numba or llvmlite may break its internals in any way
        _log.warning("the compiled kernels cannot be kept (%s), so every start is slow", error)

    @functools.cache
    def plain_numba() -> Callable[[str], Entry]:
        from mobiwave.core.native import dispatchers

        return dispatchers.plain_numba(modules_of(package))

    # It imports the kernels' modules, one of which may now be waiting for this function.
    return lambda name: plain_numba()(name)


def modules_of(package: str) -> list[str]:
    """Return the full names of a package's modules."""
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    return [module.name for module in found]


def _folder_of(package: str) -> Path:
    return Path(import_module(package).__path__[0])


def cache_name(package: str) -> str:
    """Return a hash of the sources, the processor and llvmlite's version, as a file name."""
    digest = hashlib.sha256(repr((cache.processor(), llvmlite.__version__)).encode())
    for folder in _folder_of(package), Path(__file__).parent:
        for source in sorted([*folder.rglob("*.py"), *folder.glob("*.ll")]):
            digest.update(source.read_bytes())
    return f"kernels-{digest.hexdigest()[:16]}.nbc"


def _compile(name: str, package: str, first_half: Sequence[str]) -> bytes:
    _log.warning("compiling the kernels, once for this installation (up to a minute)")
    modules = modules_of(package)
    first = [module for module in modules if module.rpartition(".")[2] in first_half]
    second = [module for module in modules if module not in first]
    jobs = [[name, package, *half] for half in (first, second)]
    return marshal.dumps(subprocesses.run(f"{__package__}.compiler", jobs))


class LoadedCode:
    """Object files, linked into this process's memory."""

    def __init__(self, object_files: list[bytes]) -> None:
        for name in PYTHON_SYMBOLS:
            address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p)
            llvm.add_symbol(name, address.value)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        for code in object_files:
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def entry(self, name: str) -> Entry:
        """Return the kernel of this full name."""
        address = self._engine.get_function_address(name)
        if not address:
            raise LookupError(f"{name} is not among the compiled kernels")
        return _ENTRY_TYPE(address)


def target_machine() -> Any:
    """Return LLVM's code generator for the processor, set up for code that runs from memory."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = cache.processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, jit=True
    )
