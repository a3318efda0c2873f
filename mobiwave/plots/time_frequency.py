"""Each component, and their sum, as a line through time and frequency that fades as it weakens."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

from mobiwave.plots import style
from mobiwave.plots.content import Array, TimeFrequency

_ENERGY_SHOWN = 0.9
_HEADROOM = 1.6
"""The axis reaches so many times the frequency below which that share of the energy lies."""
_COMPONENT_WIDTH_PT, _SUM_WIDTH_PT = 1.6, 3.2


def draw(axes: Axes, content: TimeFrequency) -> None:
    strengths = content.amplitude / (content.amplitude.max() or 1.0)
    for index, (frequency, strength) in enumerate(zip(content.frequency, strengths, strict=True)):
        colour = style.colour_of("", index)
        _draw_line(axes, content.times, frequency, strength, colour, _COMPONENT_WIDTH_PT)
    strength = content.sum_amplitude / (content.sum_amplitude.max() or 1.0)
    _draw_line(axes, content.times, content.sum_frequency, strength, style.BLACK, _SUM_WIDTH_PT)

    # In a component each cycle counts alike, or the long rest of a narrow wave would set the axis.
    highest = max(
        _upper_frequency(content.frequency, content.amplitude**2 * content.frequency),
        _upper_frequency(content.sum_frequency, content.sum_amplitude**2),
    )
    axes.set_ylim(0, _HEADROOM * highest or 1.0)
    axes.set_ylabel(f"Frequency ({content.unit})")
    axes.grid(axis="y", color="#e8e8e8", linewidth=0.5)
    axes.add_line(Line2D([], [], color=style.PINK, label="each component"))
    axes.add_line(Line2D([], [], color=style.BLACK, linewidth=2.5, label="their sum, over a cycle"))
    style.legend_above(axes)


def _draw_line(
    axes: Axes, times: Array, frequency: Array, strength: Array, colour: str, width_pt: float
) -> None:
    """Where `strength` is 1 the line has its full colour and width, and at 0 it is white."""
    points = np.column_stack([times, frequency])
    steps = np.stack([points[:-1], points[1:]], axis=1)
    strength = np.minimum(strength[:-1], strength[1:])
    colours = 1 - np.sqrt(strength)[:, None] * (1 - np.array(to_rgba(colour)))
    lines = LineCollection(
        list(steps),
        colors=colours,
        linewidths=width_pt * (0.15 + 0.85 * strength),
        capstyle="round",
        rasterized=True,
    )
    axes.add_collection(lines)


def _upper_frequency(frequency: Array, energy: Array) -> float:
    weights = np.maximum(energy, np.finfo(float).tiny)
    return float(np.quantile(frequency, _ENERGY_SHOWN, weights=weights, method="inverted_cdf"))
