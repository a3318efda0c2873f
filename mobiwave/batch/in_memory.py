"""`run`: a fitting command on many records, with its tables as data frames."""

from __future__ import annotations  # so that help() shows the types as they are written

import contextlib
import io
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import Any, Literal

import polars as pl

from mobiwave.batch import dispatch
from mobiwave.batch.compute import CallingProcess
from mobiwave.batch.plan import Plan
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import Encoding, RecordResult, Workers
from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io.inputs import Input, find_inputs
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import from_tuples, to_pandas
from mobiwave.io.tables.parquet import Batches
from mobiwave.pipeline import given
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.stored_models import read_poles
from mobiwave.settings import configure
from mobiwave.settings.declared import TABLES, Command, Settings

NAMES_PER_WARNING = 5


def run(
    command: Literal["ecg-waves", "fit-fmm", "fit-afd"],
    inputs: Any,
    *,
    config: str | os.PathLike[str] | None = None,
    leads: str | Sequence[str] | None = None,
    jobs: int | None = None,
    errors: Literal["raise", "collect"] = "raise",
    frames: Literal["polars", "pandas"] = "polars",
    **settings: Any,
) -> dict[str, Any]:
    """Run a fitting command on many records, and return its tables as data frames.

    Parameters
    ----------
    command : {"ecg-waves", "fit-fmm", "fit-afd"}
        The command, as on the command line.
    inputs : path, record, array, or a list of them
        Anything that `read` takes, a folder, an array (channels, samples), or MNE's `Epochs` or
        `Evoked`. Records in memory that share a name get their position added, as in "record_3".
        A 3-D array, or a 2-D one with `rows=True`, has a record for each index of its first axis.
    config : str or path, optional
        A YAML file or a preset, which the other arguments override.
    leads : str, sequence of str, or 12, optional
        The names of channels without labels, as in `ecg_waves`.
    jobs : int, optional
        Share the records among this many worker processes. A record that crashes its worker or
        passes `timeout` then fails alone. It works in a notebook, and a script needs no
        `__main__` guard. By default everything runs in the calling process, with no time limit.
    errors : {"raise", "collect"}, default "raise"
        Stop at the first record that fails, or go on and list the failures in the table `errors`.
    frames : {"polars", "pandas"}, default "polars"
        The kind of data frame. In pandas an empty cell is NaN.
    **settings
        The command's settings, named as in a YAML file, such as `window=1`. Since every table is
        held in memory, a large study should choose: `tables=["summary", "features"]`.

    Returns
    -------
    dict of str to data frame
        Each table by name, with the records in the order of the inputs. With `errors="collect"`
        there is also `errors`, with the columns `record` and `error`.

    Raises
    ------
    InputError
        If a record cannot be read or analysed, and `errors` is "raise". The message names it.
    SettingsError
        If an argument is not valid, or two conflict.

    Warns
    -----
    MobiwaveWarning
        If a result stands but needs care. Each warning comes once, and names its first records.

    Examples
    --------
    >>> import mobiwave
    >>> records = ["sample_records/synthetic_ecg", "absent.edf"]
    >>> tables = mobiwave.run("ecg-waves", records, errors="collect", frames="pandas")
    >>> tables["summary"][["record", "n_beats"]]
                             record  n_beats
    0  sample_records/synthetic_ecg       11
    >>> list(tables["errors"]["record"])
    ['absent.edf']
    """
    if errors not in ("raise", "collect"):
        raise SettingsError(f"errors is 'raise' or 'collect', not {errors!r}")
    if frames not in ("polars", "pandas"):
        raise SettingsError(f"frames is 'polars' or 'pandas', not {frames!r}")
    sources = _listed(inputs)
    if not sources:
        raise SettingsError("the list of inputs is empty")
    job = _job(command, config, settings | {"jobs": jobs, "leads": leads})
    workers: contextlib.AbstractContextManager[Workers]
    if jobs is None:
        workers = contextlib.closing(CallingProcess())
    else:
        workers = dispatch.start_workers(job.settings, Progress())

    study = _Study(job, collects_errors=errors == "collect")
    with workers as started:
        dispatcher = dispatch.Dispatcher(job, Encoding("parquet"), started, Progress())
        for task, result in dispatcher.results(study.prepared(sources)):
            study.add(task.name, result)
    for text in study.warnings():
        warn(text)
    tables = study.tables()
    if frames == "pandas":
        return {name: to_pandas(table) for name, table in tables.items()}
    return tables


