"""The `summary` table: one row per record, with medians over its good beats."""

import functools
import math
from collections import Counter
from typing import IO, Any, NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Bools, Floats
from mobiwave.core.ecg import filters, rhythm
from mobiwave.core.ecg.beats import ONSET, QRS_MARKS, UNTRUSTED, Beats, Flag
from mobiwave.core.ecg.episodes import Episode, Kind
from mobiwave.core.ecg.measure.measurements import Measurements
from mobiwave.errors import warn
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.tables.ecg import FLAG_SEPARATOR, MS_DECIMALS, Provenance, intervals
from mobiwave.pipeline.tables.episodes import readable_s
from mobiwave.pipeline.tables.fits import width_s
from mobiwave.pipeline.tables.leads import FaultTally
from mobiwave.pipeline.tables.medians import Medians, circular_median
from mobiwave.pipeline.tables.trend import BeatSeries, heart_rate_bpm

PACED_SHARE = 0.1
"""A record is `paced` if more than this share of its beats are."""
BLOCKED_P_SHARE, COMPLETE_BLOCK_SHARE = 0.01, 0.3
"""A record is flagged `blocked_p` if it has more blocked P waves than the first share of its beats,
since noise passes for a few. If no P is conducted it needs the second share, which a complete block
has, since fibrillatory waves pass for more."""
FEWEST_GOOD_BEATS = 3
"""With fewer, one odd beat decides a median."""
FEWEST_STEPS = 3
"""It takes this many changes of the RR interval to call a rhythm irregular."""

_GLOBAL_INTERVALS = "pr_global_ms", "qrs_global_ms", "qt_global_ms"
_AXES = "p_axis_deg", "qrs_axis_deg", "t_axis_deg"
_IS_AXIS = np.repeat([False, True], [len(_GLOBAL_INTERVALS), len(_AXES)])


class GoodBeatValues(NamedTuple):
    """The values of some good beats, for the columns that are their medians."""

    leads: tuple[str, ...]
    """The standard leads that the record has."""
    values: Floats
    """(`_median_columns` of those leads, good beats)."""


class _Columns(NamedTuple):
    names: list[str]
    is_angle: Bools
    is_time: Bools


@functools.lru_cache(maxsize=16)
def _median_columns(leads: tuple[str, ...]) -> _Columns:
    """Return the columns that are medians over the good beats, in the order of their values."""
    names = [*schema.INTERVALS, "qtc_bazett_ms", "r2"]
    for name in "alpha", "omega", "center_ms", "width_ms":
        names += [f"{name}_{label}" for label in schema.LABELS]
    for name in "A", "beta":
        names += [f"{name}_{label}_{lead}" for lead in leads for label in schema.LABELS]
    is_angle = np.array([name.startswith(("alpha_", "beta_")) for name in names])
    return _Columns(names, is_angle, is_time=np.array(["_ms" in name for name in names]))


def good_beat_values(beats: Beats, provenance: Provenance) -> GoodBeatValues:
    """Collect the values of the good beats."""
    # The medians over the leads matter only if each has its own poles.
    alpha = circular_median(beats.alpha.transpose(0, 2, 1))
    omega = filters.median(beats.omega.transpose(0, 2, 1))
    duration_s = beats.size[:, None] / provenance.fs
    center_s = beats.start[:, None] / provenance.fs + mobius.wrap(alpha + np.pi) * (
        duration_s / TAU
    )
    center_s -= filters.median(beats.marks[:, :, QRS_MARKS, ONSET])[:, None]
    per_label = [alpha, omega, 1000 * center_s, 1000 * width_s(omega, duration_s)]

    leads = _standard_leads(provenance)
    per_lead = [values.take(list(leads.values()), axis=1) for values in (beats.A, beats.beta)]
    intervals_ms = intervals(beats)
    bazett_ms = intervals_ms[schema.INTERVALS.index("qt_ms")] / np.sqrt(beats.rr)
    parts = [intervals_ms.T, bazett_ms, beats.r2, *per_label, *per_lead]
    values = np.concatenate([part.reshape(len(alpha), -1) for part in parts], axis=1)
    return GoodBeatValues(tuple(leads), values[beats.flags & UNTRUSTED == 0].T)


def _standard_leads(provenance: Provenance) -> dict[str, int]:
    """Return the index of the first channel that holds each standard lead."""
    channels: dict[str, int] = {}
    for channel, lead in enumerate(provenance.leads):
        if lead is not None:
            channels.setdefault(lead, channel)
    return channels


