"""`ecg-waves`, `fit-fmm` and `fit-afd`, which differ only in their settings."""

import io
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from mobiwave.batch import dispatch
from mobiwave.batch.plan import Plan, names_a_picture
from mobiwave.batch.request import Encoding
from mobiwave.cli import options, streams
from mobiwave.cli.messages import Messages, reporting
from mobiwave.cli.output import Destination
from mobiwave.errors import SettingsError
from mobiwave.io.inputs import Input, find_inputs, without_repeats
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings import configure
from mobiwave.settings.declared import FOLDER_TABLES, Command, Settings, declarations


def _command(name: Command) -> Callable[..., None]:
    def command(
        inputs: options.Inputs = None,
        list_file: options.ListFile = None,
        column: options.Column = None,
        config: options.Config = None,
        output: options.Output = None,
        out_dir: options.OutDir = None,
        resume: options.Resume = False,
        accumulate: options.Accumulate = False,
        quiet: options.Quiet = False,
        verbose: options.Verbose = False,
        **flags: Any,
    ) -> None:
        with reporting(quiet, verbose) as messages:
            settings = configure.for_command(configure.load(config, flags), name)
            if output and out_dir:
                raise SettingsError("give -o or --out-dir, not both")
            if resume and not out_dir:
                raise SettingsError("--resume needs --out-dir")
            if accumulate and not resume:
                raise SettingsError("--accumulate needs --resume and --out-dir")
            if flags["tables"] and not out_dir:
                raise SettingsError("--tables needs --out-dir; for one table, give --table")

            def find(stdin: BinaryIO) -> Iterator[Input]:
                return find_inputs(
                    inputs or [], list_file, column, stdin, settings.hints, may_be_empty=accumulate
                )

            arrivals: Iterator[Iterable[Input]]
            is_a_filter = inputs == ["-"] and not (list_file or output or out_dir)
            # The name of a picture depends on whether more than one record will come.
            if is_a_filter and not names_a_picture(settings.plot or ""):
                arrivals = _as_they_arrive(find)
            else:
                arrivals = iter([find(sys.stdin.buffer)])
            plan = Plan(next(arrivals), settings)
            if out_dir:
                job = _job(name, settings, settings.tables or FOLDER_TABLES[name])
                _into_folder(job, plan, out_dir, messages, resume, accumulate)
            else:
                read_paths = _paths_read(plan, list_file, settings)
                destination = Destination(output, settings.format, read_paths)
                job = _job(name, settings, (str(settings.table),))
                _into_table(job, plan, arrivals, destination, messages)
            messages.summarise()

    own_settings = [each.name for each in declarations().values() if name in each.commands]
    return options.with_settings(command, own_settings, name)


def _as_they_arrive(find: Callable[[BinaryIO], Iterator[Input]]) -> Iterator[Iterable[Input]]:
    """Yield the inputs on stdin in bursts, so that a slow producer gets its rows meanwhile."""
    seen: set[str] = set()
    for paths in streams.bursts_of_paths(cast(io.BufferedIOBase, sys.stdin.buffer)):
        yield without_repeats(find(io.BytesIO(paths)), seen)


def _job(name: Command, settings: Settings, tables: tuple[str, ...]) -> Job:
    poles = None
    if settings.poles is not None:
        from mobiwave.pipeline.stored_models import read_poles

        poles = read_poles(settings.poles, sys.stdin.buffer, distinct=name == "fit-fmm")
    return Job(command=name, settings=settings, tables=tables, poles=poles)


def _paths_read(plan: Plan, list_file: str | None, settings: Settings) -> Iterator[str]:
    if list_file:
        yield list_file
    if settings.poles:
        yield settings.poles
    for task in plan:
        yield task.source


def _into_folder(
    job: Job, plan: Plan, path: Path, messages: Messages, resume: bool, accumulate: bool
) -> None:
    from mobiwave.batch import folder, outputs

    plan.prepare_folders()
    messages.limit_repeats(path / outputs.WARNINGS)
    folder.run(job, plan, path, messages, resume=resume, accumulate=accumulate)


def _into_table(
    job: Job,
    plan: Plan,
    later: Iterable[Iterable[Input]],
    destination: Destination,
    messages: Messages,
) -> None:
    """Write the rows of the plan, and then those of each burst of `later` inputs."""
    (table,) = job.tables
    plan.prepare_folders()
    messages.limit_repeats(warnings_file=None)
    with dispatch.start_workers(job.settings, messages) as workers:
        messages.begin(len(plan))
        with destination.open(table, job.schema(table), messages) as sink:
            dispatcher = dispatch.Dispatcher(job, Encoding(destination.form), workers, messages)
            first: list[Iterable[Task]] = [plan]
            for tasks in itertools.chain(first, map(plan.add, later)):
                messages.total = len(plan)
                for task, result in dispatcher.results(tasks):
                    for _, data in result.rows:
                        sink.write(data)
                    messages.finish(task.name, result.error, result.warnings)
            workers.close()  # to free their memory, since finishing Parquet takes much


ecg_waves = _command("ecg-waves")
fit_fmm = _command("fit-fmm")
fit_afd = _command("fit-afd")
