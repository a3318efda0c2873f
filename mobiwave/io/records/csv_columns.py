"""Read the numbers of a CSV signal into named columns, whichever way round they are written."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.leads import volt_exponent
from mobiwave.io.limits import MAX_CHANNELS
from mobiwave.io.records.stored import Array

_CLOCK_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):(\d\d(?:[.,]\d+)?)")
_UNIT_WORD = re.compile(r"-+|[(\[].*[)\]]|[mµu]?s|sec(onds?)?|a\.u\.|units?|mmhg|h*:?m+:s+.*")
_MOST_COLUMNS_WITHOUT_DOUBT = 64
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Column(NamedTuple):
    """A column of numbers. If `is_clock`, they are seconds, read from dates or times of day."""

    name: str
    values: Array
    is_clock: bool = False


class _Cells(NamedTuple):
    values: Array  # (rows, columns)
    words: dict[int, list[str]]  # the first cells of each column that holds no number
    clocks: set[int]


def read_columns(content: str) -> list[Column]:
    """Return the table's numeric columns. Their names are blank if it has no header."""
    if "\0" in content[:4096]:
        raise InputError("not a text file")
    layout = text.find_layout(content)
    header = _header(layout)
    cells = _read_plain(content, layout, header) or _read_any(content, layout, header)
    names = [*header, *[""] * cells.values.shape[1]][: cells.values.shape[1]]
    filled = np.asarray(~np.isnan(cells.values).all(axis=0))
    if not filled.any():
        raise InputError("the table has no numbers" if content.strip() else "the file is empty")
    if _has_channels_in_rows(cells, header, int(filled.sum())):
        return _transpose(cells, header, np.flatnonzero(filled))
    for i in cells.words:
        warn(f"column {names[i] or i + 1!r} holds text, not numbers, and is left out")
    return [
        Column(name, cells.values[:, i], i in cells.clocks)
        for i, name in enumerate(names)
        if i not in cells.words and (name or filled[i])
    ]


def _header(layout: text.TextLayout) -> list[str]:
    """The column names. A row of units below them is joined on, as in `II (mV)`."""
    header = [name.strip("' ") for name in layout.header or []]
    above = [name.strip("' ") for name in layout.above]
    units = [volt_exponent(c) is not None or _UNIT_WORD.fullmatch(c.lower()) for c in header if c]
    if 2 * sum(map(bool, units)) <= len(units) or len(above) != len(header) or not any(above[-1:]):
        return header
    pairs = zip(above, (unit.strip("()[]-") for unit in header), strict=True)
    return [f"{name} ({unit})" if unit else name for name, unit in pairs]


def _read_plain(content: str, layout: text.TextLayout, header: list[str]) -> _Cells | None:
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
    rows, width = values.shape
    has_blank_lines = content.rstrip().count("\n") + 2 - layout.first_line > rows
    if (header and len(header) != width) or (width == 1 and has_blank_lines):
        return None
    return None if np.isinf(values).any() else _Cells(values, {}, set())


def _read_any(content: str, layout: text.TextLayout, header: list[str]) -> _Cells:
    """Read cell by cell, naming the line of any fault."""
    rows = text.iter_rows(content, layout.separator, layout.first_line)
    top = next((cells for _, cells in rows if any(cells) and not text.is_remark(cells)), [""])
    width = len(header or top)
    needed = text.used_width(header) or text.used_width(top)
    values, parser = array("d"), _Parser(layout.decimal)
    for row in _samples(text.iter_rows(content, layout.separator, layout.first_line), needed):
        values.extend(parser.numbers(text.fit_row(row, width, pad=len(row[1]) >= needed), row[0]))
    return _Cells(np.frombuffer(values).reshape(-1, width), parser.words(), parser.clocks)


