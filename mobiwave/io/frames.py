"""Build tables from arrays, and encode their rows, with no Python object per row."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mobiwave.io import cells
from mobiwave.io.schema import Format, Schema

_TYPES: dict[type, Any] = {str: pl.String, int: pl.Int64, float: pl.Float64}


class Coded(NamedTuple):
    """A column of text, as indices into a few names."""

    names: Sequence[str | None]
    codes: ArrayLike


def build(schema: Schema, shape: tuple[int, ...], columns: Mapping[str, Any]) -> pl.DataFrame:
    """A table with a row per element of `shape`, to which each column is broadcast.

    NaN becomes a missing value, and so does a column that is None or not given.
    """
    size, series = math.prod(shape), []
    for name, kind in schema.items():
        values = columns.get(name)
        if values is None or isinstance(values, str):
            series.append(pl.Series(name, [values], _TYPES[kind]).new_from_index(0, size))
        elif isinstance(values, Coded):
            codes = _flat(values.codes, shape, np.uint32)
            series.append(pl.Series(name, values.names, pl.String).gather(codes))
        else:
            series.append(_numbers(name, kind, _flat(values, shape, float)))
    return pl.DataFrame(series)


def stacked(
    schema: Schema, parts: Sequence[tuple[tuple[int, ...], Mapping[str, Any]]]
) -> pl.DataFrame:
    """Many small tables as one. Each part is a shape and columns, whose text is one value each."""
    owner = np.repeat(np.arange(len(parts)), [math.prod(shape) for shape, _ in parts])
    columns: dict[str, Any] = {}
    for name, kind in schema.items():
        if kind is str:
            columns[name] = Coded([part.get(name) for _, part in parts], owner)
        else:
            columns[name] = np.concatenate(
                [_flat(part.get(name), shape, float) for shape, part in parts]
            )
    return build(schema, owner.shape, columns)


def _numbers(name: str, kind: type, values: Any) -> pl.Series:
    if kind is int and not np.isnan(values).any():
        return pl.Series(name, values.astype(np.int64))
    column = pl.Series(name, values, nan_to_null=True)
    return column.cast(pl.Int64) if kind is int else column


def _flat(values: ArrayLike, shape: tuple[int, ...], dtype: type) -> Any:
    full = np.empty(shape, dtype)
    full[...] = values
    return full.ravel()


def empty(schema: Schema) -> pl.DataFrame:
    return from_rows(schema, [])


def from_rows(schema: Schema, rows: Sequence[Sequence[Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, {name: _TYPES[kind] for name, kind in schema.items()}, orient="row")


def encode(frame: pl.DataFrame, form: Format) -> bytes:
    """The rows as one chunk for a `Sink`: CSV lines, JSON lines, or Arrow for Parquet."""
    out = io.BytesIO()
    if form == "csv":
        _guarded(frame).write_csv(out, include_header=False)
    elif form == "parquet":
        frame.write_ipc(out)
    else:
        frame.write_ndjson(out)
    return out.getvalue()


def _guarded(frame: pl.DataFrame) -> pl.DataFrame:
    """Keep a spreadsheet from taking text for a formula."""
    for column in frame.iter_columns():
        if column.dtype == pl.String and any(
            text and re.match(cells.FORMULA, text) for text in column.unique().to_list()
        ):
            frame = frame.with_columns(column.str.replace(cells.FORMULA, "'${1}"))
    return frame
