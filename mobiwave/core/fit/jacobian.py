"""All the FMM parameters as one vector, and the model's derivatives with respect to it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.fit.objective import fmm_parameters
from mobiwave.core.models import FmmFit


class Waves(NamedTuple):
    """A value for each parameter, shaped as in a multichannel `FmmFit`."""

    M: NDArray[Any]
    A: NDArray[Any]
    alpha: NDArray[Any]
    beta: NDArray[Any]
    omega: NDArray[Any]

    @classmethod
    def of(cls, shapes: Floats, coefficients: Floats) -> "Waves":
        level, amplitude, alpha, beta, omega = fmm_parameters(shapes[None], coefficients[None])
        return cls(level[0], amplitude[0], alpha[0], beta[0], omega[0])

    def reordered(self, order: Ints) -> "Waves":
        return Waves(self.M, *(values[..., order] for values in self[1:]))

    def predict(self, t: Floats) -> Floats:
        return FmmFit(*self).predict(t)


class Layout:
    """Where each parameter sits in the vector. Waves of one block share a place for β and ω."""

    def __init__(self, channels: int, block_of: Ints) -> None:
        self.block_of = block_of
        waves, blocks = len(block_of), int(block_of.max(initial=-1)) + 1
        shared, own = waves + blocks, 1 + waves + blocks
        first = shared + own * np.arange(channels)
        self.size, self._shared = shared + own * channels, shared
        self.index = Waves(
            M=first,
            A=first[:, None] + 1 + np.arange(waves),
            alpha=np.arange(waves),
            beta=first[:, None] + 1 + waves + block_of,
            omega=waves + block_of,
        )

    def pack(self, waves: Waves) -> Floats:
        theta = np.empty(self.size)
        for index, values in zip(self.index, waves, strict=True):
            theta[index] = values
        return theta

    def unpack(self, theta: Floats) -> Waves:
        return Waves(*(theta[index] for index in self.index))

    def columns(self, channel: int) -> Ints:
        """The places of the parameters that one channel depends on."""
        first = self.index.M[channel]
        return np.append(np.arange(self._shared), first + np.arange(1 + self._shared))

    def jacobian(self, waves: Waves, channel: int, t: Floats) -> Floats:
        """∂x(t)/∂θ for one channel, as (times, `columns`).

        ∂Φ/∂ω = sin Φ/ω, and ∂Φ/∂α = −((1 + ω²) − (1 − ω²) cos Φ)/(2ω).
        """
        phase, omega = mobius.wave_phase(t, waves.alpha, waves.omega), waves.omega[:, None]
        angle = waves.beta[channel, :, None] + phase
        by_beta = -waves.A[channel, :, None] * np.sin(angle)
        rows = np.zeros((1 + 2 * self._shared, len(t)))
        rows[self.index.M[0]] = 1
        rows[self.index.A[0]] = np.cos(angle)
        rows[self.index.alpha] = (
            by_beta * ((1 - omega**2) * np.cos(phase) - 1 - omega**2) / omega / 2
        )
        for k, by_omega in enumerate(by_beta * np.sin(phase) / omega):
            rows[self.index.beta[0, k]] += by_beta[k]
            rows[self.index.omega[k]] += by_omega
        return rows.T
