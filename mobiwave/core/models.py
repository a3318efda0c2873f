"""A fitted model in its two bases. Both are immutable, and need no compiled code."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats, frozen
from mobiwave.errors import InputError

CONVERSION_TOLERANCE = 1e-8
"""A change of basis may alter the signal by this share of its range."""


class PoleError(InputError):
    """A model has no form in the other basis. `pole` is the index of the pole to blame."""

    def __init__(self, message: str, pole: int = 0) -> None:
        super().__init__(message)
        self.pole = pole


def _freeze(result: object, dtype: type, *names: str) -> None:
    for name in names:
        if (value := getattr(result, name)) is not None:
            object.__setattr__(result, name, frozen(value, dtype)[()])


@dataclass(frozen=True)
class Interval:
    """A parameter's standard error and confidence limits. NaN where they cannot be had."""

    se: Floats
    low: Floats
    high: Floats

    def __post_init__(self) -> None:
        _freeze(self, float, "se", "low", "high")


@dataclass(frozen=True)
class Confidence:
    """An interval for each FMM parameter, shaped like the parameter."""

    level: float
    M: Interval
    A: Interval
    alpha: Interval
    beta: Interval
    omega: Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fit:
    r2: float = np.nan
    """1 − RSS/TSS, pooled over channels."""
    t: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """The phases of the fitted samples, in radians."""

    def _phases(self, t: ArrayLike | None) -> Floats:
        if t is None and not self.t.size:
            raise InputError("this model was not fitted to samples: give the phases t")
        return self.t if t is None else np.atleast_1d(np.asarray(t, float))


@dataclass(frozen=True, eq=False)
class FmmFit(_Fit):
    """x(t) = M + Σ A_k cos(β_k + 2 atan(ω_k tan((t − α_k)/2))).

    `alpha` and `omega` are (K,). `M` is (channels,), and `A`, `beta` and `r2_wave` are
    (channels, K). The fit to a 1-D signal has no channel axis.
    """

    M: Floats
    A: Floats
    alpha: Floats
    beta: Floats
    omega: Floats
    r2_wave: Floats | None = None
    """Each wave's share of its channel's R²."""
    confidence: Confidence | None = None

    def __post_init__(self) -> None:
        _freeze(self, float, "M", "A", "alpha", "beta", "omega", "r2_wave", "t")

    @property
    def poles(self) -> Complexes:
        """a_1..a_K."""
        return frozen(mobius.to_poles(self.alpha, self.omega), complex)

    @property
    def peaks(self) -> Floats:
        """The phase at which each wave is highest."""
        return mobius.time_of_phase(-self.beta, self.alpha, self.omega)

    @property
    def troughs(self) -> Floats:
        """The phase at which each wave is lowest."""
        return mobius.time_of_phase(np.pi - self.beta, self.alpha, self.omega)

    def components(self, t: ArrayLike | None = None) -> Floats:
        """The waves without M, as (channels, K, times), at the fitted phases or at `t`."""
        phase = mobius.wave_phase(self._phases(t), self.alpha, self.omega)
        return np.asarray(self.A[..., None] * np.cos(self.beta[..., None] + phase))

    def predict(self, t: ArrayLike | None = None) -> Floats:
        """The fitted signal, at the fitted phases or at `t`."""
        phase = mobius.wave_phase(self._phases(t), self.alpha, self.omega)
        waves = (self.A * np.exp(1j * self.beta)) @ np.exp(1j * phase)
        return np.asarray(np.expand_dims(self.M, -1) + waves.real)

    def to_afd(self) -> "AfdFit":
        """The same signal in the T-M basis, with the poles in the same order."""
        poles = self.poles
        check_inside(poles)
        phi = np.insert(self.A * np.exp(1j * (self.beta - self.alpha)), 0, self.M, axis=-1)
        coefficients = phi @ mobius.mobius_to_tm(poles).T
        coefficients[..., 0] = coefficients[..., 0].real
        afd = AfdFit(poles, coefficients, r2=self.r2, t=self.t)
        _check_same_signal(afd, self)
        return afd


