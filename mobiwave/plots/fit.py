"""The figure of one segment: the fit, its components in time and frequency, and its poles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mobiwave import plots
from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Complexes, Floats, Ints
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.errors import InputError
from mobiwave.io.tables.cells import printable
from mobiwave.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

Model = FmmFit | AfdFit

MOST_CHANNELS = 32
_FEWEST_POINTS, _MOST_POINTS = 600, 10_000
"""The limits of the points on a curve. Between them it has one for each sample."""
_HOUR_S = 3600
_CHANNEL_IN, _LEAST_FIT_IN, _DETAIL_IN, _HEADS_IN, _POLES_IN = 0.36, 2.4, 2.0, 1.9, 2.3
_MOST_DOTS = 100
"""More samples than this are joined by a line."""


class PhaseScale(NamedTuple):
    """How phases become the times of the horizontal axis, in "s", "h" or "rad"."""

    zero: float
    period: float
    unit: str = "s"

    def at(self, phases: Floats) -> Floats:
        """Convert phases to times."""
        return self.zero + self.period / TAU * phases


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelFit:
    """One channel of one segment. The model's curves lie on `curve_times`."""

    label: str
    unit: str
    times: Floats
    samples: Floats
    """Empty, like `times` and `residual`, if the model is shown alone."""
    residual: Floats
    curve_times: Floats
    curve: Floats
    components: Floats
    """(components, curve times), each from its level of rest."""
    names: tuple[str, ...]

    def draw_components(self, axes: Axes) -> None:
        """Draw each component as a labelled line."""
        for index, (name, values) in enumerate(zip(self.names, self.components, strict=True)):
            axes.plot(self.curve_times, values, color=style.colour_of(name, index), label=name)


