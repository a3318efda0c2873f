"""Sort the beats of a stretch by the shape of their QRS, and align those that are alike."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, reading
from mobiwave.core.ecg.stretch import Stretch

SHAPE_SIGMA_S = 0.008
"""Shapes are compared by their slopes at this scale, which leaves out drift and muscle noise."""
HALF_SHAPE_S = 0.09
MOST_SHIFT_S = 0.04
ALIKE, SIZE_RATIO = 0.85, 1.7
"""Beats of one morphology correlate at least this well, and differ in size by less than this."""
SUPPORTIVE = 0.7
"""Before they are aligned, they still correlate this well."""
MOST_MORPHOLOGIES = 6
"""Beats that fit none of so many are noise. They join the nearest."""
CLEAR_CONTRAST, AKIN = 10.0, 0.5
"""A QRS that is less than so many times as steep as the signal around it is in noise. It may
differ from its morphology through that alone, down to this correlation."""
PEERS, PEERS_WEIGHT, MOST_SAY = 6, 2.0, 3.0
"""The median log odds of so many like beats on either side count this many times as much as a
beat's own, up to this limit."""


class Morphologies(NamedTuple):
    members: list[Ints]
    """The beats of each morphology. The usual one comes first."""
    anchors: Floats
    """A place in each beat's QRS, at the same point of the shape for all that are alike."""
    likeness: Floats
    """Each beat's correlation with its morphology."""
    usual_likeness: Floats
    """Each beat's correlation with the usual morphology."""
    slopes: Floats
    """Those of the stretch's leads, at the scale of `SHAPE_SIGMA_S`."""

    def decide(self, log_odds: Floats) -> Bools:
        """Answer a question about each beat, with a say for the like beats around it."""
        own = log_odds > 0
        if np.count_nonzero(own) in (0, len(own)):
            return own
        peers = np.empty(len(log_odds))
        for beats in self.members:
            peers[beats] = filters.running_median(log_odds[beats], PEERS)
        return log_odds + filters.between(PEERS_WEIGHT * peers, -MOST_SAY, MOST_SAY) > 0


def classify(stretch: Stretch) -> Morphologies:
    rhythm = stretch.rhythm
    half, reach = stretch.samples(HALF_SHAPE_S), stretch.samples(MOST_SHIFT_S)
    slopes = filters.slope(stretch.work, SHAPE_SIGMA_S * stretch.rate)
    places = np.rint(stretch.place(rhythm.times)).astype(np.int64)
    shapes = filters.windows(slopes, places - half, 2 * half + 1) * stretch.present.T[..., None]
    lead_weights = _lead_weights(shapes) * stretch.believed
    weights = stretch.present * lead_weights
    similar = _correlations(shapes, weights)
    support = np.maximum(similar - SUPPORTIVE, 0)
    in_noise = _contrast(slopes, lead_weights, places, half) < CLEAR_CONTRAST

    beats = np.arange(len(places))
    morphology = np.full(len(places), -1)
    scores: list[Floats] = []
    shifts: list[Floats] = []
    while len(scores) < MOST_MORPHOLOGIES and (morphology < 0).any():
        # The beat that most others resemble leads the next morphology.
        left = beats[morphology < 0]
        leader = left[support[left][:, left].sum(axis=1).argmax()]
        close = left[(similar[leader, left] >= ALIKE) | (left == leader)]
        counts = stretch.present[close].sum(axis=0)
        pattern = shapes[:, close].sum(axis=1) / (counts[:, None] + 1e-9)
        by_lag, sizes = filters.match(
            slopes, pattern, places - half - reach, 2 * reach + 1, weights
        )
        score, size = by_lag.max(axis=1), sizes[beats, by_lag.argmax(axis=1)]
        alike = (score > ALIKE) & (size > 1 / SIZE_RATIO) & (size < SIZE_RATIO)
        same_origin = (rhythm.ventricular > 0) == (rhythm.ventricular[leader] > 0)
        akin = in_noise & same_origin & (score > AKIN)
        morphology[(morphology < 0) & (alike | akin | (beats == leader))] = len(scores)
        scores.append(score)
        shifts.append(filters.summit(by_lag) - reach)
    likeness = np.array(scores)
    morphology = np.where(morphology < 0, likeness.argmax(axis=0), morphology)
    members = [beats[morphology == index] for index in range(len(scores))]
    # In bigeminy two morphologies are as common, and the ectopic one comes early.
    claims = rhythm.before**2 * (1.2 - reading.probability(rhythm.ventricular))
    order = np.argsort(-np.bincount(morphology, claims), kind="stable")
    return Morphologies(
        members=[members[index] for index in order],
        anchors=places + np.array(shifts)[morphology, beats],
        likeness=likeness[morphology, beats],
        usual_likeness=likeness[order[0]],
        slopes=slopes,
    )


def _lead_weights(shapes: Floats) -> Floats:
    """Give each lead the same say, unless its beats disagree far more than the others' do."""
    size = filters.median(np.vecdot(shapes, shapes))
    # The beat before last is of the same morphology even in bigeminy.
    change = shapes - shapes.take(np.arange(shapes.shape[1]) - 2, axis=1, mode="wrap")
    scatter = filters.median(np.vecdot(change, change))
    return np.asarray(1 / (size + 4 * scatter + 1e-6 * size.max() + 1e-300))


def _correlations(shapes: Floats, weights: Floats) -> Floats:
    """(beats, beats), from (leads, beats, samples) and (beats, leads)."""
    weighted = shapes.transpose(1, 0, 2) * np.sqrt(weights)[..., None]
    flat = weighted.reshape(len(weights), -1)
    flat /= np.sqrt(np.vecdot(flat, flat))[:, None] + 1e-300
    return np.asarray(flat @ flat.T)


def _contrast(slopes: Floats, lead_weights: Floats, places: Ints, half: int) -> Floats:
    """The top speed of each QRS over the median speed around it."""
    speed = np.sqrt(lead_weights @ np.square(slopes))
    around = filters.windows(speed[None], places - 4 * half, 8 * half)[0]
    top = around[:, 3 * half : 5 * half].max(axis=1)
    return np.asarray(top / (filters.median(around[:, ::3]) + 1e-300))
