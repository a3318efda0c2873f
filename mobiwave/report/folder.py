"""Read an output folder, in any format and of any version, without changing it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import msgspec
import polars as pl

from mobiwave.errors import InputError
from mobiwave.io.tables import cells, schema
from mobiwave.io.tables.schema import Schema
from mobiwave.settings.declared import Command

_FORMATS = "csv", "csv.gz", "json", "jsonl", "parquet"
_TYPES: dict[type, Any] = {str: pl.String, int: pl.Int64, float: pl.Float64}


class RunDescription(msgspec.Struct):
    """What the report needs of run.json."""

    format_version: int
    version: str
    command: Command
    status: Literal["complete", "incomplete"]
    settings: dict[str, Any]


class FolderTables:
    """The tables of an output folder, and the `run` that made them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.run = _read_description(path)
        names = schema.TABLES[self.run.command]
        self._files = {name: file for name in names if (file := self._find(name))}
        if not self._files and self.messages("error").is_empty():
            raise InputError(f"{path}: it holds no table to report; its run is {self.run.status}")

    def _find(self, table: str) -> Path | None:
        files = [self.path / f"{table}.{form}" for form in _FORMATS]
        present = [file for file in files if file.is_file()]
        return max(present, key=lambda file: file.stat().st_mtime, default=None)

    def has(self, table: str) -> bool:
        """Return whether the folder has a table."""
        return table in self._files

    @contextlib.contextmanager
    def scanning(self, table: str, columns: Schema) -> Iterator[pl.LazyFrame]:
        """Scan columns of a table. Collect them within the context, whose errors name the file.

        A column that the table lacks, as one of an older version may, is empty.
        """
        first_columns = list(schema.TABLES[self.run.command][table])[:2]
        with _naming(self._files[table]):
            yield _scan(self._files[table], columns, required=first_columns)

    def read(self, table: str, columns: Schema, record: str | None = None) -> pl.DataFrame:
        """Read these columns of a table, for all records or for one."""
        with self.scanning(table, {"record": str, **columns}) as rows:
            chosen = rows if record is None else rows.filter(pl.col("record") == record)
            return chosen.collect(engine="streaming")

    def messages(self, kind: Literal["error", "warning"]) -> pl.DataFrame:
        """Read the rows of errors.csv or warnings.csv, as `record` and `message`."""
        file = self.path / f"{kind}s.csv"
        if not file.is_file():
            return pl.DataFrame(schema={"record": pl.String, "message": pl.String})
        with _naming(file):
            rows = _scan(file, {"record": str, kind: str}, required=["record", kind]).collect()
        return rows.rename({kind: "message"}).fill_null("")


def _read_description(folder: Path) -> RunDescription:
    file = folder / "run.json"
    if not folder.is_dir():
        cause = "it is not a folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}; give the --out-dir of a run")
    if not file.is_file():
        raise InputError(f"{folder}: it has no run.json; give the --out-dir of a run")
    try:
        run = msgspec.json.decode(file.read_bytes(), type=RunDescription)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: it does not describe a run: {error}") from None
    if run.format_version > schema.FORMAT_VERSION:
        raise InputError(f"{file}: it was written by a newer mobiwave, {run.version}")
    return run


@contextlib.contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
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
