"""The `waves`, `fiducials` and `beats` tables of an ECG's beats."""

import datetime
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import (
    OFFSET,
    ONSET,
    P_MARKS,
    PEAK,
    QRS_MARKS,
    T_MARKS,
    WAVES,
    Beats,
    Flag,
)
from mobiwave.io.leads import standard_lead
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables.fits import channel_columns, wave_columns

MS_DECIMALS = 3
S_DECIMALS = 6
"""Measured times are written to the microsecond."""
FLAG_SEPARATOR = ";"


class Provenance(NamedTuple):
    """The record and the leads that beats were found in."""

    name: str
    channels: Sequence[str]
    units: Sequence[str]
    fs: float
    start_s: float
    """The time in the record from which the beats' own times count."""
    duration_s: float
    start_time: datetime.datetime | datetime.time | None
    """What a clock showed at time 0 of the record."""

    @property
    def leads(self) -> list[str | None]:
        """The standard lead that each channel holds, if any."""
        return [standard_lead(label) for label in self.channels]

    def of_leads(self, kept: Bools) -> "Provenance":
        """Return the same with only the `kept` leads."""
        return self._replace(
            channels=list(itertools.compress(self.channels, kept)),
            units=list(itertools.compress(self.units, kept)),
        )


def clock_column(start_time: datetime.datetime | datetime.time | None, start_s: Floats) -> Coded:
    """Return the time of day at these times of the record, in ISO 8601."""
    if start_time is None:
        return Coded([None], 0)
    has_date = isinstance(start_time, datetime.datetime)
    if not isinstance(start_time, datetime.datetime):
        start_time = datetime.datetime.combine(datetime.date(2000, 1, 1), start_time)
    elapsed = np.rint(1000 * start_s).astype("timedelta64[ms]")
    moments = np.datetime64(start_time.replace(tzinfo=None), "ms") + elapsed
    whole_seconds = moments.astype("datetime64[s]")
    if (whole_seconds == moments).all():
        moments = whole_seconds
    texts = np.datetime_as_string(moments).tolist()
    if not has_date:
        texts = [text.partition("T")[2] for text in texts]
    return Coded(texts, np.arange(len(texts)))


def flag_column(flags: Ints) -> Coded:
    """Spell each beat's flags as words separated by semicolons."""
    return Coded([_flag_words(each) for each in flags.tolist()], np.arange(len(flags)))


@functools.cache
def _flag_words(flags: int) -> str | None:
    return FLAG_SEPARATOR.join(str(flag.name).lower() for flag in Flag(flags)) or None


def intervals(beats: Beats) -> Floats:
    """Return (`schema.INTERVALS`, beats) in ms. Each is a median over the leads."""
    marks = beats.marks.transpose(2, 3, 0, 1)
    p, qrs, t = marks[P_MARKS], marks[QRS_MARKS], marks[T_MARKS]
    ends = np.array([p[OFFSET], qrs[ONSET], qrs[OFFSET], t[OFFSET]])
    medians_s = filters.median(ends - np.array([p[ONSET], p[ONSET], qrs[ONSET], qrs[ONSET]]))
    qtc_s = medians_s[-1:] / np.cbrt(beats.rr)
    return (1000 * np.concatenate([beats.rr[None], medians_s, qtc_s])).round(MS_DECIMALS)


def wave_rows(beats: Beats, provenance: Provenance) -> Rows:
    """Build the `waves` table. An absent wave keeps its row, with empty values."""
    first_sample = beats.start[:, None, None]
    n_samples = beats.size[:, None, None]
    extent = {
        "start_s": provenance.start_s + first_sample / provenance.fs,
        "duration_s": n_samples / provenance.fs,
        "n_samples": n_samples,
    }
    level = beats.M[..., None]
    columns = wave_columns(level, beats.A, beats.alpha, beats.beta, beats.omega, extent)
    columns["r2_wave"] = beats.shares
    absent = np.isnan(beats.A)
    columns["r2"] = beats.shares.sum(axis=-1, keepdims=True, where=~absent)
    if np.count_nonzero(absent):
        for name in ("M", "alpha", "omega", "center_s", "width_s", "r2"):
            columns[name] = np.where(absent, np.nan, columns[name])
    return _row_per_wave(schema.LABELLED_WAVES, schema.LABELS, beats, provenance, columns)


def with_confidence(waves: Rows, confidence: Floats) -> Rows:
    """Add (beats, leads, waves, parameters, 3): each one's standard error, low and high limit."""
    by_column = np.moveaxis(confidence.reshape(*waves.shape, -1), -1, 0)
    columns = dict(zip(schema.CONFIDENCE, by_column, strict=True))
    layout = schema.of("ecg-waves", "waves", with_intervals=True)
    return Rows(layout, waves.shape, {**waves.columns, **columns})


def fiducial_rows(beats: Beats, provenance: Provenance) -> Rows:
    """Build the `fiducials` table."""
    times_s = (provenance.start_s + beats.marks).round(S_DECIMALS)
    columns = {
        "onset_s": times_s[..., ONSET],
        "peak_s": times_s[..., PEAK],
        "offset_s": times_s[..., OFFSET],
        "amplitude": beats.amplitudes,
    }
    return _row_per_wave(schema.FIDUCIALS, WAVES, beats, provenance, columns)


def _row_per_wave(
    layout: schema.Schema,
    wave_names: Sequence[str],
    beats: Beats,
    provenance: Provenance,
    columns: dict[str, Floats],
) -> Rows:
    """Build a table from `columns` that broadcast to (beats, leads, waves)."""
    n_beats = len(beats.qrs)
    keys = {
        "record": provenance.name,
        "segment": np.arange(n_beats)[:, None, None],
        "wave": Coded(wave_names, np.arange(len(wave_names))),
        **channel_columns(provenance.channels, provenance.units),
    }
    shape = n_beats, len(provenance.channels), len(wave_names)
    return Rows(layout, shape, keys | columns)


def beat_rows(beats: Beats, provenance: Provenance) -> Rows:
    """Build the `beats` table."""
    columns = {
        "record": provenance.name,
        "segment": np.arange(len(beats.qrs)),
        "qrs_s": (provenance.start_s + beats.qrs).round(S_DECIMALS),
        **dict(zip(schema.INTERVALS, intervals(beats), strict=True)),
        "r2": beats.r2,
        "flags": flag_column(beats.flags),
        "blocked_p": beats.blocked_p,
    }
    return Rows(schema.BEATS, beats.qrs.shape, columns)


BUILDERS = {"waves": wave_rows, "fiducials": fiducial_rows, "beats": beat_rows}
