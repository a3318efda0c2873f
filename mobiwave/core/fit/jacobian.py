"""All the FMM parameters as one vector, and the model's derivatives with respect to it."""

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.fit.objective import Waves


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
