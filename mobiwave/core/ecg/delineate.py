"""Mark the waves of a stretch: on the template of each morphology, and then on each beat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, qrs, slow_waves, template, tracking
from mobiwave.core.ecg.beats import P_MARKS, QRS_MARKS, T_MARKS
from mobiwave.core.ecg.morphology import SHAPE_SIGMA_S, Morphologies
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.slow_waves import SlowWave
from mobiwave.core.ecg.stretch import Stretch
from mobiwave.core.ecg.template import Template
from mobiwave.core.ecg.tracking import Tracker

ASTRAY_S = 0.03
"""A P or T wave that the network puts this far from its usual place is looked for there."""
MOST_ASTRAY = 0.25
"""If a larger share of the P waves is astray or absent, they get a template of their own."""
SHORTEST_HALF_QRS_S = 0.008
QRS_LEAD_S, QRS_LAG_S = 0.012, 0.002
"""The network marks the QRS of a middling lead. The first begins, and the last ends, so far off."""
ROOM_S = 0.08
"""The signal so far beyond the network's boundaries of P and T is used to place them."""


class Laid(NamedTuple):
    """One wave of a template, and the place of the template's first sample for each of `beats`."""

    beats: Ints
    origins: Floats
    span: Floats


@dataclass(frozen=True)
class Delineation:
    """Places in the stretch, with NaN for a wave that is absent."""

    marks: Floats
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    templates: list[Template]
    """One for each morphology."""
    t_waves: list[Laid | None]
    p_template: Template
    p_waves: Laid | None
    """The beats of all morphologies share one P wave."""


def qrs_limits(stretch: Stretch, morphologies: Morphologies) -> Floats:
    """(beats, 2): the QRS onset and offset of each beat's morphology, from the beat's anchor."""
    own = stretch.place(stretch.rhythm.spans[:, QRS_MARKS]) - morphologies.anchors[:, None]
    limits = np.empty(own.shape)
    for beats in morphologies.members:
        limits[beats] = filters.median(own[beats].T)
    limits += np.array([-QRS_LEAD_S, QRS_LAG_S]) * stretch.rate
    least = SHORTEST_HALF_QRS_S * stretch.rate
    return filters.between(limits, np.array([-np.inf, least]), np.array([-least, np.inf]))


