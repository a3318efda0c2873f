"""The amplitudes of the average beat in each lead, and the frontal axes of P, QRS and T."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import P_MARKS, PEAK, T_MARKS
from mobiwave.core.ecg.measure.average_beat import AverageBeat, median_spans
from mobiwave.core.ecg.measure.limits import GlobalLimits
from mobiwave.core.kernels.ecg.templates import measure_qrs

LEVEL_S = 0.016
"""The isoelectric level is the mean over this time before the QRS. It fits a short PR segment."""
SLOW_SIGMA_S = 0.004
"""P, T and the ST segment are read after smoothing by this, which takes out noise but no height."""
ST_DELAY_S = 0.06
LEAST_SHARE = 0.02
"""A deflection counts from this share of the lead's QRS on: 20 µV in a complex of 1 mV."""
LEAST_OVER_NOISE = 3.0
"""A deflection also has to be this many times the noise that is left in the average beat."""
LASTING_SIGMA_S = 0.002
"""Both are tested after this smoothing, which removes a ripple of a sample or two."""

_SINE_60 = np.sqrt(3) / 2
LEAD_VECTORS = {
    "I": (1.0, 0.0),
    "II": (0.5, _SINE_60),
    "III": (-0.5, _SINE_60),
    "aVR": (-0.75, -_SINE_60 / 2),
    "aVL": (0.75, -_SINE_60 / 2),
    "aVF": (0.0, _SINE_60),
}
"""Einthoven's triangle. The augmented leads are shorter: aVF = (II + III) / 2."""
MOST_MISFIT = 0.2
"""Limb leads that miss the triangle by this share of their size have unequal gains and no axis."""


class Deflections(NamedTuple):
    """A value per lead. Heights are signed, and a q, r or s that the lead lacks is 0."""

    p: Floats
    q: Floats
    """The trough before any r, and so that of a QS complex."""
    r: Floats
    """The highest peak, be it r or r′."""
    s: Floats
    """The deepest trough after the first r."""
    st_j: Floats
    st_60: Floats
    t: Floats
    q_duration_s: Floats


def levelled(beat: AverageBeat, limits: GlobalLimits) -> AverageBeat:
    """Return the beat with each lead at 0 just before the QRS."""
    onset = round(limits.qrs_onset)
    before = beat.shape[:, onset - beat.samples(LEVEL_S) : onset + 1]
    return beat._replace(shape=beat.shape - before.sum(axis=1, keepdims=True) / before.shape[1])


def deflections(beat: AverageBeat, limits: GlobalLimits) -> Deflections:
    """Measure the amplitudes of a beat that has been levelled."""
    shape, inside = beat.shape, slice(round(limits.qrs_onset), round(limits.qrs_offset) + 1)
    qrs = shape[:, inside].copy()
    lasting = filters.smooth(shape, LASTING_SIGMA_S * beat.rate)[:, inside].copy()
    noise_left = beat.noise / math.sqrt(beat.n_beats)
    least = np.fmax(LEAST_SHARE * np.ptp(qrs, axis=1), LEAST_OVER_NOISE * noise_left)
    found = np.empty((4, len(shape)))
    measure_qrs(qrs, lasting, least, found)
    found[:, np.isnan(shape[:, 0])] = np.nan
    q, r, s, q_samples = found

    slow = filters.smooth(shape, SLOW_SIGMA_S * beat.rate)
    p, t = filters.nearest(slow, beat.marks[:, [P_MARKS, T_MARKS], PEAK]).T
    return Deflections(
        p=p,
        q=q,
        r=r,
        s=s,
        st_j=shape[:, round(limits.qrs_offset)],
        st_60=slow[:, round(limits.qrs_offset + ST_DELAY_S * beat.rate)],
        t=t,
        q_duration_s=q_samples / beat.rate,
    )


class FrontalAxes(NamedTuple):
    """Angles in radians from −π to π, or NaN. 0 points left, and π/2 to the feet."""

    p: float
    qrs: float
    t: float


_NO_AXES = FrontalAxes(p=np.nan, qrs=np.nan, t=np.nan)


def limb_leads(leads: Sequence[str | None], units: Sequence[str]) -> Bools:
    """Return which leads are limb leads, in the unit that most limb leads have."""
    limb_units = [unit for lead, unit in zip(leads, units, strict=True) if lead in LEAD_VECTORS]
    commonest = max(limb_units, key=limb_units.count, default=None)
    pairs = zip(leads, units, strict=True)
    return np.array([lead in LEAD_VECTORS and unit == commonest for lead, unit in pairs])


def frontal_axes(
    beat: AverageBeat, limits: GlobalLimits, leads: Sequence[str | None], usable: Bools
) -> FrontalAxes:
    """Fit the axes of a levelled beat to its `usable` limb leads, of which any two will do.

    As in ECG machines, the QRS counts by its net amplitude, and P and T by their areas. `leads`
    holds each row's standard name.
    """
    has_data = (usable & np.isfinite(beat.shape[:, 0])).tolist()
    rows = [row for row, lead in enumerate(leads) if lead in LEAD_VECTORS and has_data[row]]
    names = tuple(str(leads[row]) for row in rows)
    if len(set(names)) < 2:
        return _NO_AXES
    limbs = beat.shape.take(rows, axis=0)
    views, to_plane = _frontal_plane(names)
    vectors = to_plane @ limbs
    inside = slice(round(limits.qrs_onset), round(limits.qrs_offset) + 1)
    qrs = limbs[:, inside]
    misfit = views @ vectors[:, inside] - qrs
    if np.vdot(misfit, misfit) > MOST_MISFIT**2 * np.vdot(qrs, qrs):
        return _NO_AXES
    net = to_plane @ (qrs.max(axis=1, initial=0) + qrs.min(axis=1, initial=0))
    (p_onset, p_offset), _, (t_onset, t_offset) = median_spans(beat.marks.take(rows, axis=0))
    p_area = _p_area(vectors, p_onset, p_offset, beat.samples(LEVEL_S))
    t_area = _area(vectors, t_onset, t_offset)
    return FrontalAxes._make(math.atan2(down, left) for left, down in (p_area, net, t_area))


@lru_cache(maxsize=64)
def _frontal_plane(leads: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Return how these limb leads see a vector, and the least-squares inverse of that."""
    views = np.array([LEAD_VECTORS[lead] for lead in leads])
    return views, np.linalg.pinv(views)


def _area(x: Floats, onset: float, offset: float) -> Floats:
    if math.isnan(onset):
        return np.full(len(x), np.nan)
    return np.asarray(x[:, round(onset) : round(offset) + 1].sum(axis=1))


def _p_area(x: Floats, onset: float, offset: float, rest: int) -> Floats:
    """Return P's area over the mean of two levels: the one before P, and the one before the QRS."""
    if math.isnan(onset):
        return np.full(len(x), np.nan)
    level = x[:, round(onset) - rest : round(onset)].sum(axis=1, keepdims=True) / (2 * rest)
    return _area(x - level, onset, offset)
