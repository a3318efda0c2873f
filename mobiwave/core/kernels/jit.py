"""How kernels are compiled: once per installation and processor, from their annotations."""

import contextlib
import hashlib
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
from llvmlite import binding as llvm

from mobiwave.core.arrays import Complexes, Floats, Ints

Vector = Annotated[Floats, numba.float64[::1]]
Matrix = Annotated[Floats, numba.float64[:, ::1]]
Stack = Annotated[Floats, numba.float64[:, :, ::1]]
Indices = Annotated[Ints, numba.int64[::1]]
ComplexVector = Annotated[Complexes, numba.complex128[::1]]
ComplexMatrix = Annotated[Complexes, numba.complex128[:, ::1]]

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {int: numba.int64, float: numba.float64, complex: numba.complex128, bool: numba.bool_}
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_HEAVY = ".polish", ".hybrid"
_ASSISTING = "_MOBIWAVE_COMPILE_INTO"
_kernels: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, for exactly the types that it is annotated with."""
    _kernels.append(numba.njit(nogil=True, **_OPTIONS)(function))
    return cast(Function, _kernels[-1])


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def load() -> None:
    """Load every kernel from the cache. The first process to find it empty fills it."""
    if folder := os.environ.get(_ASSISTING):
        _compile([each for each in _kernels if _half_of(each) == sys.argv[1]], folder)
        return
    with _cache_folder() as cache:
        if not (cache / "complete").exists():
            from filelock import FileLock

            with FileLock(cache / "lock"):
                if not (cache / "complete").exists():
                    _fill(cache)
        _compile(_kernels, str(cache))


def _fill(cache: Path) -> None:
    """Compile the fitter in one assistant and the other kernels in a second, which halves the wait.

    This process then loads them as every later one will. Code that is run where it was compiled
    rounds differently, and the first run's tables would differ from the others' in the last digits.
    """
    logging.getLogger("mobiwave").warning(
        "compiling the kernels, once for this installation (up to 20 s)"
    )
    paths = os.pathsep.join(filter(None, sys.path))
    # What the assistants do not do is done below.
    with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
        for half in "heavy", "light":
            assistant = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__package__}", half],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {_ASSISTING: str(cache), "PYTHONPATH": paths},
            )
            stack.enter_context(assistant)
    _compile(_kernels, str(cache))
    (cache / "complete").touch()


def _half_of(dispatcher: Any) -> str:
    return "heavy" if dispatcher.py_func.__module__.endswith(_HEAVY) else "light"


def _compile(kernels: list[Any], folder: str) -> None:
    """Take kernels from the cache in `folder`, or compile them into it."""
    if llvm.llvm_version_info[0] >= 18:
        # A hoisted check finds that two rows of one array overlap, and falls back on scalar code.
        llvm.set_option("", "--hoist-runtime-checks=false")
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        for dispatcher in (each for each in kernels if not each.signatures):
            dispatcher.enable_caching()
            dispatcher.compile(_signature(dispatcher.py_func))
            dispatcher.disable_compile()
    finally:
        numba.config.CACHE_DIR = usual


def _signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = [hint for name, hint in function.__annotations__.items() if name != "return"]
    return tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints)


def _build_name() -> str:
    """Name all that the code depends on. Numba alone would miss a change in a callee's file."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    stamps = [(str(path), path.stat().st_mtime, path.stat().st_size) for path in sources]
    build = stamps, sys.version, numba.__version__, llvm.get_host_cpu_features().flatten()
    return "kernels-" + hashlib.sha256(repr(build).encode()).hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(__file__).parent / "__pycache__"
    with contextlib.suppress(RuntimeError):  # there is no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mobiwave"
    if hasattr(os, "getuid"):
        # Cached code gets run, so a folder in a public place has to be this user's alone.
        private = Path(tempfile.gettempdir()) / f"mobiwave-{os.getuid()}"
        with contextlib.suppress(OSError):
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield private


@contextlib.contextmanager
def _cache_folder() -> Iterator[Path]:
    """The first writable cache folder, or failing that one for this process only."""
    name = _build_name()
    for root in _cache_roots():
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        yield root / name
        return
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch)
