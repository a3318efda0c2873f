"""The typical beat of a morphology: each sample's robust mean over the aligned beats."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.detect import P_REACH_S, T_REACH_S
from mobiwave.core.ecg.stretch import AFTER, BEFORE, Stretch

NEXT_QRS_S = 0.06
"""A QRS begins about this long before its mark."""
LEAST_BEFORE_S, LEAST_AFTER_S, OWN_QRS_S = 0.25, 0.3, 0.15
"""However fast the rhythm, a template is this long, and a beat keeps this much after its mark."""


class Template(NamedTuple):
    """Places count samples of `shape`."""

    rate: float
    shape: Floats
    """(leads, samples). A lead without data is 0."""
    noise: Floats
    """How far each lead's beats stray from it."""
    believed: Bools
    """The leads that the marks go by."""
    anchor: int
    qrs: Floats
    """Its onset and offset."""
    before: float
    after: float
    """The typical intervals to the neighbouring beats, in samples."""


def build(stretch: Stretch, x: Floats, anchors: Floats, beats: Ints, qrs: Floats) -> Template:
    """Average `x` around the beats' `anchors`. `qrs` is the onset and offset from the anchor."""
    rhythm = stretch.rhythm
    rr_before, rr_after = filters.median(np.array([rhythm.before[beats], rhythm.after[beats]]))
    before = stretch.samples(max(BEFORE * rr_before, min(P_REACH_S, rr_before), LEAST_BEFORE_S))
    after = stretch.samples(max(AFTER * rr_after, min(T_REACH_S, rr_after), LEAST_AFTER_S))
    starts = np.rint(anchors[beats]).astype(np.int64) - before
    kept = _own_samples(stretch, beats, starts[:, None] + np.arange(before + after))
    shape, noise = filters.midmean(x, starts, kept, stretch.present[beats])
    return Template(
        rate=stretch.rate,
        shape=shape,
        noise=noise,
        believed=stretch.believed,
        anchor=before,
        qrs=before + qrs,
        before=rr_before * stretch.rate,
        after=rr_after * stretch.rate,
    )


def _own_samples(stretch: Stretch, beats: Ints, places: Ints) -> Bools:
    """Which of (beats, samples) lie in the data and before the next QRS, where any beat's does."""
    rhythm = stretch.rhythm
    following = rhythm.times + np.maximum(rhythm.after - NEXT_QRS_S, OWN_QRS_S)
    first, last = stretch.place(np.array([rhythm.first, np.minimum(rhythm.last, following)]))
    outside = (places < first[beats, None]) | (places >= last[beats, None])
    return np.asarray(~outside | outside.all(axis=0))