class _Study:
    """Gathers the records' rows, errors and warnings."""

    def __init__(self, job: Job, collects_errors: bool) -> None:
        self._job = job
        self._collects_errors = collects_errors
        self._parts: dict[str, list[pl.DataFrame]] = {table: [] for table in job.tables}
        self._batches = {
            table: Batches(job.schema(table), self._parts[table].append) for table in job.tables
        }
        self._errors: dict[str, str | None] = {}
        """Of every record, in the order of the inputs."""
        self._warned: dict[str, list[str]] = defaultdict(list)
        """The names of the records that gave each warning."""

    def prepared(self, sources: list[Any]) -> Iterator[Task]:
        """Yield the tasks, with arrays turned into records. An unsuitable array fails here."""
        job = self._job
        for task in _tasks(sources, job.settings):
            self._errors[task.name] = None
            try:
                source = given.as_source(task.source, job.command, job.settings.hints)
            except InputError as error:
                self.add(task.name, RecordResult(error=str(error)))
            else:
                yield task._replace(source=source)

    def add(self, name: str, result: RecordResult) -> None:
        if result.is_settings_error:
            raise SettingsError(result.error)
        if result.error is not None and not self._collects_errors:
            raise InputError(f"{name}: {result.error}") from None
        self._errors[name] = result.error
        for text in result.warnings:
            self._warned[text].append(name)
        for table, data in result.rows:
            self._batches[table].add(data)

    def warnings(self) -> Iterable[str]:
        """Word each warning once. Its records come last, since filters match a text's start."""
        if len(self._errors) == 1:
            return self._warned
        return (f"{text} ({_first_of(names)})" for text, names in self._warned.items())

    def tables(self) -> dict[str, pl.DataFrame]:
        tables = {
            table: pl.concat([*parts, self._batches[table].take()])
            for table, parts in self._parts.items()
        }
        if self._collects_errors:
            failures = [row for row in self._errors.items() if row[1] is not None]
            tables["errors"] = from_tuples(schema.ERRORS, failures).frame()
        return tables


def _first_of(names: list[str]) -> str:
    n_more = len(names) - NAMES_PER_WARNING
    return ", ".join(names[:NAMES_PER_WARNING]) + (f" and {n_more:,} more" if n_more > 0 else "")


def _listed(inputs: Any) -> list[Any]:
    if isinstance(inputs, list | tuple):
        return [inputs] if given.is_array(inputs) else list(inputs)
    # MNE's Epochs are an iterator too, but unlike `Path.glob` they have a length.
    if isinstance(inputs, Iterator) and not isinstance(inputs, Sized):
        return list(inputs)
    return [inputs]


def _job(
    command: Command, config: str | os.PathLike[str] | None, given_settings: dict[str, Any]
) -> Job:
    if command not in TABLES:
        raise SettingsError(f"the command must be one of {', '.join(TABLES)}, not {command!r}")
    flags = {}
    for key, value in given_settings.items():
        setting = configure.setting_named(key, where=command)
        if command not in setting.commands:
            raise SettingsError(
                f"{setting.name} is for {', '.join(setting.commands)}, not {command}"
            )
        flags[setting.name] = value
    loaded = configure.load(None if config is None else os.fspath(config), flags)
    settings = configure.for_command(loaded, command)
    poles = None
    if settings.poles is not None:
        poles = read_poles(settings.poles, io.BytesIO(), distinct=command == "fit-fmm")
    tables = settings.tables or TABLES[command]
    return Job(command=command, settings=settings, tables=tables, poles=poles)


def _tasks(sources: list[Any], settings: Settings) -> Iterator[Task]:
    """Plan records in memory under names of their own, as if they were files."""
    inputs: list[Input] = []
    in_memory: dict[str, Any] = {}
    names = [given.name_of(source) for source in sources]
    counts = Counter(names)
    for position, (source, name) in enumerate(zip(sources, names, strict=True)):
        if given.is_path(source):
            inputs += find_inputs([os.fsdecode(source)], None, None, io.BytesIO(), settings.hints)
            continue
        own_name = name if counts[name] == 1 else f"{name}_{position}"
        records = given.records_in(own_name, source, settings.hints)
        in_memory |= records
        inputs += (Input(each, "") for each in records)
    plan = Plan(dict.fromkeys(inputs), settings)
    plan.prepare_folders()
    for task in plan:
        yield task._replace(source=in_memory.get(task.name, task.source))
