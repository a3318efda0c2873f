"""A run into an output folder, which is either complete or says in run.json that it is not."""

import array
import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mobiwave.batch import dispatch, outputs, state
from mobiwave.batch.accumulate import FAILED_SINCE, EarlierRecords
from mobiwave.batch.plan import Plan
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import Encoding, RecordResult, Workers
from mobiwave.batch.state import DamagedStateError, Recipe, SavedRecord, State
from mobiwave.errors import InputError, SettingsError
from mobiwave.io import writing
from mobiwave.io.file_types import split_key
from mobiwave.io.stamps import stamp, stamp_or_absent
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, TABLES, Settings, declarations
from mobiwave.version import __version__

NOT_SAVED = 0
"""In place of a record's number in the state, which counts from 1."""


def run(
    job: Job, plan: Plan, folder: Path, progress: Progress, *, resume: bool, accumulate: bool
) -> None:
    """Bring the folder's tables up to date with the plan."""
    path = folder / state.FOLDER / state.FILE

    def attempt() -> None:
        _migrate(path, job, folder)
        with contextlib.closing(State(path)) as saved:
            saved.prepare()
            folder_run = _FolderRun(job, plan, folder, saved, progress)
            folder_run.survey(resume, accumulate)
            folder_run.complete()

    with outputs.locked(folder), writing.naming(folder):
        try:
            attempt()
        except DamagedStateError:
            progress.warn(f"{path} is damaged; what it has lost is computed again")
            state.salvage(path)
            attempt()


def _migrate(path: Path, job: Job, folder: Path) -> None:
    with contextlib.closing(State(path)) as saved:
        version = saved.version()
    if version == 1:
        state.migrate_from_version_1(
            path, lambda old: _check_same_recipe(old, _recipe(job), folder)
        )


