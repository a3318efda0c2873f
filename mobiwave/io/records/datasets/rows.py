"""A table with a record in each row: which of its columns are samples, and at what times."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io import file_types, text
from mobiwave.io.hints import Hints
from mobiwave.io.records import orientation
from mobiwave.io.records.datasets.dataset import (
    ROW_CHANNELS,
    DataSet,
    id_column_indices,
    of_row,
    unique_ids,
)
from mobiwave.io.records.datasets.row_files import ParquetRows, RowFile, TextRows
from mobiwave.io.records.stored import (
    FROM_FIRST_SAMPLE,
    Array,
    FrameRun,
    StoredRecord,
    array_reader,
)
from mobiwave.io.records.text import Column, from_columns
from mobiwave.io.records.text.cells import parse_sample, plain_numbers
from mobiwave.io.records.text.timing import LONGEST_STEP_S

_SAMPLED_CELLS = 50_000
_FEWEST_SAMPLED, _MOST_SAMPLED = 4, 200  # rows, which are spread over the table
_MIN_RISING_CELLS = 4  # a first row with fewer may rise by chance
_SLOW_STEP_S = 1.0  # in a series this slow, such as counts of a gene, a last zero is a value
_PANDAS_INDEX = "__index_level_"  # how the name of its column in a Parquet file begins
_DISTINCT_SHARE = 0.9  # of the cells of a column differ, if it is meant to hold ids and not classes
_TIME_UNITS = {"d": 86_400.0, "h": 3600.0, "min": 60.0, "s": 1.0}


def open_rows(path: str, hints: Hints) -> DataSet:
    """Open a text or Parquet table whose rows are records of one channel."""
    is_parquet = file_types.suffix_of(path) in file_types.PARQUET_SUFFIXES
    table = _Table(ParquetRows(path) if is_parquet else TextRows(path), hints)
    return DataSet(table.n_records, table.ids, table.open_record)


class _Table:
    """Tells the samples from the other cells, by the header and by rows from all over the table."""

    def __init__(self, file: RowFile, hints: Hints) -> None:
        if not file.n_rows:
            raise InputError("the table has no rows")
        self._file = file
        self._header = file.header
        self._first = 0
        if not self._header and file.n_rows > 1 and self._starts_with_times():
            self._header, self._first = file.row(0), 1
        self.n_records = file.n_rows - self._first

        n_sampled = np.clip(_SAMPLED_CELLS // len(file.row(0)), _FEWEST_SAMPLED, _MOST_SAMPLED)
        spread = np.unique(np.linspace(self._first, file.n_rows - 1, n_sampled).astype(int))
        sampled = [file.row(index) for index in spread.tolist()]
        if self._header and {len(cells) for cells in sampled} == {len(self._header) + 1}:
            lacks_corner = not any(text.is_numeric(cells[0]) for cells in sampled)
            self._header = [""] * lacks_corner + self._header  # as R writes its row names
        self._header = self._header[: text.used_width(self._header)]
        self._width = len(self._header) or max(map(text.used_width, sampled))
        self._is_ragged = len(sampled) < 3 or min(map(len, sampled[:-1])) < self._width

        self._id_columns = id_column_indices(hints.id_columns, self._header, self._width)
        self._id_columns += self._unnamed_ids(sampled)
        self._axis = self._read_header(hints.fs)
        self._check_for_classes(sampled)
        self.ids = self._find_ids(sampled)

    def _starts_with_times(self) -> bool:
        """Return whether the first row is a header that looks like data: `gene,0,2,4`."""
        first, second = self._file.row(0), self._file.row(1)
        if orientation.are_times(orientation.label_times_s(first)):
            return True
        steps, next_steps = (np.diff(self._numbers_among(cells)) for cells in (first, second))
        rises = np.count_nonzero(steps) >= _MIN_RISING_CELLS - 1 and (steps >= 0).all()
        if not rises or (next_steps >= 0).all():
            return False
        warn("the first row rises in every cell, so it is taken as a header of times")
        return True

    def _numbers_among(self, cells: Sequence[str]) -> Array:
        values = self._numbers_or_nan(cells)
        return values[~np.isnan(values)]

    def _numbers_or_nan(self, cells: Sequence[str]) -> Array:
        if (values := plain_numbers(cells, self._file.decimal)) is not None:
            return values
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            with contextlib.suppress(InputError):
                values[i] = parse_sample(cell, self._file.decimal)
        return values

    def _unnamed_ids(self, sampled: list[list[str]]) -> list[int]:
        """Find the columns of text, and in front those that are empty or lack a name."""
        rows = [self._fitted(cells) for cells in sampled if text.used_width(cells) <= self._width]
        found: list[int] = []
        for at in [*range(min(map(len, rows), default=0)), -1]:
            cells = [row[at] for row in rows if not text.is_missing(row[at])]
            is_text = 2 * sum(map(text.is_numeric, cells)) < len(cells)
            is_margin = not self._header[at] if self._header else not cells
            is_index = bool(self._header) and self._header[at].startswith(_PANDAS_INDEX)
            if is_text or is_index or (is_margin and at == len(found)):
                found.append(at)
        return found

    def _fitted(self, cells: list[str]) -> list[str]:
        """Drop the empty cells beyond the table's width, and fill up a row that has a header."""
        cells = cells[: max(self._width, text.used_width(cells))]
        return cells + [""] * (len(self._header) - len(cells))

    def _read_header(self, fs: float | None) -> StoredRecord | None:
        """Return the time axis, as a record whose samples are the indices of the sample cells.

        Under a header of times or numbers, a column with another name is not a sample.
        """
        others = {at % self._width for at in self._id_columns}
        kept = [at for at in range(len(self._header)) if at not in others]
        names = [self._header[at] for at in kept]
        times = orientation.label_times_s(names)
        has_unit = orientation.are_times(times)
        if not has_unit:
            times = self._numbers_or_nan(names)
            if not orientation.are_times(times):
                return None
        for at in np.compress(np.isnan(times), kept).tolist():
            warn(f"column {self._header[at]!r} has no time, and is left out; see --id-columns")
            self._id_columns.append(at)
        times = times[~np.isnan(times)]
        if not has_unit and (np.diff(times) == 1).all():
            return None  # the columns are only numbered
        return _time_axis(times, has_unit, fs)

    def _check_for_classes(self, sampled: list[list[str]]) -> None:
        """Warn of whole numbers in the first or the last column, among samples that are not."""
        rows = [self._numbers_among(self._sample_cells(self._fitted(cells))) for cells in sampled]
        rows = [row for row in rows if len(row) > 2]
        if not rows:
            raise InputError("the rows hold fewer than three numbers each, so they are no records")
        inner = np.concatenate([row[1:-1] for row in rows])
        if self._axis or np.mean(inner[inner != 0] % 1 == 0) > 0.5:
            return
        for at, which in (0, "first"), (-1, "last"):
            values = np.array([row[at] for row in rows])
            if not (values % 1).any() and np.ptp(values):
                warn(
                    f"the {which} sample of each row is a whole number; "
                    f"if it is a class or an id, give --id-columns={at}"
                )

    def _sample_cells(self, cells: list[str]) -> list[str]:
        others = {at % len(cells) for at in self._id_columns if at < len(cells)}
        return [cell for at, cell in enumerate(cells) if at not in others]

    def _find_ids(self, sampled: list[list[str]]) -> dict[str, int]:
        """Return the records' ids, from the first column that is no sample and has unique ones."""
        columns = map(self._file.column, self._id_columns)
        ids = unique_ids(islice(column, self._first, None) for column in columns)
        for at in () if ids else self._id_columns:
            distinct = {cells[at] for cells in sampled if -len(cells) <= at < len(cells)}
            if len(distinct) >= _DISTINCT_SHARE * len(sampled):
                warn(f"an id in column {at} repeats or is missing, so the rows go by their numbers")
                break
        return ids

    def open_record(self, index: int) -> StoredRecord:
        """Read a row. One that is faulty fails alone."""
        cells = self._file.row(self._first + index)
        is_cut = len(cells) < self._width and not self._is_ragged and index == self.n_records - 1
        if is_cut or (self._header and text.used_width(cells) > self._width):
            raise InputError(f"the row has {len(cells)} cells, but the table {self._width} columns")
        cells = self._sample_cells(self._fitted(cells))
        row = plain_numbers(cells, self._file.decimal)
        if row is None:
            row = np.array([parse_sample(cell, self._file.decimal) for cell in cells])
        axis = self._axis
        if axis is None:
            return of_row(row, None)

        row = np.append(row, np.nan)[self._order]
        size = len(row)
        if axis.times is None and (axis.frame_rate or 0) > 1 / _SLOW_STEP_S:
            size = int(of_row(row, None).frames)
        return replace(axis, runs=[FrameRun(0, size, array_reader([row]))], frames=size)

    @cached_property
    def _order(self) -> NDArray[np.int64]:
        """The index of the cell at each time of the axis, and -1 in a gap."""
        assert self._axis
        indices = self._axis.read([0], 0, int(self._axis.frames))[0]
        return np.array(np.nan_to_num(indices, nan=-1), np.int64)


