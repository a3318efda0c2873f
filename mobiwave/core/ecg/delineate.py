"""Delineate a block's beats: mark each morphology's template, and align its waves with each beat.

Waves are aligned by the correlation of their slopes. An origin is the sample index in the block on
which the aligned template's first sample falls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import fiducials, filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, P_MARKS, QRS_MARKS, T_MARKS, Options
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.fiducials import SlowWave
from mobiwave.core.ecg.morphology import SHAPE_SIGMA_S, Morphologies, Template, build_template
from mobiwave.core.ecg.rhythm import Rhythm
from mobiwave.core.kernels.ecg.filters import steps_outside
from mobiwave.core.kernels.ecg.marks import separate
from mobiwave.core.kernels.ecg.matching import fit_widening

OUTLIER_S = 0.03
"""If the network puts a P or T wave this far from the median position, it is searched for there."""
MOST_OUTLIERS = 0.25
"""If a larger share of the P waves is displaced or absent, P gets a template of its own."""
SHORTEST_HALF_QRS_S = 0.008
QRS_LEAD_S, QRS_LAG_S = 0.012, 0.002
"""The network marks the QRS of a median lead. The earliest lead begins this much earlier, and the
latest ends this much later."""
SEARCH_MARGIN_S = 0.08
"""The boundaries of P and T are searched for up to this far outside the network's."""

SLOPE_SIGMA_S = 0.012
"""Slopes at this scale keep the shape of P and T, and lose drift and muscle noise."""
MAX_SHIFT_S, MAX_SHIFT_COST = 0.045, 0.3
"""The largest shift of a wave, and the gain in correlation that it requires. The cost rises with
the sixth power, so that half the shift is nearly free."""
POOR_MATCH, GOOD_MATCH = 0.5, 0.85
"""At the first correlation a wave stays where it was expected. At the second it is shifted
fully."""
LEAST_GAIN = 0.5
"""A wave's gain relative to its template is taken to be at least this, to bound its widening."""
MOST_WIDENING = 0.35
"""A beat's wave is at most this share wider or narrower than the template's."""
CLEAN_RESIDUAL = 0.15
"""A widening is halved where this share of a wave's energy is left unexplained."""

LEAST_STEP_S = 0.001
"""The least time between the peak and the boundaries of a wave that is cut short."""


class AlignedWave(NamedTuple):
    """One wave of a template, aligned with some beats."""

    beats: Ints
    origins: Floats
    """For each of `beats`, the index in the block of the template's first sample."""
    span: Floats
    """The wave's onset and offset in the template."""


@dataclass(frozen=True)
class Delineation:
    """The waves of a block, as sample indices. NaN stands for a wave that is absent."""

    marks: Floats
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    templates: list[Template]
    """One for each morphology."""
    t_waves: list[AlignedWave | None]
    p_template: Template
    p_waves: AlignedWave | None
    """The beats of all morphologies share one P wave."""


def qrs_limits(block: Block, morphologies: Morphologies) -> Floats:
    """Return (beats, 2): the QRS onset and offset of each beat's morphology, from its anchor."""
    own = block.index_of(block.rhythm.spans[:, QRS_MARKS]) - morphologies.anchors[:, None]
    limits = np.empty(own.shape)
    for beats in morphologies.members:
        limits[beats] = filters.median(own[beats].T)
    limits += np.array([-QRS_LEAD_S, QRS_LAG_S]) * block.rate
    least = SHORTEST_HALF_QRS_S * block.rate
    return filters.clip(limits, np.array([-np.inf, least]), np.array([-least, np.inf]))