class _FolderRun:
    def __init__(
        self, job: Job, plan: Plan, folder: Path, saved: State, progress: Progress
    ) -> None:
        self._job = job
        self._plan = plan
        self._folder = folder
        self._state = saved
        self._progress = progress
        self._numbers = array.array("q")
        """For each task, the number under which the state holds its current rows."""
        self._n_not_planned = 0
        self._earlier: EarlierRecords | None = None
        """Only if the run accumulates."""
        self._kept = array.array("q")
        """The numbers of the records that are in the tables though not among the tasks."""
        self._is_up_to_date = False

    def survey(self, resume: bool, accumulate: bool) -> None:
        """Find out what is to be done, and check all of the state that it will need."""
        self._check_recipe()
        self._check_outputs()
        if accumulate:
            self._earlier = EarlierRecords(self._job, self._folder, self._state, self._progress)
            self._plan.keep_clear_of(self._earlier.side_files)
        planned = set()
        for task in self._plan:
            number = self._state.number_of(task.name)
            if number is not None:
                planned.add(number)
            if resume and number is not None and self._is_current(task, number):
                self._numbers.append(number)
            else:
                self._numbers.append(NOT_SAVED)
        if self._earlier:
            self._kept.extend(number for number in self._earlier.numbers if number not in planned)
            self._progress.kept = len(self._kept)
        else:
            self._n_not_planned = self._state.count() - len(planned)
        published = self._state.fact("published")
        self._is_up_to_date = NOT_SAVED not in self._numbers and published == self._fingerprint()
        if not self._is_up_to_date:
            self._state.check_structure()
            for number in self._kept + self._numbers:
                if number != NOT_SAVED:
                    self._state.check_rows(number)

    def complete(self) -> None:
        """Compute what is missing, and write the tables if they would change."""
        progress = self._progress
        if not self._plan and self._would_empty_tables():
            raise InputError(f"{self._folder}: there are no inputs, so the earlier tables stay")
        progress.begin(len(self._plan), len(self._plan) - self._numbers.count(NOT_SAVED))
        status = "complete"
        if not self._is_up_to_date:
            with dispatch.start_workers(self._job.settings, progress) as workers:
                self._state.set_fact("recipe", _recipe(self._job))
                self._state.set_fact("outputs", outputs.names(self._job))
                outputs.describe(self._job, self._folder, progress, "incomplete")
                status = self._write_tables(workers)
        if self._n_not_planned and status == "complete":
            progress.warn(
                f"{self._n_not_planned} earlier record(s) are not among the inputs, "
                "and so not in the tables; --accumulate would keep them"
            )
        outputs.describe(self._job, self._folder, progress, status)

    def _check_recipe(self) -> None:
        old = self._state.fact("recipe")
        if not self._state.count():
            return
        if old is None:
            raise DamagedStateError(self._folder / state.FOLDER / state.FILE)
        _check_same_recipe(old, _recipe(self._job), self._folder)

    def _check_outputs(self) -> None:
        """Refuse to overwrite a user's file, and add the tables of earlier runs to the job."""
        job = self._job
        every_table = TABLES[job.command]
        ours = self._state.fact("outputs")
        if ours is None:  # a new folder, or one whose state a user has deleted
            every_output = outputs.names(dataclasses.replace(job, tables=every_table))
            ours = every_output if outputs.is_described(self._folder) else []
        for name in outputs.names(job):
            path = self._folder / name
            if name not in ours and path.exists():
                raise SettingsError(f"{path} is not from an earlier run, and would be overwritten")

        tables = []
        for table in every_table:
            path = self._folder / outputs.table_file(job, table)
            if table in job.tables:
                tables.append(table)
            elif path.name in ours and path.exists():
                tables.append(table)
                self._progress.warn(
                    f"{path} is not among --tables, but is kept up to date until you delete it"
                )
        self._job = dataclasses.replace(job, tables=tuple(tables))

    def _is_current(self, task: Task, number: int) -> bool:
        """Tell whether this version computed all wanted outputs from the record's present files."""
        record = self._state.record(number)
        if record.version != __version__ or not set(record.tables) >= set(self._job.tables):
            return False
        if FAILED_SINCE in record.warnings:
            return False
        for path in task.side_files:
            if path not in record.side_files or not Path(path).exists():
                return False
        # A data set that moved as a whole keeps its names, sizes and times.
        key = task.source.removeprefix(split_key(task.source)[0])  # an id may hold a slash
        old_folder = os.path.dirname(record.path.removesuffix(key))  # noqa: PTH120
        new_folder = os.path.dirname(task.source.removesuffix(key))  # noqa: PTH120
        files = []
        for old_path, size, changed_ns in record.files:
            path = old_path
            if old_path.startswith(old_folder):
                path = new_folder + old_path.removeprefix(old_folder)
            files.append(stamp_or_absent(path))
            if files[-1] != (path, size, changed_ns):
                return False
        if record.path != task.source:
            self._state.amend(number, dataclasses.replace(record, path=task.source, files=files))
        return True

    def _fingerprint(self) -> dict[str, Any]:
        """Summarise the records and the files, to tell later whether the files are up to date."""
        files = {}
        for name in outputs.names(self._job):
            if name != outputs.DESCRIPTION and (self._folder / name).exists():
                _, size, changed_ns = stamp(str(self._folder / name))
                files[name] = [size, changed_ns]
        numbers = self._kept + self._numbers
        return {
            "version": __version__,
            "n_records": len(numbers) - numbers.count(NOT_SAVED),
            "records": hashlib.sha256(numbers.tobytes()).hexdigest(),
            "tables": list(self._job.tables),
            "files": files,
        }

    def _would_empty_tables(self) -> bool:
        """Tell whether the tables have rows that a run without any result would remove."""
        published = self._state.fact("published")
        if self._earlier or (published and published["n_records"] == 0):
            return False
        names = (outputs.table_file(self._job, table) for table in self._job.tables)
        return any((self._folder / name).exists() for name in names)

    def _write_tables(self, workers: Workers) -> str:
        """Take each record's rows from the state or from the workers. Return the run's status."""
        job = self._job
        progress = self._progress
        planned = zip(self._plan, self._numbers[:], strict=True)
        to_do = (task for task, number in planned if number == NOT_SAVED)
        encoding = Encoding(job.settings.format or "csv", compressed=True)
        with contextlib.ExitStack() as cleanup:
            tables = outputs.NewTables(job, self._folder, cleanup)
            results = self._saved(
                dispatch.Dispatcher(job, encoding, workers, progress).groups(to_do)
            )
            for number in self._kept:
                self._add_stored(number, tables)
            for index, number in enumerate(self._numbers):
                if number != NOT_SAVED:
                    self._add_stored(number, tables)
                    continue
                self._numbers[index], task, result = next(results)
                if result.error is None:
                    tables.add_rows(result.rows)
                else:
                    tables.add_error(task.name, result.error)
                tables.add_warnings(task.name, result.warnings)
                progress.finish(task.name, result.error, result.warnings)
                has_failed = result.error is not None
                if has_failed and self._earlier and (old := self._earlier.fall_back(task.name)):
                    self._add_stored(old, tables)
            workers.close()  # to free their memory, since finishing Parquet takes much

            if len(progress.failures) == len(self._plan) and self._would_empty_tables():
                tables.publish_errors_only()
                progress.warn(f"every input failed, so the tables in {self._folder} stay")
                return "incomplete"
            if self._earlier and not self._are_as_published():
                self._earlier.check_nothing_is_lost()
            tables.publish()
        if self._earlier:
            self._earlier.summarise()
        self._state.set_fact("published", self._fingerprint())
        return "complete"

    def _are_as_published(self) -> bool:
        """Tell whether the folder's files are those that were last written from this state."""
        published = self._state.fact("published")
        return published is not None and published["files"] == self._fingerprint()["files"]

    def _add_stored(self, number: int, tables: outputs.NewTables) -> None:
        record = self._state.record(number)
        tables.add_rows(self._state.rows(number), are_older=record.version != __version__)
        tables.add_warnings(record.name, record.warnings)
        if self._earlier:
            tables.add_warnings(record.name, self._earlier.caveats(record))

    def _saved(
        self, groups: Iterable[list[dispatch.Finished]]
    ) -> Iterator[tuple[int, Task, RecordResult]]:
        """Save each group in one transaction, and then yield its results with their numbers."""
        for group in groups:
            with self._state.transaction():
                saved = [(self._save(task, result), task, result) for task, result in group]
            yield from saved

    def _save(self, task: Task, result: RecordResult) -> int:
        if result.error is not None:
            return NOT_SAVED
        if self._earlier:
            self._earlier.compare(task, result)
        record = SavedRecord(
            name=task.name,
            version=__version__,
            path=task.source,
            files=result.files,
            side_files=[path for path in task.side_files if Path(path).exists()],
            tables=list(self._job.tables),
            warnings=result.warnings,
        )
        return self._state.put(record, result.rows)


