"""ECG paper: its grid, speed, gain and calibration pulse, and the leads traced on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import WAVES
from mobiwave.io.leads import STANDARD_LEADS, standard_lead
from mobiwave.io.tables.cells import printable
from mobiwave.plots import style
from mobiwave.plots.style import BLACK, LEFT_MM, RIGHT_MM, Section, Sheet, elapsed_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH_MM = RIGHT_MM - LEFT_MM
LINE_MM = 250
"""A line of tracing. Its calibration pulse stands to the left of it."""
LINE_START_MM = 10
BOX_MM = 5
PULSE_MM = 10
TRACE_WIDTH_PT = 0.7

_STANDARD_MM_PER_MV = 10.0
_TALLEST_MM = 70
"""A machine halves its gain for complexes that would be taller than this."""
_SMALLEST_MM = 2
"""If no lead would be taller than this, the standard gain shows nothing."""
_UNCALIBRATED_MM = 25
"""Without a standard gain, the tallest lead is at most so tall."""
_FINE_LINES, _BOLD_LINES = "#fae1e1", "#efb0b0"

MOST_LEADS = 32
_COLUMNS = 4
_RHYTHM_LEADS = "II", "V1", "V5"
"""The rhythm strip shows the first of these that has no flag."""
_LABEL_MM = 4
"""The room above a row's tallest wave, in which its leads are named."""
_FLAGS_MM = 5
_TITLE_MM, _FOOT_MM = 7, 12
_FLAG_LETTERS = {"ventricular": "V", "atrial": "A", "ectopic": "E", "paced": "P", "noisy": "?"}
"""A beat is marked with the letter of the first of these flags that it has."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracing:
    """Some seconds of an ECG, for a sheet of ECG paper."""

    labels: tuple[str, ...]
    units: tuple[str, ...]
    start_s: float
    fs: float
    leads: NDArray[np.floating]
    """(leads, samples)."""
    qrs_s: Floats
    beat_flags: tuple[str, ...]
    """For each beat, its flags separated by `;`."""
    marks: Floats | None = None
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    time_scale: float = 1.0
    """How many times as fast as a human's the heart runs. The paper keeps up with it."""
    lead_flags: Mapping[str, str] = field(default_factory=dict)
    """What is wrong with a lead, by its label."""
    note: str = ""
    title: str = ""
    episodes: tuple[tuple[float, float, str], ...] = ()
    """The start, the stop and the kind of each."""

    @property
    def stop_s(self) -> float:
        """The time after the last sample."""
        return float(self.start_s + self.leads.shape[1] / self.fs)

    def between(self, start_s: float, stop_s: float) -> Tracing:
        """Keep the samples between two times within the tracing."""
        first, stop = (round((time_s - self.start_s) * self.fs) for time_s in (start_s, stop_s))
        start_s = self.start_s + first / self.fs
        return replace(self, start_s=start_s, leads=self.leads[:, first : max(stop, first + 1)])

    def of_leads(self, leads: list[int]) -> Tracing:
        """Keep the leads with these indices, in this order."""
        return replace(
            self,
            labels=tuple(self.labels[lead] for lead in leads),
            units=tuple(self.units[lead] for lead in leads),
            leads=self.leads[leads],
            marks=None if self.marks is None else self.marks[:, leads],
        )

    def section(self) -> Section:
        """Lay out the paper with its leads, and the line that states its scale."""
        layout = PaperLayout(self)
        height_mm = layout.top_mm + layout.height_mm + _FOOT_MM
        return Section(height_mm, lambda sheet: _draw(sheet, self, layout))


def paper_seconds(time_scale: float) -> float:
    """Return the span of a line of ECG paper: 10 s, halved whenever the heart is twice as fast."""
    return 10 / 2.0 ** round(math.log2(time_scale))


def speed_mm_per_s(time_scale: float) -> float:
    """Return the speed of the paper: 25 mm/s for a human heart."""
    return LINE_MM / paper_seconds(time_scale)


