"""Read the `waves` and `coefficients` tables that mobiwave wrote, a block at a time.

They may be far longer than memory allows. But somebody may have sorted one, which scatters the
rows of each model. So a first pass looks at the order alone, and such a table is read whole.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Protocol

import polars as pl

from mobiwave.errors import InputError
from mobiwave.io.tables import cells, parameters, schema
from mobiwave.io.tables.parameters import TEXT_COLUMNS, Parameters

_BLOCK_BYTES = 2**22
_BLOCK_ROWS = 2**15
_LONGEST_LINE = 2**24
_ORDER = ["record", "segment"]
_POLARS_ERRORS = pl.exceptions.PolarsError, pl.exceptions.PanicException
_JSON_HEAD = re.compile(rb'\{"format_version": (\d{1,9}), "table": "\w+", "rows": \[\n')
_JSON_TAIL = b"]}"


class BlockReader(Protocol):
    """Reads a table from its start, each time that it is asked."""

    def segment_keys(self) -> Iterator[pl.DataFrame]:
        """Yield the `record` and `segment` of the rows. It may fail as Polars does."""

    def blocks(self) -> Iterator[Parameters]:
        """Yield the rows."""


def reader_for(file: IO[bytes]) -> BlockReader | None:
    """Return the reader of a Parquet file or of a table with our own columns, or else None."""
    first, second = file.readline(_LONGEST_LINE), file.readline(_LONGEST_LINE)
    file.seek(0)
    if first.startswith(b"PAR1"):
        return _ParquetReader(file)
    if types := _own_types(first.decode(errors="replace").rstrip().split(",")):
        return _CsvReader(file, types)
    head = _JSON_HEAD.fullmatch(first)
    if head and not 1 <= int(head[1]) <= schema.FORMAT_VERSION:
        return None
    with suppress(ValueError, RecursionError):
        row = json.loads((second.rstrip(b",\n") if head else first).decode())
        if isinstance(row, dict) and (types := _own_types(list(row))):
            return _JsonReader(file, types, is_one_document=bool(head))
    return None


def whole_models(reader: BlockReader) -> Iterator[Parameters]:
    """Yield a table's rows in batches that end where a segment does."""
    is_in_order = _is_in_order(reader)
    pending: Parameters | None = None
    for block in reader.blocks():
        if pending is not None:
            rows = pl.concat([pending.rows, block.rows], how="diagonal_relaxed")
            block = block._replace(rows=rows)
        n_whole = _rows_before_last_segment(block.rows) if is_in_order else 0
        if n_whole and block.rows.height >= _BLOCK_ROWS // 4:
            yield block._replace(rows=block.rows[:n_whole])
            block = block._replace(rows=block.rows[n_whole:])
        pending = block
    if pending is not None:
        yield pending


def _own_types(names: list[str]) -> dict[str, type[pl.DataType]] | None:
    """Return the types of the columns, if they begin as those of every release do."""
    for columns in (schema.WAVES, schema.COEFFICIENTS):
        released = list(columns)[: list(columns).index("unit") + 1]
        if names[: len(released)] == released and len(set(names)) == len(names):
            numbers = {*columns, *schema.CONFIDENCE} - set(TEXT_COLUMNS)
            return {name: pl.Float64 if name in numbers else pl.String for name in names}
    return None


def _is_in_order(reader: BlockReader) -> bool:
    """Return whether each record's rows lie together, and its segments never go back."""
    is_new_record = pl.col("record").ne_missing(pl.col("record").shift())
    goes_back = (pl.col("segment").diff() < 0) & ~is_new_record
    records: set[str | None] = set()
    last_row = pl.DataFrame({"record": "\0", "segment": 0.0})
    try:
        for keys in reader.segment_keys():
            typed = keys.cast({"record": pl.String, "segment": pl.Float64})
            rows = pl.concat([last_row, typed.filter(~pl.all_horizontal(pl.all().is_null()))])
            new_records = rows.filter(is_new_record)["record"][1:].to_list()
            n_expected = len(records) + len(new_records)
            records.update(new_records)
            if len(records) < n_expected or rows.select(goes_back.any()).item():
                return False
            last_row = rows[-1]
    except _POLARS_ERRORS:
        return False
    return len(records) > 0 and None not in records


def _rows_before_last_segment(rows: pl.DataFrame) -> int:
    is_last = [pl.col(name).eq_missing(pl.col(name).last()) for name in _ORDER]
    return int(rows.select(pl.all_horizontal(is_last).arg_max()).item() or 0)


