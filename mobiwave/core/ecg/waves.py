"""Fit each beat's Möbius waves, starting from those of its template."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters, labels
from mobiwave.core.ecg.beats import LABELS, Options, P, Q, T, Windows
from mobiwave.core.ecg.delineate import AlignedWave, Delineation
from mobiwave.core.ecg.labels import LabelledWaves
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.fit.objective import fmm_parameters
from mobiwave.core.kernels.ecg.beats import fit_beats

MAX_SHIFT_S = np.array([0.025, 0.003, 0.003, 0.003, 0.06])
"""The largest shift of each wave from its start. It never passes half way to its neighbour."""
MAX_WIDTH_RATIO = 1.6
"""A wave may become this many times wider or narrower, so its label cannot move to another wave."""
SAMPLES_PER_WAVE = 3
"""A window with no more samples per wave than this is not fitted."""
APART_SAMPLES = 0.1
"""Even in a short window, two waves start this far from each other and from its ends."""


def starting_waves(
    delineation: Delineation, morphologies: Morphologies, weights: Floats, options: Options
) -> tuple[Floats, Floats]:
    """Fit the templates, and align their waves with each beat as its marks are aligned.

    Returns the centres, as indices in the block, and the half widths. Each is (beats, 5), with NaN
    for a wave that is absent.
    """
    centres, widths = np.full((2, len(morphologies.anchors), 5), np.nan)

    def align(wave: int, fitted: LabelledWaves, aligned: AlignedWave) -> None:
        fitted = fitted.within(wave, (aligned.span[0], aligned.span[1]))
        centres[aligned.beats, wave] = aligned.origins + fitted.centres[wave]
        widths[aligned.beats, wave] = fitted.widths[wave]

    templates = delineation.templates
    p_waves = delineation.p_waves
    fits = []
    for template, t_waves in zip(templates, delineation.t_waves, strict=True):
        p_span = p_waves.span if p_waves and template is delineation.p_template else None
        t_span = t_waves.span if t_waves else None
        fits.append(labels.fit_template(template, weights, options, p_span, t_span))
    for index, beats in enumerate(morphologies.members):
        origins = morphologies.anchors[beats] - templates[index].anchor
        centres[beats, Q:T] = origins[:, None] + fits[index].centres[Q:T]
        widths[beats, Q:T] = fits[index].widths[Q:T]
        if t_waves := delineation.t_waves[index]:
            align(T, fits[index], t_waves)
    if delineation.p_waves:
        fitted = fits[0]
        if delineation.p_template is not templates[0]:
            fitted = labels.fit_template(delineation.p_template, weights, options, None, None)
        align(P, fitted, delineation.p_waves)
    return centres, widths


class CorrectedLeads(NamedTuple):
    """Baseline-corrected samples, from sample `offset` of the chunk on."""

    offset: int
    clean: Floats
    """What the waves are fitted to."""
    raw: Floats
    """What R² is measured against, with NaN where data are missing."""

    def only(self, leads: slice) -> "CorrectedLeads":
        """Return some of the leads."""
        clean = self.clean[leads]
        return CorrectedLeads(
            self.offset, clean, clean if self.raw is self.clean else self.raw[leads]
        )


class FittedWaves(NamedTuple):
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


def pole_weights(weights: Floats) -> Floats:
    """Return the weights, or equal ones if none of a beat's leads has any."""
    return weights if weights.any() else np.ones(len(weights))


class BeatFitter:
    """Fits the beats of one block. The poles are fitted to the leads times their `weights`."""

    def __init__(
        self, leads: CorrectedLeads, windows: Windows, weights: Floats, penalty: float
    ) -> None:
        self._leads = leads
        self._weights = weights
        self._ridge = penalty * labels.RIDGE
        self._starts = windows.start
        self._sizes = windows.size

    def fit(self, present: Bools, centres: Floats, widths: Floats, fs: float) -> FittedWaves:
        """Fit the beats. Every lead that is `present` in a beat gets its own linear parameters.

        `centres` and `widths` are (beats, 5) in samples of the chunk, with NaN for absent waves.
        """
        sizes = np.maximum(self._sizes, 1.0)[:, None]
        shapes, boxes = _starts_and_boxes(centres - self._starts[:, None], widths, sizes, fs)
        has_wave = ~np.isnan(shapes[..., 0])
        is_long_enough = self._sizes > SAMPLES_PER_WAVE * has_wave.sum(axis=1)
        has_wave &= (present.any(axis=1) & is_long_enough)[:, None]

        linear = np.zeros((*present.shape, 1 + 2 * len(LABELS)))
        shares, clean_shares = np.full((2, *present.shape, len(LABELS)), np.nan)
        for beats in _group_beats(present, has_wave):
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
        return FittedWaves(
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
            clean, raw, leads, pole_weights(self._weights[leads]),
            self._starts[beats] - self._leads.offset, self._sizes[beats],
            labels.BAND_HZ / fs, labels.TAIL_WEIGHT, labels.HIGHEST_HZ / fs, self._ridge,
            np.ascontiguousarray(boxes), shapes, linear, clean_shares, shares,
        )  # fmt: skip
        return _GroupFit(shapes, linear, clean_shares if is_clean else shares, clean_shares)


def _group_beats(present: Bools, has_wave: Bools) -> list[Ints]:
    """Group the beats that have any wave by their leads and waves. Most fall in one group."""
    groups = defaultdict(list)
    for beat in np.flatnonzero(has_wave.any(axis=1)).tolist():
        groups[present[beat].tobytes(), has_wave[beat].tobytes()].append(beat)
    return [np.array(beats) for beats in groups.values()]


def _starts_and_boxes(
    centres: Floats, widths: Floats, sizes: Floats, fs: float
) -> tuple[Floats, Floats]:
    """Return starting shapes (beats, 5, 2) and their bounds (beats, 5, 4)."""
    room = APART_SAMPLES * np.arange(1, len(LABELS) + 1)
    centres = filters.clip(centres, room, sizes - room[::-1])
    centres = np.maximum(centres, np.fmax.accumulate(centres - room, axis=1) + room)

    clearance = APART_SAMPLES / 10  # keeps the boxes from touching
    halfway = (centres[:, 1:] + centres[:, :-1]) / 2
    earliest = np.maximum(centres - MAX_SHIFT_S * fs, 0)
    earliest[:, 1:] = np.fmax(earliest[:, 1:], halfway + clearance)
    latest = np.minimum(centres + MAX_SHIFT_S * fs, sizes - clearance)
    latest[:, :-1] = np.fmin(latest[:, :-1], halfway)

    least, most = labels.WIDTHS_S.T * fs
    widths = filters.clip(widths, least, most)
    low = labels.to_shapes(earliest, np.maximum(widths / MAX_WIDTH_RATIO, least), sizes)
    high = labels.to_shapes(
        np.maximum(earliest, latest), np.minimum(widths * MAX_WIDTH_RATIO, most), sizes
    )
    starts = filters.clip(labels.to_shapes(centres, widths, sizes), low, high)
    return starts, np.concatenate([low, high], axis=-1)