def _time_axis(times: Array, has_unit: bool, fs: float | None) -> StoredRecord:
    """Time the sample cells by the rules for a time column, with its gaps and replicates."""
    first, steps = float(times.min()), np.diff(np.unique(times))
    order = np.argsort(times, kind="stable")
    column = Column("time", times[order] - first)
    if has_unit:
        unit = next((name for name, size in _TIME_UNITS.items() if steps.max() >= size), "s")
        column = Column("time", column.values / _TIME_UNITS[unit], unit=unit)
    elif fs is None and np.median(steps) >= LONGEST_STEP_S:
        advice = "the header's times have no unit; write them as 0h, 2h, or give --fs"
        if len(steps) + 1 < len(times) or not np.allclose(steps, steps[0]):
            raise InputError(advice)
        warn(advice)
        column = Column("sample", np.arange(len(times), dtype=float))
    if len(steps) + 1 < len(times):
        warn("columns with the same time are taken as replicates")
    if first and has_unit:
        warn(
            f"{FROM_FIRST_SAMPLE} column, at {first / _TIME_UNITS[unit]:g} {unit}; "
            "in fit-fmm and fit-afd, --origin 0 counts as the header does"
        )
    axis = from_columns([column, Column("", order.astype(float), is_declared=True)], fs)
    return replace(axis, channels=ROW_CHANNELS, axis_start_s=first if has_unit else 0.0)