def _line_blocks(file: IO[bytes], csv_header: bytes = b"") -> Iterator[bytes]:
    """Yield the rest of a file in blocks of whole rows. A CSV row may hold a quoted line end."""
    while block := file.read(_BLOCK_BYTES):
        parts = [csv_header, block, file.readline(_LONGEST_LINE)]
        n_quotes = sum(part.count(b'"') for part in parts if csv_header and b'"' in part)
        while n_quotes % 2 and parts[-1]:
            parts.append(file.readline(_LONGEST_LINE))
            n_quotes += parts[-1].count(b'"')
        yield b"".join(parts)


class _CsvReader:
    def __init__(self, file: IO[bytes], types: dict[str, type[pl.DataType]]) -> None:
        self._file, self._types = file, types
        self._header = file.readline(_LONGEST_LINE)

    def segment_keys(self) -> Iterator[pl.DataFrame]:
        for block in self._texts():
            yield pl.read_csv(
                block, columns=_ORDER, schema_overrides={"segment": pl.Float64}, infer_schema=False
            )

    def blocks(self) -> Iterator[Parameters]:
        is_blank = pl.all_horizontal(pl.exclude("row", "record").is_null())
        line = 2
        for block in self._texts():
            try:
                frame = pl.read_csv(block, schema=self._types)
            except _POLARS_ERRORS:  # somebody has edited it, so it is read cell by cell
                yield parameters.read(b"\n" * (line - 2) + block)
                line += block.count(b"\n") - 1
                continue
            if b"'" in block:
                frame = frame.with_columns(
                    pl.col(pl.String).str.replace(cells.GUARDED_FORMULA, "${1}")
                )
            yield Parameters(parameters.known_columns(frame, line).filter(~is_blank), "line")
            line += frame.height

    def _texts(self) -> Iterator[bytes]:
        """Yield blocks of lines, each with the header on top."""
        self._file.seek(len(self._header))
        for block in _line_blocks(self._file, csv_header=self._header):
            if not block.endswith(b"\n") and self._is_truncated(block):
                raise InputError("it is truncated: its last line is not whole")
            if block.find(self._header, 1) > 0:  # tables that were joined with `cat`
                block = self._header + block[len(self._header) :].replace(self._header, b"\n")
            yield block

    def _is_truncated(self, block: bytes) -> bool:
        *_, previous, last = (b"", *block.rsplit(b"\n", 2))
        return last.count(b",") < min(previous.count(b","), len(self._types) - 1)


class _JsonReader:
    """JSON lines, or one JSON document that has a line for each row."""

    def __init__(
        self, file: IO[bytes], types: dict[str, type[pl.DataType]], is_one_document: bool
    ) -> None:
        self._file, self._types, self._is_one_document = file, types, is_one_document

    def segment_keys(self) -> Iterator[pl.DataFrame]:
        for block in self._texts():
            yield pl.read_ndjson(block, schema={name: self._types[name] for name in _ORDER})

    def blocks(self) -> Iterator[Parameters]:
        row = 1
        for block in self._texts():
            try:
                rows = parameters.known_columns(pl.read_ndjson(block, schema=self._types), row)
            except _POLARS_ERRORS:
                rows = parameters.read_json(block.decode(errors="replace"), row).rows
            yield Parameters(rows)
            row += rows.height

    def _texts(self) -> Iterator[bytes]:
        self._file.seek(0)
        if self._is_one_document:
            self._file.readline()
        is_closed = not self._is_one_document
        for block in _line_blocks(self._file):
            if self._is_one_document:
                is_closed = block.rstrip().endswith(_JSON_TAIL)
                block = block.rstrip().removesuffix(_JSON_TAIL).removesuffix(b",")
                block = block.replace(b",\n", b"\n")
            if block.strip():
                yield block
        if not is_closed:
            raise InputError("it is truncated: the JSON does not end")


class _ParquetReader:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def segment_keys(self) -> Iterator[pl.DataFrame]:
        return self._slices(pl.col(_ORDER))

    def blocks(self) -> Iterator[Parameters]:
        row = 1
        try:
            for frame in self._slices(pl.all()):
                yield Parameters(parameters.known_columns(frame, row))
                row += frame.height
        except (*_POLARS_ERRORS, OSError):
            raise InputError("not a valid Parquet file, or a truncated one") from None

    def _slices(self, columns: pl.Expr) -> Iterator[pl.DataFrame]:
        start = 0
        while True:
            self._file.seek(0)
            frame = pl.scan_parquet(self._file).select(columns).slice(start, _BLOCK_ROWS).collect()
            yield frame
            if frame.height < _BLOCK_ROWS:
                return
            start += _BLOCK_ROWS
