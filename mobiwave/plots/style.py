"""What all figures share: colours, legends, the text of times, and a page in millimetres."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from mobiwave.io.tables.cells import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The palette of Okabe and Ito, which stays distinct with any kind of colour blindness.
GREEN, ORANGE, RED, PINK = "#009E73", "#E69F00", "#D55E00", "#CC79A7"
BLUE, SKY, BLACK = "#0072B2", "#56B4E9", "#000000"
GREY, DARK_GREY = "#8c8c8c", "#555555"
PALETTE = GREEN, ORANGE, RED, PINK, BLUE, SKY
WAVE_COLOURS = {"P": GREEN, "Q": ORANGE, "R": RED, "S": PINK, "T": BLUE, "QRS": RED}
EPISODE_COLOURS = {"unreadable": GREY, "disorganised": PINK, "pause": SKY, "ventricular_run": RED}
LOST_KINDS = "unreadable", "disorganised"
"""The episodes in which beats cannot be counted."""

MM_PER_INCH = 25.4
WIDTH_MM = 297
"""The width of every figure: that of A4 in landscape."""
LEFT_MM, RIGHT_MM = 18, 283
MARGIN_MM = 7


class Sheet:
    """A page laid out in millimetres, so that ECG paper prints to scale.

    Heights count downwards from `top_mm`, the top of the section that is being drawn.
    """

    def __init__(self, figure: Figure, height_mm: float) -> None:
        figure.set_size_inches(WIDTH_MM / MM_PER_INCH, height_mm / MM_PER_INCH)
        figure.set_layout_engine("none")
        self.top_mm: float = MARGIN_MM
        self._figure = figure
        self._height_mm = height_mm

    def axes(self, *, left: float, top: float, width: float, height: float) -> Axes:
        """Add axes in a rectangle."""
        x, y = self._fractions(left, top + height)
        return self._figure.add_axes((x, y, width / WIDTH_MM, height / self._height_mm))

    def text(self, left: float, baseline: float, text: str, **look: Any) -> None:
        """Write a line of text. `look` holds Matplotlib's text properties."""
        self._figure.text(*self._fractions(left, baseline), printable(text), **look)

    def _fractions(self, left: float, down: float) -> tuple[float, float]:
        return left / WIDTH_MM, 1 - (self.top_mm + down) / self._height_mm


class Section(NamedTuple):
    """A part of the page across its whole width."""

    height_mm: float
    draw: Callable[[Sheet], None]


def draw_sections(figure: Figure, sections: Sequence[Section]) -> None:
    """Draw sections one below another, on a page that is as tall as they are."""
    sheet = Sheet(figure, sum(section.height_mm for section in sections) + 2 * MARGIN_MM)
    for section in sections:
        section.draw(sheet)
        sheet.top_mm += section.height_mm


def colour_of(name: str, index: int) -> str:
    """Return the colour of an ECG wave's label, or else the next of the palette."""
    return WAVE_COLOURS.get(name, PALETTE[index % len(PALETTE)])


def legend_above(axes: Axes) -> None:
    """Add a legend of one line, at the right end of the title's line."""
    _, labels = axes.get_legend_handles_labels()
    if labels:
        axes.legend(
            ncols=len(labels),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
            borderpad=0.2,
            columnspacing=0.9,
            handlelength=1.2,
            handletextpad=0.4,
        )


def elapsed_text(seconds: float) -> str:
    """Format a time as `--start` takes it: 0:07.5 or 13:02:07.5."""
    minutes, tenths = divmod(round(10 * abs(seconds)), 600)
    hours, minutes = divmod(minutes, 60)
    larger = f"{hours}:{minutes:02}" if hours else f"{minutes}"
    return f"{'-' if seconds < 0 else ''}{larger}:{tenths / 10:04.1f}".removesuffix(".0")


def duration_text(seconds: float) -> str:
    """Format a duration in its two largest units: 3.2 s, 4 min 5 s or 7 h 30 min."""
    minutes, rest_s = divmod(round(seconds), 60)
    if not minutes:
        return f"{seconds:.2g} s"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {rest_s} s"


def moment_text(time_s: float, clock_s: float | None) -> str:
    """Say when something happened. `clock_s` is the time since midnight at the record's start."""
    elapsed = f"{elapsed_text(time_s)} into the record"
    if clock_s is None:
        return elapsed
    minutes, second = divmod(int(clock_s + time_s), 60)
    hours, minute = divmod(minutes, 60)
    return f"at {hours % 24:02}:{minute:02}:{second:02}, {elapsed}"
