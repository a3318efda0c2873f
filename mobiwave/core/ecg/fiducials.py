"""Find the onset, peak and offset of a template's P, QRS and T in each lead.

The network gives each wave's span over all leads together. A lead's QRS boundaries move from there
towards where its own slope passes a threshold. Its P and T boundaries move by a linear rule on its
own flank. The thresholds were calibrated against cardiologists' marks, and the rules fitted to them
by least absolute deviations; see docs/accuracy.md.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import Options
from mobiwave.core.ecg.morphology import Template
from mobiwave.core.kernels.ecg import marks as kernels

SPEED_SIGMA_S = 0.008
ONSET_SHARE, OFFSET_SHARE = 0.09, 0.065
"""A lead's own QRS begins and ends where its slope passes these shares of its steepest."""
ONSET_PULL, OFFSET_PULL = 0.5, 0.5
"""How far the marks move from the limits of all leads together towards the lead's own."""
PEAK_SIGMA_S = 0.0035
R_SHARE, LATE_R_SHARE = 0.03, 0.25
"""A lone peak is no R wave if it is below this share of the main deflection: the first share before
that deflection, and the second after it."""
LATEST_R_S = 0.08
"""A peak later than this after the main deflection is the raised ST segment of a wide QRS."""
POLARITY_VOTES = 1.6, 1.1, 1.0
"""The weights of P, QRS and T in the vote on the record's polarity. They allow no tie."""
OTHER_LEADS_WEIGHT = 0.3
"""The weight of a lead other than I, II, V5 and V6, whose waves point up most reliably."""

ONE_SIDED, CLEAR_SHARE = 0.6, 0.2
"""A wave has a sign if its net area exceeds these shares of its own absolute area and of the
largest lead's."""
SHORTEST_SAMPLES = 4
FOOT_SHARE, OUTSIDE_S = 0.3, 0.012
"""A flank's foot is where it has risen by this share from the level so far outside the wave."""
MOST_MOVE = 0.5
"""A boundary moves by at most this share of the flank."""


def qrs_marks(template: Template, p_signs: Floats, t_signs: Floats, options: Options) -> Floats:
    """Return (leads, 3). The signs are those of P and T in each lead, or 0 where they have none."""
    rate, (onset, offset) = template.rate, template.qrs
    first, last = max(int(onset), 0), min(int(offset) + 2, template.shape.shape[1])
    slopes = filters.slope(template.shape, SPEED_SIGMA_S * rate)[:, first:last].copy()
    own_spans, peaks = np.empty((2, len(slopes))), np.empty(len(slopes))
    kernels.steep_spans(slopes, ONSET_SHARE, OFFSET_SHARE, own_spans)
    own_onsets, own_offsets = first + own_spans
    # The peak of each lead's R wave, however small, or else the trough of its QS complex.
    x = filters.smooth(template.shape, PEAK_SIGMA_S * rate)[:, first:last]
    x = x - x[:, :1]
    upward = _upward(x, template.good_leads, p_signs, t_signs, options)
    kernels.upward_peaks(x, upward, R_SHARE, LATE_R_SHARE, round(LATEST_R_S * rate), peaks)
    peaks += first
    onsets = np.minimum(onset + ONSET_PULL * (own_onsets - onset), peaks)
    offsets = np.maximum(offset + OFFSET_PULL * (own_offsets - offset), peaks)
    return np.array([onsets, peaks, offsets]).T


def _upward(
    x: Floats, good_leads: Bools, p_signs: Floats, t_signs: Floats, options: Options
) -> Floats:
    """Return the sign of an R wave in each lead, so that inverting the record moves no peak.

    Where a lead's P and T have the same sign, the lead's normal polarity decides. Otherwise the
    waves of all the leads vote.
    """
    main = x[np.arange(len(x)), np.abs(x).argmax(axis=1)]
    weights = good_leads * np.where(options.upright, 1, OTHER_LEADS_WEIGHT)
    vote = np.dot(POLARITY_VOTES, [p_signs, np.sign(main), t_signs]) @ weights
    common = np.sign(vote if abs(vote) > 1e-9 else main.sum())
    own = p_signs * options.polarity * (p_signs == t_signs)
    return np.asarray(np.where(own, own, common))


