"""Cells that hold a date, a time of day, or both."""

import math
import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from mobiwave.errors import warn
from mobiwave.io.records.stored import Array
from mobiwave.io.records.text.column import DAY_S

EPOCH = datetime(1970, 1, 1)

_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(
    r"(?P<first>\d{4}|\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<third>\d{4}|\d\d?)"
    r"(?:(?:, |[ T_])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)?)?"
)


class CellTime(NamedTuple):
    """A cell's seconds, since 1970 if it has a date. `01/02/2024` can be read in two ways."""

    day_first: float
    month_first: float
    zone_s: float = 0.0
    """How far the cell's time zone is ahead of UTC, in which the seconds are counted."""


def read_moment(cell: str) -> CellTime | None:
    """Read `1:02.500`, `10:01:02.5`, or a date with or without a time."""
    cell = cell.strip("'[] ")
    if match := _TIME.fullmatch(cell):
        whole_s = 3600 * int(match[1] or 0) + 60 * int(match[2])
        seconds = round(whole_s + float(match[3].replace(",", ".")), 9)
        return CellTime(seconds, seconds)
    if ":" in cell and (moment := _iso_moment(cell)):
        return moment
    match = _DATE.fullmatch(cell)
    if not match:
        return None
    first, second, third = (int(match[part]) for part in ("first", "second", "third"))
    if len(match["first"]) == 4:
        day_first = month_first = _midnight_s(first, second, third)
    elif len(match["third"]) == 4:
        day_first = _midnight_s(third, second, first)
        month_first = math.nan if match["mark"] == "." else _midnight_s(third, first, second)
    else:
        return None
    if math.isnan(day_first) and math.isnan(month_first):
        return None
    time_s = _time_of_day_s(match)
    return CellTime(day_first + time_s, month_first + time_s)


def column_seconds(moments: Array, name: str) -> Array | None:
    """Return the seconds of a column of `CellTime` rows, or None if its dates are ambiguous."""
    day_first, month_first, zone_s = moments.T
    is_filled = ~np.isnan(zone_s)
    readings = [each for each in (day_first, month_first) if not np.isnan(each[is_filled]).any()]
    if len(readings) == 2 and not _differ_by_a_constant(*readings):
        warn(f"column {name!r} is left out: its dates are ambiguous, so write them as 2024-01-31")
        return None
    if not readings:
        warn(f"column {name!r} is left out: its dates do not agree on which comes first, the day")
        return None
    seconds = readings[0] + zone_s[is_filled][0]  # all on the first row's wall clock
    if len(readings) == 2 and not np.array_equal(day_first, month_first, equal_nan=True):
        seconds -= DAY_S * (seconds[is_filled][0] // DAY_S)  # the times hold, but not the date
    if seconds[is_filled].max() < DAY_S:
        passes_midnight = np.diff(seconds[is_filled], prepend=0) < -DAY_S / 2
        seconds[is_filled] += DAY_S * np.cumsum(passes_midnight)
    return np.asarray(seconds)


def _differ_by_a_constant(one: Array, other: Array) -> bool:
    difference = one - other
    return bool(np.nanmax(difference) - np.nanmin(difference) < 1)


def _iso_moment(cell: str) -> CellTime | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    zone = moment.utcoffset() or timedelta()
    seconds = (moment.replace(tzinfo=None) - EPOCH - zone).total_seconds()
    return CellTime(seconds, seconds, zone.total_seconds())


def _midnight_s(year: int, month: int, day: int) -> float:
    """The seconds from 1970 to the start of a day, or NaN if there is no such day."""
    try:
        return (date(year, month, day) - EPOCH.date()).total_seconds()
    except ValueError:
        return math.nan


def _time_of_day_s(match: re.Match[str]) -> float:
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(match["minute"] or 0) + seconds
