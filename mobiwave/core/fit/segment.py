"""The samples that one fit works on: checked, centred and weighted."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Bools, Complexes, Floats
from mobiwave.core.fit.objective import circle_at, linear_fit, wave_shares
from mobiwave.core.fit.samples import advice_on_shape, as_samples, average_periods
from mobiwave.core.kernels import model
from mobiwave.errors import InputError, SettingsError

Weights = Literal["equal", "variance", "noise"] | ArrayLike

CACHED_SAMPLES = 1024
"""Segments up to this length, as beats are, take their phases from a cache."""
LEAST_NOISE = 1e-10
"""A channel that is fitted exactly is weighted as if this share of it were noise."""


class _EvenPhases(NamedTuple):
    t: Floats
    circle: Floats


def _even_phases(n: int) -> _EvenPhases:
    t = mobius.sample_phases(n)
    return _EvenPhases(t, circle_at(t))


_cached_phases = lru_cache(maxsize=CACHED_SAMPLES)(_even_phases)


def even_phases(n: int) -> _EvenPhases:
    """Return t_j, and cos t_j and sin t_j. They may be shared, and must not be changed."""
    return _cached_phases(n) if n <= CACHED_SAMPLES else _even_phases(n)


class Segment:
    """Channels at the phases `t`. Samples that are missing in every channel are left out.

    Attributes
    ----------
    x
        The centred samples, as (channels, samples), with 0 where `missing`.
    level, tss, counts
        Each channel's mean, sum of squares and number of valid samples.
    all_t
        The phases of the samples that were given, of which there are `n_samples`.
    even
        Whether `t` is evenly spaced round the circle.
    scale
        Each channel's factor in `scaled`, the square root of its weight.
    advice
        What to add to an error about too few samples.
    """

    def __init__(self, x: ArrayLike, t: ArrayLike | None = None, periods: int = 1) -> None:
        data = as_samples(x, None if t is None else np.size(t))
        self.advice = advice_on_shape(x, data)
        self.one_dimensional = data.ndim == 1
        if self.one_dimensional:
            data = data[None]
        if t is None:
            data = average_periods(data, periods)
            self.all_t, self.circle = even_phases(data.shape[1])
        else:
            self.all_t = np.asarray(t, float) * periods
            if self.all_t.shape != data.shape[1:] or not np.isfinite(self.all_t).all():
                raise InputError(f"t needs a finite phase for each of {data.shape[1]} samples")
        n_channels, self.n_samples = data.shape

        self.x: Floats = np.array(data, order="C")
        self.level = np.empty(n_channels)
        self.tss = np.empty(n_channels)
        self.counts = np.empty(n_channels)
        model.centre(self.x, self.level, self.tss, self.counts)
        self.fewest_samples = int(min(self.counts.tolist()))
        self._total: float = sum(self.tss.tolist())
        self._check()

        self.t = self.all_t
        self.missing: Bools | None = None
        if self.fewest_samples < self.n_samples:
            self._leave_out(np.isnan(data))
        self.even = t is None and len(self.t) == self.n_samples
        if not self.even:
            self.circle = circle_at(self.t)
        self.scale: Floats = np.full(n_channels, math.sqrt(len(self.t) / self._total))

    def _leave_out(self, missing: Bools) -> None:
        """Drop the samples that no channel has, and note those that only some lack."""
        kept = ~missing.all(axis=0)
        self.x = self.x.compress(kept, axis=1)
        self.t = self.t[kept]
        if missing[:, kept].any():
            self.missing = missing[:, kept]

    def _check(self) -> None:
        if self.fewest_samples == 0:
            raise InputError(f"channel {self.counts.argmin()} has no valid sample")
        if not math.isfinite(self._total + sum(self.level.tolist())):
            raise InputError("the signal holds an infinite or too large value")
        if self._total == 0:
            raise InputError("the signal is flat")

    def weighted(self, weights: Floats) -> "Segment":
        """Return the same samples, with a weight on each channel's squared residuals."""
        if not weights @ self.tss > 0:
            raise InputError("every channel with a weight above 0 is flat")
        other = copy.copy(self)
        vars(other).pop("scaled", None)  # cached with the old weights
        other.scale = np.sqrt(weights * len(self.t) / (weights @ self.tss))
        return other

    def first_weights(self, weights: Weights) -> "Segment":
        """Apply the weights. Those by `noise` start as those by `variance`."""
        if not isinstance(weights, str):
            given = np.asarray(weights, float)
            if given.shape != self.tss.shape or not (np.isfinite(given) & (given >= 0)).all():
                raise InputError(f"{len(self.x)} channels need as many weights, none negative")
            return self.weighted(given)
        if weights not in ("equal", "variance", "noise"):
            raise SettingsError(f"weights are equal, variance, noise or numbers, not {weights!r}")
        return self if weights == "equal" else self.weighted_against(self.tss)

    def weighted_against(self, sums_of_squares: Floats) -> "Segment":
        """Weight each channel by the inverse of its mean square. A flat one gets no weight."""
        floor = np.maximum(sums_of_squares, LEAST_NOISE * self.tss)
        return self.weighted(self.counts / np.where(self.tss > 0, floor, np.inf))

    @cached_property
    def scaled(self) -> Floats:
        """The weighted samples, with a total mean square of 1, and 0 where missing."""
        return self.x * self.scale[:, None]

    def resampled(self) -> Floats:
        """Return the weighted samples at even phases, for the search. Gaps are interpolated."""
        if self.even and self.missing is None:
            return self.scaled
        even_t = mobius.sample_phases(self.n_samples)
        rows = []
        for channels, valid in self.complete_parts():
            for row in self.scaled[channels]:
                rows.append(np.interp(even_t, self.t[valid], row[valid], period=TAU))
        return np.array(rows)

    def series(self) -> Complexes:
        """Return the Fourier coefficients Z_1, Z_2, ... of the analytic signal of `resampled`."""
        return mobius.analytic_series(self.resampled())

    def complete_parts(self) -> Iterator[tuple[slice, slice | Bools]]:
        """Yield (channels, samples) of complete blocks, which together hold every valid sample."""
        if self.missing is None:
            yield slice(None), slice(None)
            return
        for channel, missing in enumerate(self.missing):
            yield slice(channel, channel + 1), ~missing

    def linear_fit(self, shapes: Floats, ridge: float) -> tuple[Floats, Floats]:
        """Fit each channel's valid samples. Return its coefficients and its waves' shares of R²."""
        if self.missing is None:
            return linear_fit(self.x, self.circle, shapes, ridge)
        coefficients = np.empty((len(self.x), 1 + 2 * len(shapes)))
        shares = np.empty((len(self.x), len(shapes)))
        for channels, valid in self.complete_parts():
            x = self.x[channels, valid]
            circle = np.ascontiguousarray(self.circle[:, valid])
            coefficients[channels], shares[channels] = linear_fit(x, circle, shapes, ridge)
        return coefficients, shares

    def wave_shares(self, shapes: Floats, coefficients: Floats) -> Floats:
        """Return the waves' shares of each channel's R², for given coefficients."""
        shares = np.empty((len(self.x), len(shapes)))
        for channels, valid in self.complete_parts():
            x = self.x[channels, valid]
            circle = np.ascontiguousarray(self.circle[:, valid])
            shares[channels] = wave_shares(x, circle, shapes, coefficients[channels])
        return shares

    def pooled_r2(self, channel_r2: Floats) -> float:
        """Return 1 − ΣRSS/ΣTSS. A flat channel, whose R² is NaN, adds nothing."""
        explained = float(channel_r2 @ self.tss)
        if math.isnan(explained):
            varying = self.tss > 0
            explained = float(channel_r2[varying] @ self.tss[varying])
        return explained / self._total

    def spread(self) -> Floats:
        """Return each channel's standard deviation."""
        return np.asarray(np.sqrt(self.tss / self.counts))

    def like_input(self, per_channel: NDArray[Any]) -> Any:
        """Drop the channel axis if the signal had none."""
        return per_channel[0] if self.one_dimensional else per_channel