class BoundaryRule(NamedTuple):
    """The coefficients by which a boundary moves outwards. All lengths are in one unit."""

    flank: float
    """The length of the flank, from the network's boundary to the leads' median peak."""
    foot: float
    half: float
    """How far inside the boundary the lead has its foot, and half its height over its chord."""
    peak: float
    """How much nearer the boundary the lead peaks than the median lead."""
    size: float
    """The length of the flank, times the excess of the lead's amplitude over the median lead's, as
    a share of the largest. Cardiologists mark a large wave as longer."""


class WaveRule(NamedTuple):
    """The rules for both boundaries of P or of T."""

    sigma_s: float
    """The standard deviation of the Gaussian smoothing."""
    onset: BoundaryRule
    offset: BoundaryRule


P_RULE = WaveRule(
    sigma_s=0.007,
    onset=BoundaryRule(flank=0.26, foot=-0.40, half=-0.32, peak=0.10, size=0.07),
    offset=BoundaryRule(flank=0.10, foot=-0.80, half=0.05, peak=0.15, size=0.06),
)
T_RULE = WaveRule(
    sigma_s=0.011,
    onset=BoundaryRule(flank=0.40, foot=-0.89, half=-0.14, peak=0.22, size=0.18),
    offset=BoundaryRule(flank=0.46, foot=-0.05, half=-0.85, peak=-0.06, size=0.08),
)


class SlowWave(NamedTuple):
    """A template's P or T wave. Indices count samples of the template."""

    span: Floats
    """Onset and offset over all leads."""
    marks: Floats
    """Onset, peak and offset in each lead, as (leads, 3)."""
    signs: Floats
    """The wave's sign in each lead, or 0 where it is small or biphasic."""


def slow_wave_marks(
    template: Template, rule: WaveRule, estimate: Floats, bounds: Floats
) -> SlowWave | None:
    """Mark the P or T wave whose span the network puts at `estimate`, within `bounds`."""
    earliest, latest = max(bounds[0], 0), min(bounds[1], template.shape.shape[1] - 1)
    span = filters.clip(estimate, earliest, latest)
    if not span[1] - span[0] >= SHORTEST_SAMPLES:
        return None
    onset, offset = span
    outside = OUTSIDE_S * template.rate
    first, last = round(max(onset - outside, earliest)), round(min(offset + outside, latest))
    x = filters.smooth(template.shape[:, first : last + 1], rule.sigma_s * template.rate)
    low, high = round(onset), round(offset)
    good_leads = template.good_leads
    found = np.empty((kernels.N_MEASURES, len(x)))
    kernels.measure_waves(x, low - first, high - first, good_leads.astype(float), FOOT_SHARE, found)
    peaks, heights = first + found[kernels.PEAK_INDEX], found[kernels.HEIGHT]
    feet, halves = found[kernels.FEET :], found[kernels.HALVES :]

    heights /= heights[good_leads].max() + 1e-300
    median_peak, median_height = filters.median(np.array([peaks, heights])[:, good_leads])
    larger = np.minimum(heights, 1) - median_height
    onsets = onset - _moves(
        rule.onset,
        flank=median_peak - onset,
        feet=first - onset + feet[0],
        halves=low - onset + halves[0],
        nearer=median_peak - peaks,
        larger=larger,
    )
    offsets = offset + _moves(
        rule.offset,
        flank=offset - median_peak,
        feet=offset - last + feet[1],
        halves=offset - high + halves[1],
        nearer=peaks - median_peak,
        larger=larger,
    )
    onsets = filters.clip(onsets, earliest, peaks)
    offsets = filters.clip(offsets, peaks, latest)
    signs = _signs(found[kernels.AREA] * good_leads, found[kernels.ABSOLUTE_AREA] * good_leads)
    return SlowWave(span, np.array([onsets, peaks, offsets]).T, signs)


def _moves(
    side: BoundaryRule,
    *,
    flank: float,
    feet: Floats,
    halves: Floats,
    nearer: Floats,
    larger: Floats,
) -> Floats:
    moves = side.foot * feet + side.half * halves + side.peak * nearer
    moves += flank * (side.flank + side.size * larger)
    return filters.clip(moves, -MOST_MOVE * abs(flank), MOST_MOVE * abs(flank))


def _signs(area: Floats, size: Floats) -> Floats:
    clear = np.abs(area) > np.maximum(ONE_SIDED * size, CLEAR_SHARE * size.max())
    return np.asarray(np.sign(area) * clear)