class Delineator:
    """Delineates a block.

    `corrected` is its signal without the baseline, and `limits` the result of `qrs_limits`.
    """

    def __init__(
        self,
        block: Block,
        morphologies: Morphologies,
        corrected: Floats,
        limits: Floats,
        options: Options,
    ) -> None:
        self._options = options
        self._block = block
        self._morphologies = morphologies
        self._corrected = corrected
        self._limits = limits
        self._qrs_spans = morphologies.anchors[:, None] + limits
        self._spans = block.index_of(block.rhythm.spans)
        self._slopes = _slopes_outside_qrs(corrected, self._qrs_spans, block.rate)
        self._marks = np.full((*block.present.shape, 3, 3), np.nan)

    def run(self) -> Delineation:
        """Mark P, then T and the QRS of each morphology."""
        members, anchors = self._morphologies.members, self._morphologies.anchors
        templates = [self._template(anchors, beats, beats[0]) for beats in members]
        has_p = self._has_p()
        p_template, p_wave, p_waves = self._mark_p(templates[0], has_p)
        no_signs = np.zeros(len(self._corrected))
        t_waves = []
        for beats, template in zip(members, templates, strict=True):
            t_wave, aligned = self._mark_t(template, beats)
            t_waves.append(aligned)
            p_signs = p_wave.signs if p_wave and has_p[beats].any() else no_signs
            self._mark_qrs(template, beats, p_signs, t_wave.signs if t_wave else no_signs)
        return Delineation(self._marks, templates, t_waves, p_template, p_waves)

    def _has_p(self) -> Bools:
        """Decide which beats have a P wave.

        The network sees only 6 s. A lasting irregular rhythm speaks against P, and counts more the
        fewer leads there are.
        """
        rhythm, n_leads = self._block.rhythm, int(self._block.good_leads.sum())
        return self._morphologies.decide(
            rhythm.conducted - rhythm.log_odds_against_p() / max(n_leads, 1)
        )

    def _template(self, anchors: Floats, beats: Ints, reference_beat: int) -> Template:
        """Average `beats`, with the QRS limits of `reference_beat`."""
        return build_template(
            self._block, self._corrected, anchors, beats, self._limits[reference_beat]
        )

    def _mark_qrs(self, template: Template, beats: Ints, p_signs: Floats, t_signs: Floats) -> None:
        """Copy the template's QRS marks to each beat, scaled to the width of the beat's QRS."""
        origins = self._morphologies.anchors[beats] - template.anchor
        marks = fiducials.qrs_marks(template, p_signs, t_signs, self._options)
        sigma = SHAPE_SIGMA_S * template.rate
        pattern = filters.slope(template.shape, sigma)
        weights = _tracking_weights(self._block, template, beats)
        tracker = Tracker(self._morphologies.slopes, pattern, template.qrs, weights)
        moves = tracker.widening(origins, sigma).moves(marks)
        self._marks[beats, :, QRS_MARKS] = origins[:, None, None] + marks + moves

    def _mark_t(
        self, template: Template, beats: Ints
    ) -> tuple[SlowWave | None, AlignedWave | None]:
        origins = self._morphologies.anchors[beats] - template.anchor
        estimate, displacements = self._median_span(T_MARKS, beats, origins)
        next_qrs = template.qrs[0] + template.after
        bounds = np.array(
            [template.qrs[1], min(estimate[1] + SEARCH_MARGIN_S * template.rate, next_qrs)]
        )
        wave = None
        if np.isfinite(estimate).all():
            wave = fiducials.slow_wave_marks(template, fiducials.T_RULE, estimate, bounds)
        if wave is None:
            return None, None
        tracker = self._tracker(template, wave, beats)
        origins = tracker.follow(origins + displacements, template.rate)
        moves = tracker.widening(origins, SLOPE_SIGMA_S * template.rate).moves(wave.marks)
        self._marks[beats, :, T_MARKS] = origins[:, None, None] + wave.marks + moves
        return wave, AlignedWave(beats, origins, wave.span)

    def _mark_p(
        self, dominant: Template, has_p: Bools
    ) -> tuple[Template, SlowWave | None, AlignedWave | None]:
        beats = np.flatnonzero(has_p)
        if not len(beats):
            return dominant, None, None
        # The P waves are expected at one distance from the QRS onset, whatever the morphology.
        origins = self._qrs_spans[beats, 0] - dominant.qrs[0]
        estimate, displacements = self._median_span(P_MARKS, beats, origins)
        if not np.isfinite(estimate).all():
            return dominant, None, None
        origins += displacements
        in_place = np.zeros(len(has_p), bool)
        in_place[beats] = displacements == 0
        members, template = self._morphologies.members[0], dominant
        if in_place[members].mean() < 1 - MOST_OUTLIERS:
            anchors = np.zeros(len(has_p))
            anchors[beats] = origins + dominant.anchor
            template = self._template(anchors, beats, members[0])
            origins += dominant.anchor - template.anchor
            estimate += template.anchor - dominant.anchor
        reach = SEARCH_MARGIN_S * template.rate
        bounds = np.array([estimate[0] - reach, min(estimate[1] + reach, template.qrs[0] - 1)])
        wave = fiducials.slow_wave_marks(template, fiducials.P_RULE, estimate, bounds)
        if wave is None:
            return dominant, None, None
        origins = self._tracker(template, wave, beats).follow(origins, template.rate)
        self._marks[beats, :, P_MARKS] = origins[:, None, None] + wave.marks
        return template, wave, AlignedWave(beats, origins, wave.span)

    def _median_span(self, wave: int, beats: Ints, origins: Floats) -> tuple[Floats, Floats]:
        """Return the median of the network's spans of a wave, and each outlier's displacement.

        The span is measured from the origins. The displacement of the other beats is 0.
        """
        rhythm = self._block.rhythm
        spans = rhythm.spans[beats, wave]
        whole = (spans[:, 0] > rhythm.data_start[beats]) & (spans[:, 1] < rhythm.data_stop[beats])
        own = np.where(whole[:, None], self._block.index_of(spans) - origins[:, None], np.nan)
        median = filters.median(own.T)
        # A wave is an outlier only if both its ends are displaced, and to the same side.
        shifts = own - median
        least = np.maximum(shifts.min(axis=1), 0) + np.minimum(shifts.max(axis=1), 0)
        is_outlier = np.abs(least) > OUTLIER_S * self._block.rate
        return median, np.where(is_outlier, shifts.mean(axis=1), 0.0)

    def _tracker(self, template: Template, wave: SlowWave, beats: Ints) -> "Tracker":
        pattern = _slopes_outside_qrs(template.shape, template.qrs[None], template.rate)
        weights = _tracking_weights(self._block, template, beats)
        return Tracker(self._slopes, pattern, wave.span, weights)


