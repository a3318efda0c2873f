"""The small convolutional network that finds beats and waves; see docs/method/ecg.md.

Each lead passes through the same three layers. The mean and the maximum over the leads then go
through a stack that sees about 3 s to either side. training/model.py is the same in PyTorch.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters, states
from mobiwave.core.ecg.layers import Features, Layers
from mobiwave.core.ecg.preprocess import BLOCK_STEPS, GRID_STEP_S, PreprocessedEcg, grid_step
from mobiwave.core.kernels.ecg.network import pool, remove_drift

LAYERS = Layers("delineation")
INPUT_HZ = 100
FRAME_HZ = 50
"""The rate of the outputs. Frame j lies on input sample 2j."""
SMOOTHING_S = 0.0035
"""The standard deviation of the Gaussian low-pass before sampling at `INPUT_HZ`."""
DRIFT_SAMPLES = 71
"""Two running means of this length follow what is slower than about 0.6 Hz."""
LEVEL_SAMPLES = 2 * INPUT_HZ
"""Any 2 s hold a beat, so the median of their maxima is the size of a lead's QRS."""
COMPRESSION = 4.0
"""The input is asinh of this times the signal: linear for P, and logarithmic for artefacts."""
FIRST_TAPS = 9
DILATIONS = 1, 2, 4, 8, 16, 32, 2, 1

STEP_SAMPLES = round(GRID_STEP_S * INPUT_HZ)
BLOCK_SAMPLES = BLOCK_STEPS * STEP_SAMPLES
MARGIN_SAMPLES = 3 * INPUT_HZ
"""The network sees no further than this, so the seams between blocks do not show."""
NO_DATA = -20.0
"""The log odds of every output where no lead has data."""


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


