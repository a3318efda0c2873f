"""The mean beat of each morphology of a long record, on ECG paper, with its count.

The analysis clusters the beats of each block. Here each cluster is linked to the most similar
one of the blocks before it. Beats of different types are kept apart, so that a mean has one name.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.ecg.morphology import SAME_MORPHOLOGY
from mobiwave.io.tables.cells import printable
from mobiwave.plots import paper, strips, style
from mobiwave.plots.beat import EnlargedBeat
from mobiwave.plots.style import LEFT_MM, RIGHT_MM, Section, Sheet

MOST_TEMPLATES = 10
"""So many beats fit on a line of ECG paper."""
_BEFORE_S, _AFTER_S = 0.32, 0.56
"""A template reaches from before the P wave to after the T wave."""
_HALF_QRS_S = 0.1
"""Templates are compared this far to either side of the centre of the QRS."""
_LARGEST_SHIFT_S = 0.02
"""Noise moves the centre of a QRS by up to this, so templates are also compared when shifted."""
_RATE_HZ = 250
_MOST_KEPT = 4 * MOST_TEMPLATES
_MOST_LEADS = 12
_NAMES = {
    Flag.VENTRICULAR: "ventricular",
    Flag.PACED: "paced",
    Flag.ATRIAL: "atrial",
    Flag.ECTOPIC: "ectopic",
}
"""A beat is named after the first of these flags that it has."""
_UNFLAGGED = "not ectopic"
_TITLE_MM, _CAPTION_MM, _FOOT_MM = 7, 10, 10


@dataclass(frozen=True, kw_only=True, eq=False)
class MeanBeat:
    """The template of one morphology."""

    name: str
    count: int
    leads: Floats
    """(leads, samples)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Gallery:
    """The templates of a long record, the commonest first."""

    labels: tuple[str, ...]
    units: tuple[str, ...]
    fs: float
    templates: tuple[MeanBeat, ...]
    n_rare: int
    """Beats of morphologies that are too rare to be shown."""
    n_unclear: int
    """Beats that are noisy or cut off, and so have no morphology."""


@dataclass
class BeatSum:
    """The sum of some beats, as (leads, samples)."""

    name: str
    count: int
    total: Floats
    n_known: Ints
    """How many of the beats have each sample."""
    example: EnlargedBeat | None = None
    n_behind_example: int = 0
    """The example is the typical one of this many beats, the most that one block had."""


class MorphologyTally:
    """A bounded number of sums. When there are too many, the smallest counts as rare."""

    def __init__(self, time_scale: float) -> None:
        self._fs = _RATE_HZ * time_scale
        self._sums: list[BeatSum] = []
        self._n_rare = 0
        self._n_unclear = 0

    def add(
        self,
        x: Floats,
        fs: float,
        qrs_s: Floats,
        flags: Ints,
        morphology: Ints,
        typical_of: Callable[[list[int]], EnlargedBeat | None],
    ) -> None:
        """Take in the beats of a block `x`, with times that count from its first sample.

        `typical_of` chooses an example among the beats with some indices.
        """
        is_clear = flags & (Flag.NOISY | Flag.EDGE) == 0
        self._n_unclear += int(np.count_nonzero(~is_clear))
        steps = np.arange(-round(_BEFORE_S * _RATE_HZ), round(_AFTER_S * _RATE_HZ))
        indices = (qrs_s[:, None] + steps / self._fs) * fs
        grid = np.arange(x.shape[1])
        windows = np.array([np.interp(indices, grid, y, np.nan, np.nan) for y in x[:_MOST_LEADS]])
        groups = defaultdict(list)
        for beat in np.flatnonzero(is_clear).tolist():
            groups[morphology[beat], _name_of(flags[beat])].append(beat)
        for (_, name), beats in groups.items():
            own = windows[:, beats]
            new = BeatSum(name, len(beats), np.nansum(own, 1), np.isfinite(own).sum(1))
            kept = self._link(new)
            if len(beats) > kept.n_behind_example:
                kept.example, kept.n_behind_example = typical_of(beats), len(beats)

    def extend(self, other: MorphologyTally) -> None:
        """Take in the tally of another chunk."""
        self._n_rare += other._n_rare
        self._n_unclear += other._n_unclear
        for each in other._sums:
            kept = self._link(each)
            if each.n_behind_example > kept.n_behind_example:
                kept.example, kept.n_behind_example = each.example, each.n_behind_example

    def typical_beat(self) -> EnlargedBeat | None:
        """Return a beat of the commonest morphology."""
        example = self._sums[0].example if self._sums else None
        return example and replace(example, title=f"{example.title} of the commonest shape")

    def _link(self, new: BeatSum) -> BeatSum:
        """Add beats to the sum that they correlate with best, or start one. Return that sum."""
        sums = [each for each in self._sums if each.name == new.name]
        scores = _correlations(new.total, [each.total for each in sums]) if sums else np.zeros(1)
        best = new
        if scores.max() > SAME_MORPHOLOGY:
            best = sums[scores.argmax()]
            best.count += new.count
            best.total = best.total + new.total
            best.n_known = best.n_known + new.n_known
        else:
            self._sums.append(new)
        self._sums.sort(key=lambda each: -each.count)
        if len(self._sums) > _MOST_KEPT:
            self._n_rare += self._sums.pop().count
        return best

    def gallery(self, labels: Sequence[str], units: Sequence[str]) -> Gallery | None:
        """Average the commonest morphologies, among them the commonest of each name."""
        if not self._sums:
            return None
        names = [each.name for each in self._sums]
        ranks = sorted(range(len(names)), key=lambda rank: names.index(names[rank]) != rank)
        shown = [self._sums[rank] for rank in sorted(ranks[:MOST_TEMPLATES])]
        n_hidden = sum(self._sums[rank].count for rank in ranks[MOST_TEMPLATES:])
        with_data = np.flatnonzero(self._sums[0].n_known.any(axis=1)).tolist()
        leads = strips.telling_leads(labels, with_data)
        with np.errstate(invalid="ignore"):
            templates = tuple(
                MeanBeat(name=each.name, count=each.count, leads=(each.total / each.n_known)[leads])
                for each in shown
            )
        return Gallery(
            labels=tuple(labels[lead] for lead in leads),
            units=tuple(units[lead] for lead in leads),
            fs=self._fs,
            templates=templates,
            n_rare=self._n_rare + n_hidden,
            n_unclear=self._n_unclear,
        )


