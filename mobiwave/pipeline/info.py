"""`info`: a row for each channel of a record."""

from typing import Any

from mobiwave.io.records import ChannelInfo, describe
from mobiwave.io.tables import frames, schema
from mobiwave.io.tables.schema import Format
from mobiwave.pipeline.job import Task


def encoded_table(task: Task, fs: float | None, unit: str | None, form: Format) -> bytes:
    return frames.encode(table(task, fs, unit), form)


def table(task: Task, fs: float | None, unit: str | None) -> frames.Rows:
    rows = [_row(task.name, channel) for channel in describe(task.source, fs=fs, unit=unit)]
    cells = [[row[column] for column in schema.CHANNELS] for row in rows]
    return frames.from_tuples(schema.CHANNELS, cells)


def _row(record: str, channel: ChannelInfo) -> dict[str, Any]:
    gaps = ";".join(f"{start:.10g}-{stop:.10g}" for start, stop in channel.gaps)
    return {
        "record": record,
        "index": channel.index,
        "channel": channel.label,
        "kind": channel.kind,
        "lead": channel.lead,
        "fs": channel.fs,
        "unit": channel.unit or None,
        "file_unit": channel.file_unit or None,
        "n_samples": channel.n_samples,
        "duration_s": channel.n_samples / channel.fs if channel.fs else None,
        "gaps": gaps or None,
        "status": "bad" if channel.is_bad else None,
    }
