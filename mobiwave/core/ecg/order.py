"""Keep the waves of a stretch apart, and find the P waves between them that belong to no beat.

Marks are (beats, leads, 3, 3) in seconds.
"""

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg.beats import OFFSET, ONSET, P_MARKS, QRS_MARKS, T_MARKS
from mobiwave.core.ecg.rhythm import Rhythm
from mobiwave.core.kernels.marks import separate

LEAST_STEP_S = 0.001
"""Between the peak of a wave that is cut short and its ends."""


def separated(marks: Floats, rhythm: Rhythm, own: slice) -> Floats:
    """The marks, with no wave overlapping its neighbour. T gives way to P, and both to the QRS."""
    marks = marks.copy()
    # The stretches on either side place their waves with other templates, but share these limits.
    floors, ceilings = np.full(len(marks), -np.inf), np.full(len(marks), np.inf)
    for beat in own.indices(len(marks))[:2]:
        if 0 < beat < len(marks):
            floors[beat] = ceilings[beat - 1] = _divide(rhythm, beat)
    separate(marks.reshape(*marks.shape[:2], -1), rhythm.times, floors, ceilings, LEAST_STEP_S)
    return marks


def _divide(rhythm: Rhythm, beat: int) -> float:
    """A time between this beat and the one before, from the network's spans alone."""
    spans = rhythm.spans
    end = np.fmax.reduce(spans[beat - 1, QRS_MARKS:, 1])
    has_p = rhythm.conducted[beat] > -4
    start = np.fmin.reduce(spans[beat, P_MARKS if has_p else QRS_MARKS : T_MARKS, 0])
    return float(min((end + start) / 2, start))


def blocked_p(marks: Floats, rhythm: Rhythm, own: slice, p_spans: Floats) -> tuple[Ints, Floats]:
    """For each P wave that lies alone before an own beat: that beat, and its (leads, 3) marks.

    `p_spans` are the onsets and offsets of all the plain P waves of the strip.
    """
    middles = p_spans.mean(axis=1)
    beats = np.searchsorted(rhythm.times, middles)
    first, last, _ = own.indices(len(marks))
    near = (beats >= first) & (beats < last)
    near[near] = ~(middles[near] > marks[beats[near], 0, P_MARKS, ONSET])  # not the beat's own
    if not near.any():
        return beats[near], np.empty((0, marks.shape[1], 3))
    p_spans, middles, beats = p_spans[near], middles[near, None], beats[near]
    starts = np.fmin(marks[beats, :, P_MARKS, ONSET], marks[beats, :, QRS_MARKS, ONSET])
    ends = np.fmax(marks[beats - 1, :, T_MARKS, OFFSET], marks[beats - 1, :, QRS_MARKS, OFFSET])
    ends[beats == 0] = -np.inf
    alone = ((middles > ends + LEAST_STEP_S) & (middles < starts - LEAST_STEP_S)).all(axis=1)
    # The QRS of a P wave before a gap may lie in that gap.
    alone &= middles[:, 0] > rhythm.first[beats]
    onsets, offsets = np.maximum(p_spans[:, :1], ends), np.minimum(p_spans[:, 1:], starts)
    found = np.stack([onsets, np.broadcast_to(middles, onsets.shape), offsets], axis=-1)
    return beats[alone], found[alone]
