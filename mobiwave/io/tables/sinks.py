"""Write a table from encoded rows, in any of the formats."""

import json
import zlib
from pathlib import Path
from typing import IO, TYPE_CHECKING

from mobiwave.errors import InputError
from mobiwave.io.tables.schema import FORMAT_VERSION, Format, Schema
from mobiwave.io.writing import naming

if TYPE_CHECKING:
    from mobiwave.io.tables.parquet import ParquetWriter


GZIP_LEVEL = 1
"""The quickest, since one process compresses for all workers. Digits gain little from more."""
_GZIP_WBITS = 31
"""zlib's code for a gzip header, in which it writes neither a time nor a name."""
_SUFFIXES: dict[str, Format] = {
    ".csv": "csv",
    ".csv.gz": "csv.gz",
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
}


def format_of(path: Path) -> Format | None:
    """Return the format that a file's name implies, if any."""
    for suffix, form in _SUFFIXES.items():
        if path.name.lower().endswith(suffix):
            return form
    return None


class Sink:
    """Writes a table's header, rows and footer. Nothing is written before the first call."""

    def __init__(
        self,
        file: IO[bytes],
        form: Format,
        table: str,
        schema: Schema,
        place: Path | str | None = None,
    ) -> None:
        """Wrap an open file. Errors name it as `place`, or else by the table's name."""
        self._file = file
        self._form = form
        self._table = table
        self._schema = schema
        self._place = place or table
        self._has_rows = False
        self._gzip = zlib.compressobj(GZIP_LEVEL, wbits=_GZIP_WBITS) if form == "csv.gz" else None
        self._parquet: ParquetWriter | None = None

    def write(self, rows: bytes) -> None:
        """Append what `frames.encode` gave for this format."""
        if not rows:
            return
        if self._form == "parquet":
            self._parquet_writer().add(rows)
            return
        if not self._has_rows:
            self._put(self._header())
        if self._form == "json":
            separator = b",\n" if self._has_rows else b"\n"
            rows = separator + rows.removesuffix(b"\n").replace(b"\n", b",\n")
        self._put(rows)
        self._has_rows = True

    def widened(self, rows: bytes) -> bytes:
        """Give rows that another version encoded an empty cell in each column added since."""
        if self._form == "parquet" or not rows:  # unpacking does this
            return rows
        if self._form in ("json", "jsonl"):
            added = self._columns_after(len(json.loads(rows.partition(b"\n")[0])))
            nulls = "".join(f',"{name}":null' for name in added)
            return rows.replace(b"}\n", nulls.encode() + b"}\n")
        parts = rows.split(b'"')  # every other part lies within a quoted cell
        first_row = b"".join(parts[::2]).partition(b"\n")[0]
        commas = b"," * len(self._columns_after(first_row.count(b",") + 1))
        parts[::2] = [part.replace(b"\n", commas + b"\n") for part in parts[::2]]
        return b'"'.join(parts)

    def _columns_after(self, n_columns: int) -> list[str]:
        if n_columns > len(self._schema):
            raise InputError(f"{self._place}: some of its rows were written by a newer mobiwave")
        return list(self._schema)[n_columns:]

    def close(self) -> None:
        """Finish the table. The file stays open."""
        with naming(self._place):
            if self._form == "parquet":
                self._parquet_writer().write(self._file, self._table)
            elif not self._has_rows:
                self._put(self._header())
            if self._form == "json":
                self._put(b"\n]}\n")
            if self._gzip:
                self._file.write(self._gzip.flush())
            self._file.flush()

    def discard(self) -> None:
        """Free what an unfinished table holds."""
        if self._parquet:
            self._parquet.close()

    def _header(self) -> bytes:
        if self._form == "json":
            head = f'{{"format_version": {FORMAT_VERSION}, "table": "{self._table}", "rows": ['
            return head.encode()
        if self._form == "jsonl":
            return b""
        return (",".join(self._schema) + "\n").encode()

    def _put(self, data: bytes) -> None:
        with naming(self._place):
            self._file.write(self._gzip.compress(data) if self._gzip else data)
            self._file.flush()  # the reader of a pipe gets each record as it is done

    def _parquet_writer(self) -> "ParquetWriter":
        from mobiwave.io.tables.parquet import ParquetWriter

        if self._parquet is None:
            self._parquet = ParquetWriter(self._schema)
        return self._parquet
