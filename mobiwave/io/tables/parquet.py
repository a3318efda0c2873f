"""Write a Parquet table in bounded memory."""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import IO

import polars as pl
from polars.io.plugins import register_io_source

from mobiwave.io import writing
from mobiwave.io.tables import frames
from mobiwave.io.tables.schema import FORMAT_VERSION, Schema

BATCH_BYTES = 2**20
ROWS_PER_GROUP = 2**15
"""These two bound the memory: each table of a folder has a batch of its own."""


class Batches:
    """Turns packed rows into data frames, and hands over each as it reaches `BATCH_BYTES`."""

    def __init__(self, schema: Schema, hand_over: Callable[[pl.DataFrame], None]) -> None:
        self._schema = schema
        self._hand_over = hand_over
        self._packed: list[bytes] = []
        self._n_bytes = 0

    def add(self, rows: bytes) -> None:
        """Append what `frames.encode` gave for Parquet."""
        self._packed.append(rows)
        self._n_bytes += len(rows)
        if self._n_bytes > BATCH_BYTES:
            self._hand_over(self.take())

    def take(self) -> pl.DataFrame:
        """Return the rows that have not been handed over."""
        parts = [frames.unpacked(self._schema, rows) for rows in self._packed]
        self._packed = []
        self._n_bytes = 0
        return frames.stacked(self._schema, parts).frame()


class ParquetWriter(contextlib.ExitStack):
    """Parquet cannot be appended to. So batches wait in a temporary file, and are joined last."""

    def __init__(self, schema: Schema) -> None:
        super().__init__()
        self._batches = Batches(schema, self._spool_batch)
        self._spool: IO[bytes] | None = None
        self._spooled_sizes: list[int] = []

    def add(self, rows: bytes) -> None:
        """Append what `frames.encode` gave."""
        self._batches.add(rows)

    def _spool_batch(self, batch: pl.DataFrame) -> None:
        if self._spool is None:
            self._spool = self.enter_context(writing.temporary_file())
        encoded = io.BytesIO()
        batch.write_ipc(encoded, compression="lz4")
        self._spooled_sizes.append(self._spool.write(encoded.getbuffer()))
        self._spool.flush()

    def write(self, file: IO[bytes], table: str) -> None:
        last_batch = self._batches.take()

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
