"""The model linearised at its estimate: how a small change of the samples moves each parameter.

Every derivative of a wave is a sum of 1, cos Φ, sin Φ, cos 2Φ and sin 2Φ, so one *basis* of
1 + 4K rows serves all channels. A channel's *own* parameters are M, each A and each block's β.
The *shared* ones are each α and each block's ω. Arrays have the channels as their first axis.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.fit.objective import Waves
from mobiwave.core.kernels import descent

SINGULAR = 1e-12
"""An eigenvalue of a scaled normal matrix below this is a direction that the data leave open."""
NEGLIGIBLE = 1e-9
"""A derivative this much smaller than the largest is 0 but for rounding."""
INVOLVED = 1e-6
"""A parameter with this much of its square in such directions is not determined."""


class Parts(NamedTuple):
    """A value for each parameter: (channels, own), and (shared,)."""

    own: NDArray[Any]
    shared: NDArray[Any]

    @classmethod
    def of(cls, waves: Waves, block_of: Ints) -> "Parts":
        """Return the values of some waves. A block has those of its first wave."""
        _, first = np.unique(block_of, return_index=True)
        own = np.column_stack([waves.M, waves.A, waves.beta[:, first]])
        return cls(own, np.concatenate([waves.alpha, waves.omega[first]]))

    def as_waves(self, block_of: Ints) -> Waves:
        """Name the values, and give every wave of a block those of the block."""
        k = len(block_of)
        return Waves(
            M=self.own[:, 0],
            A=self.own[:, 1 : 1 + k],
            alpha=self.shared[:k],
            beta=self.own[:, 1 + k + block_of],
            omega=self.shared[k + block_of],
        )


def basis_at(t: Floats, alpha: Floats, omega: Floats) -> Floats:
    """Return the rows 1, then cos Φ, sin Φ, cos 2Φ and sin 2Φ, each for all the waves."""
    tangent = omega[:, None] * np.tan((t - alpha[:, None]) / 2)  # of Φ/2
    scale = 2 / (1 + tangent * tangent)
    cos = scale - 1
    sin = scale * tangent
    return np.concatenate([np.ones((1, len(t))), cos, sin, 2 * cos * cos - 1, 2 * cos * sin])


def derivatives(waves: Waves, block_of: Ints) -> Floats:
    """Return the derivatives by the own and the shared parameters, as factors of the basis."""
    own, shared = Parts.of(waves, block_of)
    values = np.column_stack([own, np.tile(shared, (len(own), 1))])
    factors = np.empty((*values.shape, 1 + 4 * len(block_of)))
    descent.derivatives(np.ascontiguousarray(values), block_of, factors)
    return factors


class Linearised:
    """Weighted least squares in the own and shared parameters, solved for the shared ones first.

    Attributes
    ----------
    own_influence : (channels, own, n)
        How each coordinate moves its channel's parameters while the shared ones stand still.
    shared_influence : (channels, shared, n)
        How it moves the shared ones.
    coupling : (channels, own, shared)
        How far the own ones give way to the shared ones.
    leverage : (channels, n)
        The share of white noise that the fit absorbs in each coordinate.
    undetermined
        The parameters that the data leave open.
    """

    def __init__(self, basis: Floats, own: Floats, shared: Floats, weights: Floats) -> None:
        """Solve for `basis`, which is (1 or channels, rows, n) in any orthonormal coordinates."""
        self._own_rows = own @ basis
        shared_rows = shared @ basis
        own_size = np.linalg.norm(self._own_rows, axis=-1)
        own_inverse, own_open = _pseudo_inverse(_products(self._own_rows), own_size)
        self.own_influence = own_inverse @ self._own_rows
        self.coupling = _products(self.own_influence, shared_rows)

        # What the own parameters cannot mimic is all that tells of the shared ones.
        self._shared_rows = shared_rows - _transposed(self.coupling) @ self._own_rows
        weighted_rows = weights[:, None, None] * self._shared_rows
        shared_size = np.sqrt(weights @ np.square(shared_rows).sum(axis=-1))
        normal = _products(weighted_rows, self._shared_rows).sum(axis=0)
        shared_inverse, shared_open = _pseudo_inverse(normal, shared_size)
        self.shared_influence = shared_inverse @ weighted_rows

        # The hat matrix H is a projection for the own parameters. A channel has only its part
        # in the shared ones, and the residuals' variance is that of 1 − 2H + H².
        hat_squared = _products(self._shared_rows) @ self.shared_influence
        self.leverage = (self._own_rows * self.own_influence).sum(axis=1)
        self.leverage += (self.shared_influence * (2 * self._shared_rows - hat_squared)).sum(axis=1)

        open_steps = shared_open / np.where(shared_size > 0, shared_size, np.inf)[:, None]
        dragged = own_size[..., None] * (self.coupling @ open_steps)
        self.undetermined = Parts(_involved(own_open) | _involved(dragged), _involved(shared_open))

    def step(self, residual: Floats) -> tuple[Parts, Floats]:
        """Return the step to the least-squares optimum, and the residual that it leaves."""
        column = residual[..., None]
        shared = (self.shared_influence @ column).sum(axis=0)
        alone = self.own_influence @ column
        fitted = _transposed(self._own_rows) @ alone + _transposed(self._shared_rows) @ shared
        own = alone - self.coupling @ shared
        return Parts(own[..., 0], shared[..., 0]), residual - fitted[..., 0]

    def variances(self, spectrum: Floats, correlation: Floats) -> Parts:
        """Return the variances under noise of this spectrum and correlation between channels."""
        size = np.sqrt(spectrum)[:, None]
        own = self.own_influence * size
        shared = self.shared_influence * size
        mixed = np.tensordot(correlation, shared, 1)
        shared_covariance = _products(shared, mixed).sum(axis=0)
        through_shared = self.coupling @ shared_covariance - 2 * _products(own, mixed)
        own_variance = np.square(own).sum(axis=-1) + (through_shared * self.coupling).sum(axis=-1)
        return Parts(np.abs(own_variance), np.abs(shared_covariance.diagonal()))


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _products(rows: Floats, others: Floats | None = None) -> Floats:
    """Return the inner product of each row with each of `others`, or else of `rows`."""
    return rows @ _transposed(rows if others is None else others)


def _pseudo_inverse(normal: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Return the pseudo-inverse, and as columns the scaled directions of the null space."""
    largest = size.max(axis=-1, keepdims=True, initial=0)
    scale = 1 / np.where(size > NEGLIGIBLE * largest, size, np.inf)[..., None]
    values, vectors = np.linalg.eigh(scale * normal * _transposed(scale))
    sound = (values > SINGULAR)[..., None, :]
    root = scale * vectors / np.sqrt(np.where(sound, values[..., None, :], np.inf))
    return _products(root), vectors * ~sound


def _involved(directions: Floats) -> Bools:
    return np.asarray(np.square(directions).sum(axis=-1) > INVOLVED)