def extent(samples: ArrayLike) -> tuple[float, float]:
    """Return how far the samples reach above and below 0."""
    known = np.extract(np.isfinite(samples), samples)
    return float(known.max(initial=0)), float(-known.min(initial=0))


def gains_mm(leads: Sequence[ArrayLike], units: Sequence[str]) -> dict[str, float]:
    """Choose the millimetres per unit, for each of the units."""
    spans: dict[str, float] = {}
    for lead, unit in zip(leads, units, strict=True):
        spans[unit] = max(spans.get(unit, 0), sum(extent(lead)))
    return {unit: _gain_mm(span, unit) for unit, span in spans.items()}


def _gain_mm(span: float, unit: str) -> float:
    if span == 0:
        return _STANDARD_MM_PER_MV
    if unit == "mV" and span * _STANDARD_MM_PER_MV >= _SMALLEST_MM:
        for gain in (_STANDARD_MM_PER_MV, _STANDARD_MM_PER_MV / 2, _STANDARD_MM_PER_MV / 4):
            if span * gain <= _TALLEST_MM:
                return gain
    least_pulse = span * PULSE_MM / _UNCALIBRATED_MM
    decade = 10.0 ** math.floor(math.log10(least_pulse))
    pulse = next(step * decade for step in (1, 2, 5, 10) if step * decade >= least_pulse)
    return PULSE_MM / pulse


def _is_standard(unit: str, gain_mm: float) -> bool:
    """Return whether this is one of the gains of an ECG machine."""
    return unit == "mV" and _STANDARD_MM_PER_MV / 4 <= gain_mm <= _STANDARD_MM_PER_MV


def scale_text(speed: float, gains: dict[str, float]) -> str:
    """State the scale, such as "25 mm/s, 10 mm/mV"."""
    parts = [f"{speed:g} mm/s"]
    for unit, gain in gains.items():
        if _is_standard(unit, gain):
            parts.append(f"{gain:g} mm/mV")
        else:
            parts.append(f"{PULSE_MM} mm = {PULSE_MM / gain:g} {unit}")
    return ", ".join(parts)


def whole_boxes(length_mm: float) -> int:
    """Round a length up to the bold lines of the grid."""
    return BOX_MM * math.ceil(length_mm / BOX_MM)


def ruled_axes(sheet: Sheet, top: float, height_mm: int) -> Axes:
    """Add ruled paper, in millimetres from its top left corner: heights are negative."""
    axes = sheet.axes(left=LEFT_MM, top=top, width=WIDTH_MM, height=height_mm)
    axes.set(xlim=(0, WIDTH_MM), ylim=(-height_mm, 0))
    axes.set_axis_off()
    for step, colour, width in ((1, _FINE_LINES, 0.4), (BOX_MM, _BOLD_LINES, 0.55)):
        across = np.arange(0, WIDTH_MM + 1, step)
        down = -np.arange(0, height_mm + 1, step)
        axes.vlines(across, -height_mm, 0, colour, linewidth=width, zorder=0, clip_on=False)
        axes.hlines(down, 0, WIDTH_MM, colour, linewidth=width, zorder=0, clip_on=False)
    return axes


def draw_pulse(axes: Axes, level_mm: float, unit: str, gain_mm: float) -> None:
    """Draw the calibration pulse: 1 mV at a machine's gains, and 10 mm otherwise."""
    height = gain_mm if _is_standard(unit, gain_mm) else PULSE_MM
    across = [1, 2.5, 2.5, 7.5, 7.5, 9]
    heights = level_mm + height * np.array([0, 0, 1, 1, 0, 0])
    axes.plot(across, heights, color=BLACK, linewidth=TRACE_WIDTH_PT, gid="pulse")


class LeadPart(NamedTuple):
    """Some samples of one lead, and where on the line the first of them lies."""

    lead: int
    samples: slice
    left_mm: float


class PaperRow(NamedTuple):
    """The leads that share a line of the paper."""

    parts: list[LeadPart]
    top_mm: int
    level_mm: int
    """Where 0 mV lies."""


