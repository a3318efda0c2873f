"""Draw the pictures of `--plot`. No display is needed."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mobiwave.io.pictures.content import Array, Panel, Tracing
from mobiwave.io.tables import cells, sinks

# The palette of Okabe and Ito, which stays distinct with any kind of colour blindness.
_PALETTE = "#009E73", "#E69F00", "#D55E00", "#CC79A7", "#0072B2", "#56B4E9", "#000000"
_COLOURS = dict(zip("PQRST", _PALETTE, strict=False)) | {"QRS": _PALETTE[2]}
_SIGNAL, _FIT = "#8c8c8c", "#000000"
MOST_CHANNELS = 32
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mobiwave",
    "text.parse_math": False,  # a label such as $x^$ is text
    "text.usetex": False,
}


@contextlib.contextmanager
def _figure(path: Path, title: str, height: float) -> Iterator[Figure]:
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(13, height), layout="constrained")
        figure.suptitle(cells.printable(title))
        yield figure
        with sinks.replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)


def _colour(name: str, index: int) -> str:
    return _COLOURS.get(name, _PALETTE[index % len(_PALETTE)])


def _stack(axes: Axes, rows: Sequence[Array], labels: Sequence[str], units: Sequence[str]) -> Array:
    """Lay channels out on one scale, and return what to add to each."""
    levels = np.array([np.nanmedian(row) if np.isfinite(row).any() else 0 for row in rows])
    unit = cells.printable(" or ".join(dict.fromkeys(units)))
    if len(rows) == 1:
        axes.set_ylabel(f"{cells.printable(labels[0])} ({unit})")
        return np.zeros(1)
    spans = [np.ptp(np.nan_to_num(row - level)) for row, level in zip(rows, levels, strict=True)]
    spacing = float(f"{1.15 * np.quantile(spans, 0.7) or 1:.2g}")
    places = -spacing * np.arange(len(rows))
    axes.set_yticks(places, [cells.printable(label) for label in labels])
    axes.set_ylabel(f"Channels, {spacing:g} {unit} apart")
    return np.asarray(places - levels)


def _legend(axes: Axes, columns: int) -> None:
    axes.legend(
        ncols=columns,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        columnspacing=0.9,
        handlelength=1.3,
    )


def _components(axes: Axes, panel: Panel) -> None:
    curves = panel.curves
    for index, (name, values) in enumerate(zip(curves.names, curves.components, strict=True)):
        axes.plot(curves.times, values, color=_colour(name, index), label=name)
    axes.set_ylabel(f"Amplitude ({cells.printable(panel.unit)})")
    if len(curves.names) <= len(_PALETTE):
        _legend(axes, len(_PALETTE))


def ecg(
    path: Path,
    title: str,
    labels: Sequence[str],
    units: Sequence[str],
    strip: Tracing,
    beat: Panel | None,
) -> None:
    """The leads with their marks, and one beat with its fit, its waves and its residual."""
    leads = strip.leads[:MOST_CHANNELS]
    with _figure(path, title, max(5.5, 0.62 * len(leads))) as figure:
        layout: Any = [["leads", "fit"], ["leads", "waves"], ["leads", "residual"]]
        axes = figure.subplot_mosaic(layout, width_ratios=[2.1, 1], height_ratios=[3, 3, 1.4])
        left = axes["leads"]
        shifts = _stack(left, list(leads), labels[: len(leads)], units)
        for index, lead in enumerate(leads + shifts[:, None]):
            left.plot(strip.times, lead, color=_SIGNAL, linewidth=0.7)
            for wave, name in enumerate(("P", "QRS", "T")):
                onsets, peaks, offsets = strip.marks[:, index, wave].T
                inside = ((strip.times >= onsets[:, None]) & (strip.times <= offsets[:, None])).any(
                    axis=0
                )
                left.plot(
                    strip.times,
                    np.where(inside, lead, np.nan),
                    color=_COLOURS[name],
                    label=None if index else name,
                )
                left.plot(
                    peaks,
                    np.interp(peaks, strip.times, lead, np.nan, np.nan),
                    ".",
                    color=_COLOURS[name],
                    markersize=3.5,
                )
        for time, flags in zip(strip.beats, strip.flags, strict=True):
            if flags and time < strip.times[-1]:
                left.text(
                    time,
                    0.005,
                    flags.replace(" ", "\n"),
                    transform=left.get_xaxis_transform(),
                    ha="center",
                    va="bottom",
                    size=7,
                )
        left.set(xlabel="Time (s)", xlim=strip.times[[0, -1]])
        left.set_title("Baseline-corrected leads, with each wave from onset to offset", loc="left")
        _legend(left, 3)
        if beat:
            _beat(axes, beat)


def _beat(axes: dict[str, Axes], beat: Panel) -> None:
    fit, waves, residual = axes["fit"], axes["waves"], axes["residual"]
    unit, r2 = cells.printable(beat.unit), 1 - np.mean(beat.residual**2) / np.var(beat.samples)
    fit.plot(beat.times, beat.samples, color=_SIGNAL, linewidth=2, alpha=0.7, label="signal")
    fit.plot(beat.curves.times, beat.curves.fit, color=_FIT, linewidth=0.9, label="fit")
    fit.set_title(f"{cells.printable(beat.title)}: R² = {r2:.3f}", loc="left")
    fit.set_ylabel(f"Amplitude ({unit})")
    fit.legend(loc="upper right")
    _components(waves, beat)
    waves.set_title("Waves", loc="left")
    residual.plot(beat.times, beat.residual, color=_SIGNAL, linewidth=0.7)
    residual.set(xlabel="Time (s)", ylabel=f"Residual ({unit})")


def decomposition(
    path: Path,
    title: str,
    axis: str,
    panels: Sequence[Panel],
    poles: Sequence[Array],
    r2: Sequence[Array],
) -> None:
    """The fit of each channel, the first one's components, the poles, and R² against K."""
    shown = panels[:MOST_CHANNELS]
    tall = max(3, 0.4 * len(shown))
    with _figure(path, title, tall + 4) as figure:
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[tall, 3.7]).flat
        fits = top.subplots()
        shifts = _stack(
            fits, [p.samples for p in shown], [p.title for p in shown], [p.unit for p in shown]
        )
        for index, (panel, shift) in enumerate(zip(shown, shifts, strict=True)):
            style = "." if len(panel.times) < 100 else "-"
            fits.plot(
                panel.times,
                panel.samples + shift,
                style,
                color=_SIGNAL,
                linewidth=0.8,
                label=None if index else "signal",
            )
            fits.plot(
                panel.curves.times,
                panel.curves.fit + shift,
                color=_PALETTE[4],
                linewidth=0.9,
                label=None if index else "fit",
            )
        fits.set_xlabel(axis)
        fits.set_title(
            "Fit" if len(shown) == len(panels) else f"Fit of the first {len(shown)} channels",
            loc="left",
        )
        _legend(fits, 2)
        parts, disc, growth = bottom.subplots(1, 3, width_ratios=[2.2, 1, 1])
        _components(parts, panels[0])
        parts.set_title(f"Components of {cells.printable(panels[0].title)}", loc="left")
        parts.set_xlabel(axis)
        _disc(disc, poles)
        for curve in r2:
            growth.plot(
                curve, ".-" if len(r2) == 1 else "-", color=_PALETTE[4], alpha=max(0.4, 1 / len(r2))
            )
        growth.set(xlabel="Components K", ylabel="R²", ylim=(0, 1.02))
        growth.set_title("R² of each channel", loc="left")
        growth.xaxis.set_major_locator(MaxNLocator(integer=True))


def _disc(axes: Axes, poles: Sequence[Array]) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(turn), np.sin(turn), "--", color=_SIGNAL, linewidth=0.7)
    for each in poles:
        colours = [_colour("", index) for index in range(len(each))]
        axes.scatter(each.real, each.imag, 16, colours, zorder=3)
    axes.set(xlabel="Re a", ylabel="Im a", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
    axes.set_title("Poles", loc="left")
