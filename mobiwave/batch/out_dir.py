"""A run into an output folder, which is either complete or says in run.json that it is not."""

import array
import contextlib
import csv
import hashlib
import io
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zstandard
from filelock import FileLock, Timeout

from mobiwave.batch import batch
from mobiwave.batch.job import BatchJob
from mobiwave.batch.plan import Plan
from mobiwave.batch.pool import Pool
from mobiwave.batch.progress import Progress
from mobiwave.batch.store import Store
from mobiwave.errors import FolderInUseError, SettingsError, warn
from mobiwave.io.stamps import Stamp, stamps
from mobiwave.io.tables import cells, schema, sinks
from mobiwave.pipeline.job import Task
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, Settings

STATE = ".mobiwave"


def run(job: BatchJob, plan: Plan, folder: Path, resume: bool, report: Progress) -> None:
    with (
        _locked(folder) as state,
        sinks.naming(folder),
        contextlib.closing(Store(state / "state.sqlite")) as store,
    ):
        _Run(job, plan, folder, store, report).execute(resume)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[Path]:
    """The system drops the lock when its holder dies, however that happens."""
    state = folder / STATE
    lock = FileLock(state / "lock", timeout=0)
    try:
        state.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise FolderInUseError(f"{folder}: another run is using this folder") from None
    except OSError as error:
        raise SettingsError(f"{folder}: {error.strerror}") from None
    try:
        for leftover in state.glob(".*.partial"):
            leftover.unlink()
        yield state
    finally:
        lock.release()


def _recipe(job: BatchJob) -> dict[str, Any]:
    """All that decides the tables' contents, apart from the records."""
    plain, declared = configure.as_plain(job.settings), configure.declared()
    recipe = {
        name: value for name, value in plain.items() if declared[name].group in AFFECT_RESULTS
    }
    poles = job.poles and [str(pole) for pole in job.poles]
    return {
        "command": job.command,
        **recipe,
        "poles": poles,
        "format": job.form,
        "shard": plain["shard"],
    }


