"""Each component, and their sum, as a line through time and frequency that fades as it weakens."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.plots import style

_POINTS = 2048
_SMOOTHING_CYCLES = 0.45
"""The standard deviation of the window that takes out the sum's wobble within each cycle."""
_FEWEST_CYCLES = 10
"""A slower curve is smoothed as if it had so many cycles, or nothing of its course would remain."""
_ENERGY_SHOWN = 0.9
_HEADROOM = 1.6
"""The axis reaches so many times the frequency below which that share of the energy lies."""
_FREQUENCY_UNITS = {"s": "Hz", "h": "cycles per hour", "rad": "cycles per period"}
_COMPONENT_WIDTH_PT, _SUM_WIDTH_PT = 1.6, 3.2


def draw(axes: Axes, model: FmmFit | AfdFit, start: float, period: float, unit: str) -> None:
    """Draw one period of a model of one channel. Times are in `unit`: "s", "h" or "rad"."""
    phases = mobius.sample_phases(_POINTS)
    times = start + period * phases / TAU
    amplitude, cycles = model.instantaneous(phases)
    sum_amplitude, sum_cycles = _instantaneous_sum(model.predict(phases))
    per_cycle = 1 if unit == "rad" else 1 / period
    frequency, sum_frequency = per_cycle * cycles, per_cycle * sum_cycles

    for index, strength in enumerate(amplitude / (amplitude.max() or 1.0)):
        colour = style.colour_of("", index)
        _draw_line(axes, times, frequency[index], strength, colour, _COMPONENT_WIDTH_PT)
    strength = sum_amplitude / (sum_amplitude.max() or 1.0)
    _draw_line(axes, times, sum_frequency, strength, style.BLACK, _SUM_WIDTH_PT)

    # In a component each cycle counts alike, or the long rest of a narrow wave would set the axis.
    highest = max(
        _upper_frequency(frequency, amplitude**2 * frequency),
        _upper_frequency(sum_frequency, sum_amplitude**2),
    )
    axes.set_ylim(0, _HEADROOM * highest or 1.0)
    axes.set_ylabel(f"Frequency ({_FREQUENCY_UNITS[unit]})")
    axes.grid(axis="y", color="#e8e8e8", linewidth=0.5)
    axes.plot([], [], color=style.PINK, label="each component")
    axes.plot([], [], color=style.BLACK, linewidth=2.5, label="their sum, over a cycle")
    style.legend_above(axes)


def _instantaneous_sum(curve: Floats) -> tuple[Floats, Floats]:
    """Return |z| and Im(z′/z) of a periodic curve's analytic signal z, averaged over a cycle.

    A rhythm shows only here, since each of its cycles is a wave of its own.
    """
    n, tiny = len(curve), np.finfo(float).tiny
    series = np.append(0, mobius.analytic_series(curve))
    z = np.fft.ifft(series, n, norm="forward")
    turning = np.fft.ifft(series * np.arange(len(series)), n, norm="forward")
    power = np.abs(z) ** 2
    weighted_cycles = (turning * z.conj()).real

    mean_cycles = weighted_cycles.sum() / (power.sum() + tiny)
    sigma = _SMOOTHING_CYCLES * TAU / max(mean_cycles, _FEWEST_CYCLES)
    gaussian = np.exp(-0.5 * (sigma * np.arange(n // 2 + 1)) ** 2)
    power, weighted_cycles = np.fft.irfft(np.fft.rfft([power, weighted_cycles]) * gaussian, n)
    power = np.maximum(power, tiny)
    return np.sqrt(power), weighted_cycles / power


def _draw_line(
    axes: Axes, times: Floats, frequency: Floats, strength: Floats, colour: str, width_pt: float
) -> None:
    """Draw a line that has its full colour and width at `strength` 1, and is white at 0."""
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


def _upper_frequency(frequency: Floats, energy: Floats) -> float:
    weights = np.maximum(energy, np.finfo(float).tiny)
    return float(np.quantile(frequency, _ENERGY_SHOWN, weights=weights, method="inverted_cdf"))
