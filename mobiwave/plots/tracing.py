"""The leads of an ECG on ruled paper, with the marks of their waves."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mobiwave.io.leads import STANDARD_LEADS, standard_lead
from mobiwave.io.tables.cells import printable
from mobiwave.plots import paper, style
from mobiwave.plots.content import Array, Tracing
from mobiwave.plots.sheet import LEFT_MM, RIGHT_MM, Section, Sheet
from mobiwave.plots.wording import elapsed_text

MOST_LEADS = 32
WAVES = "P", "QRS", "T"
_COLUMNS = 4
_RHYTHM_LEADS = "II", "V1", "V5"
"""The rhythm strip shows the first of these that has no flag."""
_LABEL_MM = 4
"""The room above a row's tallest wave, in which its leads are named."""
_FLAGS_MM = 5
_FOOT_MM = 12
_FLAG_LETTERS = {"ventricular": "V", "ectopic": "E", "paced": "P", "noisy": "?"}
"""A beat is marked with the letter of the first of these flags that it has."""


class LeadPart(NamedTuple):
    """Some samples of one lead, and where on the line the first of them lies."""

    lead: int
    samples: slice
    left_mm: float


class PaperRow(NamedTuple):
    parts: list[LeadPart]
    top_mm: int
    level_mm: int
    """Where 0 mV lies."""


def section(tracing: Tracing) -> Section:
    layout = PaperLayout(tracing)
    return Section(layout.height_mm + _FOOT_MM, lambda sheet: _draw(sheet, tracing, layout))


class PaperLayout:
    """Where each lead goes. A row is as tall as its waves, so that no two rows overlap."""

    def __init__(self, tracing: Tracing) -> None:
        self.speed = paper.speed_mm_per_s(tracing.time_scale)
        lines = _arrange(tracing, self.speed)
        shown = [part for line in lines for part in line]
        self.n_leads = len({part.lead for part in shown})
        self.gains = paper.gains_mm(
            [tracing.leads[part.lead, part.samples] for part in shown],
            [tracing.units[part.lead] for part in shown],
        )
        self.rows: list[PaperRow] = []
        top = 0
        for line in lines:
            extents = [paper.extent(self.heights_mm(tracing, part)) for part in line]
            above, below = np.max(extents, axis=0)
            level = top - paper.whole_boxes(max(above + _LABEL_MM, paper.PULSE_MM))
            self.rows.append(PaperRow(line, top_mm=top, level_mm=level))
            top = level - math.ceil(below) - 1
            top = -paper.whole_boxes(-top)
        self.height_mm = _FLAGS_MM - top

    def heights_mm(self, tracing: Tracing, part: LeadPart) -> Array:
        gain = self.gains[tracing.units[part.lead]]
        return np.asarray(gain * tracing.leads[part.lead, part.samples])


def _arrange(tracing: Tracing, speed: float) -> list[list[LeadPart]]:
    """Twelve leads stand in four columns above a rhythm strip. Any other lead has a line."""
    n_leads, n_samples = tracing.leads.shape
    column_mm = paper.LINE_MM / _COLUMNS
    per_column = round(column_mm / speed * tracing.fs)
    whole_line = slice(0, min(n_samples, round(paper.LINE_MM / speed * tracing.fs)))
    named = {standard_lead(tracing.labels[lead]): lead for lead in reversed(range(n_leads))}
    standard = [named[name] for name in STANDARD_LEADS if name in named]

    is_one_beat = n_samples <= per_column
    fills_the_line = n_samples >= (_COLUMNS - 0.4) * per_column
    if len(standard) < len(STANDARD_LEADS) or not (is_one_beat or fills_the_line):
        return [[LeadPart(lead, whole_line, 0)] for lead in range(min(n_leads, MOST_LEADS))]

    lines: list[list[LeadPart]] = [[], [], []]
    for place, lead in enumerate(standard):
        column, line = divmod(place, len(lines))
        first = 0 if is_one_beat else column * per_column
        samples = slice(first, min(first + per_column, n_samples))
        lines[line].append(LeadPart(lead, samples, column * column_mm))
    in_full = [lead for lead in range(n_leads) if lead not in standard]
    if not is_one_beat:
        # A quarter of a faulty lead may not show its fault.
        faulty = [lead for lead in standard if tracing.labels[lead] in tracing.lead_flags]
        sound = [named[name] for name in _RHYTHM_LEADS if named[name] not in faulty]
        in_full += faulty + sound[:1]
    return lines + [[LeadPart(lead, whole_line, 0)] for lead in in_full[-MOST_LEADS:]]


def _draw(sheet: Sheet, tracing: Tracing, layout: PaperLayout) -> None:
    axes = paper.ruled_axes(sheet, 0, layout.height_mm)
    for row in layout.rows:
        unit = tracing.units[row.parts[0].lead]
        paper.draw_pulse(axes, row.level_mm, unit, layout.gains[unit])
        for part in row.parts:
            _draw_part(axes, tracing, layout, row, part)
    letters = _draw_beat_flags(axes, tracing, layout)
    _draw_foot(sheet, tracing, layout, letters)


def _draw_part(
    axes: Axes, tracing: Tracing, layout: PaperLayout, row: PaperRow, part: LeadPart
) -> None:
    heights = row.level_mm + layout.heights_mm(tracing, part)
    elapsed_s = np.arange(len(heights)) / tracing.fs
    left = paper.LINE_START_MM + part.left_mm
    across = left + layout.speed * elapsed_s
    label = tracing.labels[part.lead]
    width = paper.TRACE_WIDTH_PT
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
    """Put a letter below each flagged beat. Returns the flags by their letters."""
    used = {}
    for qrs_s, flags in zip(tracing.qrs_s, tracing.beat_flags, strict=True):
        across = layout.speed * (qrs_s - tracing.start_s)
        flag = next((each for each in _FLAG_LETTERS if each in flags.split(";")), None)
        if not 0 <= across <= paper.LINE_MM:
            continue
        letter = _FLAG_LETTERS[flag] if flag else "·"
        place = paper.LINE_START_MM + across, 1.2 - layout.height_mm
        axes.text(*place, letter, ha="center", weight="bold")
        if flag:
            used[letter] = flag
    return used


def _draw_foot(
    sheet: Sheet, tracing: Tracing, layout: PaperLayout, letters: dict[str, str]
) -> None:
    """The scale and what is shown on the left, and the key on the right."""
    baseline = layout.height_mm + 4.5
    shown_s = min(tracing.duration_s, paper.LINE_MM / layout.speed)
    parts = [
        paper.scale_text(layout.speed, layout.gains),
        f"{shown_s:.3g} s from {elapsed_text(tracing.start_s)}",
        tracing.note,
    ]
    if layout.n_leads < len(tracing.labels):
        parts.append(f"{layout.n_leads} of {len(tracing.labels)} leads")
    sheet.text(LEFT_MM, baseline, "     ".join(filter(None, parts)), size=8.5)

    key = ", ".join(f"{letter} {flag}" for letter, flag in {"·": "beat", **letters}.items())
    right = RIGHT_MM
    if tracing.marks is not None:
        for wave in reversed(WAVES):
            colour = style.WAVE_COLOURS[wave]
            sheet.text(right, baseline, f"▬ {wave}", color=colour, size=8.5, ha="right")
            right -= 6 + 2 * len(wave)
    sheet.text(right, baseline, key, size=8.5, ha="right")