def _recipe(job: Job) -> Recipe:
    """Collect all that decides the contents of the tables, apart from the records."""
    values = configure.as_plain(job.settings)
    recipe: Recipe = {"command": job.command}
    for name, setting in declarations().items():
        if setting.group in AFFECT_RESULTS:
            recipe[name] = values[name]
    # The poles count, and not the name of their file.
    recipe["poles"] = [str(pole) for pole in job.poles] if job.poles else None
    recipe["format"] = job.settings.format or "csv"
    recipe["shard"] = values["shard"]
    return recipe


def _check_same_recipe(old: Recipe, new: Recipe, folder: Path) -> None:
    """Refuse to mix results of two recipes, and name the differences."""
    # A setting that is newer than the folder had its default there.
    defaults = configure.as_plain(configure.for_command(Settings(), new["command"]))
    old = defaults | old
    changed = [name for name in new if new[name] != old[name]]
    changed = [name for name in changed if name not in old.get(state.UNDECIDED, ())]
    if "command" in changed:
        changed = ["command"]  # the rest follows from that
    if changed:
        changes = "; ".join(
            f"{name} was {json.dumps(old[name])} and is now {json.dumps(new[name])}"
            for name in changed
        )
        raise SettingsError(f"{folder} holds results with other settings: {changes}")
