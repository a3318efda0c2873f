"""Turn the cells below a table's header into numbers, and dates and times into seconds.

An error names the line and the column of the cell.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import islice
from statistics import median_high
from typing import NamedTuple

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.limits import MAX_CHANNELS
from mobiwave.io.records.stored import Array
from mobiwave.io.records.text.columns import DAY_S

EPOCH = datetime(1970, 1, 1)

_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(
    r"(?P<first>\d{4}|\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<third>\d{4}|\d\d?)"
    r"(?:(?:, |[ T_])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)?)?"
)

_SAMPLED_ROWS = 200
_CELLS_AT_ONCE = 200_000
_MIN_LOGGED_ROWS = 100  # a shorter table was typed, so a cut in its last row is a mistake
_NO_TIME = math.nan, math.nan, math.nan


class CellTime(NamedTuple):
    """A cell's seconds, since 1970 if it has a date. `01/02/2024` can be read in two ways."""

    day_first: float
    month_first: float
    zone_s: float = 0.0
    """How far the cell's time zone is ahead of UTC, in which the seconds are counted."""


def _read_time(cell: str) -> CellTime | None:
    """Read `1:02.500`, `10:01:02.5`, or a date with or without a time."""
    cell = cell.strip("'[] ")
    if match := _TIME.fullmatch(cell):
        whole_s = 3600 * int(match[1] or 0) + 60 * int(match[2])
        seconds = round(whole_s + float(match[3].replace(",", ".")), 9)
        return CellTime(seconds, seconds)
    if ":" in cell and (time := _iso_time(cell)):
        return time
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


def _column_seconds(times: Array, name: str) -> Array | None:
    """Return the seconds of a column of `CellTime` rows, or None if its dates are ambiguous."""
    day_first, month_first, zone_s = times.T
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


def _iso_time(cell: str) -> CellTime | None:
    try:
        time = datetime.fromisoformat(cell)
    except ValueError:
        return None
    zone = time.utcoffset() or timedelta()
    seconds = (time.replace(tzinfo=None) - EPOCH - zone).total_seconds()
    return CellTime(seconds, seconds, zone.total_seconds())


def _midnight_s(year: int, month: int, day: int) -> float:
    """Return the seconds from 1970 to the start of a day, or NaN if there is no such day."""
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


class Numbers(NamedTuple):
    """A table's cells as numbers."""

    values: Array
    """(rows, columns), with NaN for what is missing or is text."""
    words: dict[int, list[str]]
    """The first cells of each column that holds text."""
    clocks: set[int]
    """The columns whose seconds were read from dates or times."""


def read_numbers(content: str, layout: text.TextLayout, header: list[str]) -> Numbers:
    """Read every row from the layout's first line on."""
    return _read_plain(content, layout, header) or _read_any(content, layout, header)


def _read_plain(content: str, layout: text.TextLayout, header: list[str]) -> Numbers | None:
    """Read a table of nothing but numbers at NumPy's speed, or return None."""
    if not any(line.strip() for line in text.iter_lines(content, layout.first_line)):
        return None
    lines = text.iter_lines(content, layout.first_line)
    if layout.decimal == ",":  # a point may now be a thousands separator, so it must fail
        lines = (line.replace(".", "?").replace(",", ".") for line in lines)
    delimiter = None if layout.separator == " " else layout.separator
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    n_rows, width = values.shape
    last_line = content.rstrip().count("\n") + 1
    has_blank_lines = last_line - layout.first_line + 1 > n_rows
    if (header and len(header) != width) or (width == 1 and has_blank_lines):
        return None
    return None if np.isinf(values).any() else Numbers(values, words={}, clocks=set())


def _read_any(content: str, layout: text.TextLayout, header: list[str]) -> Numbers:
    top = [cells for _, cells in islice(_rows(content, layout), _SAMPLED_ROWS) if any(cells)]
    top = top or [[""]]
    width = len(header or top[0])
    # Some loggers write the last columns only in the rows that have something for them.
    min_width = text.used_width(header) or text.used_width(top[0])
    if header and layout.separator != " " and len(top) >= _MIN_LOGGED_ROWS:
        min_width = min(min_width, median_high(map(len, top)))

    rows = _samples(_rows(content, layout), min_width)
    if not content.endswith("\n"):
        rows = _without_truncated_row(rows, min_width)
    parsers = [_ColumnParser(number, layout.decimal) for number in range(1, width + 1)]
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        lines = [line for line, _ in batch]
        fitted = [text.fit_row(row, width, pad=len(row[1]) >= min_width) for row in batch]
        for parser, cells in zip(parsers, zip(*fitted, strict=True), strict=True):
            parser.add(cells, lines)
    names = header or [""] * width
    columns = [parser.finish(name) for parser, name in zip(parsers, names, strict=True)]
    return Numbers(
        values=np.array(columns).T,
        words={i: parser.words for i, parser in enumerate(parsers) if parser.words},
        clocks={i for i, parser in enumerate(parsers) if parser.is_clock},
    )


