"""Build tables from arrays, and encode their rows, with no Python object per row."""

import io
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.io.tables import cells
from mobiwave.io.tables.schema import Format, Schema

_TYPES: dict[type, Any] = {str: pl.String, int: pl.Int64, float: pl.Float64}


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
        return self._flat(self.columns.get(name), float)

    def text(self, name: str) -> Coded:
        values = self.columns.get(name)
        names, codes = values if isinstance(values, Coded) else ([values], 0)
        return Coded(names, self._flat(codes, np.uint32))

    def _flat(self, values: Any, dtype: type) -> NDArray[Any]:
        full: NDArray[Any] = np.empty(self.shape, dtype)
        full[...] = values
        return full.ravel()

    def frame(self, guard: Callable[[str], str] = str) -> pl.DataFrame:
        """`guard` is applied to all text."""
        series = []
        for name, kind in self.schema.items():
            if kind is str:
                names, codes = self.text(name)
                column = pl.Series(name, [text and guard(text) for text in names], pl.String)
                series.append(column[pl.Series(codes)])
                continue
            values = self.numbers(name)
            if math.isnan(values.sum()):
                series.append(pl.Series(name, values, nan_to_null=True).cast(_TYPES[kind]))
            else:
                series.append(pl.Series(name, values.astype(kind, copy=False)))
        return pl.DataFrame(series)


def stacked(schema: Schema, parts: Sequence[Rows]) -> Rows:
    """Several tables as one."""
    columns: dict[str, Any] = {}
    for name, kind in schema.items() if parts else ():
        if kind is str:
            texts = [part.text(name) for part in parts]
            firsts = itertools.accumulate((len(text.names) for text in texts), initial=0)
            codes = [np.add(text.codes, first) for text, first in zip(texts, firsts, strict=False)]
            columns[name] = Coded(
                [each for text in texts for each in text.names], np.concatenate(codes)
            )
        else:
            columns[name] = np.concatenate([part.numbers(name) for part in parts])
    return Rows(schema, (sum(math.prod(part.shape) for part in parts),), columns)


def from_tuples(schema: Schema, rows: Sequence[Sequence[Any]]) -> Rows:
    """A table of a few rows, with None for what is missing."""
    cells_of = dict(zip(schema, zip(*rows, strict=True), strict=False))
    columns = {
        name: Coded(values, np.arange(len(rows)))
        if schema[name] is str
        else np.array(values, float)
        for name, values in cells_of.items()
    }
    return Rows(schema, (len(rows),), columns)


def encode(rows: Rows, form: Format) -> bytes:
    """The rows as one chunk for a `Sink`: CSV lines, JSON lines, or Arrow for Parquet."""
    out = io.BytesIO()
    if form == "csv":
        rows.frame(cells.guard).write_csv(out, include_header=False)
    elif form == "parquet":
        rows.frame().write_ipc(out)
    else:
        rows.frame().write_ndjson(out)
    return out.getvalue()
