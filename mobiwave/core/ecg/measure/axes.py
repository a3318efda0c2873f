"""The axes of P, QRS and T in the frontal plane: 0 points left, and π/2 to the feet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg.beats import P_MARKS, T_MARKS
from mobiwave.core.ecg.measure.deflections import LEVEL_S
from mobiwave.core.ecg.measure.limits import GlobalLimits
from mobiwave.core.ecg.measure.usual_beat import UsualBeat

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
"""Limb leads that miss the triangle by this share of their size have unlike gains, and no axis."""


class FrontalAxes(NamedTuple):
    """In radians from −π to π, or NaN."""

    p: float
    qrs: float
    t: float


_NO_AXES = FrontalAxes(p=np.nan, qrs=np.nan, t=np.nan)


def limb_leads(leads: Sequence[str | None], units: Sequence[str]) -> Bools:
    """Which of the leads are limb leads in the unit that most of those have."""
    limb_units = [unit for lead, unit in zip(leads, units, strict=True) if lead in LEAD_VECTORS]
    commonest = max(limb_units, key=limb_units.count, default=None)
    pairs = zip(leads, units, strict=True)
    return np.array([lead in LEAD_VECTORS and unit == commonest for lead, unit in pairs])


def measure(beat: UsualBeat, limits: GlobalLimits, leads: Sequence[str | None]) -> FrontalAxes:
    """The axes of a levelled beat, by least squares over its limb leads. Any two of them will do.

    As in ECG machines, the QRS counts by its net amplitude, and P and T by their areas.
    `leads` holds each row's standard name.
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
            _p_area(limbs, *beat.span(P_MARKS), rest=beat.samples(LEVEL_S)),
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
    """P's area over the mean of the levels on its two sides: before it, and before the QRS."""
    if np.isnan(onset):
        return np.full(len(limbs), np.nan)
    first = round(onset)
    level = limbs[:, first - rest : first].mean(axis=1, keepdims=True) / 2
    return _area(limbs - level, onset, offset)
