"""Where a segment's samples lie on the circle: `--period`, `--periods` and `--origin`."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import TAU, Floats
from mobiwave.errors import InputError
from mobiwave.io.records import Source
from mobiwave.pipeline.segments import Cut
from mobiwave.settings.declared import Settings

ON_A_TURN = 1e-9
"""A time within this share of a period of phase 0 is at phase 0, but for rounding."""


class Extent(NamedTuple):
    """The span of time that a model describes: one period, from phase 0."""

    start_s: float
    duration_s: float
    n_samples: int


class Timing(NamedTuple):
    """A segment's extent, and the phase of each of its samples."""

    extent: Extent
    phases: Floats | None
    """They go once round in `--period`, or else in the segment. None if they do so evenly."""


def origin_s(source: Source, settings: Settings) -> float | None:
    """`--origin` in seconds on the source's own time axis."""
    origin = settings.origin
    if origin is not None and source.fs is None:
        raise InputError("--origin needs the sampling rate; give it with --fs")
    if not isinstance(origin, str):
        return origin
    date, start = datetime.fromisoformat(origin), source.start_time
    if not isinstance(start, datetime):
        raise InputError(f"--origin {origin} is a date, and the record's times have none")
    if date.tzinfo is None or start.tzinfo is None:  # both are then read off the same wall
        date, start = date.replace(tzinfo=None), start.replace(tzinfo=None)
    return source.axis_start_s + (date - start).total_seconds()


def timing_of(cut: Cut, source: Source, settings: Settings) -> Timing:
    """Where periods are averaged or folded, the extent is the first of them."""
    n_samples = cut.x.shape[1]
    period_s = settings.period or cut.duration_s / settings.periods
    if math.isnan(cut.duration_s):
        if settings.period:
            raise InputError("--period needs the sampling rate; give it with --fs")
        share = 1 / settings.periods
    else:
        share = period_s / cut.duration_s
    extent = Extent(
        start_s=cut.start_s, duration_s=period_s, n_samples=max(round(n_samples * share), 1)
    )
    zero_s = origin_s(source, settings)
    if zero_s is None and settings.period is None and cut.times is None:
        return Timing(extent, phases=None)

    times_s = cut.times
    if times_s is None:
        times_s = np.arange(n_samples) * (cut.duration_s / n_samples)
    if zero_s is not None:
        start_s = cut.start_s if cut.event else source.axis_start_s + cut.start_s
        if n_samples < source.n_samples and not cut.event:  # each window has its own turn
            zero_s += period_s * math.floor((start_s - zero_s) / period_s + ON_A_TURN)
        times_s = times_s + (start_s - zero_s)
        extent = extent._replace(start_s=zero_s)
    return Timing(extent, phases=TAU * times_s / (settings.period or cut.duration_s))
