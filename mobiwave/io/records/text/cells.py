"""Turn the cells below a table's header into numbers, naming the line of any fault."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from statistics import median_high
from typing import NamedTuple

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.limits import MAX_CHANNELS
from mobiwave.io.records.stored import Array
from mobiwave.io.records.text.dates import CellTime, column_seconds, read_moment

_ROWS_JUDGED = 200
_CELLS_AT_ONCE = 200_000
_FEWEST_LOGGED_ROWS = 100  # a shorter table was typed, so a cut in its last row is a mistake
_NO_MOMENT = CellTime(math.nan, math.nan, math.nan)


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
    top = [cells for _, cells in islice(_rows(content, layout), _ROWS_JUDGED) if any(cells)]
    top = top or [[""]]
    width = len(header or top[0])
    # Some loggers write the last columns only in the rows that have something for them.
    least_width = text.used_width(header) or text.used_width(top[0])
    if header and layout.separator != " " and len(top) >= _FEWEST_LOGGED_ROWS:
        least_width = min(least_width, median_high(map(len, top)))

    rows = _samples(_rows(content, layout), least_width)
    if not content.endswith("\n"):
        rows = _without_cut_row(rows, least_width)
    parsers = [_ColumnParser(number, layout.decimal) for number in range(1, width + 1)]
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        lines = [line for line, _ in batch]
        fitted = [text.fit_row(row, width, pad=len(row[1]) >= least_width) for row in batch]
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
    """The rows without remarks, whether on a line of their own or after a row's last cell."""
    has_remarks = "#" in content or "```" in content
    for line, cells in text.iter_rows(content, layout.separator, layout.first_line):
        if not has_remarks:
            yield line, cells
        elif not text.is_remark(cells):
            yield line, cells[: _remark_index(cells, len(layout.header or [""]))]


def _remark_index(cells: list[str], first: int) -> int:
    """The index of a cell such as `#* stand up`, from `first` on, or else the row's length."""
    for i in range(first, len(cells)):
        if cells[i].startswith("#") and not text.is_missing(cells[i]):
            return i
    return len(cells)


def _samples(rows: Iterable[text.Row], width: int) -> Iterator[text.Row]:
    """The rows that are samples. A blank line is none; a full row of empty cells is a missing one.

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


def _without_cut_row(rows: Iterator[text.Row], width: int) -> Iterator[text.Row]:
    """Leave out a last row that the logger was still writing when it stopped."""
    last, n_rows = None, 0
    for row in rows:
        if last:
            yield last
        last = row
        n_rows += 1
    if last and len(last[1]) < width and n_rows > _FEWEST_LOGGED_ROWS:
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
        self._moments: dict[int, Array] = {}  # by the index of their batch
        self._first_fault: str | None = None
        self._has_bare_minutes = True

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        values = self._plain_numbers(cells)
        if values is None:
            parsed = list(map(self._parse, cells, lines))
            values = np.array([math.nan if isinstance(p, CellTime) else p for p in parsed])
            moments = [p if isinstance(p, CellTime) else _NO_MOMENT for p in parsed]
            if self.is_clock:
                self._moments[len(self._values)] = np.array(moments)
        self._values.append(values)

    def finish(self, name: str) -> Array:
        values = np.concatenate([np.empty(0), *self._values])
        has_numbers = not np.isnan(values).all()
        if self._first_fault and (has_numbers or self.is_clock):
            raise InputError(self._first_fault)
        if not self.is_clock:
            return values
        name = name or str(self._number)
        if self._has_bare_minutes:
            warn(f"column {name!r} is read as minutes:seconds; write hours as 8:30:00")
        moments = [
            self._moments.get(index, np.full((len(batch), len(_NO_MOMENT)), np.nan))
            for index, batch in enumerate(self._values)
        ]
        seconds = column_seconds(np.concatenate(moments), name)
        if seconds is None:
            self.is_clock = False
            self.words = ["a date"]
            return np.full(len(values), np.nan)
        return np.where(np.isnan(values), seconds, values)  # `59.998` may precede `1:00.000`

    def _plain_numbers(self, cells: Sequence[str]) -> Array | None:
        """Most columns hold nothing else, or nothing at all."""
        joined = "".join(cells)
        if not joined:
            return np.full(len(cells), np.nan)
        if self._decimal == "." and "_" not in joined:
            with suppress(ValueError):
                values = np.fromiter(map(float, cells), float)
                if np.isfinite(values).all():
                    return values
        return None

    def _parse(self, cell: str, line: int) -> float | CellTime:
        if (self.is_clock or ":" in cell) and (moment := self._moment(cell)):
            return moment
        try:
            return text.parse_number(_minus_in_front(cell), self._decimal)
        except InputError as error:
            if moment := self._moment(cell):
                return moment
            fault = f"line {line}, column {self._number}: {error}"
        self._first_fault = self._first_fault or fault
        if text.is_numeric(cell):
            raise InputError(self._first_fault)
        if len(self.words) <= MAX_CHANNELS:
            self.words.append(cell)
        return math.nan

    def _moment(self, cell: str) -> CellTime | None:
        moment = read_moment(cell)
        if moment:
            self.is_clock = True
            if self._has_bare_minutes and not re.fullmatch(r"\d\d?:\d\d", cell):
                self._has_bare_minutes = False
        return moment


def _minus_in_front(cell: str) -> str:
    """A spreadsheet's number format may write -0.5 as `(0.5)` or `0.5-`."""
    if cell.endswith((")", "-")) and (match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)):
        return f"-{match[1] or match[2]}"
    return cell
