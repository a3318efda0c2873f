"""Onset, peak and offset of a template's P and T waves.

Möbius waves have long tails, so a fitted wave only says where to look. Each boundary is measured
over all leads together, and then moved towards each lead's own as far as that lead shows the wave
clearly. The spans and lags were calibrated against cardiologists' marks; see docs/accuracy.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import P, T
from mobiwave.core.ecg.labels import Labelled
from mobiwave.core.ecg.template import Template

GUIDE_WIDTHS = 3.5
"""A bulge this many fitted half widths from the fitted centre needs twice the height to win."""
ONE_SIDED, CLEAR_SHARE = 0.6, 0.2
"""A wave points one way if its net area is these shares of its own and the largest lead's."""
SHORTEST_S = 0.03
FAINTEST = 0.005
"""A wave below this share of the QRS's size is not there."""
NOISE_TRUST = 3.0
"""A lead is scaled up as if its wave were no smaller than this many times its noise."""
SHORTEST_P_SEARCH_S = 0.14
"""P is looked for at least this far back, or a third of a short cycle, even into the last T."""
ST_S = 0.02
"""The least time from the QRS to the T wave."""
NEXT_P_S, NEXT_P_SHARE = 0.14, 0.19
"""The end of the cycle belongs to the next P wave: this long, or this share of a short cycle."""


@dataclass(frozen=True)
class Side:
    """How the corner on one side of a wave is found."""

    flank_s: float
    """The steepest point lies within this of the peak."""
    far_s: float
    """The signal has settled this long after the steepest point."""
    lag_s: float
    """How far outside the corner cardiologists put the mark."""
    pull: float
    """A lead with 1/pull of the clearest lead's wave is trusted fully."""


@dataclass(frozen=True)
class Rule:
    sigma_s: float
    peak_sigma_s: float
    """The smoothing for the boundaries, and for the peak."""
    rough: float
    """If the first removes more than this share of the wave's height, it is up to doubled."""
    half_s: float
    """Half the length of a long wave of this type."""
    steep: float
    """A later stretch of the flank with this share of its top speed still belongs to it."""
    spread_s: float
    """The most that a lead's boundary may differ from the overall one."""
    onset: Side
    offset: Side


P_RULE = Rule(
    sigma_s=0.005,
    peak_sigma_s=0.0085,
    rough=0.022,
    half_s=0.065,
    steep=0.42,
    spread_s=0.026,
    onset=Side(flank_s=0.064, far_s=0.06, lag_s=-0.002, pull=0.2),
    offset=Side(flank_s=0.018, far_s=0.066, lag_s=-0.0055, pull=1.3),
)
T_RULE = Rule(
    sigma_s=0.015,
    peak_sigma_s=0.011,
    rough=np.inf,
    half_s=0.18,
    steep=0.8,
    spread_s=0.04,
    onset=Side(flank_s=0.085, far_s=0.075, lag_s=0.0015, pull=2.2),
    offset=Side(flank_s=0.11, far_s=0.09, lag_s=-0.0035, pull=1.8),
)
T_ONSET_SHARE, T_ONSET_BLEND = 0.4, 0.33
"""T rises out of the ST segment with hardly a corner. So its onset is drawn by a third towards
the point at this share of the way from the QRS to the peak."""


class Wave(NamedTuple):
    span: tuple[float, float]
    """Onset and offset over all leads."""
    marks: Floats
    """Onset, peak and offset in each lead, as (leads, 3)."""
    samples: Floats
    height: Floats
    """(leads, samples): the wave itself, and how far it is from its chord."""

    @property
    def signs(self) -> Floats:
        """Which way it points in each lead, or 0 where it is faint or has two like lobes."""
        area, size = self.height.sum(axis=1), np.abs(self.height).sum(axis=1)
        clear = np.abs(area) > np.maximum(ONE_SIDED * size, CLEAR_SHARE * size.max())
        return np.asarray(np.sign(area) * clear)

    @property
    def width(self) -> float:
        """That of a box with its height and its energy."""
        energy = np.square(self.height).sum(axis=0)
        return float(energy.sum() / (energy.max() + 1e-300))

    @property
    def bulge(self) -> float:
        """Its height over its chord, as a share of its whole height."""
        over_chord, whole = np.linalg.norm(np.ptp([self.height, self.samples], axis=-1), axis=-1)
        return float(over_chord / whole)


def t_wave(template: Template, fitted: Labelled) -> Wave | None:
    (onset, offset), rate = template.qrs, template.rate
    first = offset + ST_S * rate
    last = onset + template.after - min(NEXT_P_S * rate, NEXT_P_SHARE * template.after)
    wave = _measure(template, T_RULE, fitted.centres[T], fitted.widths[T], first, last)
    if wave is not None:
        onsets, peaks, _ = wave.marks.T
        onsets += T_ONSET_BLEND * (first + T_ONSET_SHARE * (peaks - first) - onsets)
    return wave


