"""Fit each beat's Möbius waves, starting from those of its template."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters, labels
from mobiwave.core.ecg.beats import Windows
from mobiwave.core.objective import Objective, fmm_parameters, linear_fit, wave_shares
from mobiwave.core.segment import even_circle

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


def _boxes(centres: Floats, widths: Floats, n: Floats, fs: float) -> tuple[Floats, Floats]:
    """Starting shapes (beats, 5, 2) and their boxes (beats, 5, 4), for windows of n samples."""
    centres = filters.between(centres, 0.1 * np.arange(1, 6), n - 0.1 * np.arange(5, 0, -1))
    halfway = (centres[:, 1:] + centres[:, :-1]) / 2
    low, high = np.maximum(centres - PLAY_S * fs, 0), np.minimum(centres + PLAY_S * fs, n - 0.01)
    low[:, 1:], high[:, :-1] = np.fmax(low[:, 1:], halfway + 0.01), np.fmin(high[:, :-1], halfway)
    least, most = labels.WIDTHS_S.T * fs
    narrow, wide = np.maximum(widths / STRETCH, least), np.minimum(widths * STRETCH, most)
    corners = labels.to_shapes(low, narrow, n), labels.to_shapes(np.maximum(low, high), wide, n)
    return filters.between(labels.to_shapes(centres, widths, n), *corners), np.concatenate(
        corners, -1
    )


def fit_beats(
    leads: Leads,
    windows: Windows,
    present: Bools,
    centres: Floats,
    widths: Floats,
    weights: Floats,
    fs: float,
    penalty: float,
) -> Fitted:
    """`centres` and `widths` are (beats, 5) in samples of the strip, and NaN for absent waves.

    The poles come from the leads times their `weights`, and every lead that is `present` in a
    beat gets its own linear parameters.
    """
    sizes = np.maximum(windows.size, 1)[:, None].astype(float)
    shapes, boxes = _boxes(centres - windows.start[:, None], widths, sizes, fs)
    linear = np.zeros((*present.shape, 11))
    shares = np.full((*present.shape, 5), np.nan)
    has, ridge = ~np.isnan(shapes[..., 0]), penalty * labels.RIDGE
    fitted = (
        present.any(axis=1) & has.any(axis=1) & (windows.size > SAMPLES_PER_WAVE * has.sum(axis=1))
    )
    shapes[~fitted] = np.nan
    # Beats with the same leads and waves, which are nearly all, share their bookkeeping.
    groups = defaultdict(list)
    for beat in np.flatnonzero(fitted).tolist():
        groups[present[beat].tobytes(), has[beat].tobytes()].append(beat)
    for beats in map(np.array, groups.values()):
        own, waves = np.flatnonzero(present[beats[0]]), np.flatnonzero(has[beats[0]])
        steer = weights[own] if weights[own].any() else np.ones(len(own))
        mixer = np.diag(steer)[steer > 0]
        found, limits = shapes[beats][:, waves], boxes[beats][:, waves]
        results = []
        for i, (start, n) in enumerate(
            zip(windows.start[beats].tolist(), windows.size[beats].tolist(), strict=True)
        ):
            span, circle = slice(start - leads.offset, start - leads.offset + n), even_circle(n)
            x = leads.clean[own, span]
            steering = mixer @ x
            steering -= steering.sum(axis=1, keepdims=True) / n
            best = (
                Objective.on_samples(steering, circle)
                .polish(found[i], limits[i].copy(), ridge, STEPS, TOLERANCE)
                .shapes
            )
            coefficients, parts = linear_fit(x, circle, best, ridge)
            if leads.raw is not leads.clean:
                parts = wave_shares(leads.raw[own, span], circle, best, coefficients)
            results.append((best, coefficients, parts))
        columns = np.append(0, 2 * waves[:, None] + [1, 2])
        targets = (
            (shapes, np.ix_(beats, waves)),
            (linear, np.ix_(beats, own, columns)),
            (shares, np.ix_(beats, own, waves)),
        )
        for (array, index), values in zip(targets, zip(*results, strict=True), strict=True):
            array[index] = values
    absent = np.isnan(shapes[..., 0])
    level, amplitude, alpha, beta, omega = fmm_parameters(np.nan_to_num(shapes), linear)
    alpha[absent] = omega[absent] = np.nan
    gone = absent[:, None, :] | np.isnan(shares)
    level[gone.all(axis=-1)] = amplitude[gone] = beta[gone] = np.nan
    return Fitted(level, amplitude, alpha[:, None], beta, omega[:, None], shares)
