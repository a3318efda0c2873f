"""FMM fits with limits on β or with blocks: Levenberg-Marquardt on all parameters together.

Each channel has a row of parameters: its own as in `linearised`, and a copy of the shared ones.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.fit import boxed, hybrid
from mobiwave.core.fit.linearised import Parts, basis_at, derivatives
from mobiwave.core.fit.objective import Solution, Waves, shapes_of
from mobiwave.core.fit.restrictions import TiedBlock
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels.bounded import bounded_step
from mobiwave.core.models import FmmFit

LEAST_WEIGHT = 1e-6
"""A channel without weight still needs its own parameters, so it keeps this trace of one."""
FIRST_DAMPING = 1e-2
OPTIMISM = 5.0
"""A descent is given up if this many times the gain that it promises would not reach its goal."""
STEPS, TOLERANCE = 20, 3e-4
"""Of the descent after each move."""
FINAL_STEPS, FINAL_TOLERANCE = 200, 1e-8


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
        """Return the factors of A² in the penalty: the ridge times 2ω/(1 + ω)²."""
        return np.asarray(self._ridge * 2 * omega / (1 + omega) ** 2)

    def _evaluate(self, parameters: Bounded) -> Point:
        waves = self.as_waves(parameters.values)
        basis = basis_at(self._t, waves.alpha, waves.omega)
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
        np.copyto(values[:, beta], boxed.into_arc(wanted, low[:, beta], high[:, beta]), where=idle)
        return point._replace(waves=self.as_waves(values))

    def _linearise(self, point: Point) -> tuple[Floats, Floats]:
        """Return each channel's Gauss-Newton matrix, and its direction of descent."""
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


class TiedWaves(NamedTuple):
    """Waves of the centred channels, in the order of the restrictions."""

    waves: Waves
    block_of: Ints
    held: Waves
    """Whether a limit holds each parameter in place."""


def fit(segment: Segment, boxes: Floats, blocks: Sequence[TiedBlock], penalty: float) -> TiedWaves:
    """Start from the fits that ignore β and the blocks, with and without the boxes, and afresh."""
    in_boxes = boxed.fit(segment, boxes, penalty)
    free = hybrid.fit_freely(segment, len(boxes), penalty)
    problem = _Problem(segment, boxes, blocks, ridge=penalty * in_boxes.unexplained)
    boxed_waves = problem.waves_of(in_boxes)
    starts = problem.assigned(problem.waves_of(free)), boxed_waves, problem.afresh(boxed_waves)
    best = min(map(problem.refine, starts), key=lambda point: point.cost)

    def after_moving(best: Point, wave: int) -> Iterator[Point]:
        return (problem.refine(start, best.cost) for start in problem.moves(best.waves, wave))

    return problem.finish(boxed.improve(best, len(boxes), after_moving))


