"""FMM fits with limits on β or with blocks: a descent on all parameters, from many starts.

Each channel has a row of parameters: its own as in `linearised`, and a copy of the shared ones.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats, Ints
from mobiwave.core.fit import boxed, hybrid
from mobiwave.core.fit.linearised import Parts
from mobiwave.core.fit.objective import Objective, Solution, Waves, shapes_of
from mobiwave.core.fit.restrictions import TiedBlock
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels.descent import descend

LEAST_WEIGHT = 1e-6
"""A channel without weight still needs its own parameters, so it keeps this trace of one."""
START_RIDGE = 1e-2
"""A start's waves must not cancel each other, since the ties and limits would undo that."""
STEPS, TOLERANCE = 20, 1e-3
"""Of the descent after each move."""
OPTIMISM = 4.0
"""A descent is given up if this many times the gain that it promises would not reach its goal."""
FINAL_STEPS, FINAL_TOLERANCE = 200, 1e-8


class Bounded(NamedTuple):
    """Parameters and their bounds."""

    values: Floats
    low: Floats
    high: Floats


class Point(NamedTuple):
    """Where a descent ended."""

    parameters: Bounded
    cost: float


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
        waves = problem.as_waves(best.parameters.values)
        return (problem.refine(start, best.cost) for start in problem.moves(waves, wave))

    return problem.finish(boxed.improve(best, len(boxes), after_moving))


class _Candidates(NamedTuple):
    """The points of the search's grid in one wave's box, as in `Grid`, and the signal's H there."""

    points: Complexes
    shapes: Floats
    weights: Floats
    signal: Complexes


