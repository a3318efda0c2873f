"""One beat enlarged, with its onsets and offsets, beside its five waves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import LABELS, UNTRUSTED, WAVES, Beats, Flag
from mobiwave.core.models import FmmFit
from mobiwave.io.leads import standard_lead
from mobiwave.io.tables.cells import printable
from mobiwave.plots import style
from mobiwave.plots.fit import ChannelFit, PhaseScale, channel_fit
from mobiwave.plots.style import LEFT_MM, RIGHT_MM, Section, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE_MM, _AXES_MM, _FOOT_MM = 5, 52, 9
_GAP_MM = 18
_RULER_SHARE = 0.17
"""The share of the axes' height, below the beat, in which the intervals are drawn."""


@dataclass(frozen=True, kw_only=True, eq=False)
class EnlargedBeat:
    """One lead of one beat."""

    title: str
    fit: ChannelFit
    marks: Floats
    """(3, 3): onset, peak and offset of P, QRS and T."""


def typical_beat(
    delineated: DelineatedBlock,
    beats: Beats,
    labels: Sequence[str],
    units: Sequence[str],
    fs: float,
    zero_s: float,
    among: Sequence[int] | None = None,
) -> EnlargedBeat | None:
    """Choose the good beat with the median R², of all or `among` some, in lead II if possible."""
    fitted = np.flatnonzero(np.isfinite(beats.r2))
    if among is not None:
        fitted = np.intersect1d(fitted, among)
    if not len(fitted):
        return None
    good = fitted[beats.flags[fitted] & UNTRUSTED == 0]
    candidates = good if len(good) else fitted
    beat = candidates[np.argsort(beats.r2[candidates])[len(candidates) // 2]]
    usable = np.flatnonzero(np.isfinite(beats.M[beat])).tolist()
    second = (lead for lead in usable if standard_lead(labels[lead]) == "II")
    lead = next(second, usable[0])

    present = np.isfinite(beats.A[beat, lead])
    has_own_poles = beats.alpha.shape[1] > 1
    poles = lead if has_own_poles else 0
    model = FmmFit(
        M=beats.M[beat, lead],
        A=beats.A[beat, lead, present],
        alpha=beats.alpha[beat, poles, present],
        beta=beats.beta[beat, lead, present],
        omega=beats.omega[beat, poles, present],
    )
    start, size = int(beats.start[beat]), int(beats.size[beat])
    first = start - delineated.leads.offset
    fit = channel_fit(
        model,
        label=labels[lead],
        unit=units[lead],
        names=np.array(LABELS)[present].tolist(),
        samples=delineated.leads.raw[lead, first : first + size].copy(),
        phases=mobius.sample_phases(size),
        scale=PhaseScale(zero=zero_s + start / fs, period=size / fs),
    )
    title = "A typical beat" if len(good) else "A flagged beat"
    if beats.flags[beat] & Flag.MEDIAN:
        title = "The median beat"
    return EnlargedBeat(title=title, fit=fit, marks=zero_s + beats.marks[beat, lead])


def section(beat: EnlargedBeat) -> Section:
    """Lay out the marked beat on the left, and its waves on the right."""
    return Section(_TITLE_MM + _AXES_MM + _FOOT_MM, lambda sheet: _draw(sheet, beat))


def _draw(sheet: Sheet, beat: EnlargedBeat) -> None:
    width = (RIGHT_MM - LEFT_MM - _GAP_MM) / 2
    marked = sheet.axes(left=LEFT_MM, top=_TITLE_MM, width=width, height=_AXES_MM)
    waves = sheet.axes(left=RIGHT_MM - width, top=_TITLE_MM, width=width, height=_AXES_MM)
    fit = beat.fit

    marked.plot(fit.times, fit.samples, color=style.GREY, linewidth=1.8, label="signal")
    marked.plot(fit.curve_times, fit.curve, color=style.BLACK, linewidth=0.8, label="fit")
    r2 = 1 - np.nanmean(fit.residual**2) / np.nanvar(fit.samples)
    marked.set_title(printable(f"{beat.title}, lead {fit.label}"))
    _draw_marks(marked, beat)

    waves.plot(fit.times, fit.residual, color=style.GREY, linewidth=0.5, label="residual")
    fit.draw_components(waves)
    waves.set_title(f"Its waves: R² {r2:.3f}")

    times = np.append(fit.times, beat.marks)  # at a fast rate, T may end after the beat's window
    for axes in (marked, waves):
        axes.set_xlim(np.nanmin(times), np.nanmax(times))
        axes.set(xlabel="Time (s)", ylabel=printable(fit.unit))
        style.legend_above(axes)


def _draw_marks(axes: Axes, beat: EnlargedBeat) -> None:
    """Shade each wave from onset to offset, and measure this lead's intervals below."""
    low, high = axes.get_ylim()
    axes.set_ylim(low - (high - low) * _RULER_SHARE / (1 - _RULER_SHARE), high)
    for wave, (onset, peak, offset) in zip(WAVES, beat.marks, strict=True):
        if np.isnan(onset + offset):
            continue
        colour = style.WAVE_COLOURS[wave]
        axes.axvspan(onset, offset, color=colour, alpha=0.1, linewidth=0)
        for time in (onset, offset):
            axes.axvline(time, color=colour, linewidth=0.6)
        height = np.interp(peak, beat.fit.times, beat.fit.samples)
        axes.plot(peak, height, "o", color=colour, markersize=3.5)

    (p_onset, _, _), (qrs_onset, _, qrs_offset), (_, _, t_offset) = beat.marks
    _draw_interval(axes, "PR", p_onset, qrs_onset, height=0.11)
    _draw_interval(axes, "QRS", qrs_onset, qrs_offset, height=0.11)
    _draw_interval(axes, "QT", qrs_onset, t_offset, height=0.025)


def _draw_interval(axes: Axes, name: str, start_s: float, stop_s: float, height: float) -> None:
    if np.isnan(start_s + stop_s):
        return
    scale = axes.get_xaxis_transform()
    line = [start_s, stop_s], [height, height]
    axes.plot(*line, "|-", color=style.BLACK, linewidth=0.7, markersize=4, transform=scale)
    text = f"{name} {1000 * (stop_s - start_s):.0f}"
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}
    position = (start_s + stop_s) / 2, height + 0.015
    axes.text(*position, text, ha="center", size=7.5, transform=scale, bbox=backing)
