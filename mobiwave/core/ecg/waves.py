"""Fit each beat's Möbius waves, starting from those of its template."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, labels
from mobiwave.core.ecg.beats import Windows
from mobiwave.core.fit.objective import Objective, fmm_parameters, linear_fit, wave_shares
from mobiwave.core.fit.segment import even_circle

PLAY_S = np.array([0.025, 0.012, 0.012, 0.012, 0.06])
"""How far each wave may move from the template's. It never passes half way to its neighbour."""
STRETCH = 1.6
"""How much wider or narrower it may become. So a label cannot wander off to another wave."""
STEPS, TOLERANCE = 12, 5e-3
SAMPLES_PER_WAVE = 3


class Leads(NamedTuple):
    """Baseline-corrected samples, from sample `offset` of the strip on."""

    offset: int
    clean: Floats
    """What the waves are fitted to."""
    raw: Floats
    """What R² is measured against, with NaN where data are missing."""

    def only(self, leads: slice) -> "Leads":
        clean = self.clean[leads]
        return Leads(self.offset, clean, clean if self.raw is self.clean else self.raw[leads])


class Fitted(NamedTuple):
    M: Floats
    A: Floats
    alpha: Floats
    beta: Floats
    omega: Floats
    shares: Floats
    clean_shares: Floats
    """The same against the signal without hum and pacing spikes."""


def _boxes(centres: Floats, widths: Floats, n: Floats, fs: float) -> tuple[Floats, Floats]:
    """Starting shapes (beats, 5, 2) and their boxes (beats, 5, 4), for windows of n samples."""
    centres = filters.between(centres, 0.1 * np.arange(1, 6), n - 0.1 * np.arange(5, 0, -1))
    apart = 0.1 * np.arange(5)  # a cramped window must not put two waves in one place
    centres = np.maximum(centres, np.fmax.accumulate(centres - apart, axis=1) + apart)
    halfway = (centres[:, 1:] + centres[:, :-1]) / 2
    low, high = np.maximum(centres - PLAY_S * fs, 0), np.minimum(centres + PLAY_S * fs, n - 0.01)
    low[:, 1:], high[:, :-1] = np.fmax(low[:, 1:], halfway + 0.01), np.fmin(high[:, :-1], halfway)
    least, most = labels.WIDTHS_S.T * fs
    widths = filters.between(widths, least, most)
    narrow, wide = np.maximum(widths / STRETCH, least), np.minimum(widths * STRETCH, most)
    corners = labels.to_shapes(low, narrow, n), labels.to_shapes(np.maximum(low, high), wide, n)
    starts = filters.between(labels.to_shapes(centres, widths, n), *corners)
    return starts, np.concatenate(corners, -1)


class BeatFitter:
    """Fits beats of one epoch. The poles come from the leads times their `weights`."""

    def __init__(self, leads: Leads, windows: Windows, weights: Floats, penalty: float) -> None:
        self._leads, self._weights, self._ridge = leads, weights, penalty * labels.RIDGE
        self._starts, self._sizes = windows.start, windows.size

    def fit(self, present: Bools, centres: Floats, widths: Floats, fs: float) -> Fitted:
        """`centres` and `widths` are (beats, 5) in samples of the strip, NaN for absent waves.

        Every lead that is `present` in a beat gets its own linear parameters.
        """
        sizes = np.maximum(self._sizes, 1.0)[:, None]
        shapes, boxes = _boxes(centres - self._starts[:, None], widths, sizes, fs)
        has = ~np.isnan(shapes[..., 0])
        has &= (present.any(axis=1) & (self._sizes > SAMPLES_PER_WAVE * has.sum(axis=1)))[:, None]
        linear = np.zeros((*present.shape, 11))
        shares, clean = np.full((2, *present.shape, 5), np.nan)
        # Beats with the same leads and waves, which are nearly all, share their bookkeeping.
        groups = defaultdict(list)
        for beat in np.flatnonzero(has.any(axis=1)).tolist():
            groups[present[beat].tobytes(), has[beat].tobytes()].append(beat)
        for beats in map(np.array, groups.values()):
            own, waves = np.flatnonzero(present[beats[0]]), np.flatnonzero(has[beats[0]])
            steer = self._weights[own] if self._weights[own].any() else np.ones(len(own))
            mixer, per_wave = np.diag(steer)[steer > 0], np.ix_(beats, own, waves)
            fits = [self._beat(b, own, mixer, shapes[b, waves], boxes[b, waves]) for b in beats]
            found, coefficients, clean[per_wave], shares[per_wave] = zip(*fits, strict=True)
            shapes[beats[:, None], waves] = found
            linear[np.ix_(beats, own, np.append(0, 2 * waves[:, None] + [1, 2]))] = coefficients
        level, amplitude, alpha, beta, omega = fmm_parameters(
            np.where(has[..., None], shapes, 0), linear
        )
        gone = np.isnan(shares)
        alpha[~has] = omega[~has] = level[gone.all(axis=-1)] = amplitude[gone] = beta[gone] = np.nan
        return Fitted(level, amplitude, alpha[:, None], beta, omega[:, None], shares, clean)

    def _beat(
        self, beat: int, own: Ints, mixer: Floats, start: Floats, boxes: Floats
    ) -> tuple[Floats, ...]:
        """Its shapes, coefficients, and shares of the clean and of the raw signal."""
        first = int(self._starts[beat]) - self._leads.offset
        n = int(self._sizes[beat])
        leads = self._leads
        x, circle = leads.clean[own, first : first + n], even_circle(n)
        steering = mixer @ x
        steering -= steering.sum(axis=1, keepdims=True) / n
        objective = Objective.on_samples(steering, circle)
        shapes = objective.polish(start, boxes, self._ridge, STEPS, TOLERANCE).shapes
        coefficients, shares = linear_fit(x, circle, shapes, self._ridge)
        if leads.raw is leads.clean:
            return shapes, coefficients, shares, shares
        raw = leads.raw[own, first : first + n]
        return shapes, coefficients, shares, wave_shares(raw, circle, shapes, coefficients)
