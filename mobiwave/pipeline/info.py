"""`info`: a row for each channel of a record."""

from mobiwave.io.records import describe
from mobiwave.io.tables import frames, schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.job import Task


def table(task: Task, fs: float | None, unit: str | None) -> Rows:
    rows = [
        (
            task.name,
            channel.index,
            channel.label,
            channel.kind,
            channel.lead,
            channel.fs,
            channel.unit or None,
            channel.file_unit or None,
            channel.n_samples,
            channel.fs and channel.n_samples / channel.fs,
            ";".join(f"{start:.10g}-{stop:.10g}" for start, stop in channel.gaps) or None,
        )
        for channel in describe(task.source, fs=fs, unit=unit)
    ]
    return frames.from_tuples(schema.CHANNELS, rows)
