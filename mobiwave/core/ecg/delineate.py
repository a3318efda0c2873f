"""Delineate a block's beats: mark each morphology's template, and align its waves with each beat.

Waves are aligned by the correlation of their slopes. An origin is the sample index in the block on
which the aligned template's first sample falls.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import fiducials, filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, P_MARKS, QRS_MARKS, T_MARKS, Options
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.fiducials import SlowWave
from mobiwave.core.ecg.morphology import SHAPE_SIGMA_S, Morphologies, Span, Template, build_template
from mobiwave.core.ecg.rhythm import Rhythm
from mobiwave.core.kernels.ecg.filters import steps_outside
from mobiwave.core.kernels.ecg.marks import separate
from mobiwave.core.kernels.ecg.matching import follow, widen_marks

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
MAX_SHIFT_S = 0.045
"""The largest shift of a P or T wave from where it is expected."""

LEAST_STEP_S = 0.001
"""The least time between the peak and the boundaries of a wave that is cut short."""


class AlignedWave(NamedTuple):
    """One wave of a template, aligned with some beats."""

    beats: Ints
    origins: Floats
    """For each of `beats`, the index in the block of the template's first sample."""
    span: Span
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
    limits, rate = np.empty(own.shape), block.rate
    for beats in morphologies.members:
        onset, offset = filters.median(own[beats].T).tolist()
        limits[beats] = (
            min(onset - QRS_LEAD_S * rate, -SHORTEST_HALF_QRS_S * rate),
            max(offset + QRS_LAG_S * rate, SHORTEST_HALF_QRS_S * rate),
        )
    return limits


class _Pattern(NamedTuple):
    """A template, with what it takes to align its waves with the slopes of a block."""

    template: Template
    slopes: Floats
    weights: Floats
    """(beats, leads), for all the beats of the block."""

    def aligned(self, slopes: Floats, span: Span, beats: Ints, origins: Floats) -> AlignedWave:
        """Shift the wave in `span` from its expected `origins` towards the best match."""
        origins, reach = origins.copy(), round(MAX_SHIFT_S * self.template.rate)
        follow(slopes, *self._part(span), reach, self.weights[beats], origins)
        return AlignedWave(beats, origins, span)

    def widened(self, slopes: Floats, sigma_s: float, wave: AlignedWave, marks: Floats) -> Floats:
        """Return (beats, leads, 3): the template's `marks`, fitted to each beat's own width."""
        out, sigma = np.empty((len(wave.beats), *marks.shape)), sigma_s * self.template.rate
        weights = self.weights[wave.beats]
        widen_marks(slopes, *self._part(wave.span), sigma, weights, wave.origins, marks, out)
        return out

    def _part(self, span: Span) -> tuple[Floats, int]:
        first = max(round(span[0]), 0)
        return self.slopes[:, first : round(span[1]) + 1].copy(), first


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
        self._spans = block.index_of(_whole_spans(block.rhythm))
        self._slopes = _slopes_outside_qrs(corrected, self._qrs_spans, block.rate)
        self._marks = np.full((*block.present.shape, 3, 3), np.nan)

    def run(self) -> Delineation:
        """Mark P, then T and the QRS of each morphology."""
        members, anchors = self._morphologies.members, self._morphologies.anchors
        patterns = [self._pattern(anchors, beats, beats[0]) for beats in members]
        has_p = self._has_p()
        p_template, p_wave, p_waves = self._mark_p(patterns[0], has_p)
        no_signs = np.zeros(len(self._corrected))
        t_waves = []
        for beats, pattern in zip(members, patterns, strict=True):
            origins = anchors[beats] - pattern.template.anchor
            t_wave, aligned = self._mark_t(pattern, beats, origins)
            t_waves.append(aligned)
            p_signs = p_wave.signs if p_wave and has_p[beats].any() else no_signs
            self._mark_qrs(pattern, beats, origins, p_signs, t_wave.signs if t_wave else no_signs)
        templates = [pattern.template for pattern in patterns]
        return Delineation(self._marks, templates, t_waves, p_template, p_waves)

    def _has_p(self) -> Bools:
        """Decide which beats have a P wave.

        The network sees only 6 s. A lasting irregular rhythm speaks against P, and counts more the
        fewer leads there are.
        """
        rhythm, n_leads = self._block.rhythm, int(np.count_nonzero(self._block.good_leads))
        return self._morphologies.decide(
            rhythm.conducted - rhythm.log_odds_against_p() / max(n_leads, 1)
        )

    def _pattern(self, anchors: Floats, beats: Ints, reference_beat: int) -> _Pattern:
        """Average `beats`, with the QRS limits of `reference_beat`."""
        block = self._block
        template = build_template(
            block, self._corrected, anchors, beats, self._limits[reference_beat]
        )
        slopes = _slopes_outside_qrs(template.shape, template.qrs[None], template.rate)
        return _Pattern(template, slopes, block.present * _inverse_variances(template))

    def _mark_qrs(
        self, pattern: _Pattern, beats: Ints, origins: Floats, p_signs: Floats, t_signs: Floats
    ) -> None:
        """Copy the template's QRS marks to each beat, scaled to the width of the beat's QRS."""
        template = pattern.template
        slopes = filters.slope(template.shape, SHAPE_SIGMA_S * template.rate)
        marks = fiducials.qrs_marks(template, slopes, p_signs, t_signs, self._options)
        wave = AlignedWave(beats, origins, tuple(template.qrs.tolist()))
        self._marks[beats, :, QRS_MARKS] = pattern._replace(slopes=slopes).widened(
            self._morphologies.slopes, SHAPE_SIGMA_S, wave, marks
        )

    def _mark_t(
        self, pattern: _Pattern, beats: Ints, origins: Floats
    ) -> tuple[SlowWave | None, AlignedWave | None]:
        template = pattern.template
        estimate, displacements = self._median_span(T_MARKS, beats, origins)
        if estimate is None:
            return None, None
        qrs_onset, qrs_offset = template.qrs.tolist()
        latest = min(estimate[1] + SEARCH_MARGIN_S * template.rate, qrs_onset + template.after)
        wave = fiducials.slow_wave_marks(template, fiducials.T_RULE, estimate, (qrs_offset, latest))
        if wave is None:
            return None, None
        aligned = pattern.aligned(self._slopes, wave.span, beats, origins + displacements)
        marks = pattern.widened(self._slopes, SLOPE_SIGMA_S, aligned, wave.marks)
        self._marks[beats, :, T_MARKS] = marks
        return wave, aligned

    def _mark_p(
        self, pattern: _Pattern, has_p: Bools
    ) -> tuple[Template, SlowWave | None, AlignedWave | None]:
        dominant, beats = pattern.template, has_p.nonzero()[0]
        if not len(beats):
            return dominant, None, None
        # The P waves are expected at one distance from the QRS onset, whatever the morphology.
        origins = self._qrs_spans[beats, 0] - dominant.qrs[0]
        estimate, displacements = self._median_span(P_MARKS, beats, origins)
        if estimate is None:
            return dominant, None, None
        origins += displacements
        in_place = np.zeros(len(has_p), bool)
        in_place[beats] = displacements == 0
        members = self._morphologies.members[0]
        if np.count_nonzero(in_place[members]) < (1 - MOST_OUTLIERS) * len(members):
            anchors = np.zeros(len(has_p))
            anchors[beats] = origins + dominant.anchor
            pattern = self._pattern(anchors, beats, members[0])
        template = pattern.template
        shift, reach = template.anchor - dominant.anchor, SEARCH_MARGIN_S * template.rate
        onset, offset = estimate[0] + shift, estimate[1] + shift
        bounds = onset - reach, min(offset + reach, template.qrs[0] - 1)
        wave = fiducials.slow_wave_marks(template, fiducials.P_RULE, (onset, offset), bounds)
        if wave is None:
            return dominant, None, None
        aligned = pattern.aligned(self._slopes, wave.span, beats, origins - shift)
        self._marks[beats, :, P_MARKS] = aligned.origins[:, None, None] + wave.marks
        return template, wave, aligned

    def _median_span(self, wave: int, beats: Ints, origins: Floats) -> tuple[Span | None, Floats]:
        """Return the median of the network's spans of a wave, and each outlier's displacement.

        The span is measured from the origins. The displacement of the other beats is 0.
        """
        own = self._spans[beats, wave].T - origins
        onset, offset = filters.median(own).tolist()
        # A wave is an outlier only if both its ends are displaced, and to the same side.
        starts, ends, limit = own[0] - onset, own[1] - offset, OUTLIER_S * self._block.rate
        is_outlier = (np.minimum(starts, ends) > limit) | (np.maximum(starts, ends) < -limit)
        displacements = np.where(is_outlier, (starts + ends) / 2, 0.0)
        return None if math.isnan(onset) else (onset, offset), displacements


