"""The global onsets and offsets of the average beat, over all leads, as ECG machines place them.

The search starts at the median of the leads' marks. From there, a wave lasts while the spatial
velocity stays above a threshold. The thresholds were calibrated against a machine's values; see
docs/method/ecg.md.
"""

import math
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import ONSET, P_MARKS, QRS_MARKS, T_MARKS
from mobiwave.core.ecg.measure.average_beat import AverageBeat

QRS_SIGMA_S, T_SIGMA_S = 0.003, 0.014
"""The smoothing of the velocity: light for the sharp QRS, and heavy for the slow T wave."""
RINGING_SIGMA, WIDENING = 0.7, 1.5
"""At a low rate the QRS rings, so it is smoothed by at least this share of a sampling interval.
The extra smoothing moves each limit outwards by so many times itself, which is taken back."""
ONSET_SHARE, OFFSET_SHARE = 0.01, 0.02
"""The QRS begins and ends at these shares of its peak velocity. The ST segment is never flat."""
ONSET_NOISE, OFFSET_NOISE = 1.5, 2.0
"""Noise raises those thresholds by this many times the lower quartile of the velocity."""
QUIET_S = 0.008
"""The velocity has to stay low for this long, or it is only the turn of a deflection."""
QRS_INWARDS_S, QRS_OUTWARDS_S = 0.012, 0.02
"""How far a limit of the QRS may lie from the median of the leads' marks."""
QRS_MOST_SHORTER_S = 0.008
"""The QRS is at most this much shorter than the median of the leads' marks, as a machine's is. One
or two leads can lie still during a part of the QRS, which their velocity would then cut off."""
T_FLANK_S, T_OUTWARDS_S = 0.06, 0.03
"""T's last flank is steepest within `T_FLANK_S` before the median offset, and ends within
`T_OUTWARDS_S` after it. What moves later is a U wave or the next P."""
T_END_SHARE = 0.1
"""T ends where the velocity has fallen to this share of its range on the last flank."""
P_ONSET_RANK = 0.25
"""P begins once this share of the leads show it. The very earliest mark is often noise."""


class GlobalLimits(NamedTuple):
    """Sample indices in the average beat. NaN stands for a wave that is absent."""

    p_onset: float
    qrs_onset: float
    qrs_offset: float
    t_offset: float


def global_limits(beat: AverageBeat) -> GlobalLimits:
    """Find the earliest onsets and the latest offsets over the leads."""
    shape = beat.shape[np.isfinite(beat.shape[:, 0])]
    qrs_onset, qrs_offset = _qrs_limits(beat, shape)
    return GlobalLimits(
        p_onset=_p_onset(beat),
        qrs_onset=qrs_onset,
        qrs_offset=qrs_offset,
        t_offset=_t_offset(beat, shape),
    )


def _speed(shape: Floats, sigma: float) -> Floats:
    """Return the spatial velocity: the magnitude of the slope of all leads."""
    return filters.vector_magnitude(filters.slope(shape, sigma))


def _p_onset(beat: AverageBeat) -> float:
    onsets = sorted(filter(math.isfinite, beat.marks[:, P_MARKS, ONSET].tolist()))
    return float(onsets[int(P_ONSET_RANK * len(onsets))]) if onsets else np.nan


def _qrs_limits(beat: AverageBeat, shape: Floats) -> tuple[float, float]:
    sigma_s = max(QRS_SIGMA_S, RINGING_SIGMA / beat.fs)
    speed = _speed(shape, sigma_s * beat.rate)
    marked_onset, marked_offset = beat.spans[QRS_MARKS]
    onset, offset = round(marked_onset), round(marked_offset)
    top = float(speed[onset : offset + 1].max())
    noise = float(np.sort(speed)[len(speed) // 4])
    inwards = min(beat.samples(QRS_INWARDS_S), (offset - onset) // 3)
    reach = inwards + beat.samples(QRS_OUTWARDS_S) + 1
    quiet = beat.samples(QUIET_S)
    widening = beat.samples(WIDENING * (sigma_s - QRS_SIGMA_S))

    first = onset + inwards
    last = offset - inwards
    before = _until_quiet(speed[first::-1][:reach], ONSET_SHARE * top + ONSET_NOISE * noise, quiet)
    after = _until_quiet(speed[last:][:reach], OFFSET_SHARE * top + OFFSET_NOISE * noise, quiet)
    start, end = first - max(before - widening, 0), last + max(after - widening, 0)

    # What is lacking goes back to the limits that moved inwards, in proportion.
    lacking = marked_offset - marked_onset - QRS_MOST_SHORTER_S * beat.rate - (end - start)
    if lacking <= 0:
        return start, end
    late, early = max(start - marked_onset, 0), max(marked_offset - end, 0)
    return start - lacking * late / (late + early), end + lacking * early / (late + early)


def _t_offset(beat: AverageBeat, shape: Floats) -> float:
    _, median_offset = beat.spans[T_MARKS]
    if math.isnan(median_offset):
        return np.nan
    speed = _speed(shape, T_SIGMA_S * beat.rate)
    offset = round(median_offset)
    first = offset - beat.samples(T_FLANK_S)
    steepest = first + int(speed[first:offset].argmax())
    flank = speed[steepest : offset + beat.samples(T_OUTWARDS_S)]
    slowest = float(flank.min())
    level = slowest + T_END_SHARE * (float(flank[0]) - slowest)
    return max(steepest + _until_quiet(flank, level, quiet=1), median_offset)


def _until_quiet(speed: Floats, level: float, quiet: int) -> float:
    """Return the index at which `speed` falls to `level` for `quiet` samples, or else its last."""
    values: list[float] = speed.tolist()
    for index, value in enumerate(values):
        if value <= level and max(values[index : index + quiet]) <= level:
            return index - (level - value) / (values[index - 1] - value) if index else 0.0
    return len(values) - 1.0
