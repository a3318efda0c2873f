"""Find the onset, peak and offset of a template's P, QRS and T in each lead.

The network gives each wave's span over all leads together. A lead's QRS boundaries move from there
towards where its own slope passes a threshold. Its P and T boundaries move by a linear rule on its
own flank. The thresholds were calibrated against cardiologists' marks, and the rules fitted to them
by least absolute deviations; see docs/accuracy.md.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import Options
from mobiwave.core.ecg.morphology import Span, Template
from mobiwave.core.kernels.ecg import templates as kernels

PEAK_SIGMA_S = 0.0035
LATEST_R_S = 0.08
"""A peak later than this after the main deflection is the raised ST segment of a wide QRS."""
OTHER_LEADS_WEIGHT = 0.3
"""In the vote on the record's polarity, the weight of a lead other than I, II, V5 and V6, whose
waves point up most reliably."""

SHORTEST_SAMPLES = 4
OUTSIDE_S = 0.012
"""The level from which a flank rises is read this far outside the wave."""


def qrs_marks(
    template: Template, slopes: Floats, p_signs: Floats, t_signs: Floats, options: Options
) -> Floats:
    """Return (leads, 3), from a template and its slopes.

    The signs are those of P and T in each lead, or 0 where they have none.
    """
    rate, (onset, offset) = template.rate, template.qrs.tolist()
    inside = slice(max(int(onset), 0), int(offset) + 2)
    x = filters.smooth(template.shape, PEAK_SIGMA_S * rate)[:, inside]
    weights = template.good_leads * np.where(options.upright, 1, OTHER_LEADS_WEIGHT)
    signs, marks = np.array([p_signs, t_signs, options.polarity, weights]), np.empty((len(x), 3))
    kernels.mark_qrs(
        x - x[:, :1], slopes[:, inside].copy(), inside.start, template.qrs, signs,
        round(LATEST_R_S * rate), marks,
    )  # fmt: skip
    return marks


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

    span: Span
    """Onset and offset over all leads."""
    marks: Floats
    """Onset, peak and offset in each lead, as (leads, 3)."""
    signs: Floats
    """The wave's sign in each lead, or 0 where it is small or biphasic."""


def slow_wave_marks(
    template: Template, rule: WaveRule, estimate: Span, bounds: Span
) -> SlowWave | None:
    """Mark the P or T wave whose span the network puts at `estimate`, within `bounds`."""
    earliest, latest = max(bounds[0], 0.0), min(bounds[1], template.shape.shape[1] - 1.0)
    onset, offset = max(estimate[0], earliest), min(estimate[1], latest)
    if not offset - onset >= SHORTEST_SAMPLES:
        return None
    outside = OUTSIDE_S * template.rate
    first, last = round(max(onset - outside, earliest)), round(min(offset + outside, latest))
    x = filters.smooth(template.shape[:, first : last + 1], rule.sigma_s * template.rate)
    wave = SlowWave((onset, offset), marks=np.empty((len(x), 3)), signs=np.empty(len(x)))
    kernels.mark_slow_wave(
        x, first, np.array([wave.span, (earliest, latest)]), template.good_leads.astype(float),
        np.array([rule.onset, rule.offset]), wave.marks, wave.signs,
    )  # fmt: skip
    return wave
