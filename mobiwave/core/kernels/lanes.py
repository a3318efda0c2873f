"""A run of single-precision values that a kernel keeps in the processor's vector registers.

The compiler vectorises plain loops, but keeps their sums in memory, which makes a matrix product
several times slower. These functions say in NumPy what `core.native.lanes` compiles them to.
"""

import numpy as np

from mobiwave.core.kernels.jit import SingleVector

N_LANES = 32

Lanes = SingleVector


def filled(value: float) -> Lanes:
    return np.full(N_LANES, value, np.float32)


def load(x: SingleVector, first: int) -> Lanes:
    return x[first : first + N_LANES].copy()


def store(lanes: Lanes, x: SingleVector, first: int) -> None:
    x[first : first + N_LANES] = lanes


def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return a * b + c
