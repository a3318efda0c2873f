"""Onset, peak and offset of a template's P and T waves in each lead.

The network says where the wave lies in all leads together. Each lead's boundary is moved from
there by a linear rule on that lead's own flank. The rules were fitted to cardiologists' marks by
least absolute deviations; see docs/accuracy.md.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.template import Template
from mobiwave.core.kernels import flanks

ONE_SIDED, CLEAR_SHARE = 0.6, 0.2
"""A wave points one way if its net area is these shares of its own and the largest lead's."""
SHORTEST_SAMPLES = 4
FOOT_SHARE, OUTSIDE_S = 0.3, 0.012
"""A flank's foot is where it has risen by this share from the level so far outside the wave."""
MOST_MOVE = 0.5
"""A boundary moves by at most this share of the flank."""


class Side(NamedTuple):
    """How far a boundary moves outwards for each of these. All lengths are in one unit."""

    flank: float
    """The length of the flank, from the network's boundary to the leads' median peak."""
    foot: float
    half: float
    """How far inside the boundary the lead has its foot, and half its height over its chord."""
    peak: float
    """How much nearer the boundary the lead peaks than the median lead."""
    size: float
    """The length of the flank, times how much larger the lead's wave is than the median lead's,
    as a share of the largest. Cardiologists mark a clear wave as longer."""


class Rule(NamedTuple):
    sigma_s: float
    """The smoothing."""
    onset: Side
    offset: Side


P_RULE = Rule(
    sigma_s=0.007,
    onset=Side(flank=0.26, foot=-0.40, half=-0.32, peak=0.10, size=0.07),
    offset=Side(flank=0.10, foot=-0.80, half=0.05, peak=0.15, size=0.06),
)
T_RULE = Rule(
    sigma_s=0.011,
    onset=Side(flank=0.40, foot=-0.89, half=-0.14, peak=0.22, size=0.18),
    offset=Side(flank=0.46, foot=-0.05, half=-0.85, peak=-0.06, size=0.08),
)


class SlowWave(NamedTuple):
    """Places count samples of the template."""

    span: Floats
    """Onset and offset over all leads."""
    marks: Floats
    """Onset, peak and offset in each lead, as (leads, 3)."""
    signs: Floats
    """Which way it points in each lead, or 0 where it is faint or has two like lobes."""


def measure(template: Template, rule: Rule, rough: Floats, room: Floats) -> SlowWave | None:
    """Mark the wave that the network puts at `rough`. It may not leave the span `room`."""
    earliest, latest = max(room[0], 0), min(room[1], template.shape.shape[1] - 1)
    span = filters.between(rough, earliest, latest)
    if not span[1] - span[0] >= SHORTEST_SAMPLES:
        return None
    onset, offset = span
    outside = OUTSIDE_S * template.rate
    first, last = round(max(onset - outside, earliest)), round(min(offset + outside, latest))
    x = filters.smooth(template.shape[:, first : last + 1], rule.sigma_s * template.rate)
    low, high = round(onset), round(offset)
    believed = template.believed
    found = np.empty((flanks.N_MEASURES, len(x)))
    flanks.measure_humps(x, low - first, high - first, believed.astype(float), FOOT_SHARE, found)
    peaks, heights = first + found[flanks.PEAK], found[flanks.HEIGHT]
    feet, halves = found[flanks.FEET :], found[flanks.HALVES :]

    heights /= heights[believed].max() + 1e-300
    usual_peak, usual_height = filters.median(np.array([peaks, heights])[:, believed])
    larger = np.minimum(heights, 1) - usual_height
    onsets = onset - _moves(
        rule.onset,
        flank=usual_peak - onset,
        feet=first - onset + feet[0],
        halves=low - onset + halves[0],
        nearer=usual_peak - peaks,
        larger=larger,
    )
    offsets = offset + _moves(
        rule.offset,
        flank=offset - usual_peak,
        feet=offset - last + feet[1],
        halves=offset - high + halves[1],
        nearer=peaks - usual_peak,
        larger=larger,
    )
    onsets = filters.between(onsets, earliest, peaks)
    offsets = filters.between(offsets, peaks, latest)
    signs = _signs(found[flanks.AREA] * believed, found[flanks.ABSOLUTE_AREA] * believed)
    return SlowWave(span, np.array([onsets, peaks, offsets]).T, signs)


def _moves(
    side: Side, *, flank: float, feet: Floats, halves: Floats, nearer: Floats, larger: Floats
) -> Floats:
    moves = side.foot * feet + side.half * halves + side.peak * nearer
    moves += flank * (side.flank + side.size * larger)
    return filters.between(moves, -MOST_MOVE * abs(flank), MOST_MOVE * abs(flank))


def _signs(area: Floats, size: Floats) -> Floats:
    clear = np.abs(area) > np.maximum(ONE_SIDED * size, CLEAR_SHARE * size.max())
    return np.asarray(np.sign(area) * clear)
