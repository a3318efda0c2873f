"""What a fit's residuals say about the noise.

Everything is in Hartley coordinates, the real and orthonormal form of the Fourier transform. In
them stationary noise is independent, and its variances are its spectrum. Arrays are
(channels, n). `absorbed` is the share of the noise in each coordinate that the fit has taken up,
and that the residuals therefore lack. It is greatest at the lowest frequencies.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats

HIGHEST_ORDER, SAMPLES_PER_ORDER = 8, 15
"""Limits on the autoregression's order. Order 8 can follow a low-pass filter."""
MAX_ITERATIONS, TOLERANCE = 16, 0.03
"""The spectrum is fitted anew at most so often, until it changes by less than this share."""
WHITE_FLOOR = 1e-8
"""This share of white noise is added, so that a very smooth residual can be fitted."""
LEAST_FREEDOM = 0.5
"""With fewer degrees of freedom the residuals say nothing of the noise."""


def hartley(rows: Floats) -> Floats:
    """Return the transform along the last axis. It is its own inverse."""
    spectrum = np.fft.fft(rows, norm="ortho")
    return np.asarray(spectrum.real - spectrum.imag)


class Noise(NamedTuple):
    """Each channel's spectrum, and how well it is known."""

    spectrum: Floats
    log_errors: Floats
    """(channels, directions, n): the error of log `spectrum` is their sum with normal weights."""

    def freedom(self, parts: Floats) -> Floats:
        """Return the degrees of freedom of variances that sum `parts`, (channels, sums, n)."""
        errors = parts @ self.log_errors.transpose(0, 2, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(2 * parts.sum(axis=-1) ** 2 / np.square(errors).sum(axis=-1))


def white_variance(residual: Floats, absorbed: Floats) -> Floats:
    """Return RSS over the degrees of freedom, as (channels, 1)."""
    freedom = (1 - absorbed).sum(axis=1, keepdims=True)
    rss = np.square(residual).sum(axis=1, keepdims=True)
    return np.asarray(rss / np.where(freedom > LEAST_FREEDOM, freedom, np.nan))


def autoregressive(residual: Floats, absorbed: Floats) -> Noise:
    """Return an autoregression for each channel, all of the order that AIC chooses."""
    n = residual.shape[1]
    highest = min(max(n // SAMPLES_PER_ORDER, 1), HIGHEST_ORDER)
    phasors = np.exp(-1j * np.outer(np.arange(highest + 1), mobius.sample_phases(n)))

    # A channel without residual, or without freedom, gets the shape of white noise.
    variance = white_variance(residual, absorbed)
    known = variance > 0
    power = np.where(known, residual**2 / np.where(known, variance, 1), 1 - absorbed)

    spectrum, response = _fit_spectrum(power, absorbed, phasors[:2], guess=np.ones_like(power))
    order = _best_order(power + absorbed * spectrum, phasors)
    if order != 1:
        spectrum, response = _fit_spectrum(power, absorbed, phasors[: order + 1], guess=spectrum)

    # The derivatives of the log spectrum, by its level and by each coefficient.
    slopes = 2 * (phasors[: order + 1] / response[:, None]).real
    slopes[:, 0] = 1
    information = (slopes * (1 - absorbed)[:, None]) @ slopes.transpose(0, 2, 1) / 2
    information += WHITE_FLOOR * n * np.eye(order + 1)
    log_errors = np.linalg.inv(np.linalg.cholesky(information)) @ slopes
    return Noise(spectrum * variance, log_errors)


def _fit_spectrum(
    power: Floats, absorbed: Floats, phasors: Complexes, guess: Floats
) -> tuple[Floats, Complexes]:
    """Return the spectrum σ²/|1 − Σ φ_k e^{-ikf}|², and the response in its denominator.

    Yule and Walker's equations are solved by turns with putting back what was absorbed.
    """
    freedom = (1 - absorbed).sum(axis=1).clip(LEAST_FREEDOM)
    spectrum = guess
    for _ in range(MAX_ITERATIONS):
        restored = power + absorbed * spectrum
        whitener = np.linalg.inv(_covariances(restored, phasors))[:, 0]
        response = (whitener / whitener[:, :1]) @ phasors
        shape = 1 / (response.real**2 + response.imag**2)
        level = (power / shape).sum(axis=1) / freedom
        # What is wholly absorbed could be any size. It is taken to be no more than all the rest.
        before = spectrum
        spectrum = np.minimum(shape * level[:, None], power.shape[1])
        if (np.abs(spectrum - before) <= TOLERANCE * before).all():
            break
    return spectrum, response


def _covariances(power: Floats, phasors: Complexes) -> Floats:
    """Return the covariance matrix of as many successive samples as there are `phasors`."""
    by_lag = power @ phasors.real.T / power.shape[1]
    by_lag[:, 0] += WHITE_FLOOR
    lags = np.arange(len(phasors))
    return np.asarray(by_lag[:, np.abs(lags[:, None] - lags)])


def _best_order(power: Floats, phasors: Complexes) -> int:
    n = power.shape[1]
    # The diagonal of the Cholesky factor holds each order's error of prediction.
    errors = np.linalg.cholesky(_covariances(power, phasors)).diagonal(axis1=1, axis2=2)
    aic = 2 * n * np.log(errors).mean(axis=0) + 2 * np.arange(len(phasors))
    return int(aic.argmin())
