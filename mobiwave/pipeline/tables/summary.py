"""The `summary` table: one row per record, with medians over its good beats."""

import math
from collections import Counter
from typing import IO, Any, NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats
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
BLOCKED_P_SHARE = 0.01
"""A record is flagged `blocked_p` if it has more blocked P waves than this per beat. Noise passes
for a few in most long records."""
FEWEST_GOOD_BEATS = 3
"""With fewer, one odd beat decides a median."""
FEWEST_STEPS = 3
"""It takes this many changes of the RR interval to call a rhythm irregular."""

_GLOBAL_INTERVALS = "pr_global_ms", "qrs_global_ms", "qt_global_ms"
_AXES = "p_axis_deg", "qrs_axis_deg", "t_axis_deg"
_ANGLES = {name for name in schema.SUMMARY if name.startswith(("alpha_", "beta_"))}


class GoodBeatValues(NamedTuple):
    """The values of some good beats, for the columns that are their medians."""

    names: list[str]
    values: Floats
    """(names, good beats)."""


def good_beat_values(beats: Beats, provenance: Provenance) -> GoodBeatValues:
    """Collect the values of the good beats."""
    columns = intervals(beats)
    columns["qtc_bazett_ms"] = columns["qt_ms"] / np.sqrt(beats.rr)
    columns["r2"] = beats.r2
    for name, values in _per_label(beats, provenance.fs).items():
        for wave, label in enumerate(schema.LABELS):
            columns[f"{name}_{label}"] = values[:, wave]
    for lead, channel in _standard_leads(provenance).items():
        for wave, label in enumerate(schema.LABELS):
            columns[f"A_{label}_{lead}"] = beats.A[:, channel, wave]
            columns[f"beta_{label}_{lead}"] = beats.beta[:, channel, wave]
    good = beats.flags & UNTRUSTED == 0
    return GoodBeatValues(names=list(columns), values=np.array(list(columns.values()))[:, good])


def _per_label(beats: Beats, fs: float) -> dict[str, Floats]:
    """Return the position and the width of each wave, as (beats, waves)."""
    # The medians over the leads matter only if each has its own poles.
    alpha = circular_median(beats.alpha.transpose(0, 2, 1))
    omega = filters.median(beats.omega.transpose(0, 2, 1))
    duration_s = beats.size[:, None] / fs
    center_s = beats.start[:, None] / fs + mobius.wrap(alpha + np.pi) * (duration_s / TAU)
    qrs_onset_s = filters.median(beats.marks[:, :, QRS_MARKS, ONSET])
    return {
        "alpha": alpha,
        "omega": omega,
        "center_ms": 1000 * (center_s - qrs_onset_s[:, None]),
        "width_ms": 1000 * width_s(omega, duration_s),
    }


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
        self._value_names: list[str] = []
        self._values = Medians(spool)
        self._dominant = Medians(spool)
        self._faults = FaultTally(len(provenance.channels))
        self._counts: Counter[str] = Counter()
        self._cycles_s = 0.0
        self._last_rr_s = np.nan
        self._longest_rr_ms = np.nan

    def add_values(self, beats: GoodBeatValues) -> None:
        """Add the values of the next good beats."""
        self._value_names = beats.names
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
        self._cycles_s += float(np.nansum(beats.rr_s))
        self._counts.update(
            beats.counts(),
            cycles=int(np.isfinite(beats.rr_s).sum()),
            steps=len(uneven),
            uneven_steps=int(uneven.sum()),
            unsure_t_ends=int((beats.good & beats.flagged(Flag.UNSURE_T_END)).sum()),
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
        names = self._value_names
        is_angle = np.array([name in _ANGLES for name in names], bool)
        is_time = np.array(["_ms" in name for name in names], bool)
        medians = self._values.result(is_angle)
        medians[is_time] = medians[is_time].round(MS_DECIMALS + 1)  # a median may lie half way
        return dict(zip(names, medians.tolist(), strict=True))

    def _dominant_medians(self) -> dict[str, float]:
        is_angle = np.repeat([False, True], [len(_GLOBAL_INTERVALS), len(_AXES)])
        medians = self._dominant.result(is_angle)
        intervals_ms = (1000 * medians[~is_angle]).round(MS_DECIMALS)
        axes_deg = (180 - (180 - np.degrees(medians[is_angle])) % 360).round(1)
        values = [*intervals_ms.tolist(), *axes_deg.tolist()]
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
        holds = {flag: bool(leads.any()) for flag, leads in self._faults.by_flag().items()}
        holds["no_p"] = self._values.n_beats > 0 and not has_p
        holds["irregular"] = 2 * counts["uneven_steps"] > counts["steps"] >= FEWEST_STEPS
        holds["paced"] = counts["n_paced_beats"] > PACED_SHARE * counts["n_beats"]
        holds["unsure_t_end"] = 2 * counts["unsure_t_ends"] > n_good
        holds["few_good_beats"] = n_good < max(FEWEST_GOOD_BEATS, counts["n_beats"] / 2)
        for kind in Kind.UNREADABLE, Kind.DISORGANISED, Kind.PAUSE:
            holds[kind] = any(episode.kind == kind for episode in episodes)
        holds["blocked_p"] = counts["n_blocked_p"] > BLOCKED_P_SHARE * counts["n_beats"]
        return [flag for flag, held in holds.items() if held]
