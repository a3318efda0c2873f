"""From a picture's content to its figure."""

from mobiwave.plots import ecg_page, fit_page, style
from mobiwave.plots.content import EcgPicture, Picture


def draw(picture: Picture) -> style.PictureFigure:
    with style.applied():
        if isinstance(picture, EcgPicture):
            return ecg_page.draw(picture)
        return fit_page.draw(picture)
