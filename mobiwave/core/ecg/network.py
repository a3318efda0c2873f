"""The small convolutional network that reads an ECG. docs/model.md says how it was trained.

Each lead passes through the same three layers. The mean and the maximum over the leads then go
through a stack that sees about 3 s to either side. training/model.py is the same in PyTorch.
Features are (channels, frames) in single precision.
"""

from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.kernels.network import add_rectified, pool, unfold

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
    """(leads, channels, frames), from an input whose length is a multiple of 4."""
    features = np.empty((len(x), len(_layers()["lead3"]), x.shape[1] // 2), np.float32)
    for lead, own in zip(x, features, strict=True):  # one at a time, to stay in the cache
        first = _convolve("lead1", lead[None], stride=2, rectified=False)
        second = _convolve("lead2", first)
        add_rectified(_convolve("lead3", second, dilation=2), second, own)
    return features


def joint_features(leads: Features) -> Features:
    """What the leads show together."""
    pooled = np.empty((2 * leads.shape[1], leads.shape[2]), np.float32)
    pool(leads, pooled)
    coarse = _convolve("down", pooled, stride=2)
    for index, dilation in enumerate(DILATIONS):
        coarse += _convolve(f"context{index}", coarse, dilation=dilation)
    fine = _convolve("skip", pooled)
    even, odd = _convolve("up", coarse).reshape(2, len(fine), -1)
    fine[:, ::2] += even
    fine[:, 1::2] += odd
    return _convolve("fine", fine)


def outputs(joint: Features) -> Features:
    """(outputs, frames): the log odds of each `Output`."""
    return _convolve("outputs", joint)


def belief(leads: Features, joint: Features) -> Features:
    """The log odds that each lead shows an ECG, from its features and how they match the rest."""
    n_frames = joint.shape[1]
    own = leads @ np.ones(n_frames, np.float32)
    agreement = np.vecdot(leads, _convolve("expected", joint))
    summary = np.ascontiguousarray(np.concatenate([own, agreement], axis=1).T / n_frames)
    return np.asarray(_convolve("belief2", _convolve("belief1", summary, rectified=False))[0])


def _convolve(
    layer: str, x: Features, *, dilation: int = 1, stride: int = 1, rectified: bool = True
) -> Features:
    """Convolve max(x, 0), or `x` itself if it is not to be `rectified`."""
    matrix = _layers()[layer]
    unfolded = np.empty((matrix.shape[1], x.shape[1] // stride), np.float32)
    unfold(x, dilation, stride, 0.0 if rectified else -np.inf, unfolded)
    return matrix @ unfolded


@cache
def _layers() -> dict[str, Features]:
    """Each layer's (outputs, taps × inputs) matrix, with its bias as one more column."""
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        return {
            name: np.column_stack([stored[name].T, stored[f"{name}_bias"]]).astype(np.float32, "C")
            for name in stored.files
            if not name.endswith("_bias")
        }