class Summary:
    """Gathers a record's values in `spool`, so that memory does not grow with its length."""

    def __init__(self, provenance: Provenance, spool: IO[bytes]) -> None:
        self._provenance = provenance
        self._leads: tuple[str, ...] = ()
        self._values = Medians(spool)
        self._dominant = Medians(spool)
        self._faults = FaultTally(len(provenance.channels))
        self._counts: Counter[str] = Counter()
        self._cycles_s = 0.0
        self._last_rr_s = np.nan
        self._longest_rr_ms = np.nan

    def add_values(self, beats: GoodBeatValues) -> None:
        """Add the values of the next good beats."""
        self._leads = beats.leads
        self._values.add(beats.values)

    def add_block(self, block: Measurements) -> None:
        """Add the measurements of the next block."""
        self._faults.add(block)
        if block.dominant is not None:
            dominant = block.dominant
            values = np.array([dominant.pr_s, dominant.qrs_s, dominant.qt_s, *dominant.axes])
            self._dominant.add(values[:, None], block.n_dominant_beats)

    def add_series(self, beats: BeatSeries) -> None:
        """Count the next beats."""
        clean_rr_s = np.where(beats.flagged(Flag.NOISY), np.nan, beats.rr_s)
        uneven = rhythm.uneven_steps(np.append(self._last_rr_s, clean_rr_s))
        self._last_rr_s = clean_rr_s[-1]
        self._longest_rr_ms = np.fmax(self._longest_rr_ms, beats.longest_rr_ms)
        cycles_s = beats.rr_s[np.isfinite(beats.rr_s)].tolist()
        self._cycles_s += sum(cycles_s)
        self._counts.update(
            beats.counts(),
            cycles=len(cycles_s),
            steps=len(uneven),
            uneven_steps=sum(uneven.tolist()),
            unsure_t_ends=sum(beats.flagged(Flag.UNSURE_T_END)[beats.good].tolist()),
        )

    def table(self, episodes: list[Episode]) -> Rows:
        """Build the record's one row."""
        if self._counts["n_beats"] and not self._values.n_beats:
            warn("every beat is flagged, so the summary's medians are empty")
        medians = self._value_medians() | self._dominant_medians()
        has_p = not math.isnan(medians.get("pr_ms", np.nan))
        if not has_p:
            medians["pr_global_ms"] = medians["p_axis_deg"] = np.nan
        row: dict[str, Any] = {
            "record": self._provenance.name,
            "n_beats": self._counts["n_beats"],
            "heart_rate_bpm": heart_rate_bpm(self._counts["cycles"], self._cycles_s),
            "n_good_beats": self._values.n_beats,
            "unit": self._unit(),
            **medians,
            **{name: self._counts[name] for name in (*schema.BEAT_COUNTS, *schema.ATRIAL_COUNTS)},
            "flags": FLAG_SEPARATOR.join(self._flags(has_p, episodes)) or None,
            "readable_s": readable_s(episodes, np.array([0, self._provenance.duration_s]))[0],
            "longest_rr_ms": self._longest_rr_ms,
        }
        return Rows(schema.SUMMARY, (1,), row)

    def _value_medians(self) -> dict[str, float]:
        names, is_angle, is_time = _median_columns(self._leads)
        medians = self._values.result(is_angle)
        medians[is_time] = medians[is_time].round(MS_DECIMALS + 1)  # a median may lie half way
        return dict(zip(names, medians.tolist(), strict=True))

    def _dominant_medians(self) -> dict[str, float]:
        medians = self._dominant.result(_IS_AXIS).tolist()
        values = [round(1000 * seconds, MS_DECIMALS) for seconds in medians[: -len(_AXES)]]
        values += [
            round(180 - (180 - math.degrees(axis)) % 360, 1) for axis in medians[-len(_AXES) :]
        ]
        return dict(zip((*_GLOBAL_INTERVALS, *_AXES), values, strict=True))

    def _unit(self) -> str | None:
        """Return the unit of the amplitudes in the row, if they all have the same."""
        all_units = self._provenance.units
        standard = _standard_leads(self._provenance).values()
        units = {all_units[channel] for channel in standard} or set(all_units)
        return units.pop() if len(units) == 1 else None

    def _flags(self, has_p: bool, episodes: list[Episode]) -> list[str]:
        counts = self._counts
        n_good = counts["n_good_beats"]
        holds = {flag: any(leads) for flag, leads in self._faults.by_flag().items()}
        holds["no_p"] = self._values.n_beats > 0 and not has_p
        holds["irregular"] = 2 * counts["uneven_steps"] > counts["steps"] >= FEWEST_STEPS
        holds["paced"] = counts["n_paced_beats"] > PACED_SHARE * counts["n_beats"]
        holds["unsure_t_end"] = 2 * counts["unsure_t_ends"] > n_good
        holds["few_good_beats"] = n_good < max(FEWEST_GOOD_BEATS, counts["n_beats"] / 2)
        for kind in Kind.UNREADABLE, Kind.DISORGANISED, Kind.PAUSE:
            holds[kind] = any(episode.kind == kind for episode in episodes)
        share = BLOCKED_P_SHARE if has_p else COMPLETE_BLOCK_SHARE
        holds["blocked_p"] = counts["n_blocked_p"] > share * counts["n_beats"]
        return [flag for flag, held in holds.items() if held]
