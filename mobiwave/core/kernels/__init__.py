"""The compiled loops. Importing this package loads them all, and compiles them the first time."""

from mobiwave.core.kernels import disc, filters, gram, hybrid, model, order, polish, shares
from mobiwave.core.kernels.jit import load

__all__ = ["disc", "filters", "gram", "hybrid", "model", "order", "polish", "shares"]

load()
