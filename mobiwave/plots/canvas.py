"""Matplotlib's settings, and a figure that works without pyplot."""

import io
from contextlib import AbstractContextManager
from typing import IO, Any

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

DPI = 6 * 25.4
"""A whole number of pixels per millimetre, so that the ECG grid is evenly spaced in a PNG."""

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,
    "savefig.bbox": "standard",  # a cropped page would no longer be to scale
    "savefig.dpi": "figure",
    "svg.hashsalt": "mobiwave",
    "text.parse_math": False,  # a label such as $x^$ is text
    "text.usetex": False,
}


def our_settings() -> AbstractContextManager[None]:
    """Return a context within which Matplotlib has our settings."""
    return mpl.rc_context(_SETTINGS)


class PictureFigure(Figure):
    """A Matplotlib figure that a notebook shows whether or not pyplot has been imported."""

    def write(self, file: IO[bytes], form: str) -> None:
        """Write the figure in a format such as "png" or "pdf"."""
        with our_settings():
            self.savefig(file, format=form)

    def small_png(self) -> bytes:
        """Return a PNG of 256 colours, which has a third of the size."""
        file = io.BytesIO()
        self.write(file, "rgba")
        image = Image.frombytes("RGBA", self.canvas.get_width_height(), file.getvalue())
        # A map needs all of its scale. ECG paper needs its commonest colours, or its grid fades.
        has_map = any(axes.images for axes in self.axes)
        method = Image.Quantize.MAXCOVERAGE if has_map else Image.Quantize.MEDIANCUT
        small = io.BytesIO()
        image.convert("RGB").quantize(method=method).save(small, "png")
        return small.getvalue()

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.write(file, "png")
        return file.getvalue()