@dataclass(frozen=True, kw_only=True, eq=False)
class FitPicture:
    """The models of one segment. Several periods are folded onto the first."""

    title: str
    channels: Sequence[str]
    units: Sequence[str]
    x: Floats
    """(channels, samples)."""
    fits: Sequence[tuple[Ints, Model]]
    """Each model, after the rows of `x` that it covers."""
    phases: Floats
    start_s: float = 0
    """The time of phase 0."""
    period_s: float = np.nan
    """NaN if the sampling rate is unknown."""
    event: str | None = None
    """What happened at time 0, if the segment lies around an event."""

    @property
    def scale(self) -> PhaseScale:
        """The time axis."""
        if np.isnan(self.period_s):
            return PhaseScale(0, TAU, "rad")
        if self.period_s > _HOUR_S:
            return PhaseScale(self.start_s / _HOUR_S, self.period_s / _HOUR_S, "h")
        return PhaseScale(self.start_s, self.period_s)

    def draw(self, figure: Figure) -> None:
        """Draw every channel's fit, the maps of an EEG, and the largest channel in detail."""
        from mobiwave.plots import head, time_frequency  # they import mne and Matplotlib

        models = {
            int(channel): _of_channel(fit, row)
            for covered, fit in self.fits
            for row, channel in enumerate(covered)
        }
        curves = {channel: self._curves(channel, model) for channel, model in models.items()}
        largest = max(curves, key=lambda channel: float(np.var(curves[channel].curve)))
        names = [str(k + 1) for k in range(len(models[largest].poles))]
        sites = head.locate([each.label for each in curves.values()])

        fit_in = max(_LEAST_FIT_IN, _CHANNEL_IN * min(len(curves), MOST_CHANNELS))
        time_in = [fit_in, _DETAIL_IN, _DETAIL_IN] if names else [fit_in]
        heights = {"time": sum(time_in)}
        if names and sites and len(self.fits) == 1:
            heights["heads"] = _HEADS_IN
        if names:
            heights["poles"] = _POLES_IN
        figure.set_size_inches(style.WIDTH_MM / style.MM_PER_INCH, sum(heights.values()) + 0.3)
        figure.set_layout_engine("constrained")
        figure.suptitle(printable(self.title), weight="bold")
        grid = figure.add_gridspec(len(heights), 1, height_ratios=list(heights.values()))
        parts = {name: figure.add_subfigure(grid[row]) for row, name in enumerate(heights)}

        panels = parts["time"].subplots(
            len(time_in), sharex=True, squeeze=False, height_ratios=time_in
        )[:, 0]
        _draw_fits(panels[0], list(curves.values()), has_components=bool(names))
        if names:
            channel = self._curves(largest, models[largest], names)
            of_channel = f" of {printable(channel.label)}" if len(curves) > 1 else ""
            channel.draw_components(panels[1])
            panels[1].set_title(f"Components{of_channel}")
            panels[1].set_ylabel(_with_unit("Amplitude", channel.unit))
            if len(names) <= len(style.PALETTE):
                style.legend_above(panels[1])
            time_frequency.draw(panels[2], models[largest], *self.scale)
            panels[2].set_title(f"Instantaneous frequency{of_channel}, bold where strong")
            _draw_poles_and_r2(parts["poles"], [fit for _, fit in self.fits])
        panels[0].set_xlim(curves[largest].curve_times[[0, -1]])
        self._label_time(list(panels))
        if sites and "heads" in parts:
            phases = mobius.sample_phases(_FEWEST_POINTS)
            times = [self._time_text(time) for time in self.scale.at(phases)]
            components = _deflections(self.fits[0][1], phases)
            head.draw(parts["heads"], sites, components, times, self.units[largest])

    def _curves(self, channel: int, model: Model, names: Sequence[str] = ()) -> ChannelFit:
        phases = mobius.wrap(self.phases)
        order = np.argsort(phases, kind="stable")
        return channel_fit(
            model,
            label=self.channels[channel],
            unit=self.units[channel],
            names=names,
            samples=self.x[channel, order],
            phases=phases[order],
            scale=self.scale,
        )

    def _time_text(self, time: float) -> str:
        if self.event is not None and self.scale.unit == "s":
            return f"{1000 * time:.0f} ms"
        return f"{time:.2f} {self.scale.unit}"

    def _label_time(self, panels: Sequence[Axes]) -> None:
        """Name the axis that the panels share, and mark any event in each."""
        name = "Phase t (rad)" if self.scale.unit == "rad" else f"Time ({self.scale.unit})"
        has_event = self.event is not None and self.scale.unit != "rad"
        panels[-1].set_xlabel(printable(f"{name} from {self.event}") if has_event else name)
        for axes in panels:
            axes.tick_params(labelbottom=True)
            axes.grid(axis="x", color="#e8e8e8", linewidth=0.5)
            axes.set_axisbelow(True)
            if has_event:
                axes.axvline(0, color=style.BLACK, linewidth=0.7, linestyle="--")


def plot_model(fit: Model, samples: ArrayLike | None) -> Figure:
    """Do the work of `fit.plot()`: draw a model, over any samples that are given."""
    channel_shape = fit.predict([0.0]).shape[:-1]
    n_channels = channel_shape[0] if channel_shape else 1
    x: Floats = np.empty((n_channels, 0))
    phases: Floats = np.empty(0)
    if samples is not None:
        x = np.atleast_2d(np.asarray(samples, float))
        phases = fit.t if fit.t.size else mobius.sample_phases(x.shape[-1])
        if x.shape != (n_channels, len(phases)):
            expected = (*channel_shape, len(phases))
            raise InputError(f"the samples are {np.shape(samples)}, and the fit is of {expected}")
    name = "FMM" if isinstance(fit, FmmFit) else "AFD"
    quality = "" if np.isnan(fit.r2) else f", R² {fit.r2:.3f}"
    picture = FitPicture(
        title=f"{name} with K = {len(fit.poles)}{quality}",
        channels=[f"channel {row}" for row in range(n_channels)] if channel_shape else ["Signal"],
        units=[""] * n_channels,
        x=x,
        fits=[(np.arange(n_channels), fit)],
        phases=phases,
    )
    return plots.figure(picture)


def channel_fit(
    model: Model,
    *,
    label: str,
    unit: str,
    names: Sequence[str],
    samples: Floats,
    phases: Floats,
    scale: PhaseScale,
) -> ChannelFit:
    """Evaluate the model of one channel, and its components if they have `names`."""
    fine = _curve_phases(phases)
    return ChannelFit(
        label=label,
        unit=unit,
        times=scale.at(phases),
        samples=samples,
        residual=samples - model.predict(phases),
        curve_times=scale.at(fine),
        curve=model.predict(fine),
        components=_deflections(model, fine) if names else np.empty((0, len(fine))),
        names=tuple(names),
    )


