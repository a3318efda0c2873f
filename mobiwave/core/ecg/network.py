"""The small convolutional network that reads an ECG. docs/model.md says how it was trained.

Each lead passes through the same three layers. The mean and the maximum over the leads then go
through a stack that sees about 3 s to either side. training/model.py is the same in PyTorch.
Features are (..., frames, channels) in single precision.
"""

from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters

Features = NDArray[np.float32]

WEIGHTS = Path(__file__).with_name("weights.npz")
INPUT_HZ = 100
FRAME_HZ = 50
"""The rate of the outputs. Frame j lies on input sample 2j."""
SMOOTHING_S = 0.0035
"""The Gaussian that comes before sampling at `INPUT_HZ`."""
DRIFT_SAMPLES = 71
"""Two running means of this length follow what is slower than about 0.6 Hz."""
LEVEL_SAMPLES = 2 * INPUT_HZ
"""Any 2 s hold a beat, so the median of their maxima is the size of a lead's QRS."""
COMPRESSION = 4.0
"""The input is asinh of this times the signal: linear for P, and logarithmic for artefacts."""
FIRST_TAPS = 9
DILATIONS = 1, 2, 4, 8, 16, 32, 2, 1


class Output(IntEnum):
    """What the network gives the log odds of, for each frame."""

    BEAT = 0
    """The middle of a QRS complex is within 30 ms."""
    P = 1
    QRS = 2
    T = 3
    """The frame lies in such a wave. The probability passes one half at its boundaries."""
    CONDUCTED = 4
    """The beat here follows a P wave of its own."""
    VENTRICULAR = 5
    PACED = 6
    TOO_FAST = 7
    """The heart beats faster than a human's can."""


def conditioned(x: Floats, holes: Bools | None) -> Features:
    """The input for (leads, samples) at `INPUT_HZ`. It is free of each lead's gain and sign."""
    x = x - _running_mean(_running_mean(x))
    if holes is not None:
        x[holes] = 0.0
    tops = np.maximum.reduceat(np.abs(x), np.arange(0, x.shape[1], LEVEL_SAMPLES), axis=1)
    level = filters.median(np.where(tops > 0, tops, np.nan))
    gain = np.where(level > 0, COMPRESSION / level, 0.0)
    compressed = np.arcsinh((x * gain[:, None]).astype(np.float32))
    skew = np.vecdot(compressed * compressed, compressed)
    compressed[skew < 0] *= -1
    return compressed


def _running_mean(x: Floats) -> Floats:
    reach = DRIFT_SAMPLES // 2
    mirrored = np.abs(np.arange(-reach - 1, x.shape[1] + reach))
    mirrored = np.minimum(mirrored, 2 * (x.shape[1] - 1) - mirrored)
    sums = x.take(mirrored, axis=1, mode="clip").cumsum(axis=1)
    return np.asarray((sums[:, DRIFT_SAMPLES:] - sums[:, :-DRIFT_SAMPLES]) / DRIFT_SAMPLES)


def lead_features(x: Features) -> Features:
    """(leads, frames, channels), from an input whose length is a multiple of 4."""
    first = _relu(_convolve("lead1", x[..., None], stride=2))
    second = _relu(_convolve("lead2", first))
    third = _convolve("lead3", second, dilation=2)
    third += second
    return _relu(third)


def joint_features(leads: Features) -> Features:
    """(frames, channels): what the leads show together."""
    pooled = np.concatenate([leads.mean(axis=0), leads.max(axis=0)], axis=1)
    coarse = _convolve("down", pooled, stride=2)
    for index, dilation in enumerate(DILATIONS):
        coarse += _convolve(f"context{index}", _relu(coarse.copy()), dilation=dilation)
    fine = _convolve("skip", pooled)
    fine += _convolve("up", _relu(coarse)).reshape(fine.shape)
    return _relu(_convolve("fine", _relu(fine)))


def outputs(joint: Features) -> Features:
    """(frames, outputs): the log odds of each `Output`."""
    return _convolve("outputs", joint)


def belief(leads: Features, joint: Features) -> Features:
    """The log odds that each lead shows an ECG, from its features and how they match the rest."""
    n_frames = len(joint)
    own = np.full(n_frames, 1 / n_frames, np.float32) @ leads
    agreement = np.einsum("ltc,tc->lc", leads, _convolve("expected", joint)) / n_frames
    hidden = _relu(_convolve("belief1", np.concatenate([own, agreement], axis=1)))
    return _convolve("belief2", hidden)[:, 0]


def _relu(x: Features) -> Features:
    """In place."""
    return np.maximum(x, np.zeros(x.shape[-2:], np.float32), out=x)


def _convolve(layer: str, x: Features, *, dilation: int = 1, stride: int = 1) -> Features:
    """y[t] = bias + Σ_k x[t·stride + (k − taps//2)·dilation] @ W[k], with x = 0 past its ends."""
    matrix, bias = _weights()[layer], _weights()[f"{layer}_bias"]
    *leads, n_frames, n_channels = x.shape
    taps = len(matrix) // n_channels
    if taps > 1:
        reach = taps // 2 * dilation
        padded = np.zeros((*leads, n_frames + 2 * reach, n_channels), np.float32)
        padded[..., reach:-reach, :] = x
        *lead_steps, frame_step, channel_step = padded.strides
        x = np.ndarray(
            shape=(*leads, n_frames // stride, taps, n_channels),
            dtype=np.float32,
            buffer=padded,
            strides=(*lead_steps, stride * frame_step, dilation * frame_step, channel_step),
        )
    y = np.ascontiguousarray(x).reshape(-1, len(matrix)) @ matrix
    y += bias
    return y.reshape(*leads, -1, len(bias))


@cache
def _weights() -> dict[str, Features]:
    """Each layer's (taps × inputs, outputs) matrix and its bias."""
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}
