"""Build tables from arrays, and encode their rows, with no Python object per row."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.io.tables import cells
from mobiwave.io.tables.schema import Format, Schema

CSV_FORMATS = "csv", "csv.gz"
CELLS_PER_WRITE = 2**17
"""Stacking more saves no time, and their text is in memory several times over."""


class Coded(NamedTuple):
    """A categorical column: its categories, and the index of each row's."""

    names: Sequence[str | None]
    codes: Any


class Rows(NamedTuple):
    """A table with a row per element of `shape`, to which each column is broadcast.

    NaN is a missing value, and so is a column that is None or not given.
    """

    schema: Schema
    shape: tuple[int, ...]
    columns: Mapping[str, Any]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a column of numbers, with a value per row."""
        return self._per_row(self.columns.get(name), np.float64)

    def text(self, name: str) -> Coded:
        """Return a column of text, with a code per row."""
        column = self.columns.get(name)
        if not isinstance(column, Coded):
            column = Coded([column], 0)
        return Coded(column.names, self._per_row(column.codes, np.uint32))

    def frame(self, guarded: bool = False) -> pl.DataFrame:
        """Return the table as a data frame. If `guarded`, no text looks like a formula."""
        series = []
        for name, cell_type in self.schema.items():
            if cell_type is str:
                series.append(_text_series(name, self.text(name), guarded))
            else:
                series.append(_number_series(name, self.numbers(name), cell_type))
        return pl.DataFrame(series)

    def _per_row(self, values: Any, dtype: type) -> NDArray[Any]:
        full: NDArray[Any] = np.empty(self.shape, dtype)
        full[...] = values
        return full.ravel()


def _text_series(name: str, column: Coded, guarded: bool) -> pl.Series:
    texts = [text and cells.guard(text) for text in column.names] if guarded else column.names
    return pl.Series(name, texts, pl.String)[pl.Series(column.codes)]


def _number_series(name: str, values: NDArray[np.float64], cell_type: type) -> pl.Series:
    if not np.isnan(values).any():
        return pl.Series(name, values.astype(cell_type, copy=False))
    series = pl.Series(name, values, nan_to_null=True)
    return series.cast(pl.Int64) if cell_type is int else series


class _Matrices(NamedTuple):
    """A table as two matrices (columns, rows): of its numbers, and of the codes of its text."""

    numbers: NDArray[np.float64]
    codes: NDArray[np.uint32]
    categories: list[list[str | None]]

    @classmethod
    def of(cls, schema: Schema, parts: Sequence[Rows]) -> "_Matrices":
        numeric, textual = _numeric_and_textual(schema)
        bounds = _row_bounds(parts)
        numbers = np.empty((len(numeric), bounds[-1]))
        codes = np.empty((len(textual), bounds[-1]), np.uint32)
        categories: list[list[str | None]] = [[] for _ in textual]
        for part, (start, stop) in zip(parts, itertools.pairwise(bounds), strict=True):
            own_numbers = numbers[:, start:stop].reshape(len(numeric), *part.shape)
            for index, name in enumerate(numeric):
                own_numbers[index] = part.columns.get(name)
            own_codes = codes[:, start:stop].reshape(len(textual), *part.shape)
            for index, name in enumerate(textual):
                column = part.columns.get(name)
                texts, indices = column if isinstance(column, Coded) else ([column], 0)
                own_codes[index] = np.add(indices, len(categories[index]))
                categories[index].extend(texts)
        return cls(numbers, codes, categories)

    def rows(self, schema: Schema) -> Rows:
        """Name the columns. Those of an earlier version may lack the last ones of the schema."""
        numeric, textual = _numeric_and_textual(schema)
        columns: dict[str, Any] = dict(zip(numeric, self.numbers, strict=False))
        columns |= zip(textual, map(Coded, self.categories, self.codes), strict=False)
        return Rows(schema, self.numbers.shape[1:], columns)


def _numeric_and_textual(schema: Schema) -> tuple[list[str], list[str]]:
    numeric = [name for name, cell_type in schema.items() if cell_type is not str]
    return numeric, [name for name, cell_type in schema.items() if cell_type is str]


def stacked(schema: Schema, parts: Sequence[Rows]) -> Rows:
    """Concatenate tables."""
    return parts[0] if len(parts) == 1 else _Matrices.of(schema, parts).rows(schema)


def _row_bounds(parts: Sequence[Rows]) -> list[int]:
    """Return the row at which each part starts in the stacked table, and that table's length."""
    return [0, *itertools.accumulate(math.prod(part.shape) for part in parts)]