def conditioned(x: Floats, missing: Bools | None) -> Features:
    """Return the network's input for (leads, samples) at `INPUT_HZ`, free of gain and sign."""
    x = np.array(x, float, order="C")
    remove_drift(x, DRIFT_SAMPLES // 2)
    if missing is not None:
        x[missing] = 0.0
    tops = np.maximum.reduceat(np.abs(x), np.arange(0, x.shape[1], LEVEL_SAMPLES), axis=1)
    level = filters.median(np.where(tops > 0, tops, np.nan))
    gain = np.where(level > 0, COMPRESSION / level, 0.0)
    compressed = _asinh((x * gain[:, None]).astype(np.float32))
    skew = np.vecdot(compressed * compressed, compressed)
    compressed[skew < 0] *= -1
    return compressed


def _asinh(x: Features) -> Features:
    """Do what `np.arcsinh` does, five times as fast."""
    size = np.minimum(np.abs(x), 1e18)  # its square stays finite
    return np.asarray(np.copysign(np.log(size + np.sqrt(size * size + 1)), x))


def lead_features(x: Features) -> Features:
    """Return (leads, channels, frames), for an input whose length is a multiple of 4."""
    features = np.zeros((len(x), LAYERS.n_outputs("lead3"), x.shape[1] // 2), np.float32)
    for lead, own in zip(x, features, strict=True):  # one at a time, to stay in the cache
        first = LAYERS.apply("lead1", lead[None], stride=2, rectified=False)
        LAYERS.add("lead2", first, own, floor=0.0)
        LAYERS.add("lead3", own, own, dilation=2, floor=0.0)
    return features


def pooled_features(leads: Features) -> Features:
    """Return the mean of the leads' features, and below it their maximum."""
    pooled = np.empty((2 * leads.shape[1], leads.shape[2]), np.float32)
    pool(leads, pooled)
    return pooled


def joint_features(pooled: Features) -> Features:
    """Return the features of all leads together."""
    coarse = LAYERS.apply("down", pooled, stride=2)
    for index, dilation in enumerate(DILATIONS):
        LAYERS.add(f"context{index}", coarse, coarse, dilation=dilation)
    fine = LAYERS.apply("skip", pooled)
    even, odd = LAYERS.apply("up", coarse).reshape(2, len(fine), -1)
    fine[:, ::2] += even
    fine[:, 1::2] += odd
    return LAYERS.apply("fine", fine)


def outputs(joint: Features) -> Features:
    """Return (outputs, frames): the log odds of each `Output`."""
    return LAYERS.apply("outputs", joint)


def quality_log_odds(leads: Features, joint: Features) -> Features:
    """Return the log odds that each lead shows an ECG, from its own and the joint features."""
    n_frames = joint.shape[1]
    own = leads @ np.ones(n_frames, np.float32)
    agreement = np.vecdot(leads, LAYERS.apply("expected", joint))
    summary = np.ascontiguousarray(np.concatenate([own, agreement], axis=1).T / n_frames)
    return np.asarray(
        LAYERS.apply("quality2", LAYERS.apply("quality1", summary, rectified=False))[0]
    )


class Activations(NamedTuple):
    """The features of the good leads, and the quality of all."""

    pooled: Features
    joint: Features
    lead_quality: Floats


def activations(inputs: Features) -> Activations | None:
    """Judge the leads, and read them again without those that show no ECG. None if all are 0."""
    # A fixed order makes the sums over leads round alike, in whatever order the file has them.
    energy = np.vecdot(inputs, inputs)
    leads = np.argsort(energy)[np.count_nonzero(energy == 0) :]
    if not len(leads):
        return None
    features = lead_features(inputs[leads])
    pooled = pooled_features(features)
    joint = joint_features(pooled)
    lead_quality = np.full(len(inputs), np.nan)
    lead_quality[leads] = quality_log_odds(features, joint)
    good = select_good_leads(lead_quality)[leads]
    if not good.all():
        pooled = pooled_features(features[good])
        joint = joint_features(pooled)
    return Activations(pooled, joint, lead_quality)


class NetworkOutput(NamedTuple):
    """The network's output for a chunk."""

    frame_s: float
    log_odds: Floats
    """(outputs, frames). Frame j lies at j × `frame_s`."""
    probabilities: Floats
    lead_quality: Floats
    """(blocks, leads): the log odds that the lead shows an ECG, or NaN if it has no data."""
    states: Floats
    """(states, steps): the probability of each `SignalState`. Step k starts at k × `step_s`."""

    @property
    def step_s(self) -> float:
        """The length of a step: about half a second."""
        return self.frame_s * states.STRIDE**2

    def at(self, output: Output, times: Floats) -> Floats:
        """Return an output's probability at the frames nearest to these times."""
        frames = np.rint(times / self.frame_s).astype(np.int64)
        return np.asarray(self.probabilities[output].take(frames, mode="clip"))


def run(ecg: PreprocessedEcg, independent: Bools) -> NetworkOutput:
    """Run the network block by block, on a grid that makes overlapping chunks agree."""
    sample_s = grid_step(ecg.fs) / ecg.fs / STEP_SAMPLES
    n_samples = int(np.ceil(ecg.duration / sample_s))
    indices = np.arange(n_samples + -n_samples % 4) * (sample_s * ecg.rate)
    parts, columns, qualities = [], [], []
    for start in range(0, len(indices), BLOCK_SAMPLES):
        stop = min(start + BLOCK_SAMPLES, len(indices))
        # A short last block looks further back, to judge levels and leads as well as the others.
        first = max(stop - BLOCK_SAMPLES - MARGIN_SAMPLES, 0)
        first -= first % (4 * states.STRIDE)
        block = _run_block(ecg, indices[first : stop + MARGIN_SAMPLES], independent)
        low, high = (start - first) // 2, (stop - first) // 2
        parts.append(block.log_odds[:, low:high])
        columns.append(block.columns[:, low // states.STRIDE : high // states.STRIDE])
        qualities.append(block.lead_quality)
    log_odds = np.concatenate(parts, axis=1)
    return NetworkOutput(
        frame_s=2 * sample_s,
        log_odds=log_odds,
        probabilities=probability(log_odds),
        lead_quality=np.array(qualities),
        states=states.probabilities(np.concatenate(columns, axis=1)),
    )


def probability(log_odds: Floats) -> Floats:
    """Convert log odds to probabilities."""
    return np.asarray(1 / (1 + np.exp(np.minimum(-log_odds, 700))))  # more would overflow


def select_good_leads(lead_quality: Floats) -> Bools:
    """Return the leads that show an ECG, or all that have data if none does."""
    shows_ecg = lead_quality > 0
    return shows_ecg if shows_ecg.any() else ~np.isnan(lead_quality)


class _BlockOutput(NamedTuple):
    log_odds: Floats
    columns: Features
    """What the network of states reads."""
    lead_quality: Floats


def _run_block(ecg: PreprocessedEcg, indices: Floats, independent: Bools) -> _BlockOutput:
    """Run the network. Derived leads add nothing, and are used only if an independent one fails."""
    own = _run_leads(ecg, indices, independent)
    if independent.all():
        return own
    span = slice(int(indices[0]), int(indices[-1]) + 1)
    if (own.lead_quality > 0).all() and (ecg.missing is None or not ecg.missing[:, span].any()):
        lead_quality = np.full(len(independent), own.lead_quality.min())
        lead_quality[independent] = own.lead_quality
        return own._replace(lead_quality=lead_quality)
    return _run_leads(ecg, indices, np.ones_like(independent))


def _run_leads(ecg: PreprocessedEcg, indices: Floats, chosen: Bools) -> _BlockOutput:
    seen = activations(_inputs(ecg, indices, chosen))
    if seen is None:
        n_frames = len(indices) // 2
        return _BlockOutput(
            np.full((len(Output), n_frames), NO_DATA),
            states.without_data(n_frames),
            np.full(np.count_nonzero(chosen), np.nan),
        )
    columns = states.condensed(seen.pooled, seen.joint)
    return _BlockOutput(outputs(seen.joint).astype(float), columns, seen.lead_quality)


def _inputs(ecg: PreprocessedEcg, indices: Floats, chosen: Bools) -> Features:
    """Return the network's input for the chosen leads, at these indices of the resampled signal."""
    first = int(indices[0])
    span = slice(first, int(indices[-1]) + 2)
    smooth = filters.smooth(ecg.resampled[chosen, span], SMOOTHING_S * ecg.rate)
    missing = None
    if ecg.missing is not None:
        nearest = np.rint(indices - first).astype(np.int64)
        missing = ecg.missing[chosen, span].take(nearest, axis=1, mode="clip")
    return conditioned(filters.resample(smooth, indices - first), missing)
