"""Fit each beat's Möbius waves, starting from those of its template."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import labels
from mobiwave.core.ecg.beats import Windows
from mobiwave.core.objective import Objective, fmm_parameters
from mobiwave.core.segment import even_circle

PLAY_S = np.array([0.025, 0.012, 0.012, 0.012, 0.06])
"""How far each wave may move from the template's. It never passes half way to its neighbour."""
STRETCH = 1.6
"""How much wider or narrower it may become. So a label cannot wander off to another wave."""
STEPS, TOLERANCE = 12, 2e-3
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
    centres = np.clip(centres, 0.1 * np.arange(1, 6), n - 0.1 * np.arange(5, 0, -1))
    halfway = (centres[:, 1:] + centres[:, :-1]) / 2
    low, high = np.maximum(centres - PLAY_S * fs, 0), np.minimum(centres + PLAY_S * fs, n - 0.01)
    low[:, 1:], high[:, :-1] = np.fmax(low[:, 1:], halfway + 0.01), np.fmin(high[:, :-1], halfway)
    least, most = labels.WIDTHS_S.T * fs
    narrow, wide = np.maximum(widths / STRETCH, least), np.minimum(widths * STRETCH, most)
    corners = labels.to_shapes(low, narrow, n), labels.to_shapes(np.maximum(low, high), wide, n)
    return np.clip(labels.to_shapes(centres, widths, n), *corners), np.concatenate(corners, -1)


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
    linear = np.full((*present.shape, 11), np.nan)
    shares = np.full((*present.shape, 5), np.nan)
    for beat, (start, n) in enumerate(zip(windows.start - leads.offset, windows.size, strict=True)):
        waves, own = (
            np.flatnonzero(shapes[beat, :, 0] == shapes[beat, :, 0]),
            np.flatnonzero(present[beat]),
        )
        if not (len(waves) and len(own) and n > SAMPLES_PER_WAVE * len(waves)):
            shapes[beat] = np.nan
            continue
        x, circle, box = leads.clean[own, start : start + n], even_circle(n), boxes[beat, waves]
        level = x.sum(axis=1) / n
        x -= level[:, None]
        steer = weights[own] if weights[own].any() else np.ones(len(own))
        steering = Objective.on_samples((x * steer[:, None])[steer > 0], circle)
        found = steering.polish(
            shapes[beat, waves], box, penalty * labels.RIDGE, STEPS, TOLERANCE
        ).shapes
        every = Objective.on_samples(x, circle)
        coefficients = every.polish(found, box, penalty * labels.RIDGE, 0).coefficients
        if leads.raw is not leads.clean:
            raw = leads.raw[own, start : start + n]
            every = Objective.on_samples(raw - raw.mean(axis=1, keepdims=True), circle)
        shapes[beat, waves] = found
        shares[beat, own[:, None], waves] = every.wave_shares(found, coefficients)
        columns = np.concatenate([[0], (2 * waves[:, None] + [1, 2]).ravel()])
        coefficients[:, 0] += level
        linear[beat, own] = 0
        linear[beat, own[:, None], columns] = coefficients
    absent = np.isnan(shapes[..., 0])
    level, amplitude, alpha, beta, omega = fmm_parameters(np.nan_to_num(shapes), linear)
    alpha[absent] = omega[absent] = np.nan
    gone = absent[:, None, :] | np.isnan(shares)
    amplitude[gone] = beta[gone] = np.nan
    return Fitted(level, amplitude, alpha[:, None], beta, omega[:, None], shares)
