"""The `waves` and `coefficients` tables of fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.io.tables.frames import Coded
from mobiwave.io.tables.schema import PARAMETERS

Columns = dict[str, Any]


def channel_columns(
    channels: Sequence[str], units: Sequence[str], chosen: Ints | None = None
) -> Columns:
    """For tables whose last two axes are the channel, or the `chosen` ones, and the wave."""
    rows = (np.arange(len(channels)) if chosen is None else chosen)[:, None]
    return {"channel": Coded(channels, rows), "unit": Coded(units, rows)}


def wave_columns(
    level: Floats,
    amplitude: Floats,
    alpha: Floats,
    beta: Floats,
    omega: Floats,
    extent: Mapping[str, Any],
) -> Columns:
    """The parameters with the times that follow from them. They and `extent` must broadcast."""

    def seconds(phase: Floats) -> Any:
        return extent["start_s"] + phase * (extent["duration_s"] / TAU)

    return {
        **dict(zip(PARAMETERS, (level, amplitude, alpha, beta, omega), strict=True)),
        "center_s": seconds(mobius.wrap(alpha + np.pi)),
        "peak_s": seconds(mobius.time_of_phase(-beta, alpha, omega)),
        "trough_s": seconds(mobius.time_of_phase(np.pi - beta, alpha, omega)),
        **extent,
    }


def of_fit(fit: FmmFit | AfdFit, extent: Mapping[str, Any]) -> tuple[tuple[int, ...], Columns]:
    """The shape (channels, components) and the columns of a multichannel fit."""
    if isinstance(fit, AfdFit):
        poles, c = np.append(0, fit.poles), fit.coefficients
        parts = {"a_re": poles.real, "a_im": poles.imag, "c_re": c.real, "c_im": c.imag}
        return c.shape, {"k": np.arange(len(poles)), **parts, "r2": fit.r2_cumulative, **extent}
    columns = wave_columns(fit.M[:, None], fit.A, fit.alpha, fit.beta, fit.omega, extent)
    columns["wave"] = 1 + np.arange(len(fit.alpha))
    if fit.r2_wave is not None:
        columns |= {"r2_wave": fit.r2_wave, "r2": fit.r2_wave.sum(axis=1, keepdims=True)}
    for name in PARAMETERS if fit.confidence else ():
        for part, values in vars(getattr(fit.confidence, name)).items():
            columns[f"{name}_{part}"] = values[:, None] if name == "M" else values
    return fit.A.shape, columns
