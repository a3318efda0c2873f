"""Onset, peak and offset of a template's QRS complex.

The shares and lags here were calibrated against cardiologists' marks; see docs/accuracy.md.
"""

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.template import Template

SPEED_SIGMA_S = 0.008
CORE_S, CORE_SHARE = (0.06, 0.11), 0.4
"""This near the mark, what moves at this share of the top speed is QRS, even across a notch."""
ONSET_SHARE, OFFSET_SHARE = 0.04, 0.09
"""The complex begins and ends at these shares of its top speed. The ST segment is never still."""
ONSET_NOISE, OFFSET_NOISE = 0.4, 1.2
"""Noise raises those levels by so many times the speed of the quiet parts."""
QUIET_S = 0.012
"""The speed has to stay low for this long, or it is only the turn of a deflection."""
ONSET_LAG_S = 0.006
"""A complex starts this long before it is fast enough to be seen."""
LEAD_ONSET_SHARE, LEAD_OFFSET_SHARE, LEAD_PULL = 0.13, 0.065, 0.5
"""A lead's own limits, at shares of its own top speed, count this much against the overall ones."""
PEAK_SIGMA_S = 0.0035
R_SHARE, LATE_R_SHARE = 0.03, 0.25
"""A bump below this share of the main deflection, before it or after it, is not an R wave."""
VOTES = 1.6, 1.1, 1.0
"""How much P, QRS and T say about which way is up. No two can tie with the third."""


def _crossing(speed: Floats, level: float, quiet: int) -> float:
    """How far along `speed` first falls below `level`, to stay there for `quiet` samples."""
    calm = np.convolve(speed >= level, np.ones(quiet))[quiet - 1 :] == 0
    if not calm.any():
        return float(speed.argmin())
    i = int(calm.argmax())
    return float(i - (level - speed[i]) / (speed[i - 1] - speed[i])) if i else 0.0


def limits(shape: Floats, anchor: int, rate: float) -> Floats:
    """Onset and offset over all leads, from `anchor`: the QRS lasts while they move fast."""
    slopes = filters.slope(shape, SPEED_SIGMA_S * rate)
    speed = filters.length(slopes / np.sqrt(np.abs(slopes).max(axis=1, keepdims=True) + 1e-300))
    first = anchor - round(CORE_S[0] * rate)
    core = speed[first : anchor + round(CORE_S[1] * rate)]
    top, noise, quiet = core.max(), np.sort(speed)[len(speed) // 4], round(QUIET_S * rate)
    start, stop = first + np.flatnonzero(core >= CORE_SHARE * top)[[0, -1]]
    onset = start - _crossing(speed[start::-1], ONSET_SHARE * top + ONSET_NOISE * noise, quiet)
    offset = stop + _crossing(speed[stop:], OFFSET_SHARE * top + OFFSET_NOISE * noise, quiet)
    return np.array([min(onset - ONSET_LAG_S * rate - anchor, -2), max(offset - anchor, 2)])


def marks(template: Template, p_signs: Floats, t_signs: Floats) -> Floats:
    """Onset, peak and offset in each lead, as (leads, 3)."""
    rate, (onset, offset) = template.rate, template.qrs
    first, last = max(int(onset), 0), min(int(offset) + 2, template.shape.shape[1])
    speed = np.abs(filters.slope(template.shape, SPEED_SIGMA_S * rate)[:, first:last])
    speed /= speed.max(axis=1, keepdims=True) + 1e-300
    onsets = onset + LEAD_PULL * (first + (speed > LEAD_ONSET_SHARE).argmax(axis=1) - onset)
    ends = last - 1 - (speed[:, ::-1] > LEAD_OFFSET_SHARE).argmax(axis=1)
    offsets = offset + LEAD_PULL * (ends - offset)
    x = filters.smooth(template.shape, PEAK_SIGMA_S * rate)[:, first:last]
    peaks = first + _r_peaks(x - x[:, :1], p_signs, t_signs)
    return np.column_stack([np.minimum(onsets, peaks), peaks, np.maximum(offsets, peaks)])


def _r_peaks(x: Floats, p_signs: Floats, t_signs: Floats) -> Floats:
    """The top of each lead's R wave, however small, or else the trough of its QS complex.

    Up is the side to which a lead's P and T both point, and failing that the side that most waves
    of all the leads take. So the peaks stay where they are when the record is inverted.
    """
    largest = np.abs(x).argmax(axis=1)
    main = x[np.arange(len(x)), largest]
    vote = np.dot(VOTES, [p_signs.sum(), np.sign(main).sum(), t_signs.sum()]) or main.sum()
    upright = x * np.where(p_signs * t_signs > 0, p_signs, np.sign(vote))[:, None]
    tops, inner = np.zeros_like(x), upright[:, 1:-1]
    tops[:, 1:-1] = inner * ((inner > upright[:, :-2]) & (inner >= upright[:, 2:]))
    least = np.where(np.arange(x.shape[1]) < largest[:, None], R_SHARE, LATE_R_SHARE)
    tops *= tops > least * np.abs(main)[:, None]
    return filters.summit(np.where(tops.any(axis=1, keepdims=True), tops, np.abs(x)), x)