class PaperLayout:
    """Where each lead goes. A row is as tall as its waves, so that no two rows overlap."""

    def __init__(self, tracing: Tracing) -> None:
        self.speed = speed_mm_per_s(tracing.time_scale)
        lines = _arrange(tracing, self.speed)
        shown = [part for line in lines for part in line]
        self.n_leads = len({part.lead for part in shown})
        self.gains = gains_mm(
            [tracing.leads[part.lead, part.samples] for part in shown],
            [tracing.units[part.lead] for part in shown],
        )
        self.rows: list[PaperRow] = []
        top = 0
        for line in lines:
            extents = [extent(self.heights_mm(tracing, part)) for part in line]
            above, below = np.max(extents, axis=0)
            level = top - whole_boxes(max(above + _LABEL_MM, PULSE_MM))
            self.rows.append(PaperRow(line, top_mm=top, level_mm=level))
            top = level - math.ceil(below) - 1
            top = -whole_boxes(-top)
        self.top_mm = _TITLE_MM if tracing.title else 0
        self.height_mm = _FLAGS_MM - top

    def heights_mm(self, tracing: Tracing, part: LeadPart) -> Floats:
        """Scale samples to millimetres above their baseline."""
        gain = self.gains[tracing.units[part.lead]]
        return np.asarray(gain * tracing.leads[part.lead, part.samples])


def _arrange(tracing: Tracing, speed: float) -> list[list[LeadPart]]:
    """Put twelve leads in four columns above a rhythm strip, and any other lead on a line."""
    n_leads, n_samples = tracing.leads.shape
    column_mm = LINE_MM / _COLUMNS
    per_column = round(column_mm / speed * tracing.fs)
    whole_line = slice(0, min(n_samples, round(LINE_MM / speed * tracing.fs)))
    named = {standard_lead(tracing.labels[lead]): lead for lead in reversed(range(n_leads))}
    standard = [named[name] for name in STANDARD_LEADS if name in named]

    is_one_beat = n_samples <= per_column
    fills_the_line = n_samples >= (_COLUMNS - 0.4) * per_column
    if len(standard) < len(STANDARD_LEADS) or not (is_one_beat or fills_the_line):
        return [[LeadPart(lead, whole_line, 0)] for lead in range(min(n_leads, MOST_LEADS))]

    lines: list[list[LeadPart]] = [[], [], []]
    for index, lead in enumerate(standard):
        column, line = divmod(index, len(lines))
        first = 0 if is_one_beat else column * per_column
        samples = slice(first, min(first + per_column, n_samples))
        lines[line].append(LeadPart(lead, samples, column * column_mm))
    in_full = [lead for lead in range(n_leads) if lead not in standard]
    if not is_one_beat:
        # A quarter of a faulty lead may not show its fault.
        faulty = [lead for lead in standard if tracing.labels[lead] in tracing.lead_flags]
        unflagged = [named[name] for name in _RHYTHM_LEADS if named[name] not in faulty]
        in_full += faulty + unflagged[:1]
    return lines + [[LeadPart(lead, whole_line, 0)] for lead in in_full[-MOST_LEADS:]]


def _draw(sheet: Sheet, tracing: Tracing, layout: PaperLayout) -> None:
    axes = ruled_axes(sheet, layout.top_mm, layout.height_mm)
    sheet.text(LEFT_MM, layout.top_mm - 2, tracing.title, size=10)
    _draw_episodes(axes, tracing, layout)
    for row in layout.rows:
        unit = tracing.units[row.parts[0].lead]
        draw_pulse(axes, row.level_mm, unit, layout.gains[unit])
        for part in row.parts:
            _draw_part(axes, tracing, layout, row, part)
    letters = _draw_beat_flags(axes, tracing, layout)
    _draw_foot(sheet, tracing, layout, letters)


