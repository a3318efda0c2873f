"""How a kernel is declared. Its annotations are its only signature; `core.native` compiles it.

A kernel is plain loops, `math`, and `np.empty` for scratch arrays. It takes numbers and writable
arrays in C order, and returns nothing, a number or a tuple of numbers. A power such as `x**2`
keeps its loop from vectorising, so a hot one is written as a product. In place, `min` and
`max` become slow masked stores, which `np.minimum` and `np.maximum` do not.
"""

import functools
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Complexes, Floats, Ints
from mobiwave.core.native import loader, subprocesses

# An array argument is annotated with its dtype and its number of axes.
Vector = Annotated[Floats, "float64", 1]
Matrix = Annotated[Floats, "float64", 2]
Stack = Annotated[Floats, "float64", 3]
SingleVector = Annotated[Floats, "float32", 1]
SingleMatrix = Annotated[Floats, "float32", 2]
SingleStack = Annotated[Floats, "float32", 3]
Indices = Annotated[Ints, "int64", 1]
IndexMatrix = Annotated[Ints, "int64", 2]
Bytes = Annotated[NDArray[np.uint8], "uint8", 1]
ComplexVector = Annotated[Complexes, "complex128", 1]
ComplexMatrix = Annotated[Complexes, "complex128", 2]

int64: Callable[[Any], int] = cast(Any, np.int64)
uint64: Callable[[Any], int] = cast(Any, np.uint64)
"""An unsigned index cannot count from the end, which lets its loop vectorise."""

Function = TypeVar("Function", bound=Callable[..., Any])

FITTER_MODULES = "polish", "hybrid", "beats", "bounded", "descent", "model"
"""These share most of their code, and take about as long to compile as all the others."""


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, with arguments by position."""
    name = f"{function.__module__}.{function.__name__}"

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return _entry(name)(arguments)

    vars(call)["compiled_as"] = "kernel"
    return cast(Function, call)


def inner(function: Function) -> Function:
    """Mark a function that only kernels call. It cannot allocate, so it counts no references."""
    vars(function)["compiled_as"] = "inner"
    return function


def load() -> None:
    """Make the kernels ready to run, compiling them if no cache has them."""
    if not subprocesses.is_compiler():
        _finder()


@functools.cache
def _finder() -> Callable[[str], loader.Entry]:
    return loader.load(__name__.rpartition(".")[0], FITTER_MODULES)


@functools.cache
def _entry(name: str) -> loader.Entry:
    return _finder()(name)
