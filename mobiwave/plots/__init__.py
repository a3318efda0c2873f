"""Pictures. `content` says what they show, and only drawing them imports Matplotlib."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from mobiwave.errors import SettingsError
from mobiwave.io.writing import replacing

if TYPE_CHECKING:
    from mobiwave.plots.content import Picture
    from mobiwave.plots.style import PictureFigure


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def require_matplotlib(user: str) -> None:
    """Refuse `user`, such as a flag, if Matplotlib is not installed."""
    if not can_draw():
        raise SettingsError(f"{user} needs Matplotlib: install mobiwave with the extra [plot]")


def figure(picture: "Picture") -> "PictureFigure":
    """Draw a picture. The figure needs no display, and pyplot does not know of it."""
    require_matplotlib("a plot")
    from mobiwave.plots.draw import draw

    return draw(picture)


def save(picture: "Picture", path: str | Path) -> None:
    """Write the picture in the format that the path's suffix names."""
    path = Path(path)
    drawn = figure(picture)
    with replacing(path) as file:
        drawn.write(file, path.suffix[1:].lower())
