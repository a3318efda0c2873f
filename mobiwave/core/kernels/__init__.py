"""The compiled loops. Importing this package loads them all, and compiles them the first time."""

from mobiwave.core.kernels.jit import load

load()
