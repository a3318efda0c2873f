"""The penalised least-squares problem in the poles, on the samples or on their Fourier series.

A wave's *shape* is (α, log ω). Its *box* is (least α, least log ω, most α, most log ω).
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.kernels import model, polish, shares

_NO_POINTS = np.empty((2, 0))


class Solution(NamedTuple):
    shapes: Floats
    boxes: Floats
    coefficients: Floats
    """Per channel: the constant, then the factors of Re u_k and Im u_k, where u = z/(1 − āz)."""
    cost: float
    """The unexplained share of the energy, penalty included."""
    unexplained: float
    """The same without the penalty: 1 − R²."""

    def weighed(self) -> tuple[Complexes, Floats, Floats]:
        """Each wave's pole, its own energy, and the energy that is lost without it."""
        poles, worth = np.empty(len(self.shapes), complex), np.empty((2, len(self.shapes)))
        model.weigh_waves(self.shapes, self.coefficients, poles, worth)
        return poles, worth[0], worth[1]

    @property
    def poles(self) -> Complexes:
        return self.weighed()[0]


def poles_of(shapes: Floats) -> Complexes:
    return mobius.to_poles(shapes[..., 0], np.exp(shapes[..., 1]))


def shapes_of(poles: Complexes) -> Floats:
    alpha, omega = mobius.from_poles(poles)
    return np.column_stack([alpha, np.log(omega)])


def free_box(omega_min: float) -> Floats:
    """No limit but the narrowest wave. ω may pass 1, which takes a pole through the centre."""
    return np.array([-np.inf, np.log(omega_min), np.inf, -np.log(omega_min)])


def circle_at(t: Floats) -> Floats:
    return np.array([np.cos(t), np.sin(t)])


def fmm_parameters(shapes: Floats, coefficients: Floats) -> tuple[Floats, ...]:
    """M, A, α, β and ω from shapes (models, K, 2) and coefficients (models, channels, 1 + 2K)."""
    (models, k, _), channels = shapes.shape, coefficients.shape[1]
    level, (alpha, omega) = np.empty((models, channels)), np.empty((2, models, k))
    amplitude, beta = np.empty((2, models, channels, k))
    model.fmm_parameters(shapes, coefficients, level, amplitude, alpha, beta, omega)
    return level, amplitude, alpha, beta, omega


def linear_coefficients(shapes: Floats, level: Floats, amplitude: Floats, beta: Floats) -> Floats:
    """The inverse of `fmm_parameters`, for one set of shapes."""
    poles = poles_of(shapes)
    phi = amplitude * np.exp(1j * (beta - shapes[:, 0]))
    waves = np.ascontiguousarray((phi * (1 - np.abs(poles) ** 2)).conj()).view(float)
    return np.column_stack([level - (phi * poles).real.sum(axis=-1), waves])


class Objective(NamedTuple):
    data: Floats
    circle: Floats
    channels: int
    energy: float

    @classmethod
    def on_samples(cls, x: Floats, circle: Floats) -> "Objective":
        """The FMM objective, for centred samples at the points `circle`."""
        return cls(np.ascontiguousarray(x), circle, len(x), float(np.vdot(x, x)) / x.shape[1])

    @classmethod
    def on_series(cls, series: Complexes) -> "Objective":
        """The AFD objective. It is the same but for aliasing, and several times cheaper."""
        channels, terms = series.shape
        data = np.zeros((channels, 4, terms))
        data[:, 0], data[:, 1] = series.real, series.imag
        slope = series[:, 1:] * np.arange(1.0, terms)
        data[:, 2, :-1], data[:, 3, :-1] = slope.real, slope.imag
        energy = float(np.vdot(series, series).real) / 2
        return cls(data.reshape(-1, terms), _NO_POINTS, channels, energy)

    def polish(
        self, shapes: Floats, boxes: Floats, ridge: float, steps: int, tolerance: float = 1e-4
    ) -> Solution:
        """Descend from `shapes` for at most `steps` steps. With 0, they stay as they are."""
        shapes, energy = shapes.copy(), self.energy or 1.0
        linear = np.empty((self.channels, 1 + 2 * len(shapes)))
        cost, penalty = polish.polish(
            self.data, self.circle, self.energy, shapes, boxes, ridge, steps, tolerance, linear
        )
        return Solution(shapes, boxes, linear, cost / energy, max(cost - penalty, 0.0) / energy)


def linear_fit(x: Floats, circle: Floats, shapes: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Each channel's coefficients for given shapes, and each wave's part of its R²."""
    coefficients, parts = np.empty((len(x), 1 + 2 * len(shapes))), np.empty((len(x), len(shapes)))
    shares.wave_shares(np.ascontiguousarray(x), circle, shapes, ridge, coefficients, parts)
    return coefficients, parts


def wave_shares(x: Floats, circle: Floats, shapes: Floats, coefficients: Floats) -> Floats:
    """Each wave's part of each channel's R², for given coefficients."""
    parts = np.empty((len(x), len(shapes)))
    shares.wave_shares(np.ascontiguousarray(x), circle, shapes, np.nan, coefficients, parts)
    return parts
