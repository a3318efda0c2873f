"""The processor that the kernels are compiled for."""

import os
from typing import Any, NamedTuple

from llvmlite import binding as llvm


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


def processor() -> Processor:
    """This machine's, or the one that Numba's own environment variables name."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name else _host_features()
    return Processor(llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features)


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot ask on every platform
        return ""


def target_machine() -> Any:
    """LLVM's code generator for that processor, set up for code that is loaded into memory."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = processor()
    target = llvm.Target.from_triple(cpu.triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=cpu.name, features=cpu.features, opt=3, reloc=relocation, jit=True
    )