@dataclass(frozen=True, eq=False)
class AfdFit(_Fit):
    """x(t) = Re(c_0 + Σ c_k B_k(e^{it})), where B_k is the T-M system of `poles`.

    `poles` is a_1..a_K. `coefficients` is c_0..c_K, as (channels, K + 1). The fit to a 1-D
    signal has no channel axis.
    """

    poles: Complexes
    coefficients: Complexes
    r2_cumulative: Floats | None = None
    """Each channel's R² with the terms up to k, shaped like `coefficients`."""

    def __post_init__(self) -> None:
        _freeze(self, complex, "poles", "coefficients")
        _freeze(self, float, "r2_cumulative", "t")

    def _basis(self, t: ArrayLike | None) -> Any:
        return mobius.tm_basis(self.poles, np.exp(1j * self._phases(t)))

    def components(self, t: ArrayLike | None = None) -> Floats:
        """Re c_k B_k for k ≥ 1, as (channels, K, times), at the fitted phases or at `t`."""
        return np.asarray((self.coefficients[..., 1:, None] * self._basis(t)).real)

    def predict(self, t: ArrayLike | None = None) -> Floats:
        """The fitted signal, at the fitted phases or at `t`."""
        c = self.coefficients
        return np.asarray((c[..., :1] + c[..., 1:] @ self._basis(t)).real)

    def to_fmm(self) -> FmmFit:
        """The same signal as Möbius waves, with the poles in the same order.

        Raises `InputError` if poles repeat, or are so close that precision is lost.
        """
        check_inside(self.poles)
        check_distinct(self.poles)
        alpha, omega = mobius.from_poles(self.poles)
        with np.errstate(all="ignore"):  # an overflow fails the check
            phi = self.coefficients @ mobius.tm_to_mobius(self.poles).T
            amplitude, beta = np.abs(phi[..., 1:]), mobius.wrap(np.angle(phi[..., 1:]) + alpha)
            fmm = FmmFit(phi[..., 0].real, amplitude, alpha, beta, omega, r2=self.r2, t=self.t)
            _check_same_signal(self, fmm)
        return fmm


def check_inside(poles: Complexes) -> None:
    for k in np.flatnonzero(~(np.abs(poles) < 1)):
        raise PoleError(f"|a| is {abs(poles[k]):.6g}, and a pole needs |a| < 1", int(k))


def check_distinct(poles: Complexes) -> None:
    gap, pole = _closest(poles)
    if gap == 0:
        raise PoleError(f"the pole {poles[pole]:.6g} is repeated, so there is no FMM form", pole)


def _closest(poles: Complexes) -> tuple[float, int]:
    """The least distance between two poles, and the index of the later of them."""
    gaps = np.abs(poles[:, None] - poles)
    gaps[np.triu_indices(len(poles))] = np.inf
    return float(gaps.min()), int(gaps.min(axis=1).argmin())


def _check_same_signal(afd: AfdFit, fmm: FmmFit) -> None:
    """Compare the two forms all round the circle, and closely where each wave moves."""
    turn = mobius.sample_phases(8)[:, None]
    t = np.append(mobius.sample_phases(64), mobius.time_of_phase(turn, fmm.alpha, fmm.omega))
    signal = afd.predict(t)
    error = np.abs(fmm.predict(t) - signal).max(axis=-1)
    rounding = 1e-6 * np.abs(signal).max(axis=-1)  # lets a constant signal pass
    worst = np.max(error / (np.ptp(signal, axis=-1) + rounding + np.finfo(float).tiny))
    if not worst <= CONVERSION_TOLERANCE:
        gap, pole = _closest(afd.poles)
        raise PoleError(
            f"precision is lost: the two forms differ by {worst:.1e} of the signal's range "
            f"(limit {CONVERSION_TOLERANCE:g}), and the closest poles are {gap:.1e} apart",
            pole,
        )
