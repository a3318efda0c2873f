"""The penalised least-squares problem in the poles, on the samples or on their Fourier series.

A wave's *shape* is (α, log ω). Its *box* is (least α, least log ω, most α, most log ω).
A channel's *coefficients* are the constant, then the factors of Re u_k and Im u_k for each wave,
where u = z/(1 − āz). A *circle* holds cos t and sin t of the samples, as two rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core import mobius
from mobiwave.core.arrays import Bools, Complexes, Floats, Ints
from mobiwave.core.kernels import model, polish
from mobiwave.core.kernels.series import lay_out

_NO_POINTS = np.empty((2, 0))


class Waves(NamedTuple):
    """A value for each FMM parameter, shaped as in a multichannel `FmmFit`."""

    M: NDArray[Any]
    A: NDArray[Any]
    alpha: NDArray[Any]
    beta: NDArray[Any]
    omega: NDArray[Any]

    @classmethod
    def of(cls, shapes: Floats, coefficients: Floats) -> "Waves":
        """Convert shapes and linear coefficients to FMM parameters."""
        level, amplitude, alpha, beta, omega = fmm_parameters(shapes[None], coefficients[None])
        return cls(level[0], amplitude[0], alpha[0], beta[0], omega[0])

    @property
    def shapes(self) -> Floats:
        """α and log ω, as (K, 2)."""
        return np.column_stack([self.alpha, np.log(self.omega)])

    def reordered(self, order: Ints) -> "Waves":
        """Return the waves in another order."""
        return Waves(self.M, *(values[..., order] for values in self[1:]))

    def holding(self, alpha: Bools, omega: Bools) -> "Waves":
        """Return a mask of the parameters, in which only these α and ω are true."""
        free = np.zeros(self.A.shape, bool)
        return Waves(M=np.zeros(len(free), bool), A=free, alpha=alpha, beta=free, omega=omega)


class WaveEnergies(NamedTuple):
    """The energy that each wave contributes, summed over the channels."""

    poles: Complexes
    energy: Floats
    """Of the wave on its own."""
    loss_if_dropped: Floats
    """The energy that the other waves cannot make up for."""


class Solution(NamedTuple):
    """Where a search or a polish ended."""

    shapes: Floats
    boxes: Floats
    coefficients: Floats
    cost: float
    """The unexplained share of the energy, penalty included."""
    unexplained: float
    """The same without the penalty: 1 − R²."""

    def weighed(self) -> WaveEnergies:
        """Compute each wave's pole and energies."""
        poles = np.empty(len(self.shapes), complex)
        energies = np.empty((2, len(self.shapes)))
        model.weigh_waves(self.shapes, self.coefficients, poles, energies)
        return WaveEnergies(poles, energy=energies[0], loss_if_dropped=energies[1])

    @property
    def poles(self) -> Complexes:
        """a_1..a_K."""
        return self.weighed().poles


class Objective(NamedTuple):
    """What the waves are to explain, laid out for the kernels."""

    data: Floats
    circle: Floats
    """Without points if the data are a series."""
    channels: int
    energy: float
    """The mean square, summed over the channels."""
    band_terms: int = 0
    tail_weight: float = 1.0

    @classmethod
    def on_samples(cls, x: Floats, circle: Floats) -> "Objective":
        """Return the FMM objective, for centred samples at the points `circle`."""
        channels, n = x.shape
        return cls(np.ascontiguousarray(x), circle, channels, energy=float(np.vdot(x, x)) / n)

    @classmethod
    def on_series(
        cls, series: Complexes, band_terms: int | None = None, tail_weight: float = 1.0
    ) -> "Objective":
        """Return the AFD objective. It is the same but for aliasing, and several times cheaper.

        The squared errors of the harmonics beyond the first `band_terms` count with `tail_weight`.
        """
        channels, terms = series.shape
        band_terms = max(terms if band_terms is None else band_terms, 1)
        data = np.empty((4 * channels, terms))
        energy = lay_out(np.ascontiguousarray(series), band_terms, tail_weight, data)
        return cls(data, _NO_POINTS, channels, energy, band_terms, tail_weight)

    def polish(
        self, shapes: Floats, boxes: Floats, ridge: float, steps: int, tolerance: float = 1e-4
    ) -> Solution:
        """Descend from `shapes` for at most `steps` steps. With 0, they stay as they are."""
        shapes = shapes.copy()
        coefficients = np.empty((self.channels, 1 + 2 * len(shapes)))
        cost, penalty = polish.polish(
            self.data, self.circle, self.energy, self.band_terms, self.tail_weight,
            shapes, boxes, ridge, steps, tolerance, coefficients,
        )  # fmt: skip
        return self.solution(shapes, boxes, coefficients, cost, penalty)

    def solution(
        self, shapes: Floats, boxes: Floats, coefficients: Floats, cost: float, penalty: float
    ) -> Solution:
        """Return what a kernel found, with its cost as a share of the energy."""
        energy = self.energy or 1.0
        unexplained = max(cost - penalty, 0.0) / energy
        return Solution(shapes, boxes, coefficients, cost / energy, unexplained)


