"""Fit each beat's Möbius waves, starting from those of its template."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import labels
from mobiwave.core.ecg.beats import Options, P, Q, T, Windows
from mobiwave.core.ecg.delineate import AlignedWave, Delineation
from mobiwave.core.ecg.labels import LabelledWaves
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.fit.objective import fmm_parameters
from mobiwave.core.kernels.ecg.beats import box_waves, fit_beats

MAX_SHIFT_S = np.array([0.025, 0.003, 0.003, 0.003, 0.06])
"""The largest shift of each wave from its start. It never passes half way to its neighbour."""
_LIMITS_S = np.column_stack([MAX_SHIFT_S, labels.WIDTHS_S])


def starting_waves(
    delineation: Delineation, morphologies: Morphologies, weights: Floats, options: Options
) -> tuple[Floats, Floats]:
    """Fit the templates, and align their waves with each beat as its marks are aligned.

    Returns the centres, as indices in the block, and the half widths. Each is (beats, 5), with NaN
    for a wave that is absent.
    """
    centres, widths = np.full((2, len(morphologies.anchors), 5), np.nan)

    def align(wave: int, fitted: LabelledWaves, aligned: AlignedWave) -> None:
        fitted = fitted.within(wave, aligned.span)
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
    r2: Floats
    """(beats, leads, 2): each lead's R² without hum and pacing spikes, and with them."""


def pole_weights(weights: Floats) -> Floats:
    """Return the weights, or equal ones if none of a beat's leads has any."""
    return weights if weights.any() else np.ones(len(weights))


def fit(
    leads: CorrectedLeads,
    windows: Windows,
    weights: Floats,
    centres: Floats,
    widths: Floats,
    fs: float,
    penalty: float,
) -> FittedWaves:
    """Fit the beats of one block, with poles that all `leads` share.

    `weights` is (beats, leads): the factor of each lead in the fit of the poles, or NaN where it is
    absent. `centres` and `widths` are (beats, 5) in samples of the chunk, or NaN without a wave.
    """
    n_beats, n_waves = centres.shape
    centres = centres - windows.start[:, None]
    shapes, boxes = np.empty((n_beats, n_waves, 2)), np.empty((n_beats, n_waves, 4))
    box_waves(centres, widths, windows.size, _LIMITS_S * fs, shapes, boxes)

    linear = np.zeros((*weights.shape, 1 + 2 * n_waves))
    shares, r2 = np.full((*weights.shape, n_waves), np.nan), np.full((2, *weights.shape), np.nan)
    raw = leads.clean[:0] if leads.raw is leads.clean else leads.raw
    spectrum = np.array([labels.BAND_HZ / fs, labels.TAIL_WEIGHT, labels.HIGHEST_HZ / fs])
    fit_beats(
        leads.clean, raw, windows.start - leads.offset, windows.size, centres, weights,
        spectrum, penalty * labels.RIDGE, boxes, shapes, linear, shares, r2,
    )  # fmt: skip

    is_absent = np.isnan(shares)
    has_no_pole = np.isnan(centres) | ~linear.reshape(n_beats, -1).any(axis=1, keepdims=True)
    shapes[has_no_pole] = 0
    level, amplitude, alpha, beta, omega = fmm_parameters(shapes, linear)
    alpha[has_no_pole] = omega[has_no_pole] = np.nan
    amplitude[is_absent] = beta[is_absent] = np.nan
    level[np.isnan(r2[1])] = np.nan
    return FittedWaves(
        M=level,
        A=amplitude,
        alpha=alpha[:, None],
        beta=beta,
        omega=omega[:, None],
        shares=shares,
        r2=r2.transpose(1, 2, 0),
    )
