"""The `waves` and `coefficients` tables of fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.models import AfdFit, Confidence, FmmFit
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.io.tables.schema import PARAMETERS

Columns = dict[str, Any]


def channel_columns(
    channels: Sequence[str], units: Sequence[str], chosen: Ints | None = None
) -> Columns:
    """Return `channel` and `unit` for a table whose last two axes are channel and wave."""
    if chosen is None:
        chosen = np.arange(len(channels))
    rows = chosen[:, None]
    return {"channel": Coded(channels, rows), "unit": Coded(units, rows)}


def width_s(omega: Floats, duration_s: Floats | float) -> Floats:
    """Return a wave's full width at half height, in a segment of this duration.

    A symmetric wave (β = 0 or π) is at half height where Φ = ±π/2, which is 2 atan ω from its
    centre. That makes 4ω for a narrow wave, and half the period for a sinusoid. β plays no part:
    a skewed wave has the width of the symmetric one with its ω.
    """
    return np.asarray(4 * np.arctan(omega) * (duration_s / TAU))


def wave_columns(
    level: Floats,
    amplitude: Floats,
    alpha: Floats,
    beta: Floats,
    omega: Floats,
    extent: Mapping[str, Any],
) -> Columns:
    """Return the parameters and the times derived from them. All arguments must broadcast."""

    def seconds(phase: Floats) -> Any:
        return extent["start_s"] + phase * (extent["duration_s"] / TAU)

    return {
        "M": level,
        "A": amplitude,
        "alpha": alpha,
        "beta": beta,
        "omega": omega,
        "center_s": seconds(mobius.wrap(alpha + np.pi)),
        "peak_s": seconds(mobius.time_of_phase(-beta, alpha, omega)),
        "trough_s": seconds(mobius.time_of_phase(np.pi - beta, alpha, omega)),
        "width_s": width_s(omega, extent["duration_s"]),
        **extent,
    }


def of_fit(fit: FmmFit | AfdFit, extent: Mapping[str, Any]) -> tuple[tuple[int, ...], Columns]:
    """Return the shape (channels, components) and the columns of a fit."""
    if isinstance(fit, AfdFit):
        return fit.coefficients.shape, _afd_columns(fit, extent)
    return fit.A.shape, _fmm_columns(fit, extent)


def model_frame(fit: FmmFit | AfdFit) -> pl.DataFrame:
    """Return the rows of a model that belongs to no record, with the columns that it can fill."""
    is_afd = isinstance(fit, AfdFit)
    shape, columns = of_fit(fit, {"start_s": np.nan, "duration_s": np.nan})
    channels = np.arange(np.prod(shape[:-1], dtype=int))
    columns["channel"] = Coded([str(channel) for channel in channels], channels[:, None])
    columns["n_samples"] = len(fit.t) or None
    table = schema.COEFFICIENTS if is_afd else schema.of("fit-fmm", "waves", with_intervals=True)
    frame = Rows(table, (len(channels), shape[-1]), columns).frame()
    return frame.select(column for column in frame if column.null_count() < len(frame))


def _afd_columns(fit: AfdFit, extent: Mapping[str, Any]) -> Columns:
    poles = np.append(0, fit.poles)  # the constant term has a row too
    return {
        "k": np.arange(len(poles)),
        "a_re": poles.real,
        "a_im": poles.imag,
        "c_re": fit.coefficients.real,
        "c_im": fit.coefficients.imag,
        "r2": fit.r2_cumulative,
        **extent,
    }


def _fmm_columns(fit: FmmFit, extent: Mapping[str, Any]) -> Columns:
    columns = wave_columns(np.expand_dims(fit.M, -1), fit.A, fit.alpha, fit.beta, fit.omega, extent)
    columns["wave"] = 1 + np.arange(len(fit.alpha))
    if fit.r2_wave is not None:
        columns["r2_wave"] = fit.r2_wave
        columns["r2"] = fit.r2_wave.sum(axis=-1, keepdims=True)
    if fit.confidence is not None:
        columns |= _confidence_columns(fit.confidence)
    return columns


def _confidence_columns(confidence: Confidence) -> Columns:
    columns = {}
    for name in PARAMETERS:
        interval = getattr(confidence, name)
        for part in ("se", "low", "high"):
            values = getattr(interval, part)
            columns[f"{name}_{part}"] = np.expand_dims(values, -1) if name == "M" else values
    return columns