class _Problem:
    """The restrictions on one segment. Amplitudes are in the units of `Descent`."""

    def __init__(
        self, segment: Segment, boxes: Floats, blocks: Sequence[TiedBlock], ridge: float
    ) -> None:
        self._segment = segment
        self._boxes = boxes
        self._blocks = blocks
        self._ridge = ridge
        self._block_of = np.empty(len(boxes), np.int64)
        for number, block in enumerate(blocks):
            self._block_of[block.waves] = number
        self._descent = Descent(segment, self._block_of, ridge)
        self._grid = hybrid.grid_for(segment)
        self._points = [boxed.points_in(self._grid, box) for box in boxes]
        alike = segment.weighted(self._descent.unit**-2.0)
        self._series = alike.series() / (alike.scale * self._descent.unit)[:, None]

    def _block(self, wave: int) -> TiedBlock:
        return self._blocks[int(self._block_of[wave])]

    def waves_of(self, solution: Solution) -> Waves:
        shapes = shapes_of(solution.poles)
        coefficients, _ = self._segment.linear_fit(shapes, self._ridge)
        return Waves.of(shapes, coefficients / self._descent.unit[:, None])

    def assigned(self, waves: Waves) -> Waves:
        """Give each restriction the wave that comes closest to obeying it."""
        in_alpha, in_omega = boxed.gaps(waves.shapes, self._boxes[:, None])
        distances = in_alpha + in_omega
        for slot in range(len(distances)):
            turned = _nearest_beta(waves.beta, self._block(slot)) - waves.beta
            distances[slot] += np.abs(np.sin(turned / 2)).mean(axis=0)
        return waves.reordered(boxed.assign(distances))

    def afresh(self, waves: Waves) -> Waves:
        """Silence all the waves, and place them again one by one."""
        waves = waves._replace(M=np.zeros_like(waves.M), A=np.zeros_like(waves.A))
        for wave in range(len(self._boxes)):
            waves = self._search_again(waves, wave)
        return waves

    def moves(self, waves: Waves, wave: int) -> Iterator[Waves]:
        """Yield new starts: the wave searched for anew, replaced, or swapped with a near one."""
        yield self._search_again(waves, wave)
        yield self._search_again(waves, wave, elsewhere=True)
        in_alpha, _ = boxed.gaps(waves.shapes, self._boxes[wave])
        for other in np.flatnonzero(in_alpha < boxed.NEAR).tolist():
            if self._are_alike(wave, other):
                continue
            order = np.arange(len(self._boxes))
            order[[wave, other]] = other, wave
            traded = waves.reordered(order)
            if other > wave:
                yield traded
            yield self._search_again(traded, other)

    def _are_alike(self, wave: int, other: int) -> bool:
        """Tell whether two waves have the same limits, so that trading places changes nothing."""
        block, other_block = self._block(wave), self._block(other)
        both_alone = len(block.waves) == len(other_block.waves) == 1
        same_ties = block is other_block or (both_alone and block.beta == other_block.beta)
        return same_ties and np.array_equal(self._boxes[wave], self._boxes[other])

    def _search_again(self, waves: Waves, wave: int, elsewhere: bool = False) -> Waves:
        """Put one wave where it explains most of what the others leave, with an allowed β.

        That is mostly where it was. `elsewhere` puts it on what all of them leave instead.
        """
        waves = Waves(*(values.copy() for values in waves))
        old_mean = _mean(waves)
        if not elsewhere:
            waves.A[:, wave] = 0
        fitted = FmmFit(*waves).predict(mobius.sample_phases(self._segment.n_samples))
        left = self._grid.planes(self._series - mobius.analytic_series(fitted))

        # On its own, the wave at a has φ = A e^{i(β − α)} = H(a).
        points = self._points[wave]
        phi = left[::2, points] + 1j * left[1::2, points]
        alpha, log_omega = self._grid.shapes[points].T
        free_beta = np.angle(phi) + alpha
        beta = _nearest_beta(free_beta, self._block(wave))
        amplitude = np.abs(phi) * np.maximum(np.cos(beta - free_beta), 0)
        best = np.argmax(self._grid.weights[points] * (self._descent.weights @ amplitude**2))

        waves.A[:, wave] = amplitude[:, best]
        waves.beta[:, wave] = beta[:, best]
        waves.alpha[wave] = alpha[best]
        waves.omega[wave] = np.exp(log_omega[best])
        waves.M[:] += old_mean - _mean(waves)
        return waves

    def refine(self, start: Waves, goal: float = np.inf) -> Point:
        return self._descent.run(self._bounded(start), STEPS, TOLERANCE, goal)

    def _bounded(self, waves: Waves) -> Bounded:
        """Return the nearest allowed parameters. A block takes the mean β and ω of its waves."""
        channels, k = waves.A.shape
        alpha, log_omega = boxed.into_boxes(waves.shapes, self._boxes).T
        # The first axis is the value, the lower bound and the upper bound.
        own = np.empty((3, channels, 1 + k + len(self._blocks)))
        shared = np.empty((3, k + len(self._blocks)))
        own[0, :, 0] = waves.M
        own[0, :, 1 : 1 + k] = waves.A
        own[1], own[2] = -np.inf, np.inf
        shared[:, :k] = alpha, self._boxes[:, 0], self._boxes[:, 2]

        phasors = waves.A * np.exp(1j * waves.beta)
        sizes = np.abs(waves.A).sum(axis=0) + 1e-9
        for number, block in enumerate(self._blocks):
            members = np.array(block.waves)
            beta = np.angle(phasors[:, members].sum(axis=1))
            first, last = boxed.nearest_arc(beta, block.beta)
            beta = boxed.into_arc(beta, first, last)
            own[:, :, 1 + k + number] = beta, first, last
            own[0][:, 1 + members] = (phasors[:, members] * np.exp(-1j * beta[:, None])).real
            if block.beta is not None or len(members) > 1:  # otherwise a sign only turns β round
                own[1][:, 1 + members] = 0
            mean_log_omega = log_omega[members] @ sizes[members] / sizes[members].sum()
            _, least, _, most = self._boxes[members[0]]
            shared[:, k + number] = np.exp([mean_log_omega, least, most])
        copies = np.repeat(shared[:, None], channels, axis=1)
        return Bounded(*np.concatenate([own, copies], axis=-1))

    def finish(self, point: Point) -> TiedWaves:
        point = self._descent.run(point.parameters, FINAL_STEPS, FINAL_TOLERANCE)
        values, low, high = point.parameters
        held = np.minimum(values - low, high - values) < boxed.ON_LIMIT

        found, unit = point.waves, self._descent.unit
        waves = Waves(
            M=found.M * unit,
            A=np.abs(found.A) * unit[:, None],
            alpha=mobius.wrap(found.alpha),
            beta=mobius.wrap(found.beta + np.pi * (found.A < 0)),
            omega=found.omega,
        )
        return TiedWaves(waves, self._block_of, self._descent.as_waves(held))


def _nearest_beta(beta: Floats, block: TiedBlock) -> Floats:
    if block.beta is None:
        return beta
    return boxed.into_arc(beta, *boxed.nearest_arc(beta, block.beta))


def _mean(waves: Waves) -> Floats:
    """Return each channel's mean over the circle. That of cos(β + Φ) is cos β (1 − ω)/(1 + ω)."""
    radius = (1 - waves.omega) / (1 + waves.omega)
    return np.asarray(waves.M + (waves.A * np.cos(waves.beta)) @ radius)
