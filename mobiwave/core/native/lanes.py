"""SIMD vectors of single-precision values, which a kernel keeps in the processor's registers.

The compiler vectorises plain loops, but keeps their sums in memory, which makes a matrix product
several times slower. These functions say in NumPy what `intrinsics` compiles them to.
"""

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.native import cache

N_LANES = 32 if "+avx512f" in cache.processor()[2] else 16
"""Two registers' worth. With more, the four sums of a matrix product would not fit in registers."""


def filled(value: float) -> Floats:
    """Return a vector with this value in every lane."""
    return np.full(N_LANES, value, np.float32)


def load(x: Floats, first: int) -> Floats:
    """Return the vector that starts at `x[first]`."""
    return x[first : first + N_LANES].copy()


def store(vector: Floats, x: Floats, first: int) -> None:
    """Write a vector from `x[first]` on."""
    x[first : first + N_LANES] = vector


def multiply_add(a: Floats, b: Floats, c: Floats) -> Floats:
    """Return a · b + c."""
    return a * b + c
