"""The amplitudes of the average beat in each lead, and the frontal axes of P, QRS and T."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import P_MARKS, PEAK, T_MARKS
from mobiwave.core.ecg.measure.average_beat import AverageBeat
from mobiwave.core.ecg.measure.limits import GlobalLimits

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
    level = beat.shape[:, onset - beat.samples(LEVEL_S) : onset + 1].mean(axis=1, keepdims=True)
    return beat._replace(shape=beat.shape - level)


def deflections(beat: AverageBeat, limits: GlobalLimits) -> Deflections:
    """Measure the amplitudes of a beat that has been levelled."""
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
    """Return for how many samples around its trough each lead stays below its level."""
    below: Bools = qrs < level[:, None]
    run = np.cumsum(~below, axis=1)  # the samples of one dip share a number
    run_of_trough = run[np.arange(len(qrs)), troughs]
    return np.asarray((below & (run == run_of_trough[:, None])).sum(axis=1))


def _heights_at(shape: Floats, indices: Floats) -> Floats:
    """Return each lead's sample nearest to its index, or NaN if the index is NaN."""
    absent = np.isnan(indices)
    nearest = np.rint(np.where(absent, 0, indices)).astype(np.int64)
    return np.where(absent, np.nan, shape[np.arange(len(shape)), nearest])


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
    beat: AverageBeat, limits: GlobalLimits, leads: Sequence[str | None]
) -> FrontalAxes:
    """Fit the axes of a levelled beat to its limb leads, of which any two will do.

    As in ECG machines, the QRS counts by its net amplitude, and P and T by their areas. `leads`
    holds each row's standard name.
    """
    vectors = {
        row: LEAD_VECTORS[lead]
        for row, lead in enumerate(leads)
        if lead in LEAD_VECTORS and np.isfinite(beat.shape[row, 0])
    }
    if len(set(vectors.values())) < 2:
        return _NO_AXES
    limbs = beat.shape[list(vectors)]
    qrs = limbs[:, round(limits.qrs_onset) : round(limits.qrs_offset) + 1]
    views = np.array(list(vectors.values()))
    to_plane = np.linalg.inv(views.T @ views) @ views.T
    if np.linalg.norm(views @ to_plane @ qrs - qrs) > MOST_MISFIT * np.linalg.norm(qrs):
        return _NO_AXES
    sizes = np.column_stack(
        [
            _p_area(limbs, *beat.span(P_MARKS), beat.samples(LEVEL_S)),
            qrs.max(axis=1, initial=0) + qrs.min(axis=1, initial=0),
            _area(limbs, *beat.span(T_MARKS)),
        ]
    )
    left, down = to_plane @ sizes
    return FrontalAxes(*np.arctan2(down, left).tolist())


def _area(limbs: Floats, onset: float, offset: float) -> Floats:
    if np.isnan(onset):
        return np.full(len(limbs), np.nan)
    return np.asarray(limbs[:, round(onset) : round(offset) + 1].sum(axis=1))


def _p_area(limbs: Floats, onset: float, offset: float, rest: int) -> Floats:
    """Return P's area over the mean of two levels: the one before P, and the one before the QRS."""
    if np.isnan(onset):
        return np.full(len(limbs), np.nan)
    first = round(onset)
    level = limbs[:, first - rest : first].mean(axis=1, keepdims=True) / 2
    return _area(limbs - level, onset, offset)
