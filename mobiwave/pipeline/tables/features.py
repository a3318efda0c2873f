"""The `features` table: a record's modelled beat, as numbers that a regression can take.

Everything here is a function of the FMM parameters and RR in `summary`. With a wave's centre c,
the beat's duration D and u = tan(π(t − c)/D)/ω, a Möbius wave is, but for a constant,

    A cos(β + Φ(t)) = (height + skew · u)/(1 + u²),    height = −2A cos β,  skew = 2A sin β

So `height` is the signed size of its symmetric part, and `skew` that of its biphasic part, from
trough to peak: positive where the trough comes first. Unlike β, neither wraps around.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Rows
from mobiwave.io.tables.schema import LABELS, LATE_QRS_TIMES_MS, LEVEL_TIMES_MS

Column = Callable[[str], Floats]
"""Returns a column of `summary` by its name, with a value for each record."""

ISOELECTRIC_MS = -10.0
"""Levels count from the model's value at this time from the QRS onset, in the PR segment."""
QRS_TIMES_MS = np.arange(0.0, 161.0, 4.0)
"""Where the QRS is sampled for its extremes: long enough for a bundle branch block."""
INITIAL_MS = 30
"""A Q wave that is still deep at this time from the QRS onset counts as pathological."""

_I, _III, _AVL, _AVF, _V1, _V3, _V5 = map(
    STANDARD_LEADS.index, ("I", "III", "aVL", "aVF", "V1", "V3", "V5")
)


class ModelledBeats:
    """The typical beat of each of some records, from the medians in `summary`.

    `center_ms`, `width_ms` and `omega` are (records, waves). `height` and `skew` are (records,
    leads, waves): NaN in a lead that the record lacks, and 0 for a wave that it lacks.
    """

    def __init__(self, column: Column, leads: Sequence[str] = STANDARD_LEADS) -> None:
        def per_wave(name: str) -> Floats:
            return np.array([column(f"{name}_{label}") for label in LABELS]).T

        def per_lead(name: str) -> Floats:
            names = [[f"{name}_{label}_{lead}" for lead in leads] for label in LABELS]
            return np.array([[column(each) for each in row] for row in names]).T

        self.center_ms = per_wave("center_ms")
        self.width_ms = per_wave("width_ms")
        self.omega = per_wave("omega")
        amplitude, beta = per_lead("A"), per_lead("beta")
        is_absent = np.isnan(amplitude) & np.isfinite(amplitude).any(axis=2, keepdims=True)
        self.height = np.where(is_absent, 0, -2 * amplitude * np.cos(beta))
        self.skew = np.where(is_absent, 0, 2 * amplitude * np.sin(beta))

    def curve(self, times_ms: Floats) -> Floats:
        """Return the model as (records, leads, times), less its isoelectric level.

        `times_ms` count from the QRS onset, and are (times,) or (records, times).
        """
        return self._sum_of_waves(times_ms) - self._sum_of_waves(np.array([ISOELECTRIC_MS]))

    def _sum_of_waves(self, times_ms: Floats) -> Floats:
        omega = self.omega[..., None]
        offsets_ms = times_ms[..., None, :] - self.center_ms[..., None]
        # The width is 4 atan ω radians, which gives the duration of the beat.
        u = np.tan(offsets_ms * (2 * np.arctan(omega) / self.width_ms[..., None])) / omega
        u[np.isnan(u)] = 0  # an absent wave, whose height and skew are 0
        bell = 1 / (1 + u * u)
        return np.asarray(self.height @ bell + self.skew @ (u * bell))


def table(summary: Mapping[str, Any]) -> Rows:
    """Build the row of `features` from that of `summary`."""
    values = of_summary(lambda name: np.array([summary.get(name)], float))
    return Rows(schema.FEATURES, (1,), {"record": summary["record"], **values})


