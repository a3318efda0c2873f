"""The compiler subprocess: Numba's internals turn kernels into object code that stands alone."""

import gc
import sys
from pathlib import Path
from typing import Any, cast

import numba
from llvmlite import binding as llvm

from mobiwave.core.native import dispatchers, loader, subprocesses
from mobiwave.core.native.entry import EntryWriter
from mobiwave.core.native.intrinsics import INTRINSICS


def compile_modules(cache_name: str, package: str, *chosen: str) -> bytes:
    """Return an object file with the kernels of the `chosen` modules of a package."""
    if cache_name != loader.cache_name(package):
        raise RuntimeError("the sources here are not those of the process that asked")
    gc.disable()  # the process is about to end, and collecting takes a tenth of its time
    # Numba imports these for features that no kernel uses, and does without if it cannot.
    sys.modules.update(dict.fromkeys(["scipy.linalg", "cffi"], cast(Any, None)))
    # Numba would optimise each function again in every caller. It is done once, at the end.
    numba.config.OPT = type(numba.config.OPT)(0)
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    decorators = {
        "kernel": dispatchers.njit(_nrt=True, **bare),
        "inner": dispatchers.njit(_nrt=False, **bare),
    }
    kernels = dispatchers.install(loader.modules_of(package), decorators, INTRINSICS)
    return object_code(
        {name: kernels[name] for name in kernels if name.rpartition(".")[0] in chosen}
    )


def object_code(kernels: dict[str, Any]) -> bytes:
    """Link kernels, their entries and the runtime into code that needs nothing of Numba."""
    machine = loader.target_machine()
    module = llvm.parse_assembly(Path(__file__).with_name("runtime.ll").read_text())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    for name, dispatcher in kernels.items():
        signature = dispatchers.signature(dispatcher)
        dispatcher.compile(signature)
        dispatcher.disable_compile()  # or a caller's constants would each get a copy of it
        compiled = dispatcher.overloads[signature]
        module.link_in(llvm.parse_assembly(compiled.library.get_llvm_str()))
        module.link_in(llvm.parse_assembly(EntryWriter(name, compiled).write()))

    for symbol in [*module.functions, *module.global_variables]:
        if not symbol.is_declaration and symbol.name not in kernels:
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


if __name__ == "__main__":
    subprocesses.serve(compile_modules)
