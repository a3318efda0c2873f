"""The network that says what the signal shows in each step of half a second.

It reads the activations of the delineation network, so it is as free of the rate, the gain and
the leads as that is, and it sees about 11 s to either side. training/episodes is the same in
PyTorch.
"""

from enum import IntEnum

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.layers import Features, Layers

LAYERS = Layers("episodes")
STRIDE = 5
"""This many frames are condensed into a column, and this many columns into a step."""
FINE_DILATIONS = 1, 2, 4
COARSE_DILATIONS = 1, 2, 4, 8, 1


class SignalState(IntEnum):
    """What a step can show."""

    BEATS = 0
    """An ECG whose beats the delineation network finds."""
    TACHYCARDIA = 1
    """Fast, wide beats that run into each other, so that it misses some."""
    STANDSTILL = 2
    """No QRS in a quiet signal. There may be P waves, atrial ripple or pacing spikes."""
    UNREADABLE = 3
    DISORGANISED = 4
    TOO_FAST = 5
    """A heart that beats faster than a human's can."""


def condensed(pooled: Features, joint: Features) -> Features:
    """Return a column for every `STRIDE` frames of the leads' pooled and joint features."""
    own = LAYERS.apply("from_leads", pooled, stride=STRIDE)
    return own + LAYERS.apply("from_joint", joint, stride=STRIDE)


def without_data(n_frames: int) -> Features:
    """Return the columns that stand for frames in which no lead has data."""
    return np.zeros((LAYERS.n_outputs("from_leads"), n_frames // STRIDE), np.float32)


def probabilities(columns: Features) -> Floats:
    """Return (states, steps): the probability of each `SignalState`, from `condensed` columns."""
    n_steps = columns.shape[1] // STRIDE + 1
    fine = np.zeros((len(columns), n_steps * STRIDE), np.float32)
    fine[:, : columns.shape[1]] = columns
    for index, dilation in enumerate(FINE_DILATIONS):
        LAYERS.add(f"fine{index}", fine, fine, dilation)
    by_step = fine.reshape(len(fine), n_steps, STRIDE).transpose(2, 0, 1).reshape(-1, n_steps)
    coarse = LAYERS.apply("down", np.ascontiguousarray(by_step))
    for index, dilation in enumerate(COARSE_DILATIONS):
        LAYERS.add(f"coarse{index}", coarse, coarse, dilation)
    scores = LAYERS.apply("states", coarse).astype(float)
    odds = np.exp(scores - scores.max(axis=0))
    return np.asarray(odds / odds.sum(axis=0))
