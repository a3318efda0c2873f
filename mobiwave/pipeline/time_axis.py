"""The phase of each sample of a segment, from `--period`, `--periods` and `--origin`."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import TAU, Floats
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.pipeline.segments import MIN_SAMPLES, SegmentSamples
from mobiwave.settings.declared import Settings

PHASE_TOLERANCE = 1e-9
"""A time within this share of a period of phase 0 is at phase 0, but for rounding."""
UNIT_NAMES = {60.0: "min", 3600.0: "h", 86400.0: "d"}
FEW_STEPS = 10
"""On an axis in minutes, hours or days, so few steps were hardly meant as a period or a window."""


class Extent(NamedTuple):
    """The span of time that a model describes: one period, from phase 0."""

    start_s: float
    duration_s: float
    n_samples: int


class Timing(NamedTuple):
    """A segment's extent, and the phase of each of its samples."""

    extent: Extent
    phases: Floats | None
    """They advance by 2π in `--period`, or else in the segment. None if they are the even grid."""


def _origin_s(source: Source, settings: Settings) -> float | None:
    """Return `--origin` in seconds on the source's own time axis."""
    origin = settings.origin
    if origin is not None and source.fs is None:
        raise InputError("--origin needs the sampling rate; give it with --fs")
    if not isinstance(origin, str):
        return origin
    date, start = datetime.fromisoformat(origin), source.start_time
    if not isinstance(start, datetime):
        raise InputError(f"--origin {origin} is a date, and the record's times have none")
    if date.tzinfo is None or start.tzinfo is None:  # both are then taken as local time
        date, start = date.replace(tzinfo=None), start.replace(tzinfo=None)
    return source.axis_start_s + (date - start).total_seconds()


def timing_of(samples: SegmentSamples, source: Source, settings: Settings) -> Timing:
    """Find a segment's phases and extent. Of several periods, the extent is the first."""
    n_samples = samples.x.shape[1]
    period_s = settings.period or samples.duration_s / settings.periods
    if math.isnan(samples.duration_s):
        if settings.period:
            raise InputError("--period needs the sampling rate; give it with --fs")
        share = 1 / settings.periods
    else:
        share = period_s / samples.duration_s
    extent = Extent(
        start_s=samples.start_s, duration_s=period_s, n_samples=max(round(n_samples * share), 1)
    )
    zero_s = _origin_s(source, settings)
    if zero_s is None and settings.period is None and samples.times is None:
        return Timing(extent, phases=None)

    times_s = samples.times
    if times_s is None:
        times_s = np.arange(n_samples) * (samples.duration_s / n_samples)
    if zero_s is not None:
        start_s = samples.start_s if samples.event else source.axis_start_s + samples.start_s
        if n_samples < source.n_samples and not samples.event:  # each window has its own phase 0
            zero_s += period_s * math.floor((start_s - zero_s) / period_s + PHASE_TOLERANCE)
        times_s = times_s + (start_s - zero_s)
        extent = extent._replace(start_s=zero_s)
    return Timing(extent, phases=TAU * times_s / (settings.period or samples.duration_s))


def check_time_units(source: Source, settings: Settings) -> None:
    """Warn of a time without a unit, which means seconds, where the file counts in hours or so."""
    if source.fs is None:
        return
    step_s = 1 / source.fs
    if source.times is not None and source.times[-1] > source.times[0]:
        step_s = float(np.median(np.diff(np.unique(source.times))))
    unit = UNIT_NAMES.get(source.time_unit_s)
    if unit is None and step_s < 60:
        return

    def message(flag: str, seconds: float) -> str:
        return (
            f"{flag} {seconds:g} means {seconds:g} seconds, and the samples are {step_s:g} s "
            f"apart; if that is not meant, give a unit, as in {flag} {seconds:g}{unit or 'h'}"
        )

    shortest_s = step_s * (FEW_STEPS if unit else MIN_SAMPLES)
    for flag, seconds in {"--period": settings.period, "--window": settings.window}.items():
        # Nobody means 86,400 hours: so many seconds came from a time with its unit.
        if seconds is None or seconds >= min(shortest_s, max(source.time_unit_s, 3600)):
            continue
        if flag == "--window" and seconds * source.fs < MIN_SAMPLES:
            raise InputError(message(flag, seconds))
        warn(message(flag, seconds))
    origin = settings.origin
    if isinstance(origin, float) and 0 < abs(origin) < min(step_s, max(source.time_unit_s, 60)):
        warn(message("--origin", origin))
