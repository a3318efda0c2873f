"""Kernels that slide a short pattern along a signal."""

import math

import numpy as np

from mobiwave.core.kernels.jit import Indices, Matrix, Stack, Vector, inner, kernel, uint64


@inner
def cut(x: Vector, start: int, out: Vector) -> None:
    """out[j] = x[start + j], with the ends of `x` repeated."""
    first = min(max(-start, 0), len(out))
    last = max(min(len(x) - start, len(out)), first)
    for j in range(first):
        out[j] = x[0]
    for j in range(last - first):
        out[uint64(first + j)] = x[uint64(start + first + j)]
    for j in range(last, len(out)):
        out[uint64(j)] = x[-1]


@inner
def accumulate(source: Vector, taps: Vector, first: int, step: int, out: Vector) -> None:
    """out[i] += Σ_j taps[first + j·step] · source[i + j]. Three taps a pass save memory traffic."""
    for k in range(first, len(taps), 3 * step):
        a, shifted = taps[k], source[k // step :]
        b = taps[k + step] if k + step < len(taps) else 0.0
        c = taps[k + 2 * step] if k + 2 * step < len(taps) else 0.0
        for i in range(len(out)):
            out[i] += a * shifted[i] + b * shifted[i + 1] + c * shifted[i + 2]


@kernel
def correlate(x: Matrix, taps: Vector, step: int, out: Matrix) -> None:
    """out[c, i] = Σ_k taps[k] · x[c, i·step + k − len(taps)//2], with the end samples repeated."""
    size, half = out.shape[1], len(taps) // 2
    padded, phase = np.empty(step * (size + 4) + 2 * len(taps)), np.empty(size + len(taps) + 4)
    for c in range(len(x)):
        row = out[c]
        cut(x[c], -half, padded)
        for i in range(size):
            row[i] = 0.0
        for first in range(min(step, len(taps))):
            source = padded[first:]
            if step > 1:  # every step-th sample, made contiguous
                for i in range(size + len(taps) // step + 3):
                    phase[i] = source[uint64(i * step)]
                source = phase
            accumulate(source, taps, first, step, row)


@kernel
def windows(x: Matrix, starts: Indices, out: Stack) -> None:
    """out[c, b, j] = x[c, starts[b] + j], with the end samples repeated."""
    for c in range(len(x)):
        for b in range(len(starts)):
            cut(x[c], starts[b], out[c, b])


@kernel
def sharpness(x: Matrix, reach: int, out: Vector) -> None:
    """out[i] = ‖x[:, i] − (x[:, i − reach] + x[:, i + reach])/2‖, with the end samples repeated."""
    padded = np.empty(len(out) + 2 * reach)
    middle, after = padded[reach:], padded[2 * reach :]
    for i in range(len(out)):
        out[i] = 0.0
    for c in range(len(x)):
        cut(x[c], -reach, padded)
        for i in range(len(out)):
            bend = middle[i] - (padded[i] + after[i]) / 2
            out[i] += bend * bend
    for i in range(len(out)):
        out[i] = math.sqrt(out[i])


@kernel
def steps_outside(x: Matrix, spans: Matrix, out: Matrix) -> None:
    """out[c, i] = x[c, i + 1] − x[c, i − 1], but 0 at the ends and where it touches a span."""
    n = x.shape[1]
    for c in range(len(x)):
        row, after, inside = x[c], x[c, 2:], out[c, 1:]
        out[c, 0] = out[c, n - 1] = 0.0
        for i in range(n - 2):
            inside[i] = after[i] - row[i]
        for k in range(len(spans)):
            for i in range(max(int(spans[k, 0]), 0), min(int(spans[k, 1]) + 2, n)):
                out[c, uint64(i)] = 0.0
