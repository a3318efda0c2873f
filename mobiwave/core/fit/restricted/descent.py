"""Levenberg-Marquardt on all the FMM parameters at once, each between its bounds.

Each channel has a row of parameters: its own as in `linearised`, and a copy of the shared ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.fit.linearised import Parts, basis_at, derivatives
from mobiwave.core.fit.objective import Waves
from mobiwave.core.fit.restricted.boxes import into_arc
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels.bounded import bounded_step

LEAST_WEIGHT = 1e-6
"""A channel without weight still needs its own parameters, so it keeps this trace of one."""
FIRST_DAMPING = 1e-2
OPTIMISM = 5.0
"""A descent is given up if this many times the gain that it promises would not reach its goal."""


class Bounded(NamedTuple):
    """Parameters and their bounds."""

    values: Floats
    low: Floats
    high: Floats


class Point(NamedTuple):
    """The model at some parameters."""

    parameters: Bounded
    waves: Waves
    basis: Floats
    residual: Floats
    cost: float


class Descent:
    """Fits the channels of a segment, each in units of its spread."""

    def __init__(self, segment: Segment, block_of: Ints, ridge: float) -> None:
        spread = segment.spread()
        self.unit = np.where(spread > 0, spread, 1)
        self.weights = np.maximum(np.square(segment.scale * spread), LEAST_WEIGHT)
        self._x = segment.x / self.unit[:, None]
        self._t = segment.t
        self._valid = None if segment.missing is None else ~segment.missing
        self._block_of = block_of
        self._members = np.arange(block_of.max() + 1) == block_of[:, None]
        self._n_shared = sum(self._members.shape)
        self._ridge = ridge

    def run(self, start: Bounded, steps: int, tolerance: float, goal: float = np.inf) -> Point:
        """Descend until a step promises less than `tolerance` of the cost, or misses the goal."""
        values, low, high = start
        point = self._evaluate(Bounded(np.clip(values, low, high), low, high))
        equations = None
        damping = FIRST_DAMPING
        for step in range(steps):
            if equations is None:
                point = self._turn_idle_waves(point)
                equations = self._linearise(point)
            values = np.empty_like(low)
            gain = bounded_step(
                *equations, self.weights, self._n_shared, damping, *point.parameters, values
            )
            hopeless = step > 1 and point.cost - OPTIMISM * gain > goal
            if hopeless or not gain > tolerance * point.cost:
                break
            trial = self._evaluate(Bounded(values, low, high))
            if trial.cost < point.cost:
                point, equations = trial, None
                damping /= 3
            else:
                damping = max(10 * damping, FIRST_DAMPING / 10)
        return point

    def as_waves(self, rows: NDArray[Any]) -> Waves:
        """Name the entries of rows that are laid out like the parameters."""
        parts = Parts(own=rows[:, : -self._n_shared], shared=rows[0, -self._n_shared :])
        return parts.as_waves(self._block_of)

    def _penalty_factors(self, omega: Floats) -> Floats:
        """The penalty is Σ A² times these: the ridge times a wave's mean square, 2ω/(1 + ω)²."""
        return np.asarray(self._ridge * 2 * omega / (1 + omega) ** 2)

    def _evaluate(self, parameters: Bounded) -> Point:
        waves = self.as_waves(parameters.values)
        basis = basis_at(self._t, waves)
        factors = [waves.M[:, None], waves.A * np.cos(waves.beta), -waves.A * np.sin(waves.beta)]
        residual = self._x - np.concatenate(factors, axis=1) @ basis[: 1 + 2 * len(waves.alpha)]
        if self._valid is not None:
            residual *= self._valid
        mean_squares = np.vecdot(residual, residual) / len(self._t)
        costs = mean_squares + waves.A**2 @ self._penalty_factors(waves.omega)
        return Point(parameters, waves, basis, residual, float(self.weights @ costs))

    def _turn_idle_waves(self, point: Point) -> Point:
        """Give a block without amplitude the allowed β with which it would grow fastest."""
        idle = np.abs(point.waves.A) @ self._members == 0
        if not idle.any():
            return point
        k = len(self._block_of)
        products = point.residual @ point.basis[1 : 1 + 2 * k].T
        wanted = np.arctan2(-products[:, k:] @ self._members, products[:, :k] @ self._members)
        values, low, high = point.parameters
        beta = slice(1 + k, -self._n_shared)
        np.copyto(values[:, beta], into_arc(wanted, low[:, beta], high[:, beta]), where=idle)
        return point._replace(waves=self.as_waves(values))

    def _linearise(self, point: Point) -> tuple[Floats, Floats]:
        """Each channel's Gauss-Newton matrix, and its direction of descent."""
        waves, basis = point.waves, point.basis
        rows = derivatives(waves, self._block_of)
        mean = basis.T / len(self._t)
        gram = (basis if self._valid is None else basis * self._valid[:, None]) @ mean
        normal = rows @ gram @ rows.transpose(0, 2, 1)
        descent = np.vecdot(rows, (point.residual @ mean)[:, None])

        factors = self._penalty_factors(waves.omega)
        amplitudes = np.arange(1, 1 + len(factors))
        normal[:, amplitudes, amplitudes] += factors
        descent[:, amplitudes] -= factors * waves.A
        by_omega = self._ridge * (1 - waves.omega) / (1 + waves.omega) ** 3 * waves.A**2
        descent[:, -self._members.shape[1] :] -= by_omega @ self._members
        return normal, descent
