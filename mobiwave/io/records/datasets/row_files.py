"""The rows of a text or Parquet table, each read on demand."""

import re
import warnings
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Protocol

from mobiwave.errors import InputError
from mobiwave.io import file_types, text
from mobiwave.io.limits import MAX_CSV_BYTES, MAX_RECORDS_IN_FILE, MAX_ROW_BYTES
from mobiwave.io.records import data_frames
from mobiwave.io.records.datasets.variable import Mapper, file_mapper, temporary_mapper
from mobiwave.io.records.text.table import names_and_units

_SAMPLED_LINES = 200
_SAMPLED_BYTES = 2**22
_BLOCK_CELLS = 2**20
_NOT_PLAIN_LINES = re.compile(rb"\A\x1f\x8b|\0|\r(?!\r?\n|\Z)")  # gzip, UTF-16, or CR alone
_FILLED = re.compile(rb"\w")


class RowFile(Protocol):
    """A table's cells as text."""

    header: list[str]
    """Empty if there is none."""
    decimal: str
    n_rows: int

    def row(self, index: int) -> list[str]:
        """Return the cells of a row."""

    def column(self, at: int) -> Iterator[str]:
        """Yield each row's cell at this index."""


class TextRows:
    """A text table. Only where its rows begin and end is kept in memory."""

    def __init__(self, path: str) -> None:
        self._mapper = _mapper_of_lines(path)
        self._starts, self._stops = array("q"), array("q")
        top = b"".join(self._top_lines())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*column numbers")  # no record is 0, 1, 2, ...
            layout = text.find_layout(text.decode(top))
        self.header = names_and_units(layout)[0]
        self.decimal, self._separator = layout.decimal, layout.separator
        self._find_rows(layout.first_line)
        self.n_rows = len(self._starts)

    def _top_lines(self) -> Iterator[bytes]:
        content = self._mapper()
        for number, line in enumerate(iter(content.readline, b"")):
            if len(line) > MAX_ROW_BYTES:
                raise InputError(f"line {number + 1} exceeds the limit of {MAX_ROW_BYTES:,} bytes")
            yield line
            if number >= _SAMPLED_LINES or (number > 3 and content.tell() > _SAMPLED_BYTES):
                return

    def _find_rows(self, first_line: int) -> None:
        """Note each row that holds anything. A quoted cell may run over several lines."""
        content = self._mapper()
        for _ in range(first_line - 1):
            content.readline()
        opening = self._separator.encode() + b'"'
        while row := content.readline():
            while row.count(b'"') % 2 and (row.startswith(b'"') or opening in row):
                line = content.readline()
                row += line
                if not line or row.count(b"\n") > _SAMPLED_LINES:
                    raise InputError(f"a quote in row {len(self._starts)} is never closed")
            is_comment = row.startswith((b"#", b'"#')) and text.is_comment(self._cells(row))
            if _FILLED.search(row) and not is_comment:
                self._starts.append(content.tell() - len(row))
                self._stops.append(content.tell())
            if len(self._starts) > MAX_RECORDS_IN_FILE:
                raise InputError(f"the rows exceed the limit of {MAX_RECORDS_IN_FILE:,}")

    def _cells(self, data: bytes) -> list[str]:
        if len(data) > MAX_ROW_BYTES:
            raise InputError(f"the row exceeds the limit of {MAX_ROW_BYTES:,} bytes")
        return next(text.iter_rows(text.decode(data), self._separator), (0, []))[1]

    def row(self, index: int) -> list[str]:
        """Return the cells of a row."""
        return self._cells(self._mapper()[self._starts[index] : self._stops[index]])

    def column(self, at: int) -> Iterator[str]:
        """Yield each row's cell at this index."""
        content = self._mapper()
        for start, stop in zip(self._starts, self._stops, strict=True):
            cells = self._cells(content[start:stop])
            yield cells[at] if -len(cells) <= at < len(cells) else ""


def _mapper_of_lines(path: str) -> Mapper:
    """Map the file itself or, if its lines cannot be found in its bytes, a plain copy."""
    mapper = file_mapper(path)
    if not _NOT_PLAIN_LINES.search(mapper()[:_SAMPLED_BYTES]):
        return mapper
    content = text.read_text(path, MAX_CSV_BYTES)
    if "\0" in content[: file_types.START_BYTES]:
        raise InputError("not a text file")
    return temporary_mapper([content.encode()])


class ParquetRows:
    """A Parquet table, of which one block of rows is kept in memory."""

    decimal = "."

    def __init__(self, path: str) -> None:
        self._path = path
        self.header, self.n_rows = data_frames.parquet_layout(path)
        self._per_block = max(_BLOCK_CELLS // max(len(self.header), 1), 1)
        self._block = lru_cache(maxsize=1)(self._read_block)

    def _read_block(self, number: int) -> Any:
        first = number * self._per_block
        return data_frames.read_parquet_rows(self._path, first, self._per_block)

    def row(self, index: int) -> list[str]:
        """Return the cells of a row."""
        number, within = divmod(index, self._per_block)
        return list(map(_spelt, self._block(number).row(within)))

    def column(self, at: int) -> Iterator[str]:
        """Yield each row's cell at this index."""
        return map(_spelt, data_frames.read_parquet_column(self._path, at))


def _spelt(value: object) -> str:
    return "" if value is None else str(value)
