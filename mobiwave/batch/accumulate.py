"""`--accumulate`: an output folder's tables keep the records that are no longer among the inputs.

Those records cannot be computed again. So their rows are never dropped, and wherever they differ
from what a run would give today, warnings.csv says so.
"""

import contextlib
import dataclasses
from collections import Counter
from pathlib import Path

from mobiwave.batch import outputs
from mobiwave.batch.progress import Progress, add_once
from mobiwave.batch.request import RecordResult
from mobiwave.batch.state import SavedRecord, State
from mobiwave.errors import InputError
from mobiwave.io.stamps import ABSENT, Stamp
from mobiwave.pipeline.job import Job, Task
from mobiwave.version import __version__

FAILED_SINCE = "it has failed since, so its rows are those of an earlier run"
MAYBE_TWICE = (
    "its files have the names, sizes and times of an earlier record's, "
    "so it may be in the tables twice"
)


class EarlierRecords:
    """The records whose rows earlier runs left in a folder's state."""

    def __init__(self, job: Job, folder: Path, saved: State, progress: Progress) -> None:
        self._job = job
        self._folder = folder
        self._state = saved
        self._progress = progress
        self.numbers: list[int] = []
        """Their numbers in the state, oldest first."""
        self.side_files: dict[str, str] = {}
        """The record that each plot and annotation file belongs to."""
        self._signatures: set[int] = set()
        for number, record in saved.records():
            self.side_files |= dict.fromkeys(record.side_files, record.name)
            if record.tables:  # those of version 0.1 have no rows
                self.numbers.append(number)
                self._signatures.add(_signature(record.name, record.files))
        self._changed: list[str] = []
        self._caveats: Counter[str] = Counter()

    def compare(self, task: Task, result: RecordResult) -> None:
        """Before a result is saved, notice if it replaces other rows or repeats them."""
        is_known = _signature(task.name, result.files) in self._signatures
        has_rows = self._number_of(task.name) is not None
        if is_known and not has_rows:
            result.warnings.append(MAYBE_TWICE)
        elif has_rows and not is_known:
            self._changed.append(task.name)

    def fall_back(self, name: str) -> int | None:
        """Return the number of a failed record's earlier rows, if it has any, and mark them."""
        number = self._number_of(name)
        if number is not None:
            record = self._state.record(number)
            warnings = list(record.warnings)
            add_once(warnings, FAILED_SINCE)
            self._state.amend(number, dataclasses.replace(record, warnings=warnings))
            self._progress.warn(f"{name}: {FAILED_SINCE}")
        return number

    def _number_of(self, name: str) -> int | None:
        number = self._state.number_of(name)
        return number if number is not None and self._state.record(number).tables else None

    def caveats(self, record: SavedRecord) -> list[str]:
        """Say how a record's stored rows differ from those that this run would compute."""
        texts = []
        if record.version != __version__:
            texts.append(
                f"computed by mobiwave {record.version}, so values may differ from this "
                "version's, and newer columns are empty"
            )
        if lacking := [table for table in self._job.tables if table not in record.tables]:
            texts.append(f"no rows in {', '.join(lacking)}, which an earlier run did not write")
        self._caveats.update(texts)
        return texts

    def check_nothing_is_lost(self) -> None:
        """Refuse to replace a table that has records which the state has not."""
        from mobiwave.io.tables.scanning import scanning  # it loads Polars

        for table in self._job.tables:
            file = self._folder / outputs.table_file(self._job, table)
            lost: set[str] = set()
            with (
                contextlib.suppress(InputError),  # what is absent or spoilt has nothing to lose
                scanning(file, {"record": str}, required=["record"]) as rows,
            ):
                lost.update(rows.unique().collect(engine="streaming")["record"])
            lost -= {each.name for _, each in self._state.records() if table in each.tables}
            if lost:
                raise InputError(
                    f"{file} holds {len(lost):,} record(s), such as {min(lost)}, whose rows are "
                    "not in the folder's state, so the tables stay as they are; give those "
                    "records as inputs again, or move the tables out of the folder"
                )

    def summarise(self) -> None:
        """Warn of replaced rows, and of caveats unless an earlier run has done so."""
        if self._changed:
            self._progress.warn(
                f"{len(self._changed):,} record(s) have changed, such as {self._changed[0]}, "
                "and their new rows replace the earlier ones"
            )
        told = self._state.fact("caveats") or []
        for text, count in self._caveats.items():
            if text not in told:
                see = self._folder / outputs.WARNINGS
                self._progress.warn(f"{count:,} earlier record(s): {text}; see {see}")
        self._state.set_fact("caveats", list(self._caveats))


def _signature(name: str, files: list[Stamp]) -> int:
    """Hash what a record keeps when it is moved to another folder."""
    present = ((size, changed_ns) for _, size, changed_ns in files if size != ABSENT)
    return hash((Path(name).name, *present))
