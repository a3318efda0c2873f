"""The picture of a segment's models."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.errors import InputError
from mobiwave.plots import figure
from mobiwave.plots.content import ChannelFit, FitPicture, HeadMap, TimeFrequency

Model = FmmFit | AfdFit

_FEWEST_POINTS, _MOST_POINTS = 600, 10_000
"""Of a curve. Between these limits it has a point for each sample."""
_FREQUENCY_POINTS = 2048
_SMOOTHING_CYCLES = 0.45
"""The standard deviation of the window that takes out the sum's wobble within each cycle."""
_FEWEST_CYCLES = 10
"""A slower curve is smoothed as if it had so many cycles, or nothing of its course would remain."""
_MOST_HEAD_MAPS = 8
_HOUR_S = 3600
_FREQUENCY_UNITS = {"s": "Hz", "h": "cycles per hour", "rad": "cycles per period"}


class PhaseScale(NamedTuple):
    """How phases become what the horizontal axis shows."""

    zero: float
    per_radian: float
    unit: str = "s"

    def at(self, phases: Floats) -> Floats:
        return self.zero + self.per_radian * phases


def of_segment(
    *,
    title: str,
    channels: Sequence[str],
    units: Sequence[str],
    x: Floats,
    fits: Sequence[tuple[Ints, Model]],
    phases: Floats,
    start_s: float = 0,
    period_s: float = np.nan,
    event: str | None = None,
) -> FitPicture:
    """Several periods are folded onto the first. The largest channel is shown in detail.

    Args:
        title: What the picture is of.
        channels: The label of each row of `x`.
        units: The unit of each row of `x`.
        x: The samples, as (channels, samples).
        fits: Each model, after the rows of `x` that it covers.
        phases: The phase of each sample.
        start_s: The time of phase 0.
        period_s: The time of one turn, or NaN if the rate is unknown.
        event: What happened at time 0, if the segment lies around an event.
    """
    scale = _phase_scale(start_s, period_s)
    order = np.argsort(mobius.wrap(phases), kind="stable")
    phases = mobius.wrap(phases)[order]

    models = {
        int(channel): _of_channel(fit, row)
        for covered, fit in fits
        for row, channel in enumerate(covered)
    }

    def drawn(channel: int, with_components: bool) -> ChannelFit:
        count = len(models[channel].poles) if with_components else 0
        return channel_fit(
            models[channel],
            label=channels[channel],
            unit=units[channel],
            names=[str(k + 1) for k in range(count)],
            samples=x[channel, order],
            phases=phases,
            scale=scale,
        )

    shown = {channel: drawn(channel, with_components=False) for channel in models}
    largest = max(shown, key=lambda channel: float(np.var(shown[channel].curve)))
    return FitPicture(
        title=title,
        channels=tuple(shown.values()),
        detailed=drawn(largest, with_components=True),
        time_frequency=_time_frequency(models[largest], scale),
        poles=tuple(fit.poles for _, fit in fits),
        r2_by_count=tuple(curve for _, fit in fits for curve in _r2_by_count(fit)),
        time_unit=scale.unit,
        event=event,
        head_maps=_head_maps(fits[0][1], scale) if len(fits) == 1 and len(shown) > 1 else (),
    )


def _phase_scale(start_s: float, period_s: float) -> PhaseScale:
    if np.isnan(period_s):
        return PhaseScale(zero=0, per_radian=1, unit="rad")
    if period_s > _HOUR_S:
        return PhaseScale(zero=start_s / _HOUR_S, per_radian=period_s / _HOUR_S / TAU, unit="h")
    return PhaseScale(zero=start_s, per_radian=period_s / TAU)


def of_model(fit: Model, samples: ArrayLike | None = None) -> FitPicture:
    """A model against its phases, over the samples that it was fitted to if they are given."""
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
    return of_segment(
        title=f"{name} with K = {len(fit.poles)}{quality}",
        channels=[f"channel {row}" for row in range(n_channels)] if channel_shape else ["Signal"],
        units=[""] * n_channels,
        x=x,
        fits=[(np.arange(n_channels), fit)],
        phases=phases,
    )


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
    """The model of one channel with its samples. Without `names`, it has no components."""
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
    """One turn, less the step after the last sample, in which a model leaps back to its start."""
    n = len(phases)
    last = max(phases[-1], TAU * (n - 1) / n) if n else TAU
    return np.linspace(0, last, int(np.clip(n, _FEWEST_POINTS, _MOST_POINTS)))


def _deflections(model: Model, phases: Floats) -> Floats:
    """Each component less its median, which is the level at which it rests."""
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
    """(channels, K + 1). FMM waves have no order, so the most useful come first."""
    if isinstance(fit, AfdFit):
        return np.empty((0, 0)) if fit.r2_cumulative is None else np.atleast_2d(fit.r2_cumulative)
    if fit.r2_wave is None:
        return np.empty((0, 0))
    falling = -np.sort(-np.atleast_2d(fit.r2_wave))
    return np.pad(np.cumsum(falling, axis=1), ((0, 0), (1, 0)))


def _time_frequency(model: Model, scale: PhaseScale) -> TimeFrequency:
    phases = mobius.sample_phases(_FREQUENCY_POINTS)
    amplitude, cycles = model.instantaneous(phases)
    sum_amplitude, sum_cycles = _instantaneous_sum(model.predict(phases))
    period = 1 if scale.unit == "rad" else TAU * scale.per_radian
    return TimeFrequency(
        times=scale.at(phases),
        amplitude=amplitude,
        frequency=cycles / period,
        sum_amplitude=sum_amplitude,
        sum_frequency=sum_cycles / period,
        unit=_FREQUENCY_UNITS[scale.unit],
    )


def _instantaneous_sum(curve: Floats) -> tuple[Floats, Floats]:
    """|z| and Im(z′/z) of a periodic curve's analytic signal z, averaged over about a cycle.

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


def _head_maps(fit: Model, scale: PhaseScale) -> tuple[HeadMap, ...]:
    """The largest components of a model that many channels share, in the order of time."""
    phases = mobius.sample_phases(_FEWEST_POINTS)
    deflections = _deflections(fit, phases)
    power = np.square(deflections).sum(axis=0)
    largest = np.argsort(-power.sum(axis=1))[:_MOST_HEAD_MAPS]
    maps = []
    for k in largest:
        peak = power[k].argmax()
        time = float(scale.at(phases)[peak])
        maps.append(HeadMap(name=str(k + 1), time=time, values=deflections[:, k, peak].copy()))
    return tuple(sorted(maps, key=lambda each: each.time))


def plot_model(fit: Model, samples: ArrayLike | None) -> Any:
    """Do the work of `fit.plot()`."""
    return figure(of_model(fit, samples))
