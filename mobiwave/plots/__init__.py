"""Plots of ECGs and of fits.

A picture is the data of one figure, with a method that draws it. Each module holds a part of a
figure: its data, how that is gathered, and its drawing. Matplotlib is imported only to draw.
"""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from mobiwave.errors import SettingsError
from mobiwave.io.writing import replacing

if TYPE_CHECKING:
    from mobiwave.plots.canvas import PictureFigure


class Picture(Protocol):
    """The data of one figure."""

    def draw(self, figure: "PictureFigure") -> None:
        """Set the size of an empty figure, and fill it."""


def can_draw() -> bool:
    """Return whether Matplotlib is installed."""
    return importlib.util.find_spec("matplotlib") is not None


def require_matplotlib(user: str) -> None:
    """Refuse `user`, such as a flag, if Matplotlib is not installed."""
    if not can_draw():
        raise SettingsError(f"{user} needs Matplotlib: install mobiwave with the extra [plot]")


def figure(picture: Picture) -> "PictureFigure":
    """Draw a picture. The figure needs no display, and pyplot does not know of it."""
    require_matplotlib("a plot")
    from mobiwave.plots import canvas

    with canvas.our_settings():
        drawn = canvas.PictureFigure(dpi=canvas.DPI)
        picture.draw(drawn)
    return drawn


def save(picture: Picture, path: str | Path) -> None:
    """Write the picture in the format that the path's suffix names."""
    path = Path(path)
    drawn = figure(picture)
    with replacing(path) as file:
        drawn.write(file, path.suffix[1:].lower())
