"""ECG paper: its grid, its speed and gain, and the calibration pulse."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mobiwave.plots.content import Array, paper_seconds
from mobiwave.plots.sheet import LEFT_MM, RIGHT_MM, Sheet
from mobiwave.plots.style import BLACK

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


def speed_mm_per_s(time_scale: float) -> float:
    """25 mm/s, for a human heart."""
    return LINE_MM / paper_seconds(time_scale)


def extent(samples: Array) -> tuple[float, float]:
    """How far the samples reach above and below 0."""
    known = samples[np.isfinite(samples)]
    return float(known.max(initial=0)), float(-known.min(initial=0))


def gains_mm(leads: Sequence[Array], units: Sequence[str]) -> dict[str, float]:
    """The millimetres per unit, for each of the units."""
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
    """Whether this is one of the gains of an ECG machine."""
    return unit == "mV" and _STANDARD_MM_PER_MV / 4 <= gain_mm <= _STANDARD_MM_PER_MV


def scale_text(speed: float, gains: dict[str, float]) -> str:
    """Such as "25 mm/s, 10 mm/mV"."""
    parts = [f"{speed:g} mm/s"]
    for unit, gain in gains.items():
        if _is_standard(unit, gain):
            parts.append(f"{gain:g} mm/mV")
        else:
            parts.append(f"{PULSE_MM} mm = {PULSE_MM / gain:g} {unit}")
    return ", ".join(parts)


def whole_boxes(length_mm: float) -> int:
    """A length rounded up to the bold lines of the grid."""
    return BOX_MM * math.ceil(length_mm / BOX_MM)


def ruled_axes(sheet: Sheet, top: float, height_mm: int) -> Axes:
    """Ruled paper. Its coordinates are millimetres from the top left, so heights are negative."""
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
    """The calibration pulse: 1 mV at a machine's gains, and 10 mm otherwise."""
    height = gain_mm if _is_standard(unit, gain_mm) else PULSE_MM
    across = [1, 2.5, 2.5, 7.5, 7.5, 9]
    heights = level_mm + height * np.array([0, 0, 1, 1, 0, 0])
    axes.plot(across, heights, color=BLACK, linewidth=TRACE_WIDTH_PT, gid="pulse")
