"""The page about one segment's models: the fit, its components in time and frequency, its poles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from mobiwave.io.tables.cells import printable
from mobiwave.plots import head, style, time_frequency
from mobiwave.plots.content import Array, ChannelFit, FitPicture

MOST_CHANNELS = 32
_WIDTH_IN, _DPI = 13, 130
_CHANNEL_IN, _LEAST_FIT_IN, _DETAIL_IN, _HEADS_IN = 0.4, 3.0, 5.4, 2.0
_MOST_DOTS = 100
"""More samples than this are joined by a line."""


def draw(picture: FitPicture) -> style.PictureFigure:
    n_shown = min(len(picture.channels), MOST_CHANNELS)
    heights = {"fit": max(_LEAST_FIT_IN, _CHANNEL_IN * n_shown)}
    sites = head.locate([channel.label for channel in picture.channels], picture.head_maps)
    if sites:
        heights["heads"] = _HEADS_IN
    if picture.detailed.names:
        heights["detail"] = _DETAIL_IN

    size = _WIDTH_IN, sum(heights.values()) + 0.3
    figure = style.PictureFigure(figsize=size, dpi=_DPI, layout="constrained")
    figure.suptitle(printable(picture.title), weight="bold")
    grid = figure.add_gridspec(len(heights), 1, height_ratios=list(heights.values()))
    parts = {name: figure.add_subfigure(grid[row]) for row, name in enumerate(heights)}
    _draw_fits(parts["fit"].subplots(), picture)
    if sites:
        head.draw(parts["heads"], picture, sites)
    if picture.detailed.names:
        _draw_detail(parts["detail"], picture)
    return figure


def _draw_fits(axes: Axes, picture: FitPicture) -> None:
    shown = picture.channels[:MOST_CHANNELS]
    for channel, shift in zip(shown, _stack(axes, shown), strict=True):
        is_first = channel is shown[0]
        if len(channel.times):
            has_replicates = np.any(np.diff(channel.times) == 0)
            axes.plot(
                channel.times,
                channel.samples + shift,
                "." if len(channel.times) < _MOST_DOTS or has_replicates else "-",
                color=style.GREY,
                linewidth=0.8,
                label="signal" if is_first else None,
            )
        axes.plot(
            channel.curve_times,
            channel.curve + shift,
            color=style.BLUE,
            linewidth=0.9,
            label="fit" if is_first else None,
        )
    title = "Fit"
    if len(shown) < len(picture.channels):
        title += f" of the first {len(shown)} of {len(picture.channels)} channels"
    if not picture.detailed.names:
        title += ": a constant, with no component"
    axes.set_title(title)
    _label_time(axes, picture)
    style.legend_above(axes)


def _stack(axes: Axes, channels: Sequence[ChannelFit]) -> Array:
    """Lay channels out on one scale, and return what to add to each."""
    unit = printable(" or ".join(dict.fromkeys(channel.unit for channel in channels)))
    labels = [printable(channel.label) for channel in channels]
    if len(channels) == 1:
        axes.set_ylabel(_with_unit(labels[0], unit))
        return np.zeros(1)
    rows = [np.append(channel.samples, channel.curve) for channel in channels]
    spans = [np.nanmax(row) - np.nanmin(row) for row in rows]
    # A few tall channels may reach into their neighbours, rather than flatten all the others.
    spacing = float(f"{1.15 * np.quantile(spans, 0.7):.2g}") or 1.0
    places = -spacing * np.arange(len(channels))
    axes.set_yticks(places, labels)
    axes.set_ylabel(" ".join(filter(None, ["Channels,", f"{spacing:g}", unit, "apart"])))
    axes.margins(y=0.2 / len(channels))
    return np.asarray(places - [np.nanmedian(row) for row in rows])


def _with_unit(name: str, unit: str) -> str:
    return printable(f"{name} ({unit})" if unit else name)


def _label_time(axes: Axes, picture: FitPicture) -> None:
    if picture.time_unit == "rad":
        axes.set_xlabel("Phase t (rad)")
    elif picture.event is None:
        axes.set_xlabel(f"Time ({picture.time_unit})")
    else:
        axes.set_xlabel(printable(f"Time ({picture.time_unit}) from {picture.event}"))
        start_s, stop_s = axes.get_xlim()
        if start_s <= 0 <= stop_s:
            axes.axvline(0, color=style.BLACK, linewidth=0.7, linestyle="--")


def _draw_detail(part: SubFigure, picture: FitPicture) -> None:
    axes = part.subplot_mosaic(
        [["components", "poles"], ["frequency", "r2" if picture.r2_by_count else "poles"]],
        width_ratios=[3.4, 1],
    )
    channel = picture.detailed
    of_channel = f" of {printable(channel.label)}" if len(picture.channels) > 1 else ""
    style.plot_components(axes["components"], channel)
    axes["components"].set_title(f"Components{of_channel}")
    axes["components"].set_ylabel(_with_unit("Amplitude", channel.unit))
    if len(channel.names) <= len(style.PALETTE):
        style.legend_above(axes["components"])

    time_frequency.draw(axes["frequency"], picture.time_frequency)
    axes["frequency"].set_title(f"Instantaneous frequency{of_channel}, bold where strong")
    for name in ("components", "frequency"):
        axes[name].set_xlim(channel.curve_times[0], channel.curve_times[-1])
        _label_time(axes[name], picture)

    _draw_poles(axes["poles"], picture.poles)
    if picture.r2_by_count:
        _draw_r2(axes["r2"], picture.r2_by_count)


def _draw_poles(axes: Axes, models: Sequence[Array]) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(turn), np.sin(turn), "--", color=style.GREY, linewidth=0.7)
    for poles in models:
        colours = [style.colour_of("", index) for index in range(len(poles))]
        axes.scatter(poles.real, poles.imag, 16 if len(models) == 1 else 5, colours, zorder=3)
    axes.set(xlabel="Re a", ylabel="Im a", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
    axes.set_title("Poles" if len(models) == 1 else "Poles of all channels")


def _draw_r2(axes: Axes, curves: Sequence[Array]) -> None:
    line = ".-" if len(curves) == 1 else "-"
    for curve in curves:
        axes.plot(curve, line, color=style.BLUE, alpha=max(0.4, 1 / len(curves)))
    axes.set(xlabel="Components K", ylabel="R²", ylim=(0, 1.02))
    axes.set_title("R² of each channel")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
