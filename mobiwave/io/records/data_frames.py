"""Take a pandas or Polars frame or series, or a Parquet file, by the rules of a text signal.

For an object in memory, the caller passes the library that made it.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import list_labels
from mobiwave.io.limits import MAX_CHANNELS, MAX_CSV_VALUES
from mobiwave.io.records.stored import StoredRecord, check_count
from mobiwave.io.records.text import Column, from_columns
from mobiwave.io.text import open_file

_Named = tuple[str, NDArray[Any] | None]
"""A column's name, and its floats, dates or durations. None stands for any other type."""

_MAX_COLUMNS_OF_FEW_ROWS = 64
_TIME_LIKE = re.compile(r"time|(\b|_)(t|[mun]?s|sec(ond)?s?|min(ute)?s?|h|hours?|days?)\b", re.I)


def from_pandas(pandas: Any, table: Any, fs: float | None) -> StoredRecord:
    """Open a pandas object. An index of dates, durations or floats is the time."""
    if isinstance(table, pandas.Series):
        table = table.to_frame(name="" if table.name is None else table.name)
    _check_shape(*table.shape)
    is_numbered = isinstance(table.columns, pandas.RangeIndex)
    columns = [
        ("" if is_numbered else str(name), _pandas_values(series)) for name, series in table.items()
    ]
    index = table.index
    if index.name is not None or not isinstance(index, pandas.RangeIndex):
        values = _pandas_values(index.to_series())
        if values is not None:
            default_name = "sample" if index.dtype.kind in "iu" else "time"
            columns.insert(0, (_index_name(index.name, default_name), values))
    return _from_named(columns, fs)


def _index_name(name: object, default: str) -> str:
    """Name an index so that it is never taken for a signal."""
    return str(name) if name is not None and _TIME_LIKE.search(str(name)) else default


def _pandas_values(series: Any) -> NDArray[Any] | None:
    series = series.infer_objects()
    if getattr(series.dtype, "tz", None) is not None:
        # Local time at the first row, and elapsed time from there, across any clock change.
        first = series.dropna().iloc[0]
        series = series - first + first.tz_localize(None)
    if series.dtype.kind in "mM":
        return np.asarray(series.to_numpy(f"{series.dtype.kind}8[ns]"))
    if series.dtype.kind in "iuf":
        return np.asarray(series.to_numpy(float, na_value=np.nan))
    return None


def from_polars(polars: Any, table: Any, fs: float | None) -> StoredRecord:
    """Open a Polars frame or series."""
    if isinstance(table, polars.Series):
        _check_shape(len(table), 1)
        return _from_named([(table.name, _polars_values(polars, table))], fs)
    _check_shape(*table.shape)
    return _from_named([(each.name, _polars_values(polars, each)) for each in table], fs)


def open_parquet(path: str, fs: float | None) -> StoredRecord:
    """Read a Parquet table with a column per channel. It is read whole."""
    names, n_rows = parquet_layout(path)
    _check_shape(n_rows, len(names))
    check_count(n_rows * len(names), MAX_CSV_VALUES, "values")
    with _scanning(path) as (polars, table):
        frame = table.select(polars.exclude("^__index_level_.*$")).collect()  # pandas' row labels
    return replace(
        from_polars(polars, frame, fs), name=path, stem=str(PurePath(path).with_suffix(""))
    )


def parquet_layout(path: str) -> tuple[list[str], int]:
    """Return a Parquet table's names, and its number of rows."""
    with _scanning(path) as (polars, table):
        return table.collect_schema().names(), table.select(polars.len()).collect().item()


def read_parquet_rows(path: str, first: int, n_rows: int) -> Any:
    """Return some rows of a Parquet table, as a Polars frame."""
    with _scanning(path) as (_, table):
        return table.slice(first, n_rows).collect()


def read_parquet_column(path: str, at: int) -> list[Any]:
    """Return the values of a Parquet table's column."""
    with _scanning(path) as (polars, table):
        return list(table.select(polars.nth(at)).collect().to_series())


@contextmanager
def _scanning(path: str) -> Iterator[tuple[Any, Any]]:
    """Yield Polars and a lazy frame. Given an open file, Polars expands no pattern or address."""
    import polars

    with open_file(path) as file:
        try:
            yield polars, polars.scan_parquet(file)
        except (polars.exceptions.PolarsError, polars.exceptions.PanicException) as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(f"the Parquet file is damaged or truncated: {cause}") from None


def _polars_values(polars: Any, series: Any) -> NDArray[Any] | None:
    if series.dtype.is_numeric():
        series = series.cast(polars.Float64)
    elif series.dtype == polars.Time:
        series = series.cast(polars.Int64).cast(polars.Duration("ns"))
    elif getattr(series.dtype, "time_zone", None):
        first = series.drop_nulls().head(1)
        series = series - first + first.dt.replace_time_zone(None)
    elif not series.dtype.is_temporal():
        return None
    return np.asarray(series.to_numpy())


def _check_shape(rows: int, columns: int) -> None:
    if not rows or not columns:
        raise InputError("the frame is empty")
    if columns > MAX_CHANNELS or columns > max(rows, _MAX_COLUMNS_OF_FEW_ROWS):
        raise InputError(
            f"a frame has a row per sample and a column per channel, and this one has {rows:,} "
            f"rows and {columns:,} columns; transpose it, or if each row of a file is a record, "
            "give --rows"
        )


def _from_named(named: list[_Named], fs: float | None) -> StoredRecord:
    columns = [_column(name, values) for name, values in named if values is not None]
    if not columns:
        raise InputError("the frame has no column of numbers")
    if others := [name for name, values in named if values is None]:
        warn(f"{list_labels(others)}: not numbers, and left out")
    dates = [values for _, values in named if values is not None and values.dtype.kind == "M"]
    stored = from_columns(columns, fs)
    return replace(stored, start_time=_first_date(dates[0])) if dates else stored


def _column(name: str, values: NDArray[Any]) -> Column:
    if values.dtype.kind in "mM":
        # Counted from 1970, a float would round the times to a quarter of a microsecond.
        origin = np.fmin.reduce(values)
        return Column(name, (values - origin) / np.timedelta64(1, "s"), is_clock=True)
    if np.isinf(values).any():
        raise InputError(f"column {name!r} holds an infinite value; mark a missing sample with NaN")
    return Column(name, values)


def _first_date(dates: NDArray[Any]) -> datetime | None:
    first = np.fmin.reduce(dates).astype("datetime64[us]").item()
    return first if isinstance(first, datetime) else None