class _Run:
    def __init__(
        self, job: BatchJob, plan: Plan, folder: Path, store: Store, report: Progress
    ) -> None:
        self._job, self._plan, self._store, self._report = job, plan, store, report
        self._folder, self._scratch = folder, folder / STATE
        self._paths = {table: folder / f"{table}.{job.form}" for table in job.tables}
        self._errors, self._description = folder / "errors.csv", folder / "run.json"

    def execute(self, resume: bool) -> None:
        self._check_recipe()
        numbers, known = array.array("q"), 0
        for task in self._plan:
            found = self._store.find(task.name)
            known += found is not None
            numbers.append(found[0] if resume and found and self._is_current(task, found[1]) else 0)
        self._report.begin(len(numbers), len(numbers) - numbers.count(0))
        if others := len(self._store) - known:
            warn(f"{others} earlier record(s) are not among the inputs, and so not in the tables")
        if 0 in numbers or self._store.fact("published") != self._published(numbers):
            with batch.workers(self._job) as pool:
                self._store.set_fact("recipe", _recipe(self._job))
                self._describe("incomplete")
                self._write_tables(numbers, pool)
            self._store.set_fact("published", self._published(numbers))
        self._describe("complete")

    def _check_recipe(self) -> None:
        new, old = _recipe(self._job), self._store.fact("recipe")
        if old is None and not self._is_described():
            for path in filter(
                Path.exists, [*self._paths.values(), self._errors, self._description]
            ):
                raise SettingsError(f"{path} is not from an earlier run, and would be overwritten")
        if old is None or not len(self._store):
            return
        old = configure.as_plain(Settings()) | old  # a newer setting had its default there
        changed = [name for name in new if new[name] != old[name]]
        changes = [f"{n} was {json.dumps(old[n])} and is now {json.dumps(new[n])}" for n in changed]
        if changes:
            what = changes[0] if changed[0] == "command" else "; ".join(changes)
            raise SettingsError(f"{self._folder} holds results with other settings: {what}")

    def _is_described(self) -> bool:
        """Whether run.json is ours. It stays when a user deletes the state."""
        path = self._description
        return path.is_file() and path.read_bytes().startswith(b'{\n  "format_version"')

    def _origin(self, task: Task, files: list[Stamp]) -> dict[str, Any]:
        sides = [path for path in (task.plot, task.annotations) if path and Path(path).exists()]
        return {"version": self._job.version, "path": task.source, "files": files, "sides": sides}

    def _is_current(self, task: Task, origin: dict[str, Any]) -> bool:
        """Whether this version made the stored rows from the files as they now are."""
        files = [tuple(stamp) for stamp in origin["files"]]
        if origin["version"] != self._job.version:
            return False
        for path in filter(None, (task.plot, task.annotations)):
            if path not in origin["sides"] or not Path(path).exists():
                return False
        # A data set that moved as a whole keeps its names, sizes and times.
        was, now = (os.path.dirname(path) for path in (origin["path"], task.source))  # noqa: PTH120
        try:
            current = stamps(now + path.removeprefix(was) for path, _, _ in files)
        except OSError:
            return False
        return [stamp[1:] for stamp in current] == [stamp[1:] for stamp in files]

    def _published(self, numbers: "array.array[int]") -> list[Any]:
        """What tells whether the tables on disk hold just these records."""
        paths = [path for path in (*self._paths.values(), self._errors) if path.exists()]
        files = [list(stamp[1:]) for stamp in stamps(map(str, paths))]
        return [hashlib.sha256(numbers.tobytes()).hexdigest(), files]

    def _write_tables(self, numbers: "array.array[int]", pool: Pool) -> None:
        job, store, report = self._job, self._store, self._report
        stale = (task for task, number in zip(self._plan, numbers[:], strict=True) if not number)
        with contextlib.ExitStack() as stack:
            files = {}
            for name, path in (self._paths | {"errors": self._errors}).items():
                files[name] = sinks.Replacement(path, self._scratch)
                stack.callback(files[name].discard)
            tables = {t: sinks.Sink(files[t].file, job.form, t, job.schema(t)) for t in job.tables}
            outcomes = batch.outcomes(job, stale, pool, report.advance)
            for index, task in enumerate(self._plan):
                chunks = store.chunks(numbers[index])
                if not numbers[index]:
                    outcome = next(outcomes)
                    if outcome.error is None:
                        origin = self._origin(task, outcome.files)
                        numbers[index] = store.put(task.name, origin, outcome.chunks())
                    chunks = iter(() if outcome.error else outcome.chunks())
                    report.finish(task.name, outcome.error, outcome.warnings)
                for table, data in chunks:
                    tables[table].write(zstandard.decompress(data))
            for sink in tables.values():
                sink.close()
            files["errors"].file.write(_error_table(report.failures))
            for step in (sinks.Replacement.finish, sinks.Replacement.commit):
                for file in files.values():
                    step(file)

    def _describe(self, status: str) -> None:
        job, report = self._job, self._report
        counts = {
            "inputs": report.total,
            "processed": report.done,
            "skipped": report.skipped,
            "failed": len(report.failures),
        }
        description = {
            "format_version": schema.FORMAT_VERSION,
            "version": job.version,
            "command": job.command,
            "status": status,
            "counts": counts,
            "settings": configure.as_plain(job.settings),
        }
        with sinks.replacing(self._description, self._scratch) as file:
            file.write(json.dumps(description, indent=2).encode() + b"\n")


def _error_table(failures: list[tuple[str, str]]) -> bytes:
    text = io.StringIO()
    rows = ([cells.guard(cell) for cell in row] for row in failures)
    csv.writer(text, lineterminator="\n").writerows([list(schema.ERRORS), *rows])
    return text.getvalue().encode(errors="backslashreplace")
