"""The small convolutional network that reads an ECG. docs/model.md says how it was trained.

Each lead passes through the same three layers. The mean and the maximum over the leads then go
through a stack that sees about 3 s to either side. training/model.py is the same in PyTorch.
Features are (channels, frames) in single precision.
"""

from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.kernels.network import OUTPUTS_AT_ONCE, convolve, pool, rectify, remove_drift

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
    x = np.array(x, float, order="C")
    remove_drift(x, DRIFT_SAMPLES // 2)
    if holes is not None:
        x[holes] = 0.0
    tops = np.maximum.reduceat(np.abs(x), np.arange(0, x.shape[1], LEVEL_SAMPLES), axis=1)
    level = filters.median(np.where(tops > 0, tops, np.nan))
    gain = np.where(level > 0, COMPRESSION / level, 0.0)
    compressed = np.arcsinh((x * gain[:, None]).astype(np.float32))
    skew = np.vecdot(compressed * compressed, compressed)
    compressed[skew < 0] *= -1
    return compressed


def lead_features(x: Features) -> Features:
    """(leads, channels, frames), from an input whose length is a multiple of 4."""
    features = np.zeros((len(x), _layers()["lead3"].n_outputs, x.shape[1] // 2), np.float32)
    for lead, own in zip(x, features, strict=True):  # one at a time, to stay in the cache
        _add("lead2", _apply("lead1", lead[None], stride=2, rectified=False), own)
        rectify(own)
        _add("lead3", own, own, dilation=2)
        rectify(own)
    return features


def joint_features(leads: Features) -> Features:
    """What the leads show together."""
    pooled = np.empty((2 * leads.shape[1], leads.shape[2]), np.float32)
    pool(leads, pooled)
    coarse = _apply("down", pooled, stride=2)
    for index, dilation in enumerate(DILATIONS):
        _add(f"context{index}", coarse, coarse, dilation=dilation)
    fine = _apply("skip", pooled)
    even, odd = _apply("up", coarse).reshape(2, len(fine), -1)
    fine[:, ::2] += even
    fine[:, 1::2] += odd
    return _apply("fine", fine)


def outputs(joint: Features) -> Features:
    """(outputs, frames): the log odds of each `Output`."""
    return _apply("outputs", joint)


def belief(leads: Features, joint: Features) -> Features:
    """The log odds that each lead shows an ECG, from its features and how they match the rest."""
    n_frames = joint.shape[1]
    own = leads @ np.ones(n_frames, np.float32)
    agreement = np.vecdot(leads, _apply("expected", joint))
    summary = np.ascontiguousarray(np.concatenate([own, agreement], axis=1).T / n_frames)
    return np.asarray(_apply("belief2", _apply("belief1", summary, rectified=False))[0])


def _apply(layer: str, x: Features, *, stride: int = 1, rectified: bool = True) -> Features:
    """Convolve max(x, 0), or `x` itself if it is not to be `rectified`."""
    matrix, n_outputs = _layers()[layer]
    out = np.zeros((n_outputs, x.shape[1] // stride), np.float32)
    convolve(x, matrix, 1, stride, 0.0 if rectified else -np.inf, out)
    return out


def _add(layer: str, x: Features, out: Features, dilation: int = 1) -> None:
    """Add the convolution of max(x, 0) to `out`."""
    convolve(x, _layers()[layer].matrix, dilation, 1, 0.0, out)


class _Layer(NamedTuple):
    matrix: Features
    """(outputs, taps × inputs), with the bias as one more column, and spare rows of zeros."""
    n_outputs: int


@cache
def _layers() -> dict[str, _Layer]:
    layers = {}
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        for name in stored.files:
            if not name.endswith("_bias"):
                matrix = np.column_stack([stored[name].T, stored[f"{name}_bias"]])
                spare = np.zeros((-len(matrix) % OUTPUTS_AT_ONCE, matrix.shape[1]))
                layers[name] = _Layer(
                    np.vstack([matrix, spare]).astype(np.float32, "C"), len(matrix)
                )
    return layers
