"""Mark the waves of a stretch: on the template of each morphology, and then on each beat."""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import atria, filters, labels, qrs, slow_waves, stray_p, template, tracking
from mobiwave.core.ecg.atria import PModel
from mobiwave.core.ecg.beats import P_MARKS, QRS_MARKS, T_MARKS, P, T
from mobiwave.core.ecg.labels import Labelled
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.slow_waves import Wave
from mobiwave.core.ecg.stretch import PREMATURE, Stretch
from mobiwave.core.ecg.template import Template
from mobiwave.core.ecg.tracking import Tracker

QRS_REACH_S = 0.2


@dataclass(frozen=True)
class Delineation:
    """Places in the stretch, with NaN for a wave that is absent."""

    marks: Floats
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    centres: Floats
    widths: Floats
    """(beats, 5): where the fit of each Möbius wave starts from."""

    @classmethod
    def empty(cls, beats: int, leads: int) -> "Delineation":
        return cls(np.full((beats, leads, 3, 3), np.nan), *np.full((2, beats, 5), np.nan))

    def put(self, beats: Ints, wave: int, origins: Floats, marks: Floats, fitted: Labelled) -> None:
        """Lay one of a template's waves at these origins."""
        self.marks[beats, :, wave] = origins[:, None, None] + marks
        own = (slice(P, P + 1), slice(P + 1, T), slice(T, T + 1))[wave]
        self.centres[beats, own] = origins[:, None] + fitted.centres[own]
        self.widths[beats, own] = fitted.widths[own]


@dataclass(frozen=True)
class Measured:
    """A template with its fit and its T wave."""

    template: Template
    fitted: Labelled
    t: Wave | None

    @classmethod
    def of(cls, typical: Template, weights: Floats, options: Options) -> "Measured":
        fitted = labels.fit_template(typical, weights, options)
        t = slow_waves.t_wave(typical, fitted)
        return cls(typical, fitted.within(T, t.span) if t else fitted, t)

    def p_candidate(self, longest_pr_s: float) -> Wave | None:
        wave = slow_waves.p_wave(self.template, self.fitted, self.t_end, longest_pr_s)
        return wave if wave and atria.plausible(wave, self.template) else None

    @property
    def t_end(self) -> float:
        return self.t.span[1] if self.t else float(self.template.qrs[1])

    def qrs_marks(self, p: PModel | None) -> Floats:
        none = np.zeros(len(self.template.shape))
        return qrs.marks(
            self.template, p.wave.signs if p else none, self.t.signs if self.t else none
        )


def qrs_limits(stretch: Stretch, morphologies: Morphologies) -> Floats:
    """Each beat's QRS onset and offset from its anchor. They are needed to find the baseline."""
    reach, limits = stretch.samples(QRS_REACH_S), np.empty((len(morphologies.anchors), 2))
    for beats in morphologies.members:
        windows = template.stack(stretch, stretch.work, morphologies.anchors, beats, reach, reach)
        windows -= filters.median(windows[..., ::5])[..., None]
        limits[beats] = qrs.limits(filters.midmean(windows)[0], reach, stretch.rate)
    return limits


class Delineator:
    """Marks a stretch whose baseline is gone. `limits` are those of `qrs_limits`."""

    def __init__(
        self, stretch: Stretch, morphologies: Morphologies, corrected: Floats, limits: Floats
    ) -> None:
        self._stretch, self._kinds, self._corrected = stretch, morphologies, corrected
        self._onsets, self._offsets = (morphologies.anchors[:, None] + limits).T
        self._in_qrs = tracking.covered(corrected.shape[1], self._onsets, self._offsets)
        self._slopes = tracking.slopes_of(corrected, self._in_qrs, stretch.rate)
        self.templates = [
            template.build(stretch, corrected, morphologies.anchors, beats, limits[beats[0]])
            for beats in morphologies.members
        ]

    def run(self, weights: Floats, options: Options) -> Delineation:
        stretch, morphologies = self._stretch, self._kinds
        result, t_ends = Delineation.empty(*stretch.present.shape), self._offsets.copy()
        measured = [Measured.of(typical, weights, options) for typical in self.templates]
        flutter = atria.flutter(stretch, self._slopes, self._in_qrs)
        models = [
            None if flutter else self._p_model(*pair)
            for pair in zip(morphologies.members, measured, strict=True)
        ]
        for beats, kind, p in zip(morphologies.members, measured, models, strict=True):
            origins = morphologies.anchors[beats] - kind.template.anchor
            result.put(beats, QRS_MARKS, origins, kind.qrs_marks(p), kind.fitted)
            if kind.t:
                origins = Tracker(stretch, self._slopes, kind.template, *kind.t.span).follow(
                    origins, beats
                )
                result.put(beats, T_MARKS, origins, kind.t.marks, kind.fitted)
                t_ends[beats] = origins + kind.t_end
        t_before = np.where(np.isnan(stretch.rhythm.rr), -np.inf, np.append(-np.inf, t_ends[:-1]))

        # A kind that does not show a P wave of its own may have that of another.
        lender = next(((p, kind) for p, kind in zip(models, measured, strict=True) if p), None)
        if lender is None and not flutter:
            lender = self._stray_model(t_before, weights, options)
        if lender is None:
            return result
        for beats, kind, own in zip(morphologies.members, measured, models, strict=True):
            p, source = (own, kind) if own else lender
            origins = atria.locate(
                p, stretch.rhythm, self._onsets[beats], t_before[beats], beats, own is not None
            )
            result.put(beats, P_MARKS, origins, p.wave.marks, source.fitted.within(P, p.wave.span))
        return result

    def _p_model(self, beats: Ints, kind: Measured) -> PModel | None:
        # What comes at a steady distance before a premature kind of beat is the last T wave.
        if kind.template.before < PREMATURE * self.templates[0].before:
            return None
        origins = self._kinds.anchors - kind.template.anchor
        for longest in (atria.PR_S[1], atria.LONG_PR_S):  # a U wave may overshadow a small P
            wave = kind.p_candidate(longest)
            p = wave and atria.model(
                self._stretch, self._slopes, kind.template, wave, origins, beats
            )
            if p and (longest > atria.LONG_PR_S or p.wave.bulge > atria.PLAIN_BULGE):
                return p
        return None

    def _stray_model(
        self, t_before: Floats, weights: Floats, options: Options
    ) -> tuple[PModel, Measured] | None:
        """A template of the usual kind that is aligned on its P waves, if it has any."""
        stretch, usual, members = self._stretch, self.templates[0], self._kinds.members[0]
        found = stray_p.find(
            stretch, self._slopes, tracking.lead_trust(usual), t_before, self._onsets, members
        )
        if found is None:
            return None
        beats, places = found
        anchors = self._kinds.anchors.copy()
        anchors[beats] = places + np.min(anchors[beats] - places)  # as if all had the shortest PR
        aligned = template.build(stretch, self._corrected, anchors, beats, usual.qrs - usual.anchor)
        kind = Measured.of(aligned, weights, options)
        wave = kind.p_candidate(atria.PR_S[1])
        if wave is None or wave.bulge < atria.PLAIN_BULGE:
            return None
        return PModel(Tracker(stretch, self._slopes, aligned, *wave.span), aligned, wave, 1.0), kind
