"""Mark the waves of an epoch's beats: on the template of each kind, and from there on each beat."""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import atria, filters, labels, qrs, slow_waves, template, tracking
from mobiwave.core.ecg.beats import P_MARKS, QRS_MARKS, T_MARKS, P, T
from mobiwave.core.ecg.epoch import PREMATURE, Epoch
from mobiwave.core.ecg.kinds import Kinds
from mobiwave.core.ecg.labels import Labelled
from mobiwave.core.ecg.slow_waves import Wave
from mobiwave.core.ecg.template import Template

QRS_REACH_S = 0.2


@dataclass(frozen=True)
class Delineation:
    """Places in the epoch, with NaN for a wave that is absent."""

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
    """A template with its fit and its slow waves."""

    template: Template
    fitted: Labelled
    p: Wave | None
    t: Wave | None

    @classmethod
    def of(cls, typical: Template, weights: Floats, penalty: float) -> "Measured":
        fitted = labels.fit_template(typical, weights, penalty)
        t = slow_waves.t_wave(typical, fitted)
        p = slow_waves.p_wave(typical, fitted, t.span[1] if t else typical.qrs[1])
        return cls(typical, fitted, p, t)

    @property
    def t_end(self) -> float:
        return self.t.span[1] if self.t else float(self.template.qrs[1])

    def qrs_marks(self, has_p: bool) -> Floats:
        none = np.zeros(len(self.template.shape))
        p_signs = self.p.signs if self.p and has_p else none
        return qrs.marks(self.template, p_signs, self.t.signs if self.t else none)


def qrs_limits(epoch: Epoch, kinds: Kinds) -> Floats:
    """Each beat's QRS onset and offset from its anchor. They are needed to find the baseline."""
    reach, limits = epoch.samples(QRS_REACH_S), np.empty((len(kinds.anchors), 2))
    for beats in kinds.members:
        windows = template.stack(epoch, epoch.work, kinds.anchors, beats, reach, reach)
        windows -= filters.median(windows[..., ::5])[..., None]
        limits[beats] = qrs.limits(filters.midmean(windows)[0], reach, epoch.rate)
    return limits


def delineate(
    epoch: Epoch, kinds: Kinds, corrected: Floats, limits: Floats, measured: list[Measured]
) -> Delineation:
    result = Delineation.empty(*epoch.present.shape)
    onsets, offsets = (kinds.anchors[:, None] + limits).T
    in_qrs = tracking.covered(corrected.shape[1], onsets, offsets)
    slopes = tracking.slopes_of(corrected, in_qrs, epoch.rate)
    flutter = atria.flutter(epoch, slopes, in_qrs)
    t_ends, models = offsets.copy(), []
    for beats, kind in zip(kinds.members, measured, strict=True):
        origins = kinds.anchors - kind.template.anchor
        # What comes at a steady distance before a premature kind of beat is the last T wave.
        premature = kind.template.before < PREMATURE * measured[0].template.before
        p = None
        if kind.p and not flutter and not premature:
            p = atria.model(epoch, slopes, kind.template, kind.p, origins, beats)
        models.append(p)
        result.put(beats, QRS_MARKS, origins[beats], kind.qrs_marks(p is not None), kind.fitted)
        if kind.t:
            tracker = tracking.Tracker(epoch, slopes, kind.template, *kind.t.span)
            origins = tracker.follow(origins[beats], beats)
            result.put(beats, T_MARKS, origins, kind.t.marks, kind.fitted)
            t_ends[beats] = origins + kind.t_end
    # A kind that is too rare to show its own P wave may have that of another.
    t_before = np.where(np.isnan(epoch.rhythm.rr), -np.inf, np.append(-np.inf, t_ends[:-1]))
    lenders = [k for k, p in enumerate(models) if p]
    for k, beats in enumerate(kinds.members if lenders else []):
        source = k if models[k] else lenders[0]
        p = models[source]
        assert p is not None
        usual = onsets[beats] - p.template.qrs[0]
        origins = atria.locate(p, usual, onsets[beats], t_before[beats], beats, source == k)
        result.put(beats, P_MARKS, origins, p.wave.marks, measured[source].fitted)
    return result
