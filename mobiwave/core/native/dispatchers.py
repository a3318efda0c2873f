"""The kernels as Numba's dispatchers. This module uses only Numba's public interface."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

import numba

from mobiwave.core.native import lanes

njit = functools.partial(
    numba.njit,
    # Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
    fastmath={"reassoc", "contract", "arcp", "nsz"},
    error_model="numpy",
    nogil=True,
)
_SCALARS = {int: numba.int64, float: numba.float64, complex: numba.complex128, bool: numba.bool_}


def install(
    modules: Sequence[str], decorators: Mapping[str, Any], simd: Mapping[Any, Any]
) -> dict[str, Any]:
    """Replace the marked functions of some modules, so that they call each other's machine code.

    Parameters
    ----------
    modules
        The names of all the modules that hold kernels.
    decorators
        Numba's decorator for each value of a function's `compiled_as`: "kernel" and "inner".
    simd
        What stands for each function of `lanes`.

    Returns
    -------
    dict
        The dispatcher of each kernel, by its full name.
    """
    replacements, kernels = dict(simd), {}
    for module in [lanes, *map(import_module, modules)]:
        for name, function in inspect.getmembers(module, inspect.isfunction):
            role = getattr(function, "compiled_as", None)
            if role and function not in replacements:
                replacements[function] = decorators[role](inspect.unwrap(function))
            if role == "kernel":
                kernels[f"{function.__module__}.{function.__name__}"] = replacements[function]
            setattr(module, name, replacements.get(function, function))
    return kernels


def signature(dispatcher: Any) -> tuple[Any, ...]:
    """Return Numba's types for the annotations of a kernel's arguments."""
    hints = [hint for name, hint in dispatcher.py_func.__annotations__.items() if name != "return"]
    return tuple(_SCALARS.get(hint) or _array_type(*hint.__metadata__) for hint in hints)


def _array_type(dtype: str, ndim: int) -> Any:
    return numba.types.Array(getattr(numba.types, dtype), ndim, "C")


def plain_numba(modules: Sequence[str]) -> Callable[[str], Callable[[tuple[Any, ...]], Any]]:
    """Return a function that compiles a kernel, given its full name, in this process."""
    simd = lanes.filled, lanes.load, lanes.store, lanes.multiply_add
    kernels = install(modules, {"kernel": njit, "inner": njit}, {f: njit(f) for f in simd})

    def entry(name: str) -> Callable[[tuple[Any, ...]], Any]:
        kernels[name].compile(signature(kernels[name]))
        return lambda arguments: kernels[name](*arguments)

    return entry
