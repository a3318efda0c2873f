"""Kernels that prepare a signal's Fourier series for the search.

For a segment as short as a heartbeat, NumPy's cost per call would be most of their time.
"""

import math

import numpy as np

from mobiwave.core.kernels.jit import ComplexMatrix, Matrix, Vector, inner, kernel

POWER_STEPS = 12
"""Enough to find a principal axis, or else one that holds nearly as much."""
EXHAUSTED = 1e-12
"""With this share of the energy left, the other axes hold only rounding errors."""


@inner
def dot(left: Vector, right: Vector) -> float:
    """Return the inner product."""
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@inner
def _take_leading_axis(gram: Matrix, axis: Vector, image: Vector) -> float:
    """Find the axis by the power method, project it out of `gram`, and return its energy."""
    size = len(gram)
    largest = 0
    for i in range(size):
        if gram[i, i] > gram[largest, largest]:
            largest = i
    for i in range(size):
        image[i] = gram[largest, i] / gram[largest, largest]
    for _ in range(POWER_STEPS):
        length = math.sqrt(dot(image, image))
        for i in range(size):
            axis[i] = image[i] / length
        for i in range(size):
            image[i] = dot(gram[i], axis)
    energy = dot(axis, image)
    for i in range(size):
        for j in range(size):
            gram[i, j] += energy * axis[i] * axis[j] - axis[i] * image[j] - image[i] * axis[j]
    return energy


@kernel
def principal_components(x: Matrix, least: int, loss: float, components: Matrix) -> int:
    """Write the strongest orthonormal mixtures of the rows, and return how many there are.

    They are at least `least` if the rank allows, and leave out at most the share `loss`.
    """
    size = len(x)
    gram = np.empty((size, size))
    scratch = np.empty((2, size))
    axis = scratch[0]
    total = 0.0
    for i in range(size):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = dot(x[i], x[j])
        total += gram[i, i]

    left, count = total, 0
    while count < size and left > (EXHAUSTED if count < least else loss) * total:
        left -= _take_leading_axis(gram, axis, scratch[1])
        for j in range(x.shape[1]):
            components[count, j] = 0.0
        for i in range(size):
            share = axis[i]
            for j in range(x.shape[1]):
                components[count, j] += share * x[i, j]
        count += 1
    return count


@kernel
def columns_needed(x: Matrix, loss: float) -> int:
    """Return how many of the first columns hold all but the share `loss` of the energy."""
    total = 0.0
    for i in range(len(x)):
        total += dot(x[i], x[i])
    dropped = 0.0
    for j in range(x.shape[1] - 1, 0, -1):
        for i in range(len(x)):
            dropped += x[i, j] * x[i, j]
        if dropped > loss * total:
            return j + 1
    return 1


@kernel
def lay_out(series: ComplexMatrix, band: int, tail_weight: float, rows: Matrix) -> float:
    """Write the four rows a channel of `gram.series_products`, and return the energy.

    The terms beyond the first `band` count with `tail_weight`.
    """
    terms = series.shape[1]
    energy = 0.0
    for c in range(len(series)):
        own = rows[4 * c :]
        for j in range(terms):
            weight = 1.0 if j < band else tail_weight
            own[0, j] = weight * series[c, j].real
            own[1, j] = weight * series[c, j].imag
            energy += own[0, j] * series[c, j].real + own[1, j] * series[c, j].imag
        for part in range(2):
            for j in range(terms - 1):
                own[2 + part, j] = (j + 1) * own[part, j + 1]
            own[2 + part, terms - 1] = 0.0
    return energy / 2