class Delineator:
    """Marks a stretch whose baseline is gone. `limits` are those of `qrs_limits`."""

    def __init__(
        self,
        stretch: Stretch,
        morphologies: Morphologies,
        corrected: Floats,
        limits: Floats,
        options: Options,
    ) -> None:
        self._options = options
        self._stretch = stretch
        self._morphologies = morphologies
        self._corrected = corrected
        self._limits = limits
        self._complexes = morphologies.anchors[:, None] + limits
        self._spans = stretch.place(stretch.rhythm.spans)
        self._slopes = tracking.slopes_of(corrected, self._complexes, stretch.rate)
        self._marks = np.full((*stretch.present.shape, 3, 3), np.nan)

    def run(self) -> Delineation:
        members, anchors = self._morphologies.members, self._morphologies.anchors
        templates = [self._template(anchors, beats, beats[0]) for beats in members]
        has_p = self._has_p()
        p_template, p_wave, p_waves = self._mark_p(templates[0], has_p)
        no_signs = np.zeros(len(self._corrected))
        t_waves = []
        for beats, typical in zip(members, templates, strict=True):
            t_wave, laid = self._mark_t(typical, beats)
            t_waves.append(laid)
            p_signs = p_wave.signs if p_wave and has_p[beats].any() else no_signs
            self._mark_qrs(typical, beats, p_signs, t_wave.signs if t_wave else no_signs)
        return Delineation(self._marks, templates, t_waves, p_template, p_waves)

    def _has_p(self) -> Bools:
        """The network sees only 6 s. The rhythm beyond counts more, the fewer leads it had."""
        rhythm, n_leads = self._stretch.rhythm, int(self._stretch.believed.sum())
        return self._morphologies.decide(rhythm.conducted - rhythm.doubt_of_p() / max(n_leads, 1))

    def _template(self, anchors: Floats, beats: Ints, like: int) -> Template:
        """Of `beats`, with the QRS limits of the beat `like`."""
        return template.build(self._stretch, self._corrected, anchors, beats, self._limits[like])

    def _mark_qrs(self, typical: Template, beats: Ints, p_signs: Floats, t_signs: Floats) -> None:
        """Lay the template's marks on each beat, as much further apart as its QRS is wider."""
        origins = self._morphologies.anchors[beats] - typical.anchor
        marks = qrs.marks(typical, p_signs, t_signs, self._options)
        sigma = SHAPE_SIGMA_S * typical.rate
        pattern = filters.slope(typical.shape, sigma)
        weights = tracking.lead_weights(self._stretch, typical, beats)
        tracker = Tracker(self._morphologies.slopes, pattern, typical.qrs, weights)
        moves = tracker.widening(origins, sigma).moves(marks)
        self._marks[beats, :, QRS_MARKS] = origins[:, None, None] + marks + moves

    def _mark_t(self, typical: Template, beats: Ints) -> tuple[SlowWave | None, Laid | None]:
        origins = self._morphologies.anchors[beats] - typical.anchor
        rough, strays = self._usual_place(T_MARKS, beats, origins)
        next_qrs = typical.qrs[0] + typical.after
        room = np.array([typical.qrs[1], min(rough[1] + ROOM_S * typical.rate, next_qrs)])
        wave = None
        if np.isfinite(rough).all():
            wave = slow_waves.measure(typical, slow_waves.T_RULE, rough, room)
        if wave is None:
            return None, None
        tracker = self._tracker(typical, wave, beats)
        origins = tracker.follow(origins + strays, typical.rate)
        moves = tracker.widening(origins, tracking.SIGMA_S * typical.rate).moves(wave.marks)
        self._marks[beats, :, T_MARKS] = origins[:, None, None] + wave.marks + moves
        return wave, Laid(beats, origins, wave.span)

    def _mark_p(
        self, usual: Template, has_p: Bools
    ) -> tuple[Template, SlowWave | None, Laid | None]:
        beats = np.flatnonzero(has_p)
        if not len(beats):
            return usual, None, None
        # The P waves are expected at one distance from the QRS onset, whatever the morphology.
        origins = self._complexes[beats, 0] - usual.qrs[0]
        rough, strays = self._usual_place(P_MARKS, beats, origins)
        if not np.isfinite(rough).all():
            return usual, None, None
        origins += strays
        in_place = np.zeros(len(has_p), bool)
        in_place[beats] = strays == 0
        members, typical = self._morphologies.members[0], usual
        if in_place[members].mean() < 1 - MOST_ASTRAY:
            anchors = np.zeros(len(has_p))
            anchors[beats] = origins + usual.anchor
            typical = self._template(anchors, beats, members[0])
            origins += usual.anchor - typical.anchor
            rough += typical.anchor - usual.anchor
        reach = ROOM_S * typical.rate
        room = np.array([rough[0] - reach, min(rough[1] + reach, typical.qrs[0] - 1)])
        wave = slow_waves.measure(typical, slow_waves.P_RULE, rough, room)
        if wave is None:
            return usual, None, None
        origins = self._tracker(typical, wave, beats).follow(origins, typical.rate)
        self._marks[beats, :, P_MARKS] = origins[:, None, None] + wave.marks
        return typical, wave, Laid(beats, origins, wave.span)

    def _usual_place(self, wave: int, beats: Ints, origins: Floats) -> tuple[Floats, Floats]:
        """The network's median span of a wave from the origins, and how far each one strays."""
        rhythm = self._stretch.rhythm
        spans = rhythm.spans[beats, wave]
        whole = (spans[:, 0] > rhythm.first[beats]) & (spans[:, 1] < rhythm.last[beats])
        own = np.where(whole[:, None], self._stretch.place(spans) - origins[:, None], np.nan)
        usual = filters.median(own.T)
        # A wave is astray only if both its ends are, and to the same side.
        shifts = own - usual
        least = np.maximum(shifts.min(axis=1), 0) + np.minimum(shifts.max(axis=1), 0)
        astray = np.abs(least) > ASTRAY_S * self._stretch.rate
        return usual, np.where(astray, shifts.mean(axis=1), 0.0)

    def _tracker(self, typical: Template, wave: SlowWave, beats: Ints) -> Tracker:
        pattern = tracking.slopes_of(typical.shape, typical.qrs[None], typical.rate)
        weights = tracking.lead_weights(self._stretch, typical, beats)
        return Tracker(self._slopes, pattern, wave.span, weights)
