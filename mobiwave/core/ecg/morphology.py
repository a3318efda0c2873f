"""Cluster a block's beats by the shape of their QRS, and average each cluster into a template."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.block import WINDOW_AFTER, WINDOW_BEFORE, Block
from mobiwave.core.ecg.detect import P_REACH_S, T_REACH_S

SHAPE_SIGMA_S = 0.008
"""Shapes are compared by their slopes at this scale, which leaves out drift and muscle noise."""
HALF_SHAPE_S = 0.09
"""Shapes are compared over this time on either side of the QRS."""
MOST_SHIFT_S = 0.04
"""The largest shift by which a beat is aligned."""
SAME_MORPHOLOGY, SIZE_RATIO = 0.85, 1.7
"""Beats of one morphology correlate at least this well, and differ in size by less than this."""
UNALIGNED_CORRELATION = 0.7
"""Before alignment, beats of one morphology still correlate this well."""
MOST_MORPHOLOGIES = 6
"""Beats that match none of this many morphologies are noise, and join the nearest."""
CLEAR_CONTRAST, LEAST_NOISY_CORRELATION = 10.0, 0.5
"""A QRS that is less than `CLEAR_CONTRAST` times as steep as the signal around it lies in noise. It
then joins a morphology at this lower correlation."""
NEIGHBOURS, NEIGHBOURS_WEIGHT, MOST_NEIGHBOUR_LOG_ODDS = 6, 2.0, 3.0
"""In a decision about a beat, the median log odds of this many beats of its morphology on either
side are added to its own, with this weight and up to this limit."""

NEXT_QRS_S = 0.06
"""A QRS begins about this long before its beat's time."""
LEAST_BEFORE_S, LEAST_AFTER_S, OWN_QRS_S = 0.25, 0.3, 0.15
"""However fast the rhythm is, a template extends this far before and after the QRS, and a beat
contributes its samples for at least `OWN_QRS_S` after it."""

Span = tuple[float, float]
"""An onset and an offset."""


class Morphologies(NamedTuple):
    """The clusters of a block's beats."""

    members: list[Ints]
    """The beats of each morphology, with the dominant one first."""
    anchors: Floats
    """An index in each beat's QRS, at the same point of the shape throughout a morphology."""
    correlation: Floats
    """Each beat's correlation with its morphology."""
    dominant_correlation: Floats
    """Each beat's correlation with the dominant morphology."""
    slopes: Floats
    """The slopes of the block's leads, at the scale of `SHAPE_SIGMA_S`."""

    def decide(self, log_odds: Floats) -> Bools:
        """Threshold each beat's log odds, averaged with nearby beats of the same morphology."""
        own = log_odds > 0
        if np.count_nonzero(own) in (0, len(own)):
            return own
        neighbours = np.empty(len(log_odds))
        for beats in self.members:
            neighbours[beats] = filters.running_median(log_odds[beats], NEIGHBOURS)
        return (
            log_odds
            + filters.clip(
                NEIGHBOURS_WEIGHT * neighbours, -MOST_NEIGHBOUR_LOG_ODDS, MOST_NEIGHBOUR_LOG_ODDS
            )
            > 0
        )


def cluster(block: Block) -> Morphologies:
    """Cluster the beats greedily, by the correlation of their QRS slopes at the best shift."""
    rhythm = block.rhythm
    half, reach = block.samples(HALF_SHAPE_S), block.samples(MOST_SHIFT_S)
    slopes = filters.slope(block.resampled, SHAPE_SIGMA_S * block.rate)
    indices = np.rint(block.index_of(rhythm.times)).astype(np.int64)
    shapes = filters.windows(slopes, indices - half, 2 * half + 1) * block.present.T[..., None]
    lead_weights = _lead_weights(shapes) * block.good_leads
    weights = block.present * lead_weights
    pairwise = correlations(shapes, weights)
    support = np.maximum(pairwise - UNALIGNED_CORRELATION, 0)
    in_noise = None

    beats, starts = np.arange(len(indices)), indices - (half + reach)
    is_ventricular = rhythm.ventricular > 0
    morphology, is_left = np.zeros(len(indices), np.int64), np.ones(len(indices), bool)
    scores: list[Floats] = []
    shifts: list[Floats] = []
    while len(scores) < MOST_MORPHOLOGIES and np.count_nonzero(is_left):
        # The beat that most others resemble is the seed of the next morphology.
        seed = np.where(is_left, support.sum(axis=1, where=is_left), -1).argmax()
        is_close = is_left & (pairwise[seed] >= SAME_MORPHOLOGY)
        is_close[seed] = True
        shares = is_close.astype(float)
        pattern = (shares @ shapes) / (shares @ block.present + 1e-9)[:, None]
        by_lag, sizes = filters.match(slopes, pattern, starts, 2 * reach + 1, weights)
        best = beats, by_lag.argmax(axis=1)
        score, size = by_lag[best], sizes[best]
        matches = (score > SAME_MORPHOLOGY) & (size > 1 / SIZE_RATIO) & (size < SIZE_RATIO)
        matches[seed] = True
        if np.count_nonzero(is_left & ~matches):
            if in_noise is None:
                in_noise = _contrast(slopes, lead_weights, indices, half) < CLEAR_CONTRAST
            same_origin = is_ventricular == is_ventricular[seed]
            matches |= in_noise & same_origin & (score > LEAST_NOISY_CORRELATION)
        morphology[is_left & matches] = len(scores)
        is_left &= ~matches
        scores.append(score)
        shifts.append(filters.parabolic_argmax(by_lag) - reach)
    by_morphology = np.array(scores)
    morphology = np.where(is_left, by_morphology.argmax(axis=0), morphology)
    # In bigeminy two morphologies are equally common, and the ectopic one comes early.
    dominance = rhythm.rr_before**2 * (1.2 - network.probability(rhythm.ventricular))
    order = (-np.bincount(morphology, dominance)).argsort(kind="stable").tolist()
    return Morphologies(
        members=[beats[morphology == index] for index in order],
        anchors=indices + np.array(shifts)[morphology, beats],
        correlation=by_morphology[morphology, beats],
        dominant_correlation=by_morphology[order[0]],
        slopes=slopes,
    )