def _samples(rows: Iterable[text.Row], width: int) -> Iterator[text.Row]:
    """The rows that are samples. A blank line is none; a full row of empty cells is a missing one.

    Either could be meant as the other, so a warning says how they were taken.
    """
    pending: list[text.Row] = []  # empty rows matter only if data follows
    skipped, missing = [], []
    for line, cells in rows:
        if not any(cells):
            pending.append((line, cells))
        elif not text.is_remark(cells):
            skipped += [at for at, empty in pending if len(empty) < width]
            missing += [at for at, empty in pending if len(empty) >= width]
            yield from (row for row in pending if len(row[1]) >= width)
            yield line, cells
            pending.clear()
    if skipped and width == 1:
        warn(
            f"{len(skipped)} empty line(s) are skipped, the first on line {skipped[0]}; "
            "write NaN where a sample is missing"
        )
    if missing and width > 1:
        warn(f"{len(missing)} row(s) of empty cells count as gaps, the first on line {missing[0]}")


class _Parser:
    """Turns rows into numbers. A column may hold numbers or text, but not both."""

    def __init__(self, decimal: str) -> None:
        self.clocks: set[int] = set()
        self._decimal = decimal
        self._numeric: set[int] = set()
        self._words: dict[int, list[str]] = {}
        self._faults: dict[int, str] = {}

    def numbers(self, cells: list[str], line: int) -> list[float]:
        if self._decimal == "." and len(self._numeric) == len(cells) and "_" not in "".join(cells):
            with suppress(ValueError):  # most rows hold nothing but plain numbers
                if math.isfinite(sum(values := list(map(float, cells)))):
                    return values
        return [self._number(cell, column, line) for column, cell in enumerate(cells)]

    def words(self) -> dict[int, list[str]]:
        for column, fault in self._faults.items():
            if column in self._numeric:
                raise InputError(fault)
        return self._words

    def _number(self, cell: str, column: int, line: int) -> float:
        try:
            value = text.parse_number(_minus_in_front(cell), self._decimal)
        except InputError as error:
            if (seconds := _clock_seconds(cell)) is None:
                self._faults.setdefault(column, f"line {line}, column {column + 1}: {error}")
                if text.is_numeric(cell):
                    raise InputError(self._faults[column]) from None
                if len(words := self._words.setdefault(column, [])) <= MAX_CHANNELS:
                    words.append(cell)
                return math.nan
            self.clocks.add(column)
            value = seconds
        if not math.isnan(value):
            self._numeric.add(column)
        return value


def _minus_in_front(cell: str) -> str:
    """A spreadsheet's number format may write -0.5 as `(0.5)` or `0.5-`."""
    if cell.endswith((")", "-")) and (match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)):
        return f"-{match[1] or match[2]}"
    return cell


def _clock_seconds(cell: str) -> float | None:
    """The seconds in `1:02.500`, `10:01:02.5` or an ISO date and time."""
    cell = cell.strip("'[] ")
    if match := _CLOCK_TIME.fullmatch(cell):
        whole = 3600 * int(match[1] or 0) + 60 * int(match[2])
        return round(whole + float(match[3].replace(",", ".")), 9)
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    if ":" not in cell:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds()


def _has_channels_in_rows(cells: _Cells, header: list[str], columns: int) -> bool:
    rows = len(cells.values)
    if columns <= rows or columns < 3:
        return False
    if not header or 0 in cells.words or text.is_numeric(header[-1]):
        warn(f"the table has {rows} row(s) of {columns} numbers, so each row is read as a channel")
        return True
    if columns > _MOST_COLUMNS_WITHOUT_DOUBT:
        raise InputError(
            f"the table has {rows} row(s) and {columns} columns, so its channels seem to be "
            "in rows; write a column per channel, or remove the header"
        )
    return False


def _transpose(cells: _Cells, header: list[str], filled: NDArray[np.intp]) -> list[Column]:
    """Each row is a channel, named by its first cell if that is text or has no column number."""
    first, last = int(filled[0]), int(filled[-1])
    if header and first == 0 and not text.is_numeric(header[0]):
        first = 1
    if inside := [i for i in cells.words if first < i < last]:
        raise InputError(f"{cells.words[inside[0]][0][:40]!r} is not a number")
    rows = cells.values[:, first : last + 1]
    labels = cells.words.get(0, [])
    labels = labels if len(labels) == len(rows) else [""] * len(rows)
    return [Column(label, row) for label, row in zip(labels, rows, strict=True)]
