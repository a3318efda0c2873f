"""Run the network over a strip, half a minute at a time."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.network import Output
from mobiwave.core.ecg.strip import BLOCK_S, STRETCH_BLOCKS, Strip, block_of

BLOCK_SAMPLES = round(BLOCK_S * network.INPUT_HZ)
STRETCH_SAMPLES = STRETCH_BLOCKS * BLOCK_SAMPLES
MARGIN_SAMPLES = 3 * network.INPUT_HZ
"""The network sees no further than this, so the seams between stretches do not show."""
NOTHING = -20.0
"""The log odds of every output where no lead has data."""


class Reading(NamedTuple):
    """What the network makes of a strip."""

    frame_s: float
    log_odds: Floats
    """(outputs, frames). Frame j lies at j × `frame_s`."""
    probabilities: Floats
    belief: Floats
    """(stretches, leads): the log odds that the lead shows an ECG, or NaN if it has no data."""

    def at(self, output: Output, times: Floats) -> Floats:
        """The probability at the frames nearest to these times."""
        frames = np.rint(times / self.frame_s).astype(np.int64)
        return np.asarray(self.probabilities[output].take(frames, mode="clip"))


def read(strip: Strip, independent: Bools) -> Reading:
    """The stretches lie on a grid of blocks, so strips that overlap are read alike."""
    sample_s = block_of(strip.fs) / strip.fs / BLOCK_SAMPLES
    n_samples = int(np.ceil(strip.duration / sample_s))
    places = np.arange(n_samples + -n_samples % 4) * (sample_s * strip.rate)
    parts, beliefs = [], []
    for start in range(0, len(places), STRETCH_SAMPLES):
        stop = min(start + STRETCH_SAMPLES, len(places))
        # A short last stretch looks further back, to judge levels and leads as well as the others.
        first = max(stop - STRETCH_SAMPLES - MARGIN_SAMPLES, 0)
        log_odds, belief = _read_stretch(strip, places[first : stop + MARGIN_SAMPLES], independent)
        parts.append(log_odds[:, (start - first) // 2 : (stop - first) // 2])
        beliefs.append(belief)
    log_odds = np.concatenate(parts, axis=1)
    return Reading(2 * sample_s, log_odds, probability(log_odds), np.array(beliefs))


def probability(log_odds: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


def believed(belief: Floats) -> Bools:
    """The leads to go by: those that show an ECG, or all that have data if none does."""
    shows_ecg = belief > 0
    return shows_ecg if shows_ecg.any() else ~np.isnan(belief)


def _read_stretch(strip: Strip, places: Floats, independent: Bools) -> tuple[Floats, Floats]:
    """The log odds as (outputs, frames), and the belief in each lead.

    Leads that follow from the others add nothing, and are read only if one of those fails.
    """
    log_odds, own_belief = _read_leads(strip, places, independent)
    if independent.all():
        return log_odds, own_belief
    span = slice(int(places[0]), int(places[-1]) + 1)
    if (own_belief > 0).all() and (strip.holes is None or not strip.holes[:, span].any()):
        belief = np.full(len(independent), own_belief.min())
        belief[independent] = own_belief
        return log_odds, belief
    return _read_leads(strip, places, np.ones_like(independent))


def _read_leads(strip: Strip, places: Floats, chosen: Bools) -> tuple[Floats, Floats]:
    inputs = _inputs(strip, places, chosen)
    belief = np.full(len(inputs), np.nan)
    # A fixed order makes the sums over leads round alike, in whatever order the file has them.
    energy = np.vecdot(inputs, inputs)
    leads = np.argsort(energy)[np.count_nonzero(energy == 0) :]
    if not len(leads):
        return np.full((len(Output), len(places) // 2), NOTHING), belief
    features = network.lead_features(inputs[leads])
    joint = network.joint_features(features)
    belief[leads] = network.belief(features, joint)
    kept = believed(belief)[leads]
    if not kept.all():
        joint = network.joint_features(features[kept])
    return network.outputs(joint).astype(float), belief


def _inputs(strip: Strip, places: Floats, chosen: Bools) -> network.Features:
    """The chosen leads at these places of the working signal."""
    first = int(places[0])
    span = slice(first, int(places[-1]) + 2)
    smooth = filters.smooth(strip.work[chosen, span], network.SMOOTHING_S * strip.rate)
    holes = None
    if strip.holes is not None:
        nearest = np.rint(places - first).astype(np.int64)
        holes = strip.holes[chosen, span].take(nearest, axis=1, mode="clip")
    return network.conditioned(filters.resample(smooth, places - first), holes)
