"""Names for the kinds of array that the core passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

TAU = 2 * np.pi


def frozen(values: Any, dtype: type = float) -> NDArray[Any]:
    """Return a read-only copy."""
    array: NDArray[Any] = np.array(values, dtype)
    array.setflags(write=False)
    return array
