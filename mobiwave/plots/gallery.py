"""The template of each morphology on ruled paper, with its count."""

import numpy as np

from mobiwave.io.tables.cells import printable
from mobiwave.plots import paper, style
from mobiwave.plots.content import MOST_TEMPLATES, Gallery
from mobiwave.plots.sheet import LEFT_MM, RIGHT_MM, Section, Sheet

_TITLE_MM, _CAPTION_MM, _FOOT_MM = 7, 10, 10


def section(gallery: Gallery, time_scale: float) -> Section:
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