def _curve_phases(phases: Floats) -> Floats:
    """Cover one turn but for the step after the last sample, where a model jumps back."""
    n = len(phases)
    last = max(phases[-1], TAU * (n - 1) / n) if n else TAU
    return np.linspace(0, last, int(np.clip(n, _FEWEST_POINTS, _MOST_POINTS)))


def _deflections(model: Model, phases: Floats) -> Floats:
    """Return each component less its median, which is the level at which it rests."""
    components = model.components(phases)
    return np.asarray(components - np.median(components, axis=-1, keepdims=True))


def _of_channel(fit: Model, row: int) -> Model:
    if isinstance(fit, AfdFit):
        return AfdFit(poles=fit.poles, coefficients=np.atleast_2d(fit.coefficients)[row])
    return FmmFit(
        M=np.atleast_1d(fit.M)[row],
        A=np.atleast_2d(fit.A)[row],
        alpha=fit.alpha,
        beta=np.atleast_2d(fit.beta)[row],
        omega=fit.omega,
    )


def _r2_by_count(fit: Model) -> Floats:
    """Return R² as (channels, K + 1). FMM waves have no order, so the largest come first."""
    if isinstance(fit, AfdFit):
        return np.empty((0, 0)) if fit.r2_cumulative is None else np.atleast_2d(fit.r2_cumulative)
    if fit.r2_wave is None:
        return np.empty((0, 0))
    falling = -np.sort(-np.atleast_2d(fit.r2_wave))
    return np.pad(np.cumsum(falling, axis=1), ((0, 0), (1, 0)))


def _draw_fits(axes: Axes, channels: list[ChannelFit], has_components: bool) -> None:
    shown = channels[:MOST_CHANNELS]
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
    if len(shown) < len(channels):
        title += f" of the first {len(shown)} of {len(channels)} channels"
    if not has_components:
        title += ": a constant, with no component"
    axes.set_title(title)
    style.legend_above(axes)


def _stack(axes: Axes, channels: Sequence[ChannelFit]) -> Floats:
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
    levels = -spacing * np.arange(len(channels))
    axes.set_yticks(levels, labels)
    axes.set_ylabel(" ".join(filter(None, ["Channels,", f"{spacing:g}", unit, "apart"])))
    axes.margins(y=0.2 / len(channels))
    return np.asarray(levels - [np.nanmedian(row) for row in rows])


def _with_unit(name: str, unit: str) -> str:
    return printable(f"{name} ({unit})" if unit else name)


def _draw_poles_and_r2(figure: SubFigure, fits: Sequence[Model]) -> None:
    r2_curves = [curve for fit in fits for curve in _r2_by_count(fit)]
    axes = figure.subplot_mosaic(
        [[".", "poles", "r2" if r2_curves else "poles", "."]], width_ratios=[1, 1, 2, 1]
    )
    _draw_poles(axes["poles"], [fit.poles for fit in fits])
    if r2_curves:
        _draw_r2(axes["r2"], r2_curves)


def _draw_poles(axes: Axes, models: Sequence[Complexes]) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(turn), np.sin(turn), "--", color=style.GREY, linewidth=0.7)
    for poles in models:
        colours = [style.colour_of("", index) for index in range(len(poles))]
        axes.scatter(poles.real, poles.imag, 16 if len(models) == 1 else 5, colours, zorder=3)
    axes.set(xlabel="Re a", ylabel="Im a", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
    axes.set_title("Poles" if len(models) == 1 else "Poles of all channels")


def _draw_r2(axes: Axes, curves: Sequence[Floats]) -> None:
    line = ".-" if len(curves) == 1 else "-"
    for curve in curves:
        axes.plot(curve, line, color=style.BLUE, alpha=max(0.4, 1 / len(curves)))
    axes.set(xlabel="Components K", ylabel="R²", ylim=(0, 1.02))
    axes.set_title("R² of each channel")
    axes.locator_params("x", nbins=5, integer=True)