class _Problem:
    """The restrictions on one segment. Each channel is fitted in units of its spread."""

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
        self._members = np.equal.outer(self._block_of, range(len(blocks))).astype(float)
        self._n_shared = len(boxes) + len(blocks)

        spread = segment.spread()
        self._unit = np.where(spread > 0, spread, 1)
        self._weights = np.maximum(np.square(segment.scale * spread), LEAST_WEIGHT)
        self._x = segment.x / self._unit[:, None]
        self._energy = float(self._weights @ np.mean(self._x**2, axis=1))
        valid = [np.ones(len(segment.t))] if segment.missing is None else ~segment.missing
        self._valid = np.array(valid, float, order="C")
        self._bounds = self._fixed_bounds()

        alike = segment.weighted(self._unit**-2.0)
        series = alike.series() / (alike.scale * self._unit)[:, None]
        self._on_series = Objective.on_series(series)
        grid = hybrid.grid_for(segment)
        signal = grid.evaluate(series)
        self._candidates = [
            _Candidates(
                grid.points[inside], grid.shapes[inside], grid.weights[inside], signal[:, inside]
            )
            for inside in (boxed.points_in(grid, box) for box in boxes)
        ]

    def _fixed_bounds(self) -> Floats:
        """Return the lower and the upper bounds. Those of β depend on the start, and are open."""
        bounds = np.empty((2, len(self._x), 1 + 2 * self._n_shared))
        bounds[0], bounds[1] = -np.inf, np.inf
        for wave in range(len(self._boxes)):
            block = self._block(wave)
            if block.beta is not None or len(block.waves) > 1:  # or else a sign only turns β round
                bounds[0, :, 1 + wave] = 0
        alpha = self._boxes[:, ::2]
        omega = np.exp([self._boxes[block.waves[0], 1::2] for block in self._blocks])
        bounds[..., -self._n_shared :] = np.vstack([alpha, omega]).T[:, None]
        return bounds

    def _block(self, wave: int) -> TiedBlock:
        return self._blocks[int(self._block_of[wave])]

    def waves_of(self, solution: Solution) -> Waves:
        shapes = shapes_of(solution.poles)
        coefficients, _ = self._segment.linear_fit(shapes, self._ridge)
        return Waves.of(shapes, coefficients / self._unit[:, None])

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
        waves = waves._replace(A=np.zeros_like(waves.A))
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
        if not elsewhere:
            waves.A[:, wave] = 0

        # The wave at p, with φ = A e^{i(β − α)}, has H(a) = φ (1 − |p|²)/(1 − p̄a). So H(p) = φ.
        points, shapes, weights, signal = self._candidates[wave]
        poles = mobius.to_poles(waves.alpha, waves.omega)
        factors = waves.A * np.exp(1j * (waves.beta - waves.alpha)) * (1 - np.abs(poles) ** 2)
        phi = signal - factors @ (1 / (1 - poles.conj()[:, None] * points))
        if self._block(wave).beta is not None:
            free_beta = np.angle(phi) + shapes[:, 0]
            turn = _nearest_beta(free_beta, self._block(wave)) - free_beta
            phi *= np.exp(1j * turn) * np.maximum(np.cos(turn), 0)
        best = (weights * (self._weights @ (phi.real**2 + phi.imag**2))).argmax()

        alpha, log_omega = shapes[best].tolist()
        waves.A[:, wave] = np.abs(phi[:, best])
        waves.beta[:, wave] = np.angle(phi[:, best]) + alpha
        waves.alpha[wave] = alpha
        waves.omega[wave] = math.exp(log_omega)
        return waves

    def refine(self, start: Waves, goal: float = np.inf) -> Point:
        return self._descend(self._bounded(start), STEPS, TOLERANCE, goal)

    def _descend(self, start: Bounded, steps: int, tolerance: float, goal: float) -> Point:
        """Descend in place, until a step gains under `tolerance` of the cost or misses the goal."""
        cost = descend(
            self._x, self._segment.circle, self._valid, self._weights, self._energy,
            self._block_of, self._ridge, *start, steps, tolerance, goal, OPTIMISM,
        )  # fmt: skip
        return Point(start, cost)

    def as_waves(self, rows: NDArray[Any]) -> Waves:
        """Name the entries of rows that are laid out like the parameters."""
        parts = Parts(own=rows[:, : -self._n_shared], shared=rows[0, -self._n_shared :])
        return parts.as_waves(self._block_of)

    def _bounded(self, waves: Waves) -> Bounded:
        """Return allowed parameters near these waves. A block takes their mean ω and β."""
        first_alpha, least, last_alpha, most = self._boxes.T
        alpha = boxed.into_arc(waves.alpha, first_alpha, last_alpha)
        log_omega = np.minimum(np.maximum(np.log(waves.omega), least), most)
        sizes = np.abs(waves.A).sum(axis=0) + 1e-9
        log_omega = (log_omega * sizes) @ self._members / (sizes @ self._members)
        phasors = self._best_phasors(alpha, log_omega[self._block_of])

        low, high = self._bounds.copy()
        beta = np.angle(phasors @ self._members)
        for number, block in enumerate(self._blocks):
            if block.beta is not None:
                first, last = boxed.nearest_arc(beta[:, number], block.beta)
                beta[:, number] = boxed.into_arc(beta[:, number], first, last)
                low[:, 1 + len(alpha) + number], high[:, 1 + len(alpha) + number] = first, last
        amplitude = (phasors * np.exp(-1j * beta[:, self._block_of])).real

        values = np.zeros(low.shape)  # M is solved for
        values[:, 1 : -self._n_shared] = np.concatenate([amplitude, beta], axis=1)
        values[:, -self._n_shared :] = np.concatenate([alpha, np.exp(log_omega)])
        return Bounded(values, low, high)

    def _best_phasors(self, alpha: Floats, log_omega: Floats) -> Complexes:
        """Return each A e^{iβ} by least squares, without the ties and the limits on β."""
        shapes = np.array([alpha, log_omega]).T
        linear = self._on_series.polish(shapes, self._boxes, START_RIDGE, steps=0).coefficients
        # The factor c of u is φ (1 − |a|²), and 1 − |a|² is 4ω/(1 + ω)².
        turn = np.exp(1j * alpha) * np.cosh(log_omega / 2) ** 2
        return np.asarray((linear[:, 1::2] - 1j * linear[:, 2::2]) * turn)

    def finish(self, point: Point) -> TiedWaves:
        point = self._descend(point.parameters, FINAL_STEPS, FINAL_TOLERANCE, goal=np.inf)
        values, low, high = point.parameters
        held = np.minimum(values - low, high - values) < boxed.ON_LIMIT

        found, unit = self.as_waves(values), self._unit
        waves = Waves(
            M=found.M * unit,
            A=np.abs(found.A) * unit[:, None],
            alpha=mobius.wrap(found.alpha),
            beta=mobius.wrap(found.beta + np.pi * (found.A < 0)),
            omega=found.omega,
        )
        return TiedWaves(waves, self._block_of, self.as_waves(held))


def _nearest_beta(beta: Floats, block: TiedBlock) -> Floats:
    if block.beta is None:
        return beta
    return boxed.into_arc(beta, *boxed.nearest_arc(beta, block.beta))
