"""One beat enlarged, with its onsets and offsets, beside its five waves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from mobiwave.io.tables.cells import printable
from mobiwave.plots import style
from mobiwave.plots.content import EnlargedBeat
from mobiwave.plots.sheet import LEFT_MM, RIGHT_MM, Section, Sheet
from mobiwave.plots.tracing import WAVES

_TITLE_MM, _AXES_MM, _FOOT_MM = 5, 52, 9
_GAP_MM = 18
_RULER_SHARE = 0.17
"""Of the height of the axes, below the beat, for the lines of the intervals."""


def section(beat: EnlargedBeat) -> Section:
    return Section(_TITLE_MM + _AXES_MM + _FOOT_MM, lambda sheet: _draw(sheet, beat))


def _draw(sheet: Sheet, beat: EnlargedBeat) -> None:
    width = (RIGHT_MM - LEFT_MM - _GAP_MM) / 2
    marked = sheet.axes(left=LEFT_MM, top=_TITLE_MM, width=width, height=_AXES_MM)
    waves = sheet.axes(left=RIGHT_MM - width, top=_TITLE_MM, width=width, height=_AXES_MM)
    fit = beat.fit

    marked.plot(fit.times, fit.samples, color=style.GREY, linewidth=1.8, label="signal")
    marked.plot(fit.curve_times, fit.curve, color=style.BLACK, linewidth=0.8, label="fit")
    r2 = 1 - np.nanmean(fit.residual**2) / np.nanvar(fit.samples)
    marked.set_title(printable(f"{beat.title}, lead {fit.label}: R² {r2:.3f}"))
    _draw_marks(marked, beat)

    waves.plot(fit.times, fit.residual, color=style.GREY, linewidth=0.5, label="residual")
    style.plot_components(waves, fit)
    waves.set_title("Its waves")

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
    halo = [withStroke(linewidth=2.5, foreground="white")]
    place = (start_s + stop_s) / 2, height + 0.015
    axes.text(*place, text, ha="center", size=7.5, transform=scale, path_effects=halo)
