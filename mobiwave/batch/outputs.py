"""The files that a user finds in an output folder."""

import contextlib
import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import zstandard

from mobiwave import __version__
from mobiwave.batch import state
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import EncodedRows
from mobiwave.io import writing
from mobiwave.io.tables import cells, schema, sinks
from mobiwave.pipeline.job import Job
from mobiwave.settings import configure

ERRORS = "errors.csv"
WARNINGS = "warnings.csv"
DESCRIPTION = "run.json"


def table_file(job: Job, table: str) -> str:
    return f"{table}.{job.settings.format or 'csv'}"


def names(job: Job) -> list[str]:
    """Of every file that the job writes."""
    return [*(table_file(job, table) for table in job.tables), WARNINGS, ERRORS, DESCRIPTION]


class NewTables:
    """A run's tables, errors and warnings. They are out of sight until they are published."""

    def __init__(self, job: Job, folder: Path, cleanup: contextlib.ExitStack) -> None:
        """`cleanup` will remove what is not published."""
        self._folder = folder
        self._cleanup = cleanup
        self._files: dict[str, writing.Replacement] = {}
        self._sinks: dict[str, sinks.Sink] = {}
        form = job.settings.format or "csv"
        for table in job.tables:
            name = table_file(job, table)
            sink = sinks.Sink(self._open(name), form, table, job.schema(table), folder / name)
            cleanup.callback(sink.discard)
            self._sinks[table] = sink
        self._open(WARNINGS).write(_csv_line(schema.WARNINGS))
        self._open(ERRORS).write(_csv_line(schema.ERRORS))

    def add_rows(self, rows: Iterable[EncodedRows]) -> None:
        """`rows` are compressed, and may include tables that are not wanted."""
        for table, data in rows:
            if table in self._sinks:
                self._sinks[table].write(zstandard.decompress(data))

    def add_warnings(self, record: str, warnings: list[str]) -> None:
        for text in warnings:
            self._files[WARNINGS].file.write(_csv_line([record, text]))

    def add_error(self, record: str, error: str) -> None:
        self._files[ERRORS].file.write(_csv_line([record, error]))

    def publish(self) -> None:
        """No file is replaced until all are on the disk."""
        for sink in self._sinks.values():
            sink.close()
        for file in self._files.values():
            file.finish()
        for file in self._files.values():
            file.commit()

    def publish_errors_only(self) -> None:
        self._files[ERRORS].commit()

    def _open(self, name: str) -> IO[bytes]:
        replacement = writing.Replacement(self._folder / name, self._folder / state.FOLDER)
        self._cleanup.callback(replacement.discard)
        self._files[name] = replacement
        return replacement.file


def _csv_line(texts: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells.guard(text) for text in texts)
    return line.getvalue().encode(errors="backslashreplace")


def describe(job: Job, folder: Path, progress: Progress, status: str) -> None:
    """Write run.json."""
    settings = configure.as_plain(job.settings)
    if settings["tables"]:
        settings["tables"] = job.tables  # with those of earlier runs
    description = {
        "format_version": schema.FORMAT_VERSION,
        "version": __version__,
        "command": job.command,
        "status": status,
        "counts": {
            "inputs": progress.total,
            "processed": progress.done,
            "skipped": progress.skipped,
            "failed": len(progress.failures),
        },
        "settings": settings,
    }
    with writing.replacing(folder / DESCRIPTION, folder / state.FOLDER) as file:
        file.write(json.dumps(description, indent=2).encode() + b"\n")


def is_described(folder: Path) -> bool:
    """Whether the folder has a run.json of ours."""
    path = folder / DESCRIPTION
    return path.is_file() and path.read_bytes().startswith(b'{\n  "format_version"')
