"""From what a caller passes as a signal to an array of samples."""

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Floats
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import InputError


def as_samples(x: ArrayLike) -> Floats:
    """An array of (channels, samples) or 1-D, with NaN where a sample is missing."""
    try:
        if np.iscomplexobj(x):
            raise TypeError("complex values; give the real part")
        data = np.asarray(np.ma.filled(np.asanyarray(x, float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"the signal is not an array of real numbers: {error}") from None
    if data.ndim not in (1, 2) or not data.size:
        raise InputError(f"the signal must be (channels, samples) or 1-D, not {data.shape}")
    if data.shape[-1] > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"a segment of {data.shape[-1]:,} samples is over the limit of "
            f"{MAX_SEGMENT_SAMPLES:,}: fit it in windows"
        )
    return np.asarray(data)


def average_periods(data: Floats, periods: int) -> Floats:
    """The mean over the periods of each channel, from the samples that are there."""
    if periods == 1:
        return data
    if periods < 1 or data.shape[1] % periods:
        raise InputError(f"{data.shape[1]} samples do not divide into {periods} equal periods")
    folded = data.reshape(len(data), periods, -1)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(folded, axis=1) / np.sum(~np.isnan(folded), axis=1))
