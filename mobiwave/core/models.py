"""A fitted model in its two bases. Both are immutable, and need no compiled code.

Inside the package, one object may hold a stack of multichannel models: every array then has one
more axis in front. That is how a whole table is converted and evaluated at once.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobiwave import hooks
from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats, Ints, frozen
from mobiwave.core.reprs import Columns, ShownAsTable
from mobiwave.errors import InputError

CONVERSION_TOLERANCE = 1e-8
"""A change of basis may alter the signal by this share of its range."""
_PHASES_ROUND_THE_CIRCLE = 64  # at which the two forms of a model are compared
_PHASES_PER_WAVE = 8  # and as many again in the turn of each wave, however narrow it is
_CHANNELS_SHOWN = 3
_ROUNDING = 1e-6  # of a signal's size: the least range that counts, so a constant signal passes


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
    """A parameter's standard error and confidence limits, each shaped like it and in its unit.

    Attributes
    ----------
    se : ndarray
        The standard error. It is NaN, as the limits are, if the parameter is fixed, sits on a
        limit or is not determined by the data.
    low, high : ndarray
        The limits. Those of α and β are not wrapped, so they may lie outside [0, 2π).
    """

    se: Floats
    low: Floats
    high: Floats

    def __post_init__(self) -> None:
        _freeze(self, float, "se", "low", "high")


@dataclass(frozen=True)
class Confidence:
    """The confidence intervals of an `FmmFit`.

    Attributes
    ----------
    level : float
        The confidence level, such as 0.95.
    M, A, alpha, beta, omega : Interval
        Each parameter's `se`, `low` and `high`.
    """

    level: float
    M: Interval
    A: Interval
    alpha: Interval
    beta: Interval
    omega: Interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Fit(ShownAsTable):
    r2: float = np.nan
    t: Floats = field(default_factory=lambda: np.empty(0), repr=False)

    def plot(self, x: ArrayLike | None = None) -> Any:
        """Draw the model and its components. This needs the extra [plot].

        Parameters
        ----------
        x : array_like, optional
            The samples that were fitted, to draw under the model.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> import mobiwave
        >>> x = [0, 1, 5, 2, 0, 0, 1, 0]
        >>> figure = mobiwave.fit_fmm(x, k=1).plot(x)
        """
        return hooks.call("fit.plot", self, x)

    def to_frame(self) -> Any:
        """Return the model as rows of the table `waves`, or of `coefficients` for an `AfdFit`.

        Returns
        -------
        polars.DataFrame
            A row per channel and wave, with the channels numbered from 0. A model has no name,
            rate or unit, so it lacks the columns that need those. `convert` and `reconstruct`
            read what its `write_csv` writes.

        Examples
        --------
        >>> import mobiwave
        >>> fit = mobiwave.FmmFit(M=1, A=[2], alpha=[0], beta=[3], omega=[0.1])
        >>> fit.to_frame().to_dicts()
        [{'channel': '0', 'wave': 1, 'M': 1.0, 'A': 2.0, 'alpha': 0.0, 'beta': 3.0, 'omega': 0.1}]
        """
        return hooks.call("fit.to_frame", self)

    def _phases(self, t: ArrayLike | None) -> Floats:
        if t is None and not self.t.size:
            raise InputError("this model was not fitted to samples: give the phases t")
        return self.t if t is None else np.atleast_1d(np.asarray(t, float))

    def _title(self, components: str, per_channel: Floats | Complexes) -> str:
        facts = [f"{components}={per_channel.shape[-1]}"]
        if per_channel.ndim > 1:
            facts.append(f"channels={per_channel.shape[-2]}")
        if not np.isnan(self.r2):
            facts.append(f"r2={self.r2:.4f}")
        return f"{type(self).__name__}({', '.join(facts)})"


@dataclass(frozen=True, eq=False, repr=False)
class FmmFit(_Fit):
    """A sum of K Möbius waves, as `fit_fmm` returns it. It is immutable.

    The model is the paper's equations 10 and 13::

        x(t) = M + Σ_k A_k cos(β_k + Φ_k(t)),    Φ_k(t) = 2 atan(ω_k tan((t − α_k)/2))

    The parameters below are also its attributes. The model of a 1-D signal has no channel axis.

    Parameters
    ----------
    M : ndarray, (channels,)
        The intercept, in the signal's unit.
    A : ndarray, (channels, K)
        The amplitudes, in the signal's unit. A wave spans 2A from its trough to its peak.
    alpha : ndarray, (K,)
        The locations, in radians. A wave's centre is at t = α + π.
    beta : ndarray, (channels, K)
        The shapes, in radians. π is a peak, 0 a trough, and values between are skewed.
    omega : ndarray, (K,)
        The widths, above 0 and up to 1. A narrow wave is 4ω radians wide at half height, and ω = 1
        is a sinusoid.
    r2_wave : ndarray, (channels, K), optional
        Each wave's part of its channel's R², from a forward selection. The parts add up to that R².
    confidence : Confidence, optional
        If `fit_fmm` was asked for intervals: their `level`, and for each parameter its standard
        error and limits, as in `confidence.A.se`, `confidence.A.low` and `confidence.A.high`.
    r2 : float, default NaN
        1 − RSS/TSS, pooled over the channels without weights.
    t : ndarray, optional
        The phases of the fitted samples, in radians.

    Examples
    --------
    >>> import numpy as np, mobiwave
    >>> fit = mobiwave.FmmFit(M=1, A=[2], alpha=[0], beta=[np.pi], omega=[0.1])
    >>> fit.peaks.round(3), fit.predict(fit.peaks)
    (array([3.142]), array([3.]))
    """

    M: Floats
    A: Floats
    alpha: Floats
    beta: Floats
    omega: Floats
    r2_wave: Floats | None = None
    confidence: Confidence | None = None

    def __post_init__(self) -> None:
        _freeze(self, float, "M", "A", "alpha", "beta", "omega", "r2_wave", "t")

    def _title_and_columns(self) -> tuple[str, Columns]:
        shared = {"wave": range(1, len(self.alpha) + 1), "alpha": self.alpha, "omega": self.omega}
        return self._title("waves", self.A), shared | _first_channels(A=self.A, beta=self.beta)

    @property
    def poles(self) -> Complexes:
        """The poles a_k = (1 − ω_k)/(1 + ω_k) · e^{i(α_k + π)}: the paper's equation 11."""
        return frozen(mobius.to_poles(self.alpha, self.omega), complex)

    @property
    def peaks(self) -> Floats:
        """The phase t in radians at which each wave is highest, shaped like `A`."""
        return mobius.time_of_phase(-self.beta, self.alpha, self.omega)

    @property
    def troughs(self) -> Floats:
        """The phase t in radians at which each wave is lowest, shaped like `A`."""
        return mobius.time_of_phase(np.pi - self.beta, self.alpha, self.omega)

    def components(self, t: ArrayLike | None = None) -> Floats:
        """Evaluate each wave, A_k cos(β_k + Φ_k(t)). With M they add up to `predict`.

        Parameters
        ----------
        t : array_like, optional
            Phases in radians. By default, those of the fitted samples.

        Returns
        -------
        ndarray, (channels, K, times)
            The waves, in the signal's unit.

        Raises
        ------
        InputError
            If `t` is not given, and the model was not fitted to samples.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.FmmFit(M=1, A=[2], alpha=[0], beta=[np.pi], omega=[0.1])
        >>> fit.components([0, np.pi]).round(3)
        array([[-2.,  2.]])
        """
        phase = mobius.wave_phase(self._phases(t), self.alpha, self.omega)
        phase = _for_each_channel(phase, self.A)
        return np.asarray(self.A[..., None] * np.cos(self.beta[..., None] + phase))

    def instantaneous(self, t: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Evaluate each wave's instantaneous amplitude and frequency.

        Parameters
        ----------
        t : array_like, optional
            Phases in radians. By default, those of the fitted samples.

        Returns
        -------
        amplitude : ndarray, (channels, K, times)
            A_k at all times, in the signal's unit.
        frequency : ndarray, (channels, K, times)
            dΦ_k/dt, in cycles per period. It rises from ω to 1/ω at the wave's centre.

        Raises
        ------
        InputError
            If `t` is not given, and the model was not fitted to samples.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.FmmFit(M=1, A=[2], alpha=[0], beta=[np.pi], omega=[0.1])
        >>> amplitude, frequency = fit.instantaneous([0, np.pi])
        >>> frequency.round(3)
        array([[ 0.1, 10. ]])
        """
        frequency = mobius.wave_frequency(self._phases(t), self.alpha, self.omega)
        amplitude, frequency = np.broadcast_arrays(
            np.abs(self.A)[..., None], _for_each_channel(frequency, self.A)
        )
        return amplitude.copy(), frequency.copy()

    def predict(self, t: ArrayLike | None = None) -> Floats:
        """Evaluate the model, by the paper's equation 14.

        Parameters
        ----------
        t : array_like, optional
            Phases in radians. By default, those of the fitted samples.

        Returns
        -------
        ndarray, (channels, times)
            The modelled signal, in its unit.

        Raises
        ------
        InputError
            If `t` is not given, and the model was not fitted to samples.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.FmmFit(M=1, A=[2], alpha=[0], beta=[np.pi], omega=[0.1])
        >>> fit.predict([0, np.pi]).round(3)
        array([-1.,  3.])
        """
        cos, sin = mobius.wave_cos_sin(self._phases(t), self.alpha, self.omega)
        waves = (self.A * np.cos(self.beta)) @ cos - (self.A * np.sin(self.beta)) @ sin
        return np.asarray(np.expand_dims(self.M, -1) + waves)

    def to_afd(self) -> AfdFit:
        """Change to the Takenaka-Malmquist basis: c = M⁻¹φ, by the paper's equivalence theorem.

        Returns
        -------
        AfdFit
            The same signal, with the poles in the same order.

        Raises
        ------
        InputError
            If an ω is not above 0, or the two forms differ by over 1e-8 of the signal's range.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.FmmFit(M=1, A=[2], alpha=[0], beta=[np.pi], omega=[0.1])
        >>> np.allclose(fit.to_afd().predict([0, 1, 2]), fit.predict([0, 1, 2]))
        True
        """
        check_inside(self.poles)
        afd = unchecked_afd(self)
        check_precision(afd.poles, float(conversion_error(afd, self).max()))
        return afd


@dataclass(frozen=True, eq=False, repr=False)
class AfdFit(_Fit):
    """An adaptive Fourier decomposition of K terms, as `fit_afd` returns it. It is immutable.

    The model is the real part of the paper's equation 8, with the Takenaka-Malmquist system of its
    equations 4 and 5::

        x(t) = Re(c_0 + Σ_k c_k B_k(e^{it}))
        B_k(z) = z · sqrt(1 − |a_k|²)/(1 − ā_k z) · Π_{0<j<k} (z − a_j)/(1 − ā_j z)

    The parameters below are also its attributes. The model of a 1-D signal has no channel axis.

    Parameters
    ----------
    poles : complex ndarray, (K,)
        a_1..a_K, inside the unit disc. The constant's pole a_0 = 0 is implied.
    coefficients : complex ndarray, (channels, K + 1)
        c_0..c_K, in the signal's unit.
    r2_cumulative : ndarray, (channels, K + 1), optional
        Each channel's R² with the terms up to k.
    r2 : float, default NaN
        1 − RSS/TSS, pooled over the channels without weights.
    t : ndarray, optional
        The phases of the fitted samples, in radians.

    Examples
    --------
    >>> import mobiwave
    >>> fit = mobiwave.AfdFit(poles=[0.6], coefficients=[1, 2])
    >>> fit.predict([0]).round(3)
    array([5.])
    """

    poles: Complexes
    coefficients: Complexes
    r2_cumulative: Floats | None = None

    def __post_init__(self) -> None:
        _freeze(self, complex, "poles", "coefficients")
        _freeze(self, float, "r2_cumulative", "t")

    def _title_and_columns(self) -> tuple[str, Columns]:
        shared = {"k": range(len(self.poles) + 1), "a": np.append(0, self.poles)}
        title = self._title("poles", self.coefficients[..., 1:])
        return title, shared | _first_channels(c=self.coefficients)

    def _basis(self, t: ArrayLike | None) -> Complexes:
        return mobius.tm_basis(self.poles, np.exp(1j * self._phases(t)))

    def components(self, t: ArrayLike | None = None) -> Floats:
        """Evaluate each term Re c_k B_k for k ≥ 1. With c_0 they add up to `predict`.

        Parameters
        ----------
        t : array_like, optional
            Phases in radians. By default, those of the fitted samples.

        Returns
        -------
        ndarray, (channels, K, times)
            The terms, in the signal's unit.

        Raises
        ------
        InputError
            If `t` is not given, and the model was not fitted to samples.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.AfdFit(poles=[0.6], coefficients=[1, 2])
        >>> fit.components([0, np.pi]).round(3)
        array([[ 4., -1.]])
        """
        basis = _for_each_channel(self._basis(t), self.coefficients)
        return np.asarray((self.coefficients[..., 1:, None] * basis).real)

    def instantaneous(self, t: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Evaluate each term's instantaneous amplitude and frequency.

        Parameters
        ----------
        t : array_like, optional
            Phases in radians. By default, those of the fitted samples.

        Returns
        -------
        amplitude : ndarray, (channels, K, times)
            `|c_k B_k|`, in the signal's unit.
        frequency : ndarray, (channels, K, times)
            The derivative of the phase of B_k, in cycles per period. Its mean is k.

        Raises
        ------
        InputError
            If `t` is not given, and the model was not fitted to samples.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.AfdFit(poles=[0.6], coefficients=[1, 2])
        >>> amplitude, frequency = fit.instantaneous([0, np.pi])
        >>> amplitude.round(3), frequency.round(3)
        (array([[4., 1.]]), array([[2.5  , 0.625]]))
        """
        modulus, frequency = mobius.tm_modulus_and_frequency(self.poles, self._phases(t))
        sizes = np.abs(self.coefficients[..., 1:])
        amplitude = sizes[..., None] * _for_each_channel(modulus, sizes)
        frequency = np.broadcast_to(_for_each_channel(frequency, sizes), amplitude.shape)
        return amplitude, frequency.copy()

    def predict(self, t: ArrayLike | None = None) -> Floats:
        """Evaluate the model, the real part of the paper's equation 8.

        Parameters
        ----------
        t : array_like, optional
            Phases in radians. By default, those of the fitted samples.

        Returns
        -------
        ndarray, (channels, times)
            The modelled signal, in its unit.

        Raises
        ------
        InputError
            If `t` is not given, and the model was not fitted to samples.

        Examples
        --------
        >>> import numpy as np, mobiwave
        >>> fit = mobiwave.AfdFit(poles=[0.6], coefficients=[1, 2])
        >>> fit.predict([0, np.pi / 2]).round(3)
        array([5.   , 0.294])
        """
        c = self.coefficients
        return np.asarray(c[..., :1].real + (c[..., 1:] @ self._basis(t)).real)

    def to_fmm(self) -> FmmFit:
        """Change to the Möbius basis: φ = Mc, by the paper's equivalence theorem.

        Returns
        -------
        FmmFit
            The same signal, with the poles in the same order.

        Raises
        ------
        InputError
            If a pole is repeated or not inside the unit disc, or if poles are so close that the two
            forms differ by over 1e-8 of the signal's range.

        Examples
        --------
        >>> import mobiwave
        >>> waves = mobiwave.AfdFit(poles=[0.6], coefficients=[1, 2]).to_fmm()
        >>> waves.A.round(3), waves.omega.round(3)
        (array([2.5]), array([0.25]))
        """
        check_inside(self.poles)
        check_distinct(self.poles)
        fmm = unchecked_fmm(self)
        check_precision(self.poles, float(conversion_error(self, fmm).max()))
        return fmm


def _first_channels(**parameters: NDArray[Any]) -> dict[str, Any]:
    """Return the columns that show these (channels, K) or (K,) parameters."""
    n_channels, *per_wave = next(iter(parameters.values())).shape
    if not per_wave:
        return parameters
    return {
        f"{name}[{channel}]": values[channel]
        for channel in range(min(n_channels, _CHANNELS_SHOWN))
        for name, values in parameters.items()
    }


def _for_each_channel(curves: NDArray[Any], per_channel: NDArray[Any]) -> NDArray[Any]:
    """Give (K, times) curves a channel axis, if the (channels, K) values have one."""
    return curves[..., None, :, :] if per_channel.ndim > 1 else curves


def unchecked_afd(fmm: FmmFit) -> AfdFit:
    """Change to the T-M basis: c = M⁻¹φ, with φ_0 = M and φ_k = A_k e^{i(β_k − α_k)}."""
    alpha = fmm.alpha[..., None, :] if fmm.A.ndim > 1 else fmm.alpha
    waves = fmm.A * np.exp(1j * (fmm.beta - alpha))
    level = np.broadcast_to(fmm.M, waves.shape[:-1])
    phi = np.concatenate([level[..., None], waves], axis=-1)
    with np.errstate(all="ignore"):  # an overflow shows in `conversion_error`
        coefficients = phi @ mobius.mobius_to_tm(fmm.poles).mT
    coefficients[..., 0] = coefficients[..., 0].real
    return AfdFit(fmm.poles, coefficients, r2=fmm.r2, t=fmm.t)


def unchecked_fmm(afd: AfdFit) -> FmmFit:
    """Change to the Möbius basis: φ = Mc, as in `unchecked_afd`."""
    alpha, omega = mobius.from_poles(afd.poles)
    with np.errstate(all="ignore"):  # an overflow or a repeated pole shows in `conversion_error`
        phi = afd.coefficients @ mobius.tm_to_mobius(afd.poles).mT
        level, waves = phi[..., 0].real, phi[..., 1:]
        beta = mobius.wrap(np.angle(waves) + (alpha[..., None, :] if waves.ndim > 1 else alpha))
        return FmmFit(level, np.abs(waves), alpha, beta, omega, r2=afd.r2, t=afd.t)


def conversion_error(afd: AfdFit, fmm: FmmFit) -> Floats:
    """Return each channel's largest difference between two forms, as a share of its range.

    They are compared all round the circle, and closely where each wave moves.
    """
    stack_shape = fmm.alpha.shape[:-1]
    circle = mobius.sample_phases(_PHASES_ROUND_THE_CIRCLE)
    turn = mobius.sample_phases(_PHASES_PER_WAVE)
    with np.errstate(all="ignore"):
        in_turns = mobius.time_of_phase(turn, fmm.alpha[..., None], fmm.omega[..., None])
        on_circle = np.broadcast_to(circle, (*stack_shape, len(circle)))
        t = np.concatenate([on_circle, in_turns.reshape(*stack_shape, -1)], axis=-1)
        signal = afd.predict(t)
        difference = np.abs(fmm.predict(t) - signal).max(axis=-1)
        least_range = _ROUNDING * np.abs(signal).max(axis=-1) + np.finfo(float).tiny
        return np.asarray(difference / (np.ptp(signal, axis=-1) + least_range))


def n_compared_phases(n_waves: Ints) -> Ints:
    """Count the phases at which `conversion_error` evaluates models with so many waves."""
    return _PHASES_ROUND_THE_CIRCLE + _PHASES_PER_WAVE * n_waves


def check_inside(poles: Complexes) -> None:
    """Refuse a pole that is not inside the unit disc."""
    is_inside = np.abs(poles) < 1
    if not is_inside.all():
        k = int(is_inside.argmin())
        raise PoleError(f"|a| is {abs(poles[k]):.6g}, and a pole needs |a| < 1", k)


def check_distinct(poles: Complexes) -> None:
    """Refuse a pole that is repeated."""
    gap, pole = _closest(poles)
    if gap == 0:
        raise PoleError(f"the pole {poles[pole]:.6g} is repeated, so there is no FMM form", pole)


def check_precision(poles: Complexes, error: float) -> None:
    """Refuse a `conversion_error` that is over the tolerance, or NaN."""
    if not error <= CONVERSION_TOLERANCE:
        gap, pole = _closest(poles)
        raise PoleError(
            f"precision is lost: the two forms differ by {error:.1e} of the signal's range "
            f"(limit {CONVERSION_TOLERANCE:g}), and the closest poles are {gap:.1e} apart",
            pole,
        )


def _closest(poles: Complexes) -> tuple[float, int]:
    """Return the least distance between two poles, and the index of the later of them."""
    if len(poles) < 2:
        return np.inf, 0
    gaps = np.abs(poles[:, None] - poles)
    gaps[np.triu_indices(len(poles))] = np.inf
    return float(gaps.min()), int(gaps.min(axis=1).argmin())
