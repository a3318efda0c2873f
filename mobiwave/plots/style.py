"""What all pictures share: colours, type, and a figure that stands without pyplot."""

import io
from contextlib import AbstractContextManager
from typing import IO, Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from mobiwave.plots.content import ChannelFit

# The palette of Okabe and Ito, which stays distinct with any kind of colour blindness.
GREEN, ORANGE, RED, PINK = "#009E73", "#E69F00", "#D55E00", "#CC79A7"
BLUE, SKY, BLACK = "#0072B2", "#56B4E9", "#000000"
GREY, DARK_GREY = "#8c8c8c", "#555555"
PALETTE = GREEN, ORANGE, RED, PINK, BLUE, SKY
WAVE_COLOURS = {"P": GREEN, "Q": ORANGE, "R": RED, "S": PINK, "T": BLUE, "QRS": RED}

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


def applied() -> AbstractContextManager[None]:
    """Within this context, Matplotlib has our settings."""
    return mpl.rc_context(_SETTINGS)


class PictureFigure(Figure):
    """A Matplotlib figure that a notebook shows whether or not pyplot has been imported."""

    def write(self, file: IO[bytes], form: str) -> None:
        with applied():
            self.savefig(file, format=form)

    def small_png(self) -> bytes:
        """A PNG of 256 colours, which has a third of the size."""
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


def colour_of(name: str, index: int) -> str:
    """A wave of an ECG has the colour of its label. Other components take turns."""
    return WAVE_COLOURS.get(name, PALETTE[index % len(PALETTE)])


def legend_above(axes: Axes) -> None:
    """A legend of one line, at the right end of the title's line."""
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


def plot_components(axes: Axes, fit: ChannelFit) -> None:
    for index, (name, values) in enumerate(zip(fit.names, fit.components, strict=True)):
        axes.plot(fit.curve_times, values, color=colour_of(name, index), label=name)
