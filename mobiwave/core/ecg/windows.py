"""Cut a window for each beat, and flag the beats that need care."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import atria, detect, filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, Flag, Windows
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.stretch import AFTER, BEFORE, Stretch
from mobiwave.core.ecg.strip import Strip

UNLIKE = 0.75
"""A beat that correlates less with its own kind is noisy."""
DROWNED = 3.0
"""So is one with less contrast."""
SAME_ORIGIN = 0.8
"""A beat that correlates less with the usual kind began somewhere else."""
PACED_S = 0.35, 0.02
"""A spike this long before the QRS mark, or after it, may have paced the atria or ventricles."""
SAME_DELAY_S, PACED_BEATS = 0.012, 3
"""So many spikes have to come at the same distance from their QRS, to within this."""
MARGIN_S = 0.02
"""The least room that a window leaves before its QRS."""


def cut(strip: Strip, stretch: Stretch, morphologies: Morphologies, marks: Floats) -> Windows:
    """`marks` are in seconds.

    A window runs from 0.4 of the RR before the QRS to 0.6 of the RR after it. Its ends move only
    to keep a P or a T wave whole, and stop at gaps.
    """
    rhythm = stretch.rhythm
    onsets, offsets = filters.median(marks[..., [ONSET, OFFSET]].transpose(3, 0, 2, 1))
    first, last = np.fmin(onsets[:, 0], onsets[:, 1] - MARGIN_S), np.fmax.reduce(offsets, axis=1)
    start, stop = rhythm.times - BEFORE * rhythm.before, rhythm.times + AFTER * rhythm.after
    between = filters.between(
        stop[:-1], np.fmin(last[:-1], first[1:]), np.fmax(last[:-1], first[1:])
    )
    between = filters.between(between, rhythm.times[:-1] + MARGIN_S, rhythm.times[1:] - MARGIN_S)
    start, stop = np.fmin(start, first), np.fmax(stop, last)
    touch = (stop[:-1] > start[1:] - 1e-6) & ~np.isnan(rhythm.rr[1:])
    stop[:-1][touch] = start[1:][touch] = between[touch]
    wanted = np.rint(np.array([start, stop]) * strip.fs)
    low, high = filters.between(wanted, *np.rint(np.array([rhythm.first, rhythm.last]) * strip.fs))
    flags = _flags(strip, stretch, morphologies) | Flag.EDGE * (
        (low != wanted[0]) | (high != wanted[1])
    )
    return Windows(
        rhythm.times, rhythm.rr, low.astype(np.int64), (high - low).astype(np.int64), flags
    )


def _flags(strip: Strip, stretch: Stretch, morphologies: Morphologies) -> Ints:
    rhythm = stretch.rhythm
    noisy = (
        (morphologies.likeness < UNLIKE)
        | (rhythm.contrast < DROWNED)
        | detect.in_noise(rhythm.contrast)
    )
    other = np.ones(len(noisy), bool)
    other[morphologies.members[0]] = False
    steady = rhythm.unsteadiness(morphologies.members[0]) < atria.IRREGULAR
    ectopic = other & ((morphologies.usual_likeness < SAME_ORIGIN) | rhythm.early)
    # An early beat of the usual shape is atrial, unless it only follows an interposed one.
    ectopic |= steady & rhythm.early & ~np.append(False, ectopic[:-1])
    return np.asarray(
        Flag.NOISY * noisy
        | Flag.ECTOPIC * ectopic
        | Flag.PACED * _paced(strip, stretch, morphologies)
    )


def _paced(strip: Strip, stretch: Stretch, morphologies: Morphologies) -> Bools:
    """A pacemaker fires at one distance from the QRS time after time, and a glitch does not."""
    paced = np.zeros(len(stretch.marks), bool)
    lead_time = stretch.time(morphologies.anchors)[:, None] - strip.spikes
    beats, spikes = np.nonzero((lead_time < PACED_S[0]) & (lead_time > -PACED_S[1]))
    times = lead_time[beats, spikes]
    paced[beats[(np.abs(times[:, None] - times) < SAME_DELAY_S).sum(axis=1) >= PACED_BEATS]] = True
    return paced