class Widening(NamedTuple):
    """How much wider each beat's wave is than the template's."""

    shares: Floats
    """(beats,): the relative gain in width."""
    pivot: float
    """The index in the template about which the wave is widened."""

    def moves(self, marks: Floats) -> Floats:
        """Return (beats, leads, 3): how far the template's (leads, 3) marks move in each beat."""
        return self.shares[:, None, None] * (marks - self.pivot)


def _slopes_outside_qrs(x: Floats, qrs_spans: Floats, rate: float) -> Floats:
    """Return the smoothed slopes, with the QRS blanked so that it does not leak into P and T.

    `qrs_spans` is (beats, 2): the indices of the onsets and offsets.
    """
    steps = np.empty(x.shape)
    steps_outside(x, qrs_spans, steps)
    return filters.smooth(steps, SLOPE_SIGMA_S * rate)


class Tracker:
    """Aligns the part `span` of a template's slopes, `pattern`, with the `slopes` of a block.

    `weights` is (beats, leads), for the beats that will be aligned.
    """

    def __init__(self, slopes: Floats, pattern: Floats, span: Floats, weights: Floats) -> None:
        self._slopes = slopes
        self._start = max(round(span[0]), 0)
        self._pattern = np.ascontiguousarray(pattern[:, self._start : round(span[1]) + 1])
        self._weights = weights

    def follow(self, origins: Floats, rate: float) -> Floats:
        """Shift each origin towards the best match, and further the higher the correlation is."""
        reach = round(MAX_SHIFT_S * rate)
        whole = np.rint(origins).astype(np.int64)
        starts, lags = whole + self._start - reach, 2 * reach + 1
        correlation, _ = filters.match(self._slopes, self._pattern, starts, lags, self._weights)
        cost = MAX_SHIFT_COST * (np.arange(-reach, reach + 1) / reach) ** 6
        found = whole + filters.parabolic_argmax(correlation - cost) - reach
        trust = (correlation.max(axis=1) - POOR_MATCH) / (GOOD_MATCH - POOR_MATCH)
        return np.asarray(origins + filters.clip(trust, 0, 1) * (found - origins))

    def widening(self, origins: Floats, sigma: float) -> Widening:
        """Fit the gain g, the delay a and the widening b of each beat's wave by least squares.

        To first order its slopes are g·(s − a·s′ − b·(u·s′ + σ²·s″)), where s are the template's
        and u is the time from the pivot. The last term is there because the smoothing of the
        slopes, `sigma`, does not widen with the wave.
        """
        starts = np.rint(origins).astype(np.int64) + self._start
        found = np.empty((3, len(starts)))
        pivot = fit_widening(self._slopes, self._pattern, starts, self._weights, sigma, found)
        gain, narrowing, residual = found
        shares = -narrowing / np.maximum(gain, LEAST_GAIN)
        shares /= 1 + (residual / CLEAN_RESIDUAL) ** 2
        return Widening(filters.clip(shares, -MOST_WIDENING, MOST_WIDENING), self._start + pivot)