def from_tuples(schema: Schema, rows: Sequence[Sequence[Any]]) -> Rows:
    """Make a table of a few rows, with None for what is missing."""
    columns: dict[str, Any] = {}
    for index, (name, cell_type) in enumerate(schema.items()):
        values = [row[index] for row in rows]
        if cell_type is str:
            columns[name] = Coded(values, np.arange(len(rows)))
        else:
            columns[name] = np.array(values, float)
    return Rows(schema, (len(rows),), columns)


def encode(rows: Rows, form: Format) -> bytes:
    """Encode rows for a `Sink`: as lines of CSV or JSON, or packed, if they are for Parquet."""
    if form == "parquet":
        return _packed(rows)
    file = io.BytesIO()
    if form in CSV_FORMATS:
        rows.frame(guarded=True).write_csv(file, include_header=False)
    else:
        rows.frame().write_ndjson(file)
    return file.getvalue()


def encode_each(parts: Sequence[Rows], form: Format) -> list[bytes]:
    """Give what `encode` gives for each part of one table.

    A call into Polars costs as much as writing hundreds of cells. So the parts become one frame,
    which is written once and cut at the line ends between them.
    """
    if len(parts) > 1 and form != "parquet":
        bounds = _row_bounds(parts)
        if bounds[-1] * len(parts[0].schema) > CELLS_PER_WRITE:
            half = len(parts) // 2
            return encode_each(parts[:half], form) + encode_each(parts[half:], form)
        text = encode(stacked(parts[0].schema, parts), form)
        line_starts = np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1)
        if len(line_starts) == bounds[-1] + 1:  # or else a quoted cell holds a line break
            return [text[start:stop] for start, stop in itertools.pairwise(line_starts[bounds])]
    return [encode(part, form) for part in parts]


def _packed(rows: Rows) -> bytes:
    """Pack the table's matrices. Arrow would cost as much as analysing a short record does."""
    numbers, codes, categories = _Matrices.of(rows.schema, [rows])
    return msgspec.msgpack.encode((numbers.shape, numbers.tobytes(), codes.tobytes(), categories))


def unpacked(schema: Schema, data: bytes) -> Rows:
    """Decode rows that were encoded for Parquet."""
    if data.startswith(b"ARROW1"):  # from an output folder of version 0.2
        frame = pl.read_ipc(io.BytesIO(data))
        rows = from_tuples({name: schema[name] for name in frame.columns}, frame.rows())
        return rows._replace(schema=schema)
    shape, numbers, codes, categories = msgspec.msgpack.decode(data)
    return _Matrices(
        np.frombuffer(numbers).reshape(shape),
        np.frombuffer(codes, np.uint32).reshape(len(categories), shape[1]),
        categories,
    ).rows(schema)


def to_pandas(frame: pl.DataFrame) -> Any:
    """Convert a table to pandas without pyarrow. An empty cell becomes NaN."""
    import pandas as pd  # it takes longer to import than a record to analyse

    def converted(column: pl.Series) -> Any:
        if column.dtype != pl.String:
            return column.to_numpy()
        # Rows share their strings. One for each cell would take eight times the memory.
        texts = column.drop_nulls().unique()
        codes = column.cast(pl.Enum(texts)).to_physical().cast(pl.Int64).fill_null(-1)
        return pd.Series([*texts, np.nan], dtype=str).array.take(codes.to_numpy())

    return pd.DataFrame({column.name: converted(column) for column in frame})
