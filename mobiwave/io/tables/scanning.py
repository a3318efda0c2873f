"""Scan a table that mobiwave wrote, in any format and of any version."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from mobiwave.errors import InputError
from mobiwave.io.tables import cells
from mobiwave.io.tables.schema import Schema

_TYPES: dict[type, Any] = {str: pl.String, int: pl.Int64, float: pl.Float64}


@contextlib.contextmanager
def scanning(file: Path, columns: Schema, required: list[str]) -> Iterator[pl.LazyFrame]:
    """Scan columns of a table. Collect them within the context, whose errors name the file.

    A column that the table lacks, as one of an older version may, is empty.
    """
    try:
        yield _scan(file, columns, required)
    except (pl.exceptions.PolarsError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file}: the table cannot be read: {cause}") from None


def _scan(file: Path, columns: Schema, required: list[str]) -> pl.LazyFrame:
    """Scan a table. If it lacks the `required` columns, another program has saved it."""
    types = {name: _TYPES[kind] for name, kind in columns.items()}
    if file.suffix in (".json", ".jsonl"):
        return _scan_json(file, types)
    if file.suffix == ".parquet":
        rows = pl.scan_parquet(file, glob=False)
    else:
        rows = _scan_csv(file, columns)
    present = rows.collect_schema().names()
    if not set(required) <= set(present) or any("\r" in name for name in present):
        raise InputError(
            f"{file}: its header is not the line that mobiwave wrote, {','.join(required)},...; "
            "if another program saved it, run the command again with --resume"
        )
    chosen = rows.select(
        (pl.col(name) if name in present else pl.lit(None)).cast(kind).alias(name)
        for name, kind in types.items()
    )
    return chosen.filter(pl.col("record").str.strip_chars() != "")


def _scan_csv(file: Path, columns: Schema) -> pl.LazyFrame:
    """Scan every cell as text, so that a record named 00017 keeps its name."""
    rows = pl.scan_csv(file, infer_schema=False, null_values=[""], glob=False)
    return rows.with_columns(
        pl.col(name).str.replace(cells.GUARDED_FORMULA, "$1")
        for name in rows.collect_schema()
        if columns.get(name) is str
    )


def _scan_json(file: Path, types: dict[str, Any]) -> pl.LazyFrame:
    """Scan either kind of JSON. Both have a row on each line, so neither need be held whole."""
    lines = pl.scan_csv(
        file,
        has_header=False,
        separator="\x00",
        quote_char=None,
        schema={"line": pl.String},
        skip_rows=1 if file.suffix == ".json" else 0,
        raise_if_empty=False,
        glob=False,
    )
    rows = lines.filter(pl.col("line") != "]}")
    decoded = pl.col("line").str.strip_chars_end(",").str.json_decode(pl.Struct(types))
    return rows.select(decoded).unnest("line")
