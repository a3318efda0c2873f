"""Count the beats of each morphology through a long record, and average them.

The analysis knows the morphologies of one stretch only. Here beats are matched across all of
them, and only to beats with the same flags, so that a template has one name.
"""

from dataclasses import dataclass

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import Beats, Flag
from mobiwave.core.ecg.waves import CorrectedLeads
from mobiwave.io.leads import standard_lead
from mobiwave.pipeline.tables.ecg import Provenance
from mobiwave.plots.content import MOST_TEMPLATES, Gallery, MeanBeat

_BEFORE_S, _AFTER_S = 0.32, 0.56
"""A template reaches from before the P wave to after the T wave."""
_QRS_REACH_S = 0.1
"""Beats are compared this far to either side of the QRS's centre."""
_SLACK_S = 0.02
"""Noise moves the centre of a QRS by up to this, so beats are also compared when shifted."""
_RATE_HZ = 250
_ALIKE = 0.85
"""The correlation above which two beats are of one morphology. Posture alone can cost 0.1."""
_MOST_KEPT = 4 * MOST_TEMPLATES
_MOST_LEADS = 12
_SHOWN_LEADS = "II", "V1", "V5"
_NAMES = {Flag.VENTRICULAR: "ventricular", Flag.PACED: "paced", Flag.ECTOPIC: "ectopic"}
"""A beat is named after the first of these flags that it has."""
_UNFLAGGED = "not ectopic"


@dataclass
class BeatSum:
    """The sum of some beats, as (leads, samples)."""

    name: str
    count: int
    total: Floats
    n_known: Floats
    """How many of the beats have each sample."""


class MorphologyTally:
    """Keeps a bounded number of sums. When there are too many, the smallest counts as rare."""

    def __init__(self, provenance: Provenance, time_scale: float) -> None:
        self._provenance = provenance
        self._fs = _RATE_HZ * time_scale
        self._sums: list[BeatSum] = []
        self._n_rare = 0
        self._n_unclear = 0

    def add(self, leads: CorrectedLeads, beats: Beats) -> None:
        """Take in the beats of a stretch."""
        is_clear = beats.flags & (Flag.NOISY | Flag.EDGE) == 0
        self._n_unclear += int(np.count_nonzero(~is_clear))
        windows = self._windows(leads, beats.qrs[is_clear])
        names = np.array([_name_of(flags) for flags in beats.flags[is_clear].tolist()])
        for name in np.unique(names).tolist():
            own = windows[names == name]
            self._sort_in(name, np.ones(len(own)), np.nan_to_num(own), np.isfinite(own) * 1.0)

    def extend(self, other: "MorphologyTally") -> None:
        self._n_rare += other._n_rare
        self._n_unclear += other._n_unclear
        for each in other._sums:
            self._sort_in(each.name, np.array([each.count]), each.total[None], each.n_known[None])

    def _windows(self, leads: CorrectedLeads, qrs_s: Floats) -> Floats:
        """(beats, leads, samples) around each QRS."""
        steps = np.arange(-round(_BEFORE_S * _RATE_HZ), round(_AFTER_S * _RATE_HZ))
        places = (qrs_s[:, None] + steps / self._fs) * self._provenance.fs - leads.offset
        grid = np.arange(leads.raw.shape[1])
        rows = [np.interp(places, grid, row, np.nan, np.nan) for row in leads.raw[:_MOST_LEADS]]
        return np.stack(rows, axis=1)

    def _sort_in(self, name: str, counts: Floats, totals: Floats, n_known: Floats) -> None:
        """Add each of `totals` to the sum that it is most like, or start a sum with it."""
        waiting = np.arange(len(counts))
        sums = [each for each in self._sums if each.name == name]
        while len(waiting):
            if sums:
                likeness = _likeness(totals[waiting], np.array([each.total for each in sums]))
                is_matched = likeness.max(axis=1) > _ALIKE
                for index, each in enumerate(sums):
                    own = waiting[is_matched & (likeness.argmax(axis=1) == index)]
                    if len(own):
                        each.count += int(counts[own].sum())
                        each.total = each.total + totals[own].sum(axis=0)
                        each.n_known = each.n_known + n_known[own].sum(axis=0)
                waiting = waiting[~is_matched]
            if len(waiting):
                first, waiting = waiting[0], waiting[1:]
                sums = [BeatSum(name, int(counts[first]), +totals[first], +n_known[first])]
                self._sums += sums
        self._sums.sort(key=lambda each: -each.count)
        self._n_rare += sum(each.count for each in self._sums[_MOST_KEPT:])
        del self._sums[_MOST_KEPT:]

    def gallery(self) -> Gallery | None:
        """The commonest morphologies. The commonest of each name is always among them."""
        if not self._sums:
            return None
        names = [each.name for each in self._sums]
        ranks = sorted(range(len(names)), key=lambda rank: names.index(names[rank]) != rank)
        shown = [self._sums[rank] for rank in sorted(ranks[:MOST_TEMPLATES])]
        n_hidden = sum(self._sums[rank].count for rank in ranks[MOST_TEMPLATES:])
        leads = self._shown_leads()
        with np.errstate(invalid="ignore"):
            templates = tuple(
                MeanBeat(name=each.name, count=each.count, leads=(each.total / each.n_known)[leads])
                for each in shown
            )
        return Gallery(
            labels=tuple(self._provenance.channels[lead] for lead in leads),
            units=tuple(self._provenance.units[lead] for lead in leads),
            fs=self._fs,
            templates=templates,
            n_rare=self._n_rare + n_hidden,
            n_unclear=self._n_unclear,
        )

    def _shown_leads(self) -> list[int]:
        """Three leads with data, and of a 12-lead ECG three that look from different sides."""
        labels = self._provenance.channels
        alive = np.flatnonzero(self._sums[0].n_known.any(axis=1)).tolist()
        alive.sort(key=lambda lead: standard_lead(labels[lead]) not in _SHOWN_LEADS)
        return sorted(alive[: len(_SHOWN_LEADS)])


def _name_of(flags: int) -> str:
    return next((name for flag, name in _NAMES.items() if flags & flag), _UNFLAGGED)


def _likeness(beats: Floats, templates: Floats) -> Floats:
    """(beats, templates): the correlation of their QRS complexes, at the best shift."""
    slack = round(_SLACK_S * _RATE_HZ)
    shapes = _qrs_shapes(beats, shift=0)
    shifted = [shapes @ _qrs_shapes(templates, shift).T for shift in range(-slack, slack + 1)]
    return np.asarray(np.max(shifted, axis=0))


def _qrs_shapes(windows: Floats, shift: int) -> Floats:
    """The QRS of all leads as one vector of length 1, for each window."""
    centre = round(_BEFORE_S * _RATE_HZ) + shift
    reach = round(_QRS_REACH_S * _RATE_HZ)
    qrs = windows[..., centre - reach : centre + reach + 1]
    shapes = (qrs - qrs.mean(axis=-1, keepdims=True)).reshape(len(windows), -1)
    return np.asarray(shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300))
