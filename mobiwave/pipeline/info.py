"""`info`: a row for each channel of a record."""

from typing import Any

from mobiwave.io.records import ChannelInfo, describe
from mobiwave.io.tables import frames, schema
from mobiwave.io.tables.schema import Format
from mobiwave.pipeline.job import Task
from mobiwave.settings.declared import Settings


def encoded_table(task: Task, settings: Settings, form: Format) -> bytes:
    return frames.encode(table(task, settings), form)


def table(task: Task, settings: Settings) -> frames.Rows:
    channels = describe(task.source, fs=settings.fs, unit=settings.unit, hints=settings.hints)
    rows = [_row(task.name, channel) for channel in channels]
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
