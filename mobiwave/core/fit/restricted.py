"""FMM fits under restrictions.

Limits on β and blocks tie the linear parameters to the others, so variable projection does not
apply. All parameters are refined together by bounded least squares, from several starts.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Complexes, Floats
from mobiwave.core.fit import hybrid, search
from mobiwave.core.fit.jacobian import Layout
from mobiwave.core.fit.objective import Waves, narrowest_omega, shapes_of
from mobiwave.core.fit.restrictions import Restriction, Span, blocks_of, unrolled
from mobiwave.core.fit.segment import Segment
from mobiwave.core.kernels.hybrid import WORTHWHILE
from mobiwave.core.models import FmmFit

_FREE = (-np.inf, np.inf)
RESTARTS = 3
"""Most passes in which each wave is searched for anew."""


class _Refined(NamedTuple):
    cost: float
    waves: Waves
    held: Floats
    """1 for each parameter of the layout that a restriction holds in place."""


def _nearest(angle: Floats, arcs: list[Span] | None) -> tuple[Floats, Floats, Floats]:
    """The nearest allowed angles, and the ends of the arc that each lies in."""
    low, high = np.array(arcs or [_FREE]).T
    if arcs is None:
        return angle, np.full_like(angle, low[0]), np.full_like(angle, high[0])
    turned = (
        (np.asarray(angle)[..., None] - (low + high) / 2 + np.pi) % TAU - np.pi + (low + high) / 2
    )
    arc = np.abs(np.clip(turned, low, high) - turned).argmin(axis=-1)
    turned = np.take_along_axis(turned, np.expand_dims(arc, -1), -1)[..., 0]
    return np.clip(turned, low[arc], high[arc]), low[arc], high[arc]


def _into_box(shapes: Floats, box: Floats) -> Floats:
    alpha = _nearest(shapes[..., 0], [(box[0], box[2])] if np.isfinite(box[0]) else None)[0]
    return np.stack([alpha, np.clip(shapes[..., 1], box[1], box[3])], axis=-1)


class RestrictedFit:
    """Fits the weighted samples of a segment. Wave i obeys restriction i."""

    def __init__(
        self, segment: Segment, k: int, restrictions: Sequence[Restriction], penalty: float
    ) -> None:
        # A channel without weight still needs its own parameters, so it keeps a trace of one.
        weights = np.square(segment.scale)
        self._segment = segment.weighted(np.maximum(weights, 1e-6 * weights[weights > 0].min()))
        self._penalty = penalty
        self._blocks = blocks_of(restrictions, k)
        block_of = {wave: b for b, block in enumerate(self._blocks) for wave in block.waves}
        self.layout = Layout(len(segment.x), np.array([block_of[wave] for wave in range(k)]))
        self._narrowest = narrowest_omega(len(segment.all_t))
        self._limits = [*restrictions, *[Restriction()] * (k - len(restrictions))]
        arcs = [unrolled(limit.alpha) or _FREE for limit in self._limits]
        self._boxes = np.empty((k, 4))
        for wave, b in block_of.items():
            low, high = self._blocks[b].omega
            low = low or min(self._narrowest, high)
            self._boxes[wave] = arcs[wave][0], np.log(low), arcs[wave][1], np.log(high)
        self._grid = search.fine_grid(len(segment.all_t))

    def run(self) -> tuple[Waves, Waves]:
        """The waves of the centred channels, and which parameters a restriction holds."""
        k = len(self._boxes)
        free = hybrid.fit_freely(self._segment, k, self._penalty)
        boxed = hybrid.fit(
            self._segment, [hybrid.Region(box, 1) for box in self._boxes], self._penalty
        )
        ridge = self._penalty * boxed.unexplained
        starts = self._assign(self._waves(free.poles, ridge)), self._waves(boxed.poles, ridge)
        best = min((self._refine(start, ridge) for start in starts), key=lambda r: r.cost)
        # Each wave is searched for anew, and each restricted one trades places with the others.
        pairs = itertools.combinations_with_replacement(range(k), 2)
        moves = [(i, j) for i, j in pairs if i == j or self._limits[i] != self._limits[j]]
        for _ in range(RESTARTS):
            before = best.cost
            for wave, other in moves:
                order = np.arange(k)
                order[[wave, other]] = other, wave
                traded = best.waves.reordered(order)
                for start in [traded] * (wave != other) + [self._search_again(traded, wave)]:
                    trial = self._refine(start, ridge)
                    best = trial if trial.cost < best.cost * (1 - 1e-6) else best
            if best.cost > before * (1 - WORTHWHILE):
                break
        best = self._refine(best.waves, ridge, steps=300)
        level, amplitude, alpha, beta, omega = best.waves
        scale = self._segment.scale
        alpha, beta = mobius.wrap(alpha), mobius.wrap(beta)
        waves = Waves(level / scale, amplitude / scale[:, None], alpha, beta, omega)
        return waves, Waves(*(part > 0 for part in self.layout.unpack(best.held)))

    def _waves(self, poles: Complexes, ridge: float) -> Waves:
        shapes = shapes_of(poles)
        linear = self._segment.linear_fit(shapes, ridge)[0] * self._segment.scale[:, None]
        return Waves.of(shapes, linear)

    def _arcs(self, wave: int) -> list[Span] | None:
        return self._blocks[int(self.layout.block_of[wave])].beta

    def _assign(self, waves: Waves) -> Waves:
        """Give each restriction the free wave that comes closest to obeying it."""
        shapes = np.column_stack([waves.alpha, np.log(waves.omega)])
        distance = np.empty((len(shapes), len(shapes)))
        for slot, box in enumerate(self._boxes):
            moved = _into_box(shapes, box) - shapes
            turned = _nearest(waves.beta, self._arcs(slot))[0] - waves.beta
            distance[slot] = np.abs(np.sin(moved[:, 0] / 2)) / waves.omega + np.abs(moved[:, 1])
            distance[slot] += np.abs(np.sin(turned / 2)).mean(axis=0)
        return waves.reordered(linear_sum_assignment(distance)[1])

    def _search_again(self, waves: Waves, wave: int) -> Waves:
        """Put one wave where it explains most of what the others leave, with an allowed β."""
        waves = Waves(*(values.copy() for values in waves))
        waves.A[:, wave] = 0
        even = self._segment.resampled()
        residual = even - FmmFit(*waves).predict(mobius.sample_phases(even.shape[1]))
        moved = _into_box(self._grid.shapes, self._boxes[wave]) - self._grid.shapes
        outside = np.abs(np.sin(moved[:, 0] / 2)) + np.abs(moved[:, 1])
        allowed = outside <= outside.min() + 1e-9
        # On its own, the wave at a has φ = H(a).
        phi = self._grid.evaluate(mobius.analytic_series(residual))[:, allowed]
        alpha, log_omega = self._grid.shapes[allowed].T
        beta = _nearest(np.angle(phi) + alpha, self._arcs(wave))[0]
        amplitude = np.maximum((phi * np.exp(1j * (alpha - beta))).real, 0)
        best = np.argmax(self._grid.weights[allowed] * np.square(amplitude).sum(axis=0))
        waves.A[:, wave], waves.beta[:, wave] = amplitude[:, best], beta[:, best]
        waves.alpha[wave], waves.omega[wave] = alpha[best], np.exp(log_omega[best])
        waves.M[:] += (even - FmmFit(*waves).predict(mobius.sample_phases(even.shape[1]))).mean(
            axis=1
        )
        return waves

    def _bounded(self, waves: Waves) -> tuple[Floats, Floats, Floats]:
        """The nearest allowed parameter vector, and its lower and upper bounds."""
        boxes, zero = self._boxes, np.zeros_like(waves.A)
        shapes = np.column_stack([waves.alpha, np.log(waves.omega)])
        shapes = np.array([_into_box(*pair) for pair in zip(shapes, boxes, strict=True)])
        betas = np.empty((3, *waves.beta.shape))
        for block in self._blocks:
            size = waves.A[:, block.waves]
            mean = np.angle((size * np.exp(1j * waves.beta[:, block.waves])).sum(axis=1))
            betas[:, :, block.waves] = np.array(_nearest(mean, block.beta))[..., None]
            shapes[block.waves, 1] = np.average(shapes[block.waves, 1], weights=size.sum(0) + 1e-9)
        pack, free = self.layout.pack, np.full_like(waves.M, np.inf)
        return (
            pack(Waves(waves.M, waves.A, shapes[:, 0], betas[0], np.exp(shapes[:, 1]))),
            pack(Waves(-free, zero, boxes[:, 0], betas[1], np.exp(boxes[:, 1]))),
            pack(Waves(free, zero + np.inf, boxes[:, 2], betas[2], np.exp(boxes[:, 3]))),
        )

    def _refine(self, start: Waves, ridge: float, steps: int = 20) -> _Refined:
        segment, layout = self._segment, self.layout
        theta, low, high = self._bounded(start)
        theta, moving = np.clip(theta, low, high), low < high
        valid = np.ones(segment.x.shape) if segment.missing is None else ~segment.missing
        amplitudes = layout.index.A.ravel()
        # The ridge on each wave's energy, at the start's ω, is a residual on its amplitude.
        omega = layout.unpack(theta).omega
        shrink = np.tile(np.sqrt(ridge * 2 * len(segment.t) * omega) / (1 + omega), len(valid))

        def complete(values: Floats) -> Floats:
            theta[moving] = values
            return theta

        def misfit(waves: Waves) -> Floats:
            return np.asarray((FmmFit(*waves).predict(segment.t) - segment.scaled) * valid)

        # The solver sees the problem rotated so that all the residual lies along the first axis.
        # That takes the same steps, with a row per parameter in place of a row per sample.
        def residuals(values: Floats) -> Floats:
            rotated = np.zeros(1 + len(values))
            rss = np.square(misfit(layout.unpack(complete(values)))).sum()
            rotated[0] = np.sqrt(rss + np.square(shrink * theta[amplitudes]).sum())
            return rotated

        def jacobian(values: Floats) -> Floats:
            waves = layout.unpack(complete(values))
            normal, gradient = np.zeros((layout.size, layout.size)), np.zeros(layout.size)
            for c, error in enumerate(misfit(waves)):
                own, rows = layout.columns(c), layout.jacobian(waves, c, segment.t).T * valid[c]
                normal[np.ix_(own, own)] += rows @ rows.T
                gradient[own] += rows @ error
            normal[amplitudes, amplitudes] += shrink**2
            gradient[amplitudes] += shrink**2 * theta[amplitudes]
            along = gradient[moving] / max(residuals(values)[0], 1e-150)
            rest = normal[np.ix_(moving, moving)] - np.outer(along, along)
            rest += np.diag(1e-11 * normal.diagonal()[moving] + 1e-14 * normal.max())
            return np.vstack([along, np.linalg.cholesky(rest).T])

        result = least_squares(
            residuals,
            theta[moving],
            jacobian,
            bounds=(low[moving], high[moving]),
            x_scale="jac",
            max_nfev=steps,
            ftol=1e-10,
            gtol=1e-12,
        )
        complete(result.x)
        held = np.minimum(theta - low, high - theta) < 1e-6
        return _Refined(result.cost, layout.unpack(theta), held.astype(float))
