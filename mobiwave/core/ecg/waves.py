"""Fit each beat's Möbius waves, starting from those of its template."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, labels
from mobiwave.core.ecg.beats import LABELS, Windows
from mobiwave.core.fit.objective import fmm_parameters
from mobiwave.core.kernels.beats import fit_beats

PLAY_S = np.array([0.025, 0.003, 0.003, 0.003, 0.06])
"""How far each wave may move from the template's. It never passes half way to its neighbour."""
WIDTH_PLAY = 1.6
"""How many times wider or narrower it may become. So a label cannot wander off to another wave."""
SAMPLES_PER_WAVE = 3
"""A window with no more samples than this is not fitted."""
APART_SAMPLES = 0.1
"""Even in a cramped window, two waves start this far from each other and from its ends."""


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
    """The fields mean what they do in `Beats`."""

    M: Floats
    A: Floats
    alpha: Floats
    beta: Floats
    omega: Floats
    shares: Floats
    clean_shares: Floats
    """The same against the signal without hum and pacing spikes."""


class _GroupFit(NamedTuple):
    """The fit of beats that have the same leads and the same waves."""

    shapes: Floats
    linear: Floats
    shares: Floats
    clean_shares: Floats


def steering_weights(weights: Floats) -> Floats:
    """If none of a beat's leads has any weight, they all set its poles."""
    return weights if weights.any() else np.ones(len(weights))


class BeatFitter:
    """Fits the beats of one stretch. The poles come from the leads times their `weights`."""

    def __init__(self, leads: Leads, windows: Windows, weights: Floats, penalty: float) -> None:
        self._leads = leads
        self._weights = weights
        self._ridge = penalty * labels.RIDGE
        self._starts = windows.start
        self._sizes = windows.size

    def fit(self, present: Bools, centres: Floats, widths: Floats, fs: float) -> Fitted:
        """`centres` and `widths` are (beats, 5) in samples of the strip, NaN for absent waves.

        Every lead that is `present` in a beat gets its own linear parameters.
        """
        sizes = np.maximum(self._sizes, 1.0)[:, None]
        shapes, boxes = _starts_and_boxes(centres - self._starts[:, None], widths, sizes, fs)
        has_wave = ~np.isnan(shapes[..., 0])
        is_long_enough = self._sizes > SAMPLES_PER_WAVE * has_wave.sum(axis=1)
        has_wave &= (present.any(axis=1) & is_long_enough)[:, None]

        linear = np.zeros((*present.shape, 1 + 2 * len(LABELS)))
        shares, clean_shares = np.full((2, *present.shape, len(LABELS)), np.nan)
        for beats in _alike_beats(present, has_wave):
            leads = np.flatnonzero(present[beats[0]])
            waves = np.flatnonzero(has_wave[beats[0]])
            own = beats[:, None], waves
            fit = self._fit_group(beats, leads, shapes[own], boxes[own], fs)
            shapes[own] = fit.shapes
            rows = beats[:, None, None], leads[:, None]
            linear[*rows, np.append(0, 2 * waves[:, None] + [1, 2])] = fit.linear
            shares[*rows, waves] = fit.shares
            clean_shares[*rows, waves] = fit.clean_shares

        shapes[~has_wave] = 0
        level, amplitude, alpha, beta, omega = fmm_parameters(shapes, linear)
        absent = np.isnan(shares)
        alpha[~has_wave] = omega[~has_wave] = np.nan
        amplitude[absent] = beta[absent] = np.nan
        level[absent.all(axis=-1)] = np.nan
        return Fitted(
            M=level,
            A=amplitude,
            alpha=alpha[:, None],
            beta=beta,
            omega=omega[:, None],
            shares=shares,
            clean_shares=clean_shares,
        )

    def _fit_group(
        self, beats: Ints, leads: Ints, shapes: Floats, boxes: Floats, fs: float
    ) -> _GroupFit:
        shapes = np.ascontiguousarray(shapes)
        n_waves = shapes.shape[1]
        linear = np.empty((len(beats), len(leads), 1 + 2 * n_waves))
        shares, clean_shares = np.empty((2, len(beats), len(leads), n_waves))
        is_clean = self._leads.raw is self._leads.clean
        clean = np.ascontiguousarray(self._leads.clean)
        raw = clean[:0] if is_clean else np.ascontiguousarray(self._leads.raw)
        fit_beats(
            clean, raw, leads, steering_weights(self._weights[leads]),
            self._starts[beats] - self._leads.offset, self._sizes[beats],
            labels.BAND_HZ / fs, labels.TAIL_WEIGHT, labels.HIGHEST_HZ / fs, self._ridge,
            np.ascontiguousarray(boxes), shapes, linear, clean_shares, shares,
        )  # fmt: skip
        return _GroupFit(shapes, linear, clean_shares if is_clean else shares, clean_shares)


def _alike_beats(present: Bools, has_wave: Bools) -> list[Ints]:
    """Group the beats that have any wave by their leads and waves. Most fall in one group."""
    groups = defaultdict(list)
    for beat in np.flatnonzero(has_wave.any(axis=1)).tolist():
        groups[present[beat].tobytes(), has_wave[beat].tobytes()].append(beat)
    return [np.array(beats) for beats in groups.values()]


def _starts_and_boxes(
    centres: Floats, widths: Floats, sizes: Floats, fs: float
) -> tuple[Floats, Floats]:
    """Starting shapes (beats, 5, 2) and their boxes (beats, 5, 4), for windows of these sizes."""
    room = APART_SAMPLES * np.arange(1, len(LABELS) + 1)
    centres = filters.between(centres, room, sizes - room[::-1])
    centres = np.maximum(centres, np.fmax.accumulate(centres - room, axis=1) + room)

    hair = APART_SAMPLES / 10  # keeps the boxes from touching
    halfway = (centres[:, 1:] + centres[:, :-1]) / 2
    earliest = np.maximum(centres - PLAY_S * fs, 0)
    earliest[:, 1:] = np.fmax(earliest[:, 1:], halfway + hair)
    latest = np.minimum(centres + PLAY_S * fs, sizes - hair)
    latest[:, :-1] = np.fmin(latest[:, :-1], halfway)

    least, most = labels.WIDTHS_S.T * fs
    widths = filters.between(widths, least, most)
    low = labels.to_shapes(earliest, np.maximum(widths / WIDTH_PLAY, least), sizes)
    high = labels.to_shapes(
        np.maximum(earliest, latest), np.minimum(widths * WIDTH_PLAY, most), sizes
    )
    starts = filters.between(labels.to_shapes(centres, widths, sizes), low, high)
    return starts, np.concatenate([low, high], axis=-1)
