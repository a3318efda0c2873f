"""Write a table from encoded chunks of rows, so that nobody ever sees half a file."""

import contextlib
import io
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mobiwave.io.tables.schema import FORMAT_VERSION, Format, Schema

_PARQUET_BATCH_BYTES = 32 * 2**20
_SUFFIXES: dict[str, Format] = {
    ".csv": "csv",
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
}


def format_of(path: Path) -> Format | None:
    return _SUFFIXES.get(path.suffix.lower())


@contextlib.contextmanager
def naming(place: Path | str) -> Iterator[None]:
    """Say where it was that a write failed, since the system does not."""
    try:
        yield
    except OSError as error:
        error.strerror, error.filename = error.strerror or str(error), error.filename or str(place)
        raise


class Replacement:
    """A file that takes the place of `path` only when it is committed."""

    def __init__(self, path: Path, scratch: Path | None = None) -> None:
        self._temporary: Path | None = None
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            self.file = path.open("wb")
            return
        self._path = path.resolve()
        name = f".{self._path.name[:100]}.{os.urandom(6).hex()}.partial"
        self._temporary = (scratch or self._path.parent) / name
        self.file = self._temporary.open("xb")

    def finish(self) -> None:
        """Get every byte onto the disk. This is where a full one shows at the latest."""
        if self._temporary and not self.file.closed:
            self.file.flush()
            os.fsync(self.file.fileno())
        self.file.close()

    def commit(self) -> None:
        self.finish()
        if self._temporary:
            with contextlib.suppress(FileNotFoundError):
                self._temporary.chmod(stat.S_IMODE(self._path.stat().st_mode))
            self._temporary.replace(self._path)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self.file.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    replacement = Replacement(path, scratch)
    try:
        with naming(path):
            yield replacement.file
            replacement.commit()
    finally:
        replacement.discard()


class Sink:
    """Puts a table's head and tail around its chunks. Nothing is written before the first call."""

    def __init__(self, file: IO[bytes], form: Format, table: str, schema: Schema) -> None:
        self._file, self._form, self._table, self._schema = file, form, table, schema
        self._started = False
        self._parquet = _ParquetParts(schema) if form == "parquet" else None

    def write(self, chunk: bytes) -> None:
        if not chunk:
            return
        if self._parquet:
            self._parquet.add(chunk)
            return
        if not self._started:
            self._file.write(self._head())
        if self._form == "json":
            chunk = (b",\n" if self._started else b"\n") + chunk[:-1].replace(b"\n", b",\n")
        self._file.write(chunk)
        self._file.flush()
        self._started = True

    def close(self) -> None:
        if self._parquet:
            self._parquet.write(self._file, self._table)
        elif not self._started:
            self._file.write(self._head())
        if self._form == "json":
            self._file.write(b"\n]}\n")
        self._file.flush()

    def _head(self) -> bytes:
        if self._form == "json":
            head = f'{{"format_version": {FORMAT_VERSION}, "table": "{self._table}", "rows": ['
            return head.encode()
        return (",".join(self._schema) + "\n").encode() if self._form == "csv" else b""


class _ParquetParts:
    """Parquet cannot be appended to. So batches wait in temporary files, and are joined last."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._chunks: list[bytes] = []
        self._size = 0
        self._parts: list[Path] = []
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def add(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self._size += len(chunk)
        if self._size > _PARQUET_BATCH_BYTES:
            self._spill()

    def _batch(self) -> Any:
        import polars as pl

        from mobiwave.io.tables import frames

        parts = [pl.read_ipc(io.BytesIO(chunk)) for chunk in self._chunks]
        self._chunks, self._size = [], 0
        return pl.concat([frames.Rows(self._schema, (0,), {}).frame(), *parts], rechunk=True)

    def _spill(self) -> None:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="mobiwave-")
        self._parts.append(Path(self._folder.name) / f"{len(self._parts)}.arrow")
        encoded = io.BytesIO()
        self._batch().write_ipc(encoded, compression="lz4")
        self._parts[-1].write_bytes(encoded.getbuffer())

    def write(self, file: IO[bytes], table: str) -> None:
        import polars as pl
        from polars.io.plugins import register_io_source

        last = self._batch()

        def batches(*_: object) -> Iterator[pl.DataFrame]:
            for part in self._parts:
                yield pl.read_ipc(io.BytesIO(part.read_bytes()))
                part.unlink()
            yield last

        metadata = {"format_version": str(FORMAT_VERSION), "table": table}
        source = register_io_source(batches, schema=last.schema)
        try:
            source.sink_parquet(file, row_group_size=2**17, metadata=metadata)
        except pl.exceptions.PolarsError as error:  # its word for a failed write
            raise OSError(str(error).splitlines()[0]) from None
        finally:
            if self._folder:
                self._folder.cleanup()