def _tracking_weights(block: Block, template: Template, beats: Ints) -> Floats:
    """Return (beats, leads): the inverse of each good lead's noise variance, which has a floor."""
    noise = template.noise[template.good_leads]
    floor = 0.3 * noise.mean() + 1e-6 * np.abs(template.shape).max() + 1e-50
    return np.asarray(block.present[beats] * (template.good_leads / (template.noise + floor) ** 2))


def separate_waves(marks: Floats, rhythm: Rhythm, own: slice) -> Floats:
    """Trim (beats, leads, 3, 3) marks in seconds until no wave overlaps its neighbour.

    T is trimmed in favour of P, and both in favour of the QRS.
    """
    marks = marks.copy()
    # The neighbouring blocks use other templates, but compute the same limits at the seam.
    floors, ceilings = np.full(len(marks), -np.inf), np.full(len(marks), np.inf)
    for beat in own.indices(len(marks))[:2]:
        if 0 < beat < len(marks):
            floors[beat] = ceilings[beat - 1] = _boundary_before(rhythm, beat)
    separate(marks.reshape(*marks.shape[:2], -1), rhythm.times, floors, ceilings, LEAST_STEP_S)
    return marks


def _boundary_before(rhythm: Rhythm, beat: int) -> float:
    """Return a time between this beat and the previous one, from the network's spans alone."""
    spans = rhythm.spans
    end = np.fmax.reduce(spans[beat - 1, QRS_MARKS:, 1])
    has_p = rhythm.conducted[beat] > -4
    start = np.fmin.reduce(spans[beat, P_MARKS if has_p else QRS_MARKS : T_MARKS, 0])
    return float(min((end + start) / 2, start))


def blocked_p_waves(
    marks: Floats, rhythm: Rhythm, own: slice, p_spans: Floats
) -> tuple[Ints, Floats]:
    """Find the P waves that belong to no beat, among the chunk's clear ones in `p_spans`.

    Returns the own beat that follows each, and their marks as (waves, leads, 3) in seconds.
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
    alone &= middles[:, 0] > rhythm.data_start[beats]
    onsets, offsets = np.maximum(p_spans[:, :1], ends), np.minimum(p_spans[:, 1:], starts)
    found = np.stack([onsets, np.broadcast_to(middles, onsets.shape), offsets], axis=-1)
    return beats[alone], found[alone]
