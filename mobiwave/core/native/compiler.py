"""Compile the kernels with Numba. Only assistants import this, unless none of them can work."""

import functools
import gc
import importlib
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
from llvmlite import binding as llvm

from mobiwave.core import kernels
from mobiwave.core.kernels import jit
from mobiwave.core.native import assistants, target
from mobiwave.core.native.entry import EntryWriter
from mobiwave.core.native.lanes import INTRINSICS
from mobiwave.core.native.loader import Entry, cache_name

FITTER_MODULES = "polish", "hybrid", "beats", "shares", "bounded", "model"
"""These share most of their code, and take about as long to compile as all the others."""

_SCALARS = {int: numba.int64, float: numba.float64, complex: numba.complex128, bool: numba.bool_}
_OPTIONS = {
    # Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def compile_half(job: str) -> bytes:
    """An object file with the entries of half of the kernels. The job is "half:cache name"."""
    half, _, wanted = job.partition(":")
    if wanted != cache_name():
        raise RuntimeError("the sources here are not those of the process that asked")
    gc.disable()  # the process is about to end, and collecting takes a tenth of its time
    # Numba imports these for features that no kernel uses, and does without if it cannot.
    sys.modules.update(dict.fromkeys(["scipy.linalg", "cffi"], cast(Any, None)))
    # Numba would optimise each function again in every caller. It is done once, at the end.
    numba.config.OPT = type(numba.config.OPT)(0)
    chosen = {
        name: dispatcher
        for name, dispatcher in _dispatchers(for_python=False).items()
        if (name.split(".")[-2] in FITTER_MODULES) == (half == "fitter")
    }
    return object_code(chosen)


def compile_in_process(name: str) -> Entry:
    """A kernel as Numba itself runs it, with no cache."""
    dispatcher = _dispatchers(for_python=True)[name]
    dispatcher.compile(_signature(dispatcher.py_func))
    return lambda arguments: dispatcher(*arguments)


def object_code(dispatchers: dict[str, Any]) -> bytes:
    """Link kernels, their entries and the runtime into code that needs nothing of Numba."""
    machine = target.target_machine()
    module = llvm.parse_assembly(Path(__file__).with_name("runtime.ll").read_text())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    for name, dispatcher in dispatchers.items():
        signature = _signature(dispatcher.py_func)
        dispatcher.compile(signature)
        dispatcher.disable_compile()  # or a caller's constants would each get a copy of it
        compiled = dispatcher.overloads[signature]
        module.link_in(llvm.parse_assembly(compiled.library.get_llvm_str()))
        module.link_in(llvm.parse_assembly(EntryWriter(name, compiled).write()))

    for symbol in [*module.functions, *module.global_variables]:
        if not symbol.is_declaration and symbol.name not in dispatchers:
            symbol.linkage = "internal"
    _optimise(module, machine)
    for symbol in [*module.functions, *module.global_variables]:
        if symbol.is_declaration and symbol.name.startswith(("NRT_", "numba_", "__svml")):
            raise RuntimeError(f"the kernels need {symbol.name}, which only Numba has")
    return bytes(machine.emit_object(module))


def _optimise(module: Any, machine: Any) -> None:
    # A hoisted check finds that two rows of one array overlap, and falls back on scalar code.
    llvm.set_option("", "--hoist-runtime-checks=false")
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    tuning.loop_unrolling = False  # it takes a third of this step, and the kernels gain nothing
    tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


@functools.cache
def _dispatchers(for_python: bool) -> dict[str, Any]:
    """Put Numba's dispatchers in the place of the marked functions. Returns the kernels by name."""
    modules = [
        importlib.import_module(found.name)
        for found in pkgutil.iter_modules(kernels.__path__, f"{kernels.__name__}.")
    ]
    as_inner = numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)
    as_kernel = numba.njit(_nrt=True, nogil=True, no_cpython_wrapper=not for_python, **_OPTIONS)
    by_name = {name: as_kernel(each.__wrapped__) for name, each in jit.KERNELS.items()}

    replacements = {id(function): as_inner(function) for function in jit.INNER_FUNCTIONS}
    replacements |= {id(jit.KERNELS[name]): by_name[name] for name in by_name}
    replacements |= {id(function): compiled for function, compiled in INTRINSICS.items()}
    for module in modules:
        for name, value in list(vars(module).items()):
            if id(value) in replacements:
                setattr(module, name, replacements[id(value)])
    return by_name


def _signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = [hint for name, hint in function.__annotations__.items() if name != "return"]
    return tuple(_SCALARS.get(hint) or _array_type(hint.__metadata__[0]) for hint in hints)


def _array_type(array: jit.Array) -> Any:
    return numba.types.Array(getattr(numba.types, array.dtype), array.ndim, "C")


if __name__ == "__main__":
    assistants.serve(compile_half)