def p_wave(template: Template, fitted: Labelled, t_end: float, longest_s: float) -> Wave | None:
    """The best candidate for a P wave. Whether it is one depends on how it repeats."""
    onset, rate = template.qrs[0], template.rate
    first = min(
        t_end - template.before - 0.02 * rate,
        onset - min(SHORTEST_P_SEARCH_S * rate, template.before / 3),
    )
    first = max(first, onset - longest_s * rate)
    return _measure(template, P_RULE, fitted.centres[P], fitted.widths[P], first, onset - 1)


def _measure(
    template: Template, rule: Rule, centre: float, width: float, start: float, stop: float
) -> Wave | None:
    """Mark the wave that was fitted near `centre`, and lies between `start` and `stop`."""
    rate = template.rate
    first, last = max(0, int(np.ceil(start))), min(int(stop) + 1, template.shape.shape[1])
    if last - first < SHORTEST_S * rate:
        return None
    part = template.shape[:, first:last]
    x = filters.smooth(part, rule.sigma_s * rate)
    size = np.ptp(x, axis=1)
    # What noise the template still has would give the wave false flanks.
    rough = np.abs(part - x).mean(axis=1).sum() / (size.sum() + 1e-300)
    if rough > rule.rough:
        x = filters.smooth(part, round(rule.sigma_s * rate * min(rough / rule.rough, 2), 1))
    if not size.sum() > FAINTEST * np.ptp(template.shape, axis=1).sum():
        return None
    x /= np.sqrt(size + NOISE_TRUST * template.noise + 1e-300)[:, None]
    at, half = np.arange(last - first), round(rule.half_s * rate)
    feet = x.take(at - half, axis=1, mode="clip") + x.take(at + half, axis=1, mode="clip")
    inside = np.minimum(1, np.minimum(at, at[::-1]) / (0.025 * rate))
    guide = 1 + ((first + at - centre) / (GUIDE_WIDTHS * width)) ** 2
    top = int(np.argmax(filters.length(x - feet / 2) * inside / guide))
    before, own_before = _corner(x[:, top::-1], rule, rule.onset, rate)
    after, own_after = _corner(x[:, top:], rule, rule.offset, rate)
    onset, offset = max(top - before, 0), min(top + after, at[-1])
    if offset - onset < SHORTEST_S * rate:
        return None
    low, high = round(onset), round(offset) + 1
    wave = filters.smooth(part, rule.peak_sigma_s * rate)[:, low:high]
    u = np.arange(high - low) / (high - low - 1)
    height = wave - wave[:, :1] - (wave[:, -1:] - wave[:, :1]) * u
    peaks = low + _peaks(height, u, top - low)
    onsets = np.minimum(np.maximum(top - own_before, 0), peaks)
    offsets = np.maximum(np.minimum(top + own_after, at[-1]), peaks)
    marks = np.column_stack([onsets, peaks, offsets])
    return Wave((first + onset, first + offset), first + marks, wave, height)


def _corner(x: Floats, rule: Rule, side: Side, rate: float) -> tuple[float, Floats]:
    """Where a wave ends that runs from its peak at the start of `x`: overall, and in each lead.

    From the steepest point of the flank, the corner is the point that spans the largest
    trapezium with a point well beyond. Unlike a threshold, that needs no level baseline.
    """
    if x.shape[1] < 4:
        return x.shape[1] - 1.0, np.full(len(x), x.shape[1] - 1.0)
    flank = x[:, : round(side.flank_s * rate) + 2]
    speed = filters.length(flank[:, 1:] - flank[:, :-1])
    tops = filters.local_maxima(speed)
    start, far = int(tops[speed[tops] >= rule.steep * speed.max()][-1]), round(side.far_s * rate)
    drop = x[:, start : start + far] - x[:, start, None]
    area = np.concatenate([filters.length(drop)[None], np.abs(drop)]) * (
        2 * far - np.arange(drop.shape[1])
    )
    corners = start + filters.summit(area) + side.lag_s * rate
    clear = area[1:].max(axis=1)
    trust = np.minimum(side.pull * clear / (clear.max() + 1e-300), 1)
    spread = rule.spread_s * rate
    return corners[0], corners[0] + trust * filters.between(
        corners[1:] - corners[0], -spread, spread
    )


def _peaks(height: Floats, u: Floats, top: int) -> Floats:
    """Where each lead is furthest from the chord under its wave.

    The ends are passed over, and of two like lobes the one nearer the overall `top` wins.
    """
    score = np.abs(height) * np.minimum(1, 10 * np.minimum(u, 1 - u))
    return filters.summit(score / (1 + (u - top / len(u)) ** 2), height)
