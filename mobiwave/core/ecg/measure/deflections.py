"""Each lead's own deflections in the usual beat: p, q, r, s, the ST level and t."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import P_MARKS, PEAK, T_MARKS
from mobiwave.core.ecg.measure.limits import GlobalLimits
from mobiwave.core.ecg.measure.usual_beat import UsualBeat

LEVEL_S = 0.016
"""The level before the QRS is the mean over this time, which fits into a short PR segment."""
SLOW_SIGMA_S = 0.004
"""P, T and the ST segment are read after smoothing by this, which takes out noise but no height."""
ST_DELAY_S = 0.06
LEAST_SHARE = 0.02
"""A deflection counts from this share of the lead's QRS on: 20 µV in a complex of 1 mV."""
LEAST_OVER_NOISE = 3.0
"""It also has to be this many times the noise that is left in the usual beat."""
LASTING_SIGMA_S = 0.002
"""And it has to be so after this smoothing, which a ripple of a sample or two is not."""


class Deflections(NamedTuple):
    """A value per lead. Heights are signed, and a q, r or s that the lead lacks is 0."""

    p: Floats
    q: Floats
    """The trough before any r, and so that of a QS complex."""
    r: Floats
    """The highest top, be it r or r′."""
    s: Floats
    """The deepest trough after the first r."""
    st_j: Floats
    st_60: Floats
    t: Floats
    q_duration_s: Floats


def levelled(beat: UsualBeat, limits: GlobalLimits) -> UsualBeat:
    """The beat with each lead at 0 just before the QRS."""
    onset = round(limits.qrs_onset)
    level = beat.shape[:, onset - beat.samples(LEVEL_S) : onset + 1].mean(axis=1, keepdims=True)
    return beat._replace(shape=beat.shape - level)


def measure(beat: UsualBeat, limits: GlobalLimits) -> Deflections:
    """Measure a beat that has been levelled."""
    shape = np.nan_to_num(beat.shape)
    inside = slice(round(limits.qrs_onset), round(limits.qrs_offset) + 1)
    qrs = shape[:, inside]
    lasting = filters.smooth(shape, LASTING_SIGMA_S * beat.rate)[:, inside]
    noise_left = np.nan_to_num(beat.noise) / np.sqrt(beat.n_beats)
    least = np.maximum(LEAST_SHARE * np.ptp(qrs, axis=1), LEAST_OVER_NOISE * noise_left)

    from_first_r = np.logical_or.accumulate(lasting > least[:, None], axis=1)
    downwards = lasting < -least[:, None]
    in_q = np.where(downwards & ~from_first_r, qrs, 0)
    q = in_q.min(axis=1)
    r = np.where(from_first_r, qrs, 0).max(axis=1)
    s = np.where(downwards & from_first_r, qrs, 0).min(axis=1)
    q_samples = _time_below(qrs, in_q.argmin(axis=1), level=-least / 2)

    slow = filters.smooth(shape, SLOW_SIGMA_S * beat.rate)
    j_point = np.full(len(shape), limits.qrs_offset)
    found = Deflections(
        p=_heights_at(slow, beat.marks[:, P_MARKS, PEAK]),
        q=q,
        r=r,
        s=s,
        st_j=_heights_at(shape, j_point),
        st_60=_heights_at(slow, j_point + ST_DELAY_S * beat.rate),
        t=_heights_at(slow, beat.marks[:, T_MARKS, PEAK]),
        q_duration_s=np.where(q < 0, q_samples / beat.rate, 0),
    )
    absent = np.isnan(beat.shape[:, 0])
    return Deflections(*np.where(absent, np.nan, found))


def _time_below(qrs: Floats, troughs: Ints, level: Floats) -> Ints:
    """For how many samples around its trough each lead stays below its level."""
    below: Bools = qrs < level[:, None]
    run = np.cumsum(~below, axis=1)  # the samples of one dip share a number
    run_of_trough = run[np.arange(len(qrs)), troughs]
    return np.asarray((below & (run == run_of_trough[:, None])).sum(axis=1))


def _heights_at(shape: Floats, places: Floats) -> Floats:
    """Each lead's sample nearest to its place, or NaN if it has none."""
    absent = np.isnan(places)
    nearest = np.rint(np.where(absent, 0, places)).astype(np.int64)
    return np.where(absent, np.nan, shape[np.arange(len(shape)), nearest])
