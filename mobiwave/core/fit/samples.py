"""Convert what a caller passes as a signal to an array of samples, or say what to pass.

Data frames are known by their behaviour, so that neither pandas nor Polars is imported.
"""

import os
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Floats
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import InputError, warn

TALL = 4
"""An array with this many times as many rows as columns is rarely (channels, samples)."""
CLOCK_NAME = re.compile(r"t|t_.*|.*(time|sample|index|second|hour|date|phase).*", re.IGNORECASE)
CLOCK_JITTER = 0.01
"""The steps of an even clock differ by less than this share."""
GAP = 1.5
"""A step of this many usual steps is a gap, and no rounding of the times."""
TRANSPOSE = "arrays are (channels, samples), so if its columns are the channels, pass x.T"

_SAMPLES_OF_A_RECORD = {"signals": ".signals", "p_signal": ".p_signal.T", "get_data": ".get_data()"}
"""How to know our records, wfdb's and MNE's, and how to take the samples out of each."""


class ChannelRows(np.ndarray):
    """Marks an array as (channels, samples), so that it is not checked for being transposed."""


def as_samples(x: ArrayLike, n_phases: int | None = None) -> Floats:
    """Return an array of (channels, samples) or 1-D, with NaN where a sample is missing.

    `n_phases` is the length of the caller's `t`, which settles which axis is time.
    """
    if not isinstance(x, np.ndarray):
        _refuse_records(x)
        if n_phases is None:
            _check_index(x)
    data = _from_frame(x, n_phases) if hasattr(x, "columns") else _from_array(x, n_phases)
    if data.shape[-1] > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"a segment of {data.shape[-1]:,} samples is over the limit of "
            f"{MAX_SEGMENT_SAMPLES:,}: fit it in windows"
        )
    return data


def advice_on_shape(x: ArrayLike, data: Floats) -> str:
    """Return what to add to a complaint about too few samples, if the array may be transposed."""
    if isinstance(x, ChannelRows) or hasattr(x, "columns") or not _is_tall(data, 1):
        return ""
    return f". The signal is {data.shape}: {TRANSPOSE}"


def average_periods(data: Floats, periods: int) -> Floats:
    """Return the mean over the periods of each channel, from the samples that are there."""
    if periods == 1:
        return data
    if periods < 1 or data.shape[1] % periods:
        raise InputError(f"{data.shape[1]} samples do not divide into {periods} equal periods")
    folded = data.reshape(len(data), periods, -1)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(folded, axis=1) / np.sum(~np.isnan(folded), axis=1))


def _refuse_records(x: object) -> None:
    by_segments = 'mobiwave.run("fit-fmm" or "fit-afd", ...) cuts it into beats or windows'
    if isinstance(x, str | os.PathLike):
        raise InputError(
            "a fit takes samples, not a path: pass a part of mobiwave.read(path).signals; "
            + by_segments
        )
    if hasattr(x, "__array__"):
        return
    for attribute, samples in _SAMPLES_OF_A_RECORD.items():
        if hasattr(x, attribute):
            raise InputError(
                f"a fit takes the samples of one period, not a {type(x).__name__}: "
                f"pass record{samples}[:, start:stop]; {by_segments}"
            )


def _real_numbers(x: Any, advice: str = "") -> Floats:
    try:
        if np.iscomplexobj(x):
            raise TypeError("complex values; give the real part")
        numbers = np.asanyarray(x, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the signal is not an array of real numbers: {error}{advice}") from None
    if numbers.ndim not in (1, 2) or not numbers.size:
        raise InputError(f"the signal must be (channels, samples) or 1-D, not {numbers.shape}")
    if hasattr(numbers, "filled"):  # a masked array
        numbers = numbers.filled(np.nan)
    return np.asarray(numbers)


def _from_array(x: ArrayLike, n_phases: int | None) -> Floats:
    data = _real_numbers(x)
    if isinstance(x, ChannelRows) or n_phases == data.shape[-1] or not _is_tall(data, 1):
        return data
    if n_phases == len(data) or data.shape[1] == 1:
        raise InputError(f"the signal is {data.shape}: {TRANSPOSE}")
    if _is_smoother_down(data):
        message = (
            f"the signal is {data.shape} and looks transposed: {TRANSPOSE}. "
            "If its rows are, say so by giving the phases t"
        )
        if _is_tall(data, TALL):
            raise InputError(message)
        warn(message)
    return data


def _from_frame(frame: Any, n_phases: int | None) -> Floats:
    """Return a frame's columns are its channels, unless time clearly runs along its rows."""
    table = _real_numbers(frame, ". Select the frame's columns that hold the signal")
    n_rows, n_columns = table.shape
    if n_phases in table.shape:
        time_runs_down = n_phases == n_rows
    else:
        time_runs_down = n_rows >= n_columns or _is_smoother_down(table)
    if not time_runs_down:
        return table
    for name, column in zip(frame.columns, table.T, strict=True):
        if _is_clock(str(name), column):
            raise InputError(
                f"the column {name!r} is a clock or a counter, and no signal: leave it out. "
                "If its steps are uneven, also give t = 2π · time / period"
            )
    return table.T


def _is_tall(data: Floats, factor: int) -> bool:
    return data.ndim == 2 and len(data) > factor * data.shape[1]


def _is_smoother_down(table: Floats) -> bool:
    """Tell whether values are more like their neighbours in a column than like those in a row."""
    if len(table) < 2:
        return False
    with np.errstate(invalid="ignore"):
        down = np.nansum(np.abs(np.diff(table, axis=0))) / (table.size - table.shape[1])
        across = np.nansum(np.abs(np.diff(table, axis=1))) / (table.size - len(table))
    return bool(down < across / 2)


def _is_clock(name: str, column: Floats) -> bool:
    steps = np.diff(column)
    if len(steps) < 2 or not (steps > 0).all():
        return False
    return bool(CLOCK_NAME.fullmatch(name)) or _are_even(steps)


def _are_even(steps: Floats) -> bool:
    return bool(np.ptp(steps) <= CLOCK_JITTER * steps.mean())


def _check_index(x: object) -> None:
    """Warn if pandas' index shows gaps, as after `dropna`, which a fit would close up."""
    index = np.asarray(getattr(x, "index", None))
    if index.ndim != 1 or len(index) < 3 or index.dtype.kind not in "iufmM":
        return
    steps = np.diff(index).astype(float)
    if (steps > 0).all() and steps.max() > GAP * np.median(steps):
        warn(
            "the index has uneven steps, but the samples are taken as evenly spaced: "
            "give their phases as t = 2π · time / period"
        )