def _rows(content: str, layout: text.TextLayout) -> Iterator[text.Row]:
    """Yield the rows without comments, be they whole lines or after a row's last cell."""
    has_comments = "#" in content or "```" in content
    for line, cells in text.iter_rows(content, layout.separator, layout.first_line):
        if not has_comments:
            yield line, cells
        elif not text.is_comment(cells):
            yield line, cells[: _comment_index(cells, len(layout.header or [""]))]


def _comment_index(cells: list[str], first: int) -> int:
    """Find a cell such as `#* stand up` from `first` on, or else return the row's length."""
    for i in range(first, len(cells)):
        if cells[i].startswith("#") and not text.is_missing(cells[i]):
            return i
    return len(cells)


def _samples(rows: Iterable[text.Row], width: int) -> Iterator[text.Row]:
    """Skip blank lines, and keep a full row of empty cells as a missing sample.

    Either could be meant as the other, so a warning says how they were taken.
    """
    empty_rows: list[text.Row] = []  # they matter only if data follows
    skipped, missing = [], []
    for row in rows:
        if not any(row[1]):
            empty_rows.append(row)
            continue
        for line, cells in empty_rows:
            if len(cells) < width:
                skipped.append(line)
            else:
                missing.append(line)
                yield line, cells
        empty_rows.clear()
        yield row
    if skipped and width == 1:
        warn(
            f"{len(skipped)} empty line(s) are skipped, the first on line {skipped[0]}; "
            "write NaN where a sample is missing"
        )
    if missing and width > 1:
        warn(f"{len(missing)} row(s) of empty cells count as gaps, the first on line {missing[0]}")


def _without_truncated_row(rows: Iterator[text.Row], width: int) -> Iterator[text.Row]:
    """Leave out a last row that the logger was still writing when it stopped."""
    last, n_rows = None, 0
    for row in rows:
        if last:
            yield last
        last = row
        n_rows += 1
    if last and len(last[1]) < width and n_rows > _MIN_LOGGED_ROWS:
        warn(f"the file is truncated, so its last row, on line {last[0]}, is left out")
    elif last:
        yield last


class _ColumnParser:
    """Turns one column's cells into numbers. It may hold numbers, times or text, but only one."""

    def __init__(self, number: int, decimal: str) -> None:
        self.words: list[str] = []
        self.is_clock = False
        self._number, self._decimal = number, decimal
        self._values: list[Array] = []
        self._times: dict[int, Array] = {}  # by the index of their batch
        self._first_error: str | None = None
        self._has_bare_minutes = True

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        values = plain_numbers(cells, self._decimal)
        if values is None:
            parsed = list(map(self._parse, cells, lines))
            values = np.array([math.nan if isinstance(p, CellTime) else p for p in parsed])
            times = [p if isinstance(p, CellTime) else _NO_TIME for p in parsed]
            if self.is_clock:
                self._times[len(self._values)] = np.array(times)
        self._values.append(values)

    def finish(self, name: str) -> Array:
        values = np.concatenate([np.empty(0), *self._values])
        has_numbers = not np.isnan(values).all()
        if self._first_error and (has_numbers or self.is_clock):
            raise InputError(self._first_error)
        if not self.is_clock:
            return values
        name = name or str(self._number)
        if self._has_bare_minutes:
            warn(f"column {name!r} is read as minutes:seconds; write hours as 8:30:00")
        times = [
            self._times.get(index, np.full((len(batch), len(_NO_TIME)), np.nan))
            for index, batch in enumerate(self._values)
        ]
        seconds = _column_seconds(np.concatenate(times), name)
        if seconds is None:
            self.is_clock = False
            self.words = ["a date"]
            return np.full(len(values), np.nan)
        return np.where(np.isnan(values), seconds, values)  # `59.998` may precede `1:00.000`

    def _parse(self, cell: str, line: int) -> float | CellTime:
        if (self.is_clock or ":" in cell) and (time := self._time(cell)):
            return time
        try:
            return parse_sample(cell, self._decimal)
        except InputError as error:
            if time := self._time(cell):
                return time
            fault = f"line {line}, column {self._number}: {error}"
        self._first_error = self._first_error or fault
        if text.is_numeric(cell):
            raise InputError(self._first_error)
        if len(self.words) <= MAX_CHANNELS:
            self.words.append(cell)
        return math.nan

    def _time(self, cell: str) -> CellTime | None:
        time = _read_time(cell)
        if time:
            self.is_clock = True
            if self._has_bare_minutes and not re.fullmatch(r"\d\d?:\d\d", cell):
                self._has_bare_minutes = False
        return time


def plain_numbers(cells: Sequence[str], decimal: str) -> Array | None:
    """Convert cells that are all finite numbers or all empty quickly, or return None."""
    joined = "".join(cells)
    if not joined:
        return np.full(len(cells), np.nan)
    if decimal == "." and "_" not in joined:
        with suppress(ValueError):
            values = np.fromiter(map(float, cells), float)
            if np.isfinite(values).all():
                return values
    return None


def parse_sample(cell: str, decimal: str) -> float:
    """Return a cell's value. A spreadsheet may write `(0.5)` or `0.5-` for `-0.5`."""
    if cell.endswith((")", "-")) and (match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)):
        cell = f"-{match[1] or match[2]}"
    return text.parse_number(cell, decimal)
