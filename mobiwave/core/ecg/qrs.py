"""Onset, peak and offset of a template's QRS complex in each lead.

The shares here were calibrated against cardiologists' marks; see docs/accuracy.md.
"""

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.template import Template
from mobiwave.core.kernels.flanks import fast_spans, upward_peaks

SPEED_SIGMA_S = 0.008
ONSET_SHARE, OFFSET_SHARE = 0.09, 0.065
"""A lead's own complex begins and ends at these shares of its top speed."""
ONSET_PULL, OFFSET_PULL = 0.5, 0.5
"""How far the marks move from the limits of all leads together towards the lead's own."""
PEAK_SIGMA_S = 0.0035
R_SHARE, LATE_R_SHARE = 0.03, 0.25
"""A lone bump below this share of the main deflection, before it or after it, is not an R wave."""
LATEST_R_S = 0.08
"""A bump this long after it is the raised ST segment that follows a wide complex."""
VOTES = 1.6, 1.1, 1.0
"""How much P, QRS and T say about which way is up. No two can tie with the third."""
LESSER_VOTE = 0.3
"""The say of a lead beside I, II, V5 and V6, whose waves point up most reliably."""


def marks(template: Template, p_signs: Floats, t_signs: Floats, options: Options) -> Floats:
    """(leads, 3). The signs say which way P and T point in each lead, and are 0 if neither."""
    rate, (onset, offset) = template.rate, template.qrs
    first, last = max(int(onset), 0), min(int(offset) + 2, template.shape.shape[1])
    slopes = filters.slope(template.shape, SPEED_SIGMA_S * rate)[:, first:last].copy()
    own_spans, peaks = np.empty((2, len(slopes))), np.empty(len(slopes))
    fast_spans(slopes, ONSET_SHARE, OFFSET_SHARE, own_spans)
    own_onsets, own_offsets = first + own_spans
    # The top of each lead's R wave, however small, or else the trough of its QS complex.
    x = filters.smooth(template.shape, PEAK_SIGMA_S * rate)[:, first:last]
    x = x - x[:, :1]
    upward = _upward(x, template.believed, p_signs, t_signs, options)
    upward_peaks(x, upward, R_SHARE, LATE_R_SHARE, round(LATEST_R_S * rate), peaks)
    peaks += first
    onsets = np.minimum(onset + ONSET_PULL * (own_onsets - onset), peaks)
    offsets = np.maximum(offset + OFFSET_PULL * (own_offsets - offset), peaks)
    return np.array([onsets, peaks, offsets]).T


def _upward(
    x: Floats, believed: Bools, p_signs: Floats, t_signs: Floats, options: Options
) -> Floats:
    """Which way is up in each lead, judged so that inverting the record moves no peak.

    Where a lead's P and T point the same way, its polarity says whether that is up. Otherwise it
    is the side that most waves of all the leads take.
    """
    main = x[np.arange(len(x)), np.abs(x).argmax(axis=1)]
    say = believed * np.where(options.upright, 1, LESSER_VOTE)
    vote = np.dot(VOTES, [p_signs, np.sign(main), t_signs]) @ say
    common = np.sign(vote if abs(vote) > 1e-9 else main.sum())
    own = p_signs * options.polarity * (p_signs == t_signs)
    return np.asarray(np.where(own, own, common))