def _whole_spans(rhythm: Rhythm) -> Floats:
    """Return the network's spans of the waves, with NaN for those that the data cut off."""
    spans = rhythm.spans
    is_whole = (spans[..., 0] > rhythm.data_start[:, None]) & (
        spans[..., 1] < rhythm.data_stop[:, None]
    )
    return np.where(is_whole[..., None], spans, np.nan)


def _slopes_outside_qrs(x: Floats, qrs_spans: Floats, rate: float) -> Floats:
    """Return the smoothed slopes, with the QRS blanked so that it does not leak into P and T.

    `qrs_spans` is (beats, 2): the indices of the onsets and offsets.
    """
    steps = np.empty(x.shape)
    steps_outside(x, qrs_spans, steps)
    return filters.smooth(steps, SLOPE_SIGMA_S * rate)


def _inverse_variances(template: Template) -> Floats:
    """Return the inverse of each good lead's noise variance, which has a floor."""
    noise = template.noise[template.good_leads].tolist()
    floor = 0.3 * sum(noise) / len(noise) + 1e-6 * np.abs(template.shape).max() + 1e-50
    return np.asarray(template.good_leads / (template.noise + floor) ** 2)


def separate_waves(marks: Floats, rhythm: Rhythm, own: slice) -> Floats:
    """Trim (beats, leads, 3, 3) marks in seconds until no wave overlaps its neighbour.

    T is trimmed in favour of P, and both in favour of the QRS.
    """
    marks = marks.copy()
    # The neighbouring blocks use other templates, but compute the same limits at the seam.
    ceilings = np.full(len(marks), np.inf)
    floors = -ceilings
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
    middles = (p_spans[:, 0] + p_spans[:, 1]) / 2
    beats = rhythm.times.searchsorted(middles)
    first, last, _ = own.indices(len(marks))
    near = (beats >= first) & (beats < last)
    near[near] = ~(middles[near] > marks[beats[near], 0, P_MARKS, ONSET])  # not the beat's own
    if not np.count_nonzero(near):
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