def _lead_weights(shapes: Floats) -> Floats:
    """Weight the leads equally, but for those whose beats vary far more than the others'."""
    size = filters.median(np.vecdot(shapes, shapes))
    # The beat before last is of the same morphology even in bigeminy.
    change = shapes - shapes.take(np.arange(shapes.shape[1]) - 2, axis=1, mode="wrap")
    scatter = filters.median(np.vecdot(change, change))
    return np.asarray(1 / (size + 4 * scatter + 1e-6 * size.max() + 1e-300))


def correlations(shapes: Floats, weights: Floats) -> Floats:
    """Return the correlation of each pair of beats.

    `shapes` is (leads, beats, samples), and `weights` is (beats, leads).
    """
    weighted = shapes.transpose(1, 0, 2) * np.sqrt(weights)[..., None]
    flat = weighted.reshape(len(weights), -1)
    flat /= np.sqrt(np.vecdot(flat, flat))[:, None] + 1e-300
    return np.asarray(flat @ flat.T)


def _contrast(slopes: Floats, lead_weights: Floats, indices: Ints, half: int) -> Floats:
    """Return the peak spatial velocity of each QRS over the median velocity around it."""
    speed = np.sqrt(lead_weights @ np.square(slopes))
    around = filters.windows(speed[None], indices - 4 * half, 8 * half)[0]
    top = around[:, 3 * half : 5 * half].max(axis=1)
    return np.asarray(top / (filters.median(around[:, ::3]) + 1e-300))


class Template(NamedTuple):
    """The interquartile mean of a morphology's aligned beats. Indices count samples of `shape`."""

    rate: float
    shape: Floats
    """(leads, samples). A lead without data is 0."""
    noise: Floats
    """(leads,): the spread of the beats about `shape`."""
    good_leads: Bools
    """The leads that the delineation relies on."""
    anchor: int
    qrs: Floats
    """The onset and offset of the QRS."""
    before: float
    after: float
    """The median RR intervals before and after the beats, in samples."""


def build_template(block: Block, x: Floats, anchors: Floats, beats: Ints, qrs: Floats) -> Template:
    """Average `x` around the beats' `anchors`. `qrs` is the onset and offset from the anchor."""
    rhythm = block.rhythm
    intervals = np.array([rhythm.rr_before[beats], rhythm.rr_after[beats]])
    rr_before, rr_after = filters.median(intervals).tolist()
    before = block.samples(
        max(WINDOW_BEFORE * rr_before, min(P_REACH_S, rr_before), LEAST_BEFORE_S)
    )
    after = block.samples(max(WINDOW_AFTER * rr_after, min(T_REACH_S, rr_after), LEAST_AFTER_S))
    starts = np.rint(anchors[beats]).astype(np.int64) - before
    kept = _own_samples(block, beats, starts, before + after)
    shape, noise = filters.interquartile_mean(x, starts, kept, block.present[beats])
    return Template(
        rate=block.rate,
        shape=shape,
        noise=noise,
        good_leads=block.good_leads,
        anchor=before,
        qrs=before + qrs,
        before=rr_before * block.rate,
        after=rr_after * block.rate,
    )


def _own_samples(block: Block, beats: Ints, starts: Ints, size: int) -> Bools:
    """Return which samples of the beats' windows lie inside the data and before the next QRS.

    A sample at which no beat does is kept in all.
    """
    rhythm = block.rhythm
    following = rhythm.times + np.maximum(rhythm.rr_after - NEXT_QRS_S, OWN_QRS_S)
    ends = np.array([rhythm.data_start, np.minimum(rhythm.data_stop, following)])
    first, last = (block.index_of(ends[:, beats]) - starts)[..., None]
    indices = np.arange(float(size))
    inside = (indices >= first) & (indices < last)
    return np.asarray(inside | ~inside.any(axis=0))
