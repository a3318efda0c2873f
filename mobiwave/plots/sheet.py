"""A page that is laid out in millimetres, so that ECG paper prints to scale."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.text import Text

from mobiwave.io.tables.cells import printable
from mobiwave.plots.style import PictureFigure

MM_PER_INCH = 25.4
PIXELS_PER_MM = 6
"""A whole number, so that the lines of the grid are evenly spaced in a PNG."""
WIDTH_MM = 297
"""That of A4 on its side."""
LEFT_MM, RIGHT_MM = 18, 283
MARGIN_MM = 7


class Sheet:
    """Heights count downwards from `top_mm`, the top of the section that is being drawn."""

    def __init__(self, height_mm: float) -> None:
        size = WIDTH_MM / MM_PER_INCH, height_mm / MM_PER_INCH
        self.figure = PictureFigure(figsize=size, dpi=PIXELS_PER_MM * MM_PER_INCH)
        self.figure.set_layout_engine("none")
        self.top_mm: float = MARGIN_MM
        self._height_mm = height_mm

    def axes(self, *, left: float, top: float, width: float, height: float) -> Axes:
        x, y = self._place(left, top + height)
        return self.figure.add_axes((x, y, width / WIDTH_MM, height / self._height_mm))

    def text(self, left: float, baseline: float, text: str, **look: Any) -> Text:
        return self.figure.text(*self._place(left, baseline), printable(text), **look)

    def _place(self, left: float, down: float) -> tuple[float, float]:
        return left / WIDTH_MM, 1 - (self.top_mm + down) / self._height_mm


class Section(NamedTuple):
    """A part of the page across its whole width."""

    height_mm: float
    draw: Callable[[Sheet], None]


def page_of(sections: Sequence[Section]) -> PictureFigure:
    """A page that is as tall as its sections."""
    sheet = Sheet(sum(section.height_mm for section in sections) + 2 * MARGIN_MM)
    for section in sections:
        section.draw(sheet)
        sheet.top_mm += section.height_mm
    return sheet.figure
