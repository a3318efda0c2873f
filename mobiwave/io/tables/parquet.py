"""Write a Parquet table in bounded memory."""

import contextlib
import io
from collections.abc import Iterator
from typing import IO

import polars as pl
from polars.io.plugins import register_io_source

from mobiwave.io import writing
from mobiwave.io.tables import frames
from mobiwave.io.tables.schema import FORMAT_VERSION, Schema

BATCH_BYTES = 16 * 2**20
ROWS_PER_GROUP = 2**17


class ParquetWriter(contextlib.ExitStack):
    """Parquet cannot be appended to. So batches wait in a temporary file, and are joined last."""

    def __init__(self, schema: Schema) -> None:
        super().__init__()
        self._schema = schema
        self._batch: list[bytes] = []
        self._batch_bytes = 0
        self._spool: IO[bytes] | None = None
        self._spooled_sizes: list[int] = []

    def add(self, rows: bytes) -> None:
        """Append what `frames.encode` gave."""
        self._batch.append(rows)
        self._batch_bytes += len(rows)
        if self._batch_bytes > BATCH_BYTES:
            self._spool_batch()

    def _take_batch(self) -> pl.DataFrame:
        parts = [frames.unpacked(self._schema, rows) for rows in self._batch]
        self._batch = []
        self._batch_bytes = 0
        return frames.stacked(self._schema, parts).frame()

    def _spool_batch(self) -> None:
        if self._spool is None:
            self._spool = self.enter_context(writing.temporary_file())
        encoded = io.BytesIO()
        self._take_batch().write_ipc(encoded, compression="lz4")
        self._spooled_sizes.append(self._spool.write(encoded.getbuffer()))
        self._spool.flush()

    def write(self, file: IO[bytes], table: str) -> None:
        last_batch = self._take_batch()

        def batches(*_: object) -> Iterator[pl.DataFrame]:
            if self._spool:
                self._spool.seek(0)
                for size in self._spooled_sizes:
                    yield pl.read_ipc(io.BytesIO(self._spool.read(size)))
            yield last_batch

        source = register_io_source(batches, schema=last_batch.schema)
        metadata = {"format_version": str(FORMAT_VERSION), "table": table}
        try:
            source.sink_parquet(file, row_group_size=ROWS_PER_GROUP, metadata=metadata)
        except pl.exceptions.PolarsError as error:  # how Polars reports a failed write
            raise OSError(str(error).splitlines()[0]) from None
        finally:
            self.close()
