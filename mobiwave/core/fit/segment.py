"""The samples that one fit works on: checked, centred and weighted."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Bools, Floats
from mobiwave.core.fit.objective import circle_at, linear_fit, wave_shares
from mobiwave.core.kernels import model
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import InputError, SettingsError

Weights = Literal["equal", "variance", "noise"] | Sequence[float] | Floats


@lru_cache(maxsize=1024)
def _short_circle(n: int) -> Floats:
    return circle_at(mobius.sample_phases(n))


def even_circle(n: int) -> Floats:
    """cos t_j and sin t_j. Those of a beat's length are remembered, and must not be changed."""
    return _short_circle(n) if n <= 1024 else circle_at(mobius.sample_phases(n))


class Segment:
    """Channels at the phases `t`. Samples that are missing in every channel are left out."""

    def __init__(self, x: ArrayLike, t: ArrayLike | None = None, periods: int = 1) -> None:
        data = _as_samples(x)
        self.one_dimensional = data.ndim == 1
        data = np.atleast_2d(data)
        if t is None:
            data = _average_periods(data, periods)
            self.all_t = mobius.sample_phases(data.shape[1])
        else:
            self.all_t = np.asarray(t, float) * periods
            if self.all_t.shape != data.shape[1:] or not np.isfinite(self.all_t).all():
                raise InputError(f"t needs a finite phase for each of {data.shape[1]} samples")
        self.x: Floats = np.array(data, order="C")
        self.level, self.tss, self.counts = (np.empty(len(data)) for _ in range(3))
        model.centre(self.x, self.level, self.tss, self.counts)
        self._total = float(self.tss.sum())
        self._check()
        self.t = self.all_t
        self.missing: Bools | None = None
        if self.counts.min() < data.shape[1]:
            missing = np.isnan(data)
            kept = ~missing.all(axis=0)
            self.x, self.t = self.x.compress(kept, axis=1), self.t[kept]
            self.missing = missing[:, kept] if missing[:, kept].any() else None
        self.even = t is None and len(self.t) == len(self.all_t)
        self.circle = even_circle(len(self.t)) if self.even else circle_at(self.t)
        self.scale: Floats = np.full(len(data), math.sqrt(len(self.t) / self._total))

    def _check(self) -> None:
        if not self.counts.all():
            raise InputError(f"channel {self.counts.argmin()} has no valid sample")
        if not math.isfinite(self._total + self.level.sum()):
            raise InputError("the signal holds an infinite or too large value")
        if self._total == 0:
            raise InputError("the signal is flat")

    def weighted(self, weights: Floats) -> "Segment":
        """The same samples, with a weight on each channel's squared residuals."""
        if not weights @ self.tss > 0:
            raise InputError("every channel with a weight above 0 is flat")
        other = copy.copy(self)
        other.__dict__.pop("scaled", None)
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
        return self if weights == "equal" else self.against(self.tss)

    def against(self, sums_of_squares: Floats) -> "Segment":
        """Weight each channel by the inverse of its mean square. A flat one gets no weight."""
        floor = np.maximum(sums_of_squares, 1e-10 * self.tss)
        return self.weighted(self.counts / np.where(self.tss > 0, floor, np.inf))

    @cached_property
    def scaled(self) -> Floats:
        """The weighted samples, with a total mean square of 1, and 0 where missing."""
        return self.x * self.scale[:, None]

    def resampled(self) -> Floats:
        """The weighted samples at even phases, for the search. Holes are bridged by lines."""
        if self.even and self.missing is None:
            return self.scaled
        t = mobius.sample_phases(len(self.all_t))
        return np.array(
            [
                np.interp(t, self.t[valid], row, period=TAU)
                for channels, valid in self.complete_parts()
                for row in self.scaled[channels][:, valid]
            ]
        )

    def complete_parts(self) -> Iterator[tuple[slice, slice | Bools]]:
        """(channels, samples) of blocks with nothing missing, which hold every valid sample."""
        if self.missing is None:
            yield slice(None), slice(None)
        else:
            yield from ((slice(c, c + 1), ~row) for c, row in enumerate(self.missing))

    def _samples(self) -> Iterator[tuple[slice, Floats, Floats]]:
        for channels, valid in self.complete_parts():
            yield channels, self.x[channels][:, valid], np.ascontiguousarray(self.circle[:, valid])

    def linear_fit(self, shapes: Floats, ridge: float) -> tuple[Floats, Floats]:
        """Each channel's coefficients and its waves' shares of R², from its own valid samples."""
        if self.missing is None:
            return linear_fit(self.x, self.circle, shapes, ridge)
        fits = [linear_fit(x, circle, shapes, ridge) for _, x, circle in self._samples()]
        return np.concatenate([fit[0] for fit in fits]), np.concatenate([fit[1] for fit in fits])

    def wave_shares(self, shapes: Floats, linear: Floats) -> Floats:
        parts = [wave_shares(x, circle, shapes, linear[own]) for own, x, circle in self._samples()]
        return np.concatenate(parts)

    def pooled_r2(self, r2: Floats) -> float:
        """1 − ΣRSS/ΣTSS, from the R² of each channel."""
        return (
            sum(r * tss for r, tss in zip(r2.tolist(), self.tss.tolist(), strict=True) if tss)
            / self._total
        )


def _as_samples(x: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(x):
            raise TypeError("complex values; give the real part")
        data = np.asarray(np.ma.filled(np.asanyarray(x, float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"the signal is not an array of real numbers: {error}") from None
    if data.ndim not in (1, 2) or not data.size:
        raise InputError(f"the signal must be (channels, samples) or 1-D, not {data.shape}")
    if data.shape[-1] > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"a segment of {data.shape[-1]:,} samples is over the limit of "
            f"{MAX_SEGMENT_SAMPLES:,}: fit it in windows"
        )
    return np.asarray(data)


def _average_periods(data: Floats, periods: int) -> Floats:
    if periods == 1:
        return data
    if periods < 1 or data.shape[1] % periods:
        raise InputError(f"{data.shape[1]} samples do not divide into {periods} equal periods")
    folded = data.reshape(len(data), periods, -1)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(folded, axis=1) / np.sum(~np.isnan(folded), axis=1))
