"""Kernels for the ECG network: to lay out a convolution, and to read its probabilities."""

import math

import numpy as np

from mobiwave.core.kernels.jit import Matrix, SingleMatrix, SingleStack, Vector, kernel, uint64


@kernel
def unfold(x: SingleMatrix, dilation: int, stride: int, floor: float, out: SingleMatrix) -> None:
    """out[k·C + c, t] = max(x[c, t·stride + (k − taps//2)·dilation], floor), for C channels.

    Past the ends of `x` that is 0. The last row of `out` is 1, for the bias. So a convolution is
    one matrix times `out`.
    """
    n_channels, n_frames = len(x), out.shape[1]
    taps = (len(out) - 1) // n_channels
    out[-1, 0] = floor
    least = out[-1, 0]  # in single precision
    for k in range(taps):
        shift = (k - taps // 2) * dilation
        first = min(max((stride - 1 - shift) // stride, 0), n_frames)
        last = max(min((x.shape[1] - shift + stride - 1) // stride, n_frames), first)
        for c in range(n_channels):
            row = out[k * n_channels + c]
            source, inside = x[c, first * stride + shift :], row[first:last]
            for t in range(first):
                row[t] = 0.0
            if stride == 1:
                for t in range(len(inside)):
                    inside[t] = source[t] if source[t] > least else least
            else:
                for t in range(len(inside)):
                    value = source[uint64(t * stride)]
                    inside[t] = value if value > least else least
            for t in range(last, n_frames):
                row[t] = 0.0
    for t in range(n_frames):
        out[-1, t] = 1.0


@kernel
def add_rectified(x: SingleMatrix, skipped: SingleMatrix, out: SingleMatrix) -> None:
    """out = max(x + max(skipped, 0), 0)."""
    zero = np.float32(0)
    for c in range(len(x)):
        row, earlier, result = x[c], skipped[c], out[c]
        for t in range(len(row)):
            total = row[t] + (earlier[t] if earlier[t] > zero else zero)
            result[t] = total if total > zero else zero


@kernel
def pool(x: SingleStack, out: SingleMatrix) -> None:
    """The mean over the first axis of `x`, and below it the maximum. `x` is not negative."""
    n_channels, share = x.shape[1], np.float32(1 / len(x))
    for c in range(n_channels):
        mean, most = out[c], out[n_channels + c]
        for t in range(len(mean)):
            mean[t] = most[t] = 0.0
        for lead in range(len(x)):
            row = x[lead, c]
            for t in range(len(row)):
                mean[t] += share * row[t]
                most[t] = row[t] if row[t] > most[t] else most[t]


@kernel
def humps(curve: Vector, ranges: Matrix, discount: float, out: Matrix) -> None:
    """The highest hump of `curve` in each range: where it passes half its height, and that height.

    A row of `ranges` is the first and the last place, and a favoured one. A height counts less by
    the share `discount` for each step away from that. Past its ends the curve is 0.
    """
    for row in range(len(ranges)):
        first, last, favoured = ranges[row, 0], ranges[row, 1], ranges[row, 2]
        low, high = max(math.floor(first), 0), min(math.ceil(last), len(curve) - 1)
        top, height, best = low, 0.0, 0.0
        for j in range(low, high + 1):
            score = curve[j] * (1 - discount * abs(j - favoured))
            if score > best:
                top, height, best = j, curve[j], score
        for side in range(2):
            step, end, j = 2 * side - 1, high if side else low, top
            while j != end and low <= high and curve[j + step] > height / 2:
                j += step
            place = float(j + step)
            if j != end and height > 0:
                place = j + step * (curve[j] - height / 2) / (curve[j] - curve[j + step])
            out[row, side] = min(max(place, first), last)
        out[row, 2] = height
