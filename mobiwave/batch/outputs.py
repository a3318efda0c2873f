"""The files of an output folder: its lock, its tables and run.json."""

import contextlib
import csv
import datetime
import errno
import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import zstandard
from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from mobiwave.batch import state
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import EncodedRows
from mobiwave.errors import FolderInUseError, SettingsError
from mobiwave.io import writing
from mobiwave.io.tables import cells, schema, sinks
from mobiwave.pipeline.job import Job
from mobiwave.settings import configure
from mobiwave.version import __version__

ERRORS = "errors.csv"
WARNINGS = "warnings.csv"
DESCRIPTION = "run.json"
SPARE_DESCRIPTION = "incomplete.json"
"""A run.json that says `incomplete`. It is kept ready, since renaming works on a full disk."""
LEASE_S = 15.0
"""Where a file system has no locks, a run holds a lease, which expires if not renewed this long."""
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, lock it, and delete the partial files of a killed run.

    If the disk fails the run, however early, run.json is left saying `incomplete`.
    """
    hidden = folder / state.FOLDER
    try:
        hidden.mkdir(parents=True, exist_ok=True)
        lock = _acquire(hidden)
    except Timeout:
        raise FolderInUseError(f"{folder}: another run is using this folder") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # no fault of the settings
            _mark_incomplete(folder)
            raise OSError(error.errno, error.strerror, str(folder)) from None
        raise SettingsError(f"{folder}: {error.strerror}") from None
    try:
        for leftover in hidden.glob(".*.partial*"):
            leftover.unlink()
        yield
    except OSError:
        _mark_incomplete(folder)
        raise
    finally:
        lock.release()


def _mark_incomplete(folder: Path) -> None:
    with contextlib.suppress(OSError):  # without a spare, run.json says so already
        (folder / state.FOLDER / SPARE_DESCRIPTION).replace(folder / DESCRIPTION)


def _acquire(hidden: Path) -> BaseFileLock:
    """Take the operating system's lock, or else filelock's lease.

    The lock is released at once when its holder dies, where a lease must first expire. So the
    lease is only for file systems that refuse locks.
    """
    lock: BaseFileLock = FileLock(hidden / "lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        lock = SoftFileLease(hidden / "lease", lease_duration=LEASE_S)
        lock.acquire(timeout=1.2 * LEASE_S)
    return lock


def table_file(job: Job, table: str) -> str:
    return f"{table}.{job.settings.format or 'csv'}"


def names(job: Job) -> list[str]:
    """List the names of the files that the job writes."""
    return [*(table_file(job, table) for table in job.tables), WARNINGS, ERRORS, DESCRIPTION]


class NewTables:
    """A run's tables, errors and warnings. They replace the earlier ones when published."""

    def __init__(self, job: Job, folder: Path, cleanup: contextlib.ExitStack) -> None:
        """Open the files. `cleanup` deletes those that are not published."""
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

    def add_rows(self, rows: Iterable[EncodedRows], are_older: bool = False) -> None:
        """Add a record's compressed rows, skipping the tables that are not wanted."""
        for table, data in rows:
            if sink := self._sinks.get(table):
                plain = zstandard.decompress(data)
                sink.write(sink.widened(plain) if are_older else plain)

    def add_warnings(self, record: str, warnings: list[str]) -> None:
        for text in warnings:
            self._files[WARNINGS].file.write(_csv_line([record, text]))

    def add_error(self, record: str, error: str) -> None:
        self._files[ERRORS].file.write(_csv_line([record, error]))

    def publish(self) -> None:
        """Replace the earlier files, once all the new ones are on the disk."""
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
    hidden = folder / state.FOLDER
    if status == "complete":
        _write_description(hidden / SPARE_DESCRIPTION, hidden, job, Progress(), "incomplete")
    _write_description(folder / DESCRIPTION, hidden, job, progress, status)
    if status != "complete":
        (hidden / SPARE_DESCRIPTION).unlink(missing_ok=True)


def _write_description(
    path: Path, scratch: Path, job: Job, progress: Progress, status: str
) -> None:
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
            **({} if progress.kept is None else {"kept": progress.kept}),
        },
        "settings": settings,
        "date": datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
    }
    with writing.replacing(path, scratch) as file:
        file.write(json.dumps(description, indent=2).encode() + b"\n")


def is_described(folder: Path) -> bool:
    """Tell whether the folder has a run.json that mobiwave wrote."""
    path = folder / DESCRIPTION
    return path.is_file() and path.read_bytes().startswith(b'{\n  "format_version"')