def _name_of(flags: int) -> str:
    return next((name for flag, name in _NAMES.items() if flags & flag), _UNFLAGGED)


def _correlations(beat: Floats, templates: list[Floats]) -> Floats:
    """Correlate the QRS of a beat with that of each template, at the best shift."""
    reach = round(_LARGEST_SHIFT_S * _RATE_HZ)
    shifted = np.array([np.roll(beat, shift, axis=1) for shift in range(-reach, reach + 1)])
    return np.asarray((_qrs_shapes(shifted) @ _qrs_shapes(np.array(templates)).T).max(axis=0))


def _qrs_shapes(windows: Floats) -> Floats:
    """Return the QRS of all leads as one vector of length 1, for each window."""
    centre, half = round(_BEFORE_S * _RATE_HZ), round(_HALF_QRS_S * _RATE_HZ)
    qrs = windows[..., centre - half : centre + half + 1]
    shapes = (qrs - qrs.mean(axis=-1, keepdims=True)).reshape(len(windows), -1)
    return np.asarray(shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300))


def section(gallery: Gallery, time_scale: float) -> Section:
    """Lay out the templates side by side, with a row for each lead."""
    speed = paper.speed_mm_per_s(time_scale)
    leads = [
        np.concatenate([template.leads[lead] for template in gallery.templates])
        for lead in range(len(gallery.labels))
    ]
    gains = paper.gains_mm(leads, gallery.units)
    levels_mm = []
    height_mm = _CAPTION_MM
    for lead, unit in zip(leads, gallery.units, strict=True):
        above, below = paper.extent(gains[unit] * lead)
        height_mm += paper.whole_boxes(max(above, paper.PULSE_MM))
        levels_mm.append(-height_mm)
        height_mm += paper.whole_boxes(below + 1)

    def draw(sheet: Sheet) -> None:
        sheet.text(LEFT_MM, _TITLE_MM - 2, "The mean beat of each morphology", size=10)
        axes = paper.ruled_axes(sheet, _TITLE_MM, height_mm)
        for label, unit, level in zip(gallery.labels, gallery.units, levels_mm, strict=True):
            paper.draw_pulse(axes, level, unit, gains[unit])
            axes.text(-1, level, printable(label[:8]), ha="right", weight="bold", size=8)
        for index, template in enumerate(gallery.templates):
            left = paper.LINE_START_MM + index * paper.LINE_MM / MOST_TEMPLATES + 1
            across = left + speed * np.arange(template.leads.shape[1]) / gallery.fs
            axes.text(left, -4, f"{template.count:,}", weight="bold")
            axes.text(left, -8, template.name, size=8)
            for lead, unit, level in zip(template.leads, gallery.units, levels_mm, strict=True):
                heights = level + gains[unit] * lead
                axes.plot(across, heights, color=style.BLACK, linewidth=paper.TRACE_WIDTH_PT)
        baseline = _TITLE_MM + height_mm + 4.5
        sheet.text(LEFT_MM, baseline, paper.scale_text(speed, gains), size=8.5)
        rest = f"{gallery.n_rare:,} beats of rarer shapes, {gallery.n_unclear:,} noisy or cut off"
        sheet.text(RIGHT_MM, baseline, f"Not shown: {rest}", size=8.5, ha="right")

    return Section(_TITLE_MM + height_mm + _FOOT_MM, draw)
