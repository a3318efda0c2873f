"""The `waves`, `fiducials` and `beats` tables of an ECG's beats."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, PEAK, WAVES, Beats, Flag
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables.fits import channel_columns, wave_columns


class Origin(NamedTuple):
    """What the beats were found in. Their times count from its first sample."""

    name: str
    channels: Sequence[str]
    units: Sequence[str]
    fs: float
    start_s: float

    def of_leads(self, kept: Bools) -> "Origin":
        channels, units = (
            list(itertools.compress(each, kept)) for each in (self.channels, self.units)
        )
        return self._replace(channels=channels, units=units)


def flag_column(flags: Ints) -> Coded:
    values, codes = np.unique(flags, return_inverse=True)
    words = [";".join(str(flag.name).lower() for flag in Flag(int(value))) for value in values]
    return Coded([word or None for word in words], codes)


def intervals(beats: Beats) -> dict[str, Floats]:
    """Each is the median over the leads of the difference between two marks, in ms."""
    (p_on, qrs_on, _), (p_off, qrs_off, t_off) = beats.marks.transpose(3, 2, 0, 1)[[ONSET, OFFSET]]
    spans = filters.median(
        np.array([p_off - p_on, qrs_on - p_on, qrs_off - qrs_on, t_off - qrs_on])
    )
    values = 1000 * np.array([beats.rr, *spans, spans[-1] / np.cbrt(beats.rr)])
    return dict(zip(schema.INTERVALS, values.round(3), strict=True))


def waves(beats: Beats, origin: Origin) -> Rows:
    start, size = beats.start[:, None, None], beats.size[:, None, None]
    extent = {
        "start_s": origin.start_s + start / origin.fs,
        "duration_s": size / origin.fs,
        "n_samples": size,
    }
    columns = wave_columns(
        beats.M[..., None], beats.A, beats.alpha, beats.beta, beats.omega, extent
    )
    columns |= {"r2_wave": beats.shares, "r2": np.nansum(beats.shares, axis=-1, keepdims=True)}
    absent = np.isnan(beats.A)
    for name in (*schema.PARAMETERS, "center_s", "r2"):
        columns[name] = np.where(absent, np.nan, columns[name])
    return _per_wave(schema.LABELLED_WAVES, schema.LABELS, beats, origin, columns)


def fiducials(beats: Beats, origin: Origin) -> Rows:
    times = (origin.start_s + beats.marks).round(6)
    points = {"onset_s": ONSET, "peak_s": PEAK, "offset_s": OFFSET}
    columns = {name: times[..., point] for name, point in points.items()}
    return _per_wave(
        schema.FIDUCIALS, WAVES, beats, origin, columns | {"amplitude": beats.amplitudes}
    )


def _per_wave(
    layout: schema.Schema,
    names: Sequence[str],
    beats: Beats,
    origin: Origin,
    columns: dict[str, Floats],
) -> Rows:
    count = len(beats.qrs)
    keys = {
        "record": origin.name,
        "segment": np.arange(count)[:, None, None],
        "wave": Coded(names, np.arange(len(names))),
        **channel_columns(origin.channels, origin.units),
    }
    return Rows(layout, (count, len(origin.channels), len(names)), keys | columns)


def beat_rows(beats: Beats, origin: Origin) -> Rows:
    columns = {
        "record": origin.name,
        "segment": np.arange(len(beats.qrs)),
        "qrs_s": (origin.start_s + beats.qrs).round(6),
        **intervals(beats),
        "r2": beats.r2,
        "flags": flag_column(beats.flags),
    }
    return Rows(schema.BEATS, beats.qrs.shape, columns)


BUILDERS = {"waves": waves, "fiducials": fiducials, "beats": beat_rows}
