"""Kernels for the ECG network: its input, its convolutions, and the peaks of its output."""

import math

import numpy as np

from mobiwave.core.kernels.gram import padded
from mobiwave.core.kernels.jit import (
    IndexMatrix,
    Indices,
    Matrix,
    SingleMatrix,
    SingleStack,
    SingleVector,
    Stack,
    Vector,
    inner,
    kernel,
    uint64,
)
from mobiwave.core.native import lanes

OUTPUTS_AT_ONCE = 4
"""The rows of a convolution's matrix are a multiple of this."""
FAR_DISCOUNT = 0.5
"""A candidate for a wave counts less with its distance, and by this share at the full reach."""
LEAST_PROBABILITY = 0.15
"""A wave whose probability stays below this gets no span."""


@inner
def _running_mean(x: Vector, reach: int, sums: Vector, out: Vector) -> None:
    """Write the mean of 2·reach + 1 samples, with `x` mirrored at its ends. `sums` is scratch."""
    last, total = len(x) - 1, 0.0
    sums[0] = 0.0
    for j in range(len(x) + 2 * reach):
        total += x[uint64(max(last - abs(last - abs(j - reach)), 0))]
        sums[j + 1] = total
    ahead = sums[2 * reach + 1 :]
    for j in range(len(x)):
        out[j] = (ahead[j] - sums[j]) / (2 * reach + 1)


@kernel
def remove_drift(x: Matrix, reach: int) -> None:
    """Subtract from each row the running mean of its running mean."""
    sums, drift = np.empty(x.shape[1] + 2 * reach + 1), np.empty(x.shape[1])
    for c in range(len(x)):
        row = x[c]
        _running_mean(row, reach, sums, drift)
        _running_mean(drift, reach, sums, drift)
        for j in range(len(row)):
            row[j] -= drift[j]


@inner
def _multiply(matrix: SingleMatrix, flat: SingleVector, starts: Indices, out: SingleMatrix) -> None:
    """Write out[o, t] = matrix[o, −1] + Σ_k matrix[o, k] · flat[starts[k] + t]."""
    for t in range(0, out.shape[1], lanes.N_LANES):
        for o in range(0, len(matrix), OUTPUTS_AT_ONCE):
            a, b = lanes.filled(matrix[o, -1]), lanes.filled(matrix[o + 1, -1])
            c, d = lanes.filled(matrix[o + 2, -1]), lanes.filled(matrix[o + 3, -1])
            for k in range(len(starts)):
                x = lanes.load(flat, starts[k] + t)
                a = lanes.multiply_add(lanes.filled(matrix[o, k]), x, a)
                b = lanes.multiply_add(lanes.filled(matrix[o + 1, k]), x, b)
                c = lanes.multiply_add(lanes.filled(matrix[o + 2, k]), x, c)
                d = lanes.multiply_add(lanes.filled(matrix[o + 3, k]), x, d)
            lanes.store(a, out[o], t)
            lanes.store(b, out[o + 1], t)
            lanes.store(c, out[o + 2], t)
            lanes.store(d, out[o + 3], t)


