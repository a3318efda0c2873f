"""Read an output folder, in any format and of any version, without changing it."""

import contextlib
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import msgspec
import polars as pl

from mobiwave.errors import InputError
from mobiwave.io.tables import schema
from mobiwave.io.tables.scanning import scanning
from mobiwave.io.tables.schema import Schema
from mobiwave.settings.declared import Command

_FORMATS = "csv", "csv.gz", "json", "jsonl", "parquet"


class RunDescription(msgspec.Struct):
    """What the report needs of run.json."""

    format_version: int
    version: str
    command: Command
    status: Literal["complete", "incomplete"]
    settings: dict[str, Any]
    date: datetime.datetime | None = None
    """Older versions do not say."""


class FolderTables:
    """The tables of an output folder, and the `run` that made them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.run = _read_description(path)
        names = schema.TABLES[self.run.command]
        self._files = {name: file for name in names if (file := self._find(name))}
        if not self._files and self.messages("error").is_empty():
            raise InputError(f"{path}: it holds no table to report; its run is {self.run.status}")

    @property
    def date(self) -> str:
        """When the run ended, or failing that when its description was last written."""
        if self.run.date:
            return f"on {self.run.date:%Y-%m-%d at %H:%M %Z}"
        written = datetime.datetime.fromtimestamp((self.path / "run.json").stat().st_mtime)
        return f"on {written.astimezone():%Y-%m-%d at %H:%M %Z}, going by the date of run.json"

    @property
    def qrs_span_ms(self) -> tuple[float, float]:
        """The times from the QRS onset between which even a wide QRS lies."""
        time_scale = self.run.settings.get("time_scale") or 1
        return -20 / time_scale, 160 / time_scale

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
        with scanning(self._files[table], columns, required=first_columns) as rows:
            yield rows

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
        with scanning(file, {"record": str, kind: str}, required=["record", kind]) as rows:
            return rows.collect().rename({kind: "message"}).fill_null("")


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