def poles_of(shapes: Floats) -> Complexes:
    """Convert shapes to poles."""
    return mobius.to_poles(shapes[..., 0], np.exp(shapes[..., 1]))


def shapes_of(poles: Complexes) -> Floats:
    """Convert poles to shapes."""
    alpha, omega = mobius.from_poles(poles)
    return np.column_stack([alpha, np.log(omega)])


def narrowest_omega(n_samples: int) -> float:
    """Return the least ω of a fit, that of a wave a third of a sample wide at half height."""
    return 0.5 / n_samples


def free_box(omega_min: float) -> Floats:
    """Return a box that only limits the width. ω may pass 1, which takes a pole through 0."""
    return np.array([-math.inf, math.log(omega_min), math.inf, -math.log(omega_min)])


def circle_at(t: Floats) -> Floats:
    """Return cos t and sin t, as two rows."""
    return np.array([np.cos(t), np.sin(t)])


def evaluate(shapes: Floats, coefficients: Floats, circle: Floats) -> Floats:
    """Return the model's samples, as (channels, points)."""
    z = circle[0] + 1j * circle[1]
    waves = z / (1 - poles_of(shapes).conj()[:, None] * z)
    factors = coefficients[:, 1::2] - 1j * coefficients[:, 2::2]
    return np.asarray(coefficients[:, :1] + (factors @ waves).real)


def fmm_parameters(shapes: Floats, coefficients: Floats) -> tuple[Floats, ...]:
    """Return M, A, α, β, ω of shapes (models, K, 2) and coefficients (models, channels, 1 + 2K)."""
    models, k, _ = shapes.shape
    channels = coefficients.shape[1]
    level = np.empty((models, channels))
    amplitude = np.empty((models, channels, k))
    alpha = np.empty((models, k))
    beta = np.empty((models, channels, k))
    omega = np.empty((models, k))
    model.fmm_parameters(shapes, coefficients, level, amplitude, alpha, beta, omega)
    return level, amplitude, alpha, beta, omega


def linear_coefficients(shapes: Floats, level: Floats, amplitude: Floats, beta: Floats) -> Floats:
    """Return the inverse of `fmm_parameters`, for one set of shapes."""
    poles = poles_of(shapes)
    phi = amplitude * np.exp(1j * (beta - shapes[:, 0]))
    factors = phi * (1 - np.abs(poles) ** 2)
    coefficients = np.empty((len(level), 1 + 2 * len(poles)))
    coefficients[:, 0] = level - (phi * poles).real.sum(axis=-1)
    coefficients[:, 1::2] = factors.real
    coefficients[:, 2::2] = -factors.imag
    return coefficients


def linear_fit(x: Floats, circle: Floats, shapes: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Return each channel's coefficients for given shapes, and each wave's part of its R²."""
    coefficients = np.empty((len(x), 1 + 2 * len(shapes)))
    parts = np.empty((len(x), len(shapes)))
    model.wave_shares(np.ascontiguousarray(x), circle, shapes, ridge, coefficients, parts)
    return coefficients, parts


def wave_shares(x: Floats, circle: Floats, shapes: Floats, coefficients: Floats) -> Floats:
    """Return each wave's part of each channel's R², for given coefficients."""
    parts = np.empty((len(x), len(shapes)))
    model.wave_shares(np.ascontiguousarray(x), circle, shapes, np.nan, coefficients, parts)
    return parts
