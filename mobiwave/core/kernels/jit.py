"""How a kernel is declared. Its annotations are its only signature; `core.native` compiles it.

A kernel is plain loops, `math`, and `np.empty` for scratch arrays. It takes numbers and writable
arrays in C order, and returns nothing, a number or a tuple of numbers. A power such as `x**2`
keeps its loop from vectorising, so a hot one is written as a product.
"""

import functools
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Complexes, Floats, Ints
from mobiwave.core.native import assistants, loader


class Array(NamedTuple):
    """The type of an array argument."""

    dtype: str
    ndim: int


Vector = Annotated[Floats, Array("float64", 1)]
Matrix = Annotated[Floats, Array("float64", 2)]
Stack = Annotated[Floats, Array("float64", 3)]
SingleVector = Annotated[Floats, Array("float32", 1)]
SingleMatrix = Annotated[Floats, Array("float32", 2)]
SingleStack = Annotated[Floats, Array("float32", 3)]
Indices = Annotated[Ints, Array("int64", 1)]
IndexMatrix = Annotated[Ints, Array("int64", 2)]
Bytes = Annotated[NDArray[np.uint8], Array("uint8", 1)]
ComplexVector = Annotated[Complexes, Array("complex128", 1)]
ComplexMatrix = Annotated[Complexes, Array("complex128", 2)]

int64: Callable[[Any], int] = cast(Any, np.int64)
uint64: Callable[[Any], int] = cast(Any, np.uint64)
"""An unsigned index cannot count from the end, which lets its loop vectorise."""

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, Any] = {}
INNER_FUNCTIONS: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, with arguments by position."""
    name = f"{function.__module__}.{function.__name__}"

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return _entry(name)(arguments)

    KERNELS[name] = call
    return cast(Function, call)


def inner(function: Function) -> Function:
    """Mark a function that only kernels call. It cannot allocate, so it counts no references."""
    INNER_FUNCTIONS.append(function)
    return function


def load() -> None:
    """Make the kernels ready to run, compiling them if no cache has them."""
    if not assistants.is_assistant():
        _finder()


_finder = functools.cache(loader.load)


@functools.cache
def _entry(name: str) -> loader.Entry:
    return _finder()(name)