def _draw_episodes(axes: Axes, tracing: Tracing, layout: PaperLayout) -> None:
    """Shade each episode, and name it at the top."""
    for *span_s, kind in tracing.episodes:
        shown_s = np.clip(span_s, tracing.start_s, tracing.stop_s) - tracing.start_s
        left, right = LINE_START_MM + layout.speed * shown_s
        if left < right:
            colour = style.EPISODE_COLOURS.get(kind, style.GREY)
            axes.axvspan(left, right, color=colour, alpha=0.18, linewidth=0, gid="episode")
            name = printable(kind.replace("_", " "))
            axes.text((left + right) / 2, -0.8, name, ha="center", va="top", style="italic")


def _draw_part(
    axes: Axes, tracing: Tracing, layout: PaperLayout, row: PaperRow, part: LeadPart
) -> None:
    heights = row.level_mm + layout.heights_mm(tracing, part)
    elapsed_s = np.arange(len(heights)) / tracing.fs
    left = LINE_START_MM + part.left_mm
    across = left + layout.speed * elapsed_s
    label = tracing.labels[part.lead]
    width = TRACE_WIDTH_PT
    axes.plot(across, heights, color=style.BLACK, linewidth=width, zorder=3, gid="lead")
    if part.left_mm:
        axes.vlines(left, row.level_mm - 3, row.level_mm + 3, style.DARK_GREY, linewidth=width)

    name, colour = standard_lead(label) or label, style.BLACK
    if label in tracing.lead_flags:
        name, colour = f"{name}  ({tracing.lead_flags[label]})", style.RED
    axes.text(left + 1, row.top_mm - 0.8, printable(name), va="top", weight="bold", color=colour)

    if tracing.marks is None:
        return
    times = tracing.start_s + part.samples.start / tracing.fs + elapsed_s
    for index, wave in enumerate(WAVES):
        onsets, _, offsets = tracing.marks[:, part.lead, index].T
        inside = ((times >= onsets[:, None]) & (times <= offsets[:, None])).any(axis=0)
        axes.plot(
            across,
            np.where(inside, heights, np.nan),
            color=style.WAVE_COLOURS[wave],
            alpha=0.4,
            linewidth=2.8,
            solid_capstyle="butt",
        )


def _draw_beat_flags(axes: Axes, tracing: Tracing, layout: PaperLayout) -> dict[str, str]:
    """Put a dot or a letter below each beat. Return what each of those means."""
    used = {}
    for qrs_s, flags in zip(tracing.qrs_s, tracing.beat_flags, strict=True):
        if not tracing.start_s <= qrs_s <= tracing.stop_s:
            continue
        across = layout.speed * (qrs_s - tracing.start_s)
        flag = next((each for each in _FLAG_LETTERS if each in flags.split(";")), None)
        letter = _FLAG_LETTERS[flag] if flag else "·"
        position = LINE_START_MM + across, 1.2 - layout.height_mm
        axes.text(*position, letter, ha="center", weight="bold")
        used[letter] = flag or "beat"
    return used


def _draw_foot(
    sheet: Sheet, tracing: Tracing, layout: PaperLayout, letters: dict[str, str]
) -> None:
    """Write the scale and what is shown on the left, and the key on the right."""
    baseline = layout.top_mm + layout.height_mm + 4.5
    shown_s = min(tracing.leads.shape[1] / tracing.fs, LINE_MM / layout.speed)
    parts = [
        scale_text(layout.speed, layout.gains),
        f"{shown_s:.3g} s from {elapsed_text(tracing.start_s)}",
        tracing.note,
    ]
    if layout.n_leads < len(tracing.labels):
        parts.append(f"{layout.n_leads} of {len(tracing.labels)} leads")
    sheet.text(LEFT_MM, baseline, "     ".join(filter(None, parts)), size=8.5)

    key = ", ".join(f"{letter} {flag}" for letter, flag in letters.items())
    right = RIGHT_MM
    if tracing.marks is not None:
        for wave in reversed(WAVES):
            colour = style.WAVE_COLOURS[wave]
            sheet.text(right, baseline, f"▬ {wave}", color=colour, size=8.5, ha="right")
            right -= 6 + 2 * len(wave)
    sheet.text(right, baseline, key, size=8.5, ha="right")