@kernel
def convolve(
    x: SingleMatrix,
    matrix: SingleMatrix,
    dilation: int,
    stride: int,
    floor: float,
    out_floor: float,
    out: SingleMatrix,
) -> None:
    """Compute b[o] + Σ W[o, k·C + c] · max(x[c, t·stride + (k − taps//2)·dilation], floor).

    The sum is added to out[o, t], which is then raised to `out_floor`. `x` has C channels, and past
    its ends a term is 0. `matrix` is W with b as one more column. `out` may be `x` itself.
    """
    n_channels, n_frames = len(x), out.shape[1]
    taps = (matrix.shape[1] - 1) // n_channels
    reach = taps // 2 * dilation
    sums = np.empty((len(matrix), padded(n_frames, lanes.N_LANES)), np.float32)

    # `flat` has a row for each channel and each phase of the stride, with zeros on either side.
    width = sums.shape[1] + 2 * reach
    flat = np.empty(n_channels * stride * width, np.float32)
    for j in range(len(flat)):
        flat[j] = 0.0
    least = np.float32(floor)
    for row in range(n_channels * stride):
        source, target = x[row // stride, row % stride :], flat[row * width + reach :]
        if stride == 1:
            for t in range(n_frames):
                target[t] = source[t] if source[t] > least else least
        else:
            for t in range(n_frames):
                value = source[uint64(t * stride)]
                target[t] = value if value > least else least
    starts = np.empty(taps * n_channels, np.int64)
    for k in range(taps):
        shift, phase = divmod(k * dilation - reach, stride)
        for c in range(n_channels):
            starts[k * n_channels + c] = (c * stride + phase) * width + reach + shift

    _multiply(matrix, flat, starts, sums)
    least = np.float32(out_floor)
    for o in range(len(out)):
        for t in range(n_frames):
            out[o, t] = np.maximum(out[o, t] + sums[o, t], least)


@kernel
def pool(x: SingleStack, out: SingleMatrix) -> None:
    """Write the mean over the first axis of `x`, and below it the maximum. `x` is not negative."""
    n_channels, share = x.shape[1], np.float32(1 / len(x))
    for c in range(n_channels):
        mean, most = out[c], out[n_channels + c]
        for t in range(len(mean)):
            mean[t] = most[t] = 0.0
        for lead in range(len(x)):
            row = x[lead, c]
            for t in range(len(row)):
                mean[t] += share * row[t]
                most[t] = np.maximum(most[t], row[t])


@inner
def _half_height_span(
    curve: Vector, first: float, last: float, expected: float, discount: float, out: Vector
) -> float:
    """Write where the highest peak in [first, last] is at half height, and return its height.

    A height counts less by the share `discount` for each sample away from the `expected` one. Past
    its ends the curve is 0.
    """
    low, high = max(math.floor(first), 0), min(math.ceil(last), len(curve) - 1)
    top, height, best = low, 0.0, 0.0
    for j in range(low, high + 1):
        score = curve[j] * (1 - discount * abs(j - expected))
        if score > best:
            top, height, best = j, curve[j], score
    for side in range(2):
        step, end, j = 2 * side - 1, high if side else low, top
        while j != end and low <= high and curve[j + step] > height / 2:
            j += step
        index = float(j + step)
        if j != end and height > 0:
            index = j + step * (curve[j] - height / 2) / (curve[j] - curve[j + step])
        out[side] = min(max(index, first), last)
    return height


@kernel
def half_height_spans(curve: Vector, ranges: IndexMatrix, out: Matrix) -> None:
    """Write the half-height span and the height of the peak in each [start, stop) of `curve`."""
    for row in range(len(ranges)):
        start, stop = float(ranges[row, 0]), float(ranges[row, 1])
        out[row, 2] = _half_height_span(curve, start - 1, stop, start, 0.0, out[row])


@kernel
def wave_spans(curves: Matrix, middles: Vector, reaches: Vector, spans: Stack) -> None:
    """Write the half-height spans of each beat's P, QRS and T, from their `curves` of probability.

    `reaches` holds how far P can lie before the QRS, the QRS from its middle, and T after it, and
    then the half width of a QRS that does not show. A P or T that does not show gets NaN.
    """
    p_reach, qrs_reach, t_reach, half = reaches[0], reaches[1], reaches[2], reaches[3]
    for b in range(len(middles)):
        middle, qrs = middles[b], spans[b, 1]
        first, last = middle - qrs_reach, middle + qrs_reach
        if b > 0:
            first = max(first, (middles[b - 1] + middle) / 2)
        if b + 1 < len(middles):
            last = min(last, (middle + middles[b + 1]) / 2)
        discount = 2 * FAR_DISCOUNT / qrs_reach
        if _half_height_span(curves[1], first, last, middle, discount, qrs) <= LEAST_PROBABILITY:
            qrs[0], qrs[1] = middle - half, middle + half
    for b in range(len(middles)):
        p, onset, offset, t = spans[b, 0], spans[b, 1, 0], spans[b, 1, 1], spans[b, 2]
        first = max(onset - p_reach, spans[b - 1, 1, 1] if b > 0 else -math.inf)
        last = min(offset + t_reach, spans[b + 1, 1, 0] if b + 1 < len(middles) else math.inf)
        p_height = _half_height_span(curves[0], first, onset, onset, FAR_DISCOUNT / p_reach, p)
        t_height = _half_height_span(curves[2], offset, last, offset, FAR_DISCOUNT / t_reach, t)
        if p_height <= LEAST_PROBABILITY:
            p[0] = p[1] = math.nan
        if t_height <= LEAST_PROBABILITY:
            t[0] = t[1] = math.nan