def of_summary(column: Column) -> dict[str, Floats]:
    """Return each feature, with a value for each record."""
    beats = ModelledBeats(column)
    is_fitted = np.isfinite(beats.center_ms).sum(axis=1) > 0
    is_absent = np.isnan(beats.center_ms) & is_fitted[:, None]
    has_p = np.where(is_fitted, ~is_absent[:, 0], np.nan)
    values: dict[str, Floats] = {"rr_ms": column("rr_ms"), "has_p": has_p}
    values |= _named("center_ms_{}", LABELS, np.where(is_absent, 0, beats.center_ms))
    values |= _named("width_ms_{}", LABELS, np.where(is_absent, 0, beats.width_ms))
    per_lead = {}
    for wave, label in enumerate(LABELS):
        per_lead[f"height_{label}"] = beats.height[..., wave]
        per_lead[f"skew_{label}"] = beats.skew[..., wave]
    levels = beats.curve(np.array(LEVEL_TIMES_MS, float))
    for index, time_ms in enumerate(LEVEL_TIMES_MS):
        per_lead[f"level_{time_ms}ms"] = levels[..., index]

    qrs = beats.curve(QRS_TIMES_MS)
    # An absent T is read where every level is 0.
    t_center_ms = np.where(is_absent, ISOELECTRIC_MS, beats.center_ms)[:, -1:]
    t_level = beats.curve(t_center_ms)[..., 0]
    highest, lowest = qrs.max(axis=2), qrs.min(axis=2)
    size = highest - lowest
    with np.errstate(invalid="ignore", divide="ignore"):
        per_lead |= {
            "qrs_max": highest,
            "qrs_min": lowest,
            "t_level": t_level,
            "qrs_upright_ratio": highest / size,
            "qrs_initial_ratio": levels[..., LEVEL_TIMES_MS.index(INITIAL_MS)] / size,
            "t_to_qrs_ratio": t_level / size,
        }
        values |= _voltage_criteria(highest, -lowest) | _across_leads(qrs, t_level)
    values["qrs_t_cosine"][is_absent[:, -1]] = 0
    for name, by_lead in per_lead.items():
        values |= _named(name + "_{}", STANDARD_LEADS, by_lead)
    return values


def _named(pattern: str, keys: Sequence[object], values: Floats) -> dict[str, Floats]:
    return {pattern.format(key): column for key, column in zip(keys, values.T, strict=True)}


def _voltage_criteria(r: Floats, s: Floats) -> dict[str, Floats]:
    """Return the sums by which hypertrophy is read, from (records, leads) heights and depths."""
    return {
        "voltage_sokolow_lyon": s[:, _V1] + r[:, _V5:].max(axis=1),
        "voltage_cornell": r[:, _AVL] + s[:, _V3],
        "voltage_gubner": r[:, _I] + s[:, _III],
        "voltage_precordial": r[:, _V1:].max(axis=1) + s[:, _V1:].max(axis=1),
        "voltage_total": (r + s).sum(axis=1),
    }


def _across_leads(qrs: Floats, t_level: Floats) -> dict[str, Floats]:
    """Return the direction and the duration of the QRS, from its (records, leads, times) curve."""
    area = qrs.sum(axis=2)
    frontal = np.hypot(area[:, _I], area[:, _AVF])
    area, t_level = np.nan_to_num(area), np.nan_to_num(t_level)  # a missing lead has no say
    norms = np.linalg.norm(area, axis=1) * np.linalg.norm(t_level, axis=1)

    # The spatial velocity tells how much of the depolarisation happens at each time.
    speed = np.linalg.norm(np.nan_to_num(np.diff(qrs)), axis=1)
    share = speed / speed.sum(axis=1, keepdims=True)
    times_ms = (QRS_TIMES_MS[1:] + QRS_TIMES_MS[:-1]) / 2
    late = share @ (times_ms[:, None] > LATE_QRS_TIMES_MS)
    return {
        "qrs_leftward": area[:, _I] / frontal,
        "qrs_downward": area[:, _AVF] / frontal,
        "qrs_t_cosine": (area * t_level).sum(axis=1) / norms,
        "qrs_spread_ms": np.sqrt(share @ times_ms**2 - (share @ times_ms) ** 2),
        **_named("qrs_share_after_{}ms", LATE_QRS_TIMES_MS, late),
    }
