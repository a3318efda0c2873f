"""The axes of P, QRS and T in the frontal plane: 0 points left, and π/2 to the feet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import P_MARKS, T_MARKS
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


class FrontalAxes(NamedTuple):
    """In radians from −π to π, or NaN."""

    p: float
    qrs: float
    t: float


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
        return FrontalAxes(p=np.nan, qrs=np.nan, t=np.nan)
    limbs = beat.shape[list(vectors)]
    qrs = limbs[:, round(limits.qrs_onset) : round(limits.qrs_offset) + 1]
    sizes = np.column_stack(
        [
            _area_over_chord(limbs, *beat.span(P_MARKS)),
            qrs.max(axis=1, initial=0) + qrs.min(axis=1, initial=0),
            _area(limbs, *beat.span(T_MARKS)),
        ]
    )
    views = np.array(list(vectors.values()))
    left, down = np.linalg.inv(views.T @ views) @ views.T @ sizes
    return FrontalAxes(*np.arctan2(down, left).tolist())


def _area(limbs: Floats, onset: float, offset: float) -> Floats:
    if np.isnan(onset):
        return np.full(len(limbs), np.nan)
    return np.asarray(limbs[:, round(onset) : round(offset) + 1].sum(axis=1))


def _area_over_chord(limbs: Floats, onset: float, offset: float) -> Floats:
    """P starts from another level than the PR segment's, which the atria's recovery shifts."""
    if np.isnan(onset):
        return np.full(len(limbs), np.nan)
    wave = limbs[:, round(onset) : round(offset) + 1]
    return np.asarray(wave.sum(axis=1) - wave.shape[1] * (wave[:, 0] + wave[:, -1]) / 2)
