"""Build tables from arrays, and encode their rows, with no Python object per row."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.io.tables import joining, lines
from mobiwave.io.tables.schema import Format, Schema


class Coded(NamedTuple):
    """A column of text, as indices into a few names."""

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
        """A column of numbers, with a value per row."""
        return self._per_row(self.columns.get(name), np.float64)

    def text(self, name: str) -> Coded:
        """A column of text, with a code per row."""
        column = self.columns.get(name)
        if not isinstance(column, Coded):
            column = Coded([column], 0)
        return Coded(column.names, self._per_row(column.codes, np.uint32))

    def frame(self) -> pl.DataFrame:
        """The table as a data frame."""
        series = []
        for name, cell_type in self.schema.items():
            if cell_type is str:
                series.append(_text_series(name, self.text(name)))
            else:
                series.append(_number_series(name, self.numbers(name), cell_type))
        return pl.DataFrame(series)

    def _per_row(self, values: Any, dtype: type) -> NDArray[Any]:
        full: NDArray[Any] = np.empty(self.shape, dtype)
        full[...] = values
        return full.ravel()


def _text_series(name: str, column: Coded) -> pl.Series:
    return pl.Series(name, column.names, pl.String)[pl.Series(column.codes)]


def _number_series(name: str, values: NDArray[np.float64], cell_type: type) -> pl.Series:
    if not math.isnan(values.sum()):
        return pl.Series(name, values.astype(cell_type, copy=False))
    series = pl.Series(name, values, nan_to_null=True)
    return series.cast(pl.Int64) if cell_type is int else series


def stacked(schema: Schema, parts: Sequence[Rows]) -> Rows:
    """Several tables as one."""
    if not parts:
        return Rows(schema, (0,), {})
    columns: dict[str, Any] = {}
    for name, cell_type in schema.items():
        if cell_type is str:
            columns[name] = _joined_text([part.text(name) for part in parts])
        else:
            columns[name] = np.concatenate([part.numbers(name) for part in parts])
    n_rows = sum(math.prod(part.shape) for part in parts)
    return Rows(schema, (n_rows,), columns)


def _joined_text(parts: Sequence[Coded]) -> Coded:
    names: list[str | None] = []
    codes = []
    for part in parts:
        codes.append(np.add(part.codes, len(names)))
        names.extend(part.names)
    return Coded(names, np.concatenate(codes))


def from_tuples(schema: Schema, rows: Sequence[Sequence[Any]]) -> Rows:
    """A table of a few rows, with None for what is missing."""
    columns: dict[str, Any] = {}
    for index, (name, cell_type) in enumerate(schema.items()):
        values = [row[index] for row in rows]
        if cell_type is str:
            columns[name] = Coded(values, np.arange(len(rows)))
        else:
            columns[name] = np.array(values, float)
    return Rows(schema, (len(rows),), columns)


def encode(
    rows: Rows, form: Format, join: Callable[[lines.Fragments], bytes] = joining.joined
) -> bytes:
    """The rows as one chunk for a `Sink`: CSV lines, JSON lines, or Arrow for Parquet."""
    if form == "parquet":
        out = io.BytesIO()
        rows.frame().write_ipc(out)
        return out.getvalue()
    style = lines.CSV if form in ("csv", "csv.gz") else lines.JSON
    writer = lines.LineWriter(rows.shape, style)
    for name, cell_type in rows.schema.items():
        column = rows.columns.get(name)
        if cell_type is not str:
            writer.add_numbers(name, column, whole=cell_type is int)
        elif isinstance(column, Coded):
            writer.add_texts(name, column.names, column.codes)
        else:
            writer.add_texts(name, [column], 0)
    return join(writer.fragments())
