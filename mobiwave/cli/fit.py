"""`ecg-waves`, `fit-fmm` and `fit-afd`, which differ only in their settings."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mobiwave.batch import dispatch
from mobiwave.batch.plan import Plan
from mobiwave.batch.request import Encoding
from mobiwave.cli import options
from mobiwave.cli.messages import Messages, reporting
from mobiwave.cli.output import Destination
from mobiwave.errors import SettingsError
from mobiwave.io.inputs import find_inputs
from mobiwave.pipeline.job import Job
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
            if flags["tables"] and not out_dir:
                raise SettingsError("--tables needs --out-dir; for one table, give --table")
            plan = Plan(find_inputs(inputs or [], list_file, column, sys.stdin.buffer), settings)
            if out_dir:
                job = _job(name, settings, settings.tables or FOLDER_TABLES[name])
                _into_folder(job, plan, out_dir, resume, messages)
            else:
                read_paths = _paths_read(plan, list_file, settings)
                destination = Destination(output, settings.format, read_paths)
                job = _job(name, settings, (str(settings.table),))
                _into_table(job, plan, destination, messages)
            messages.summarise()

    own_settings = [each.name for each in declarations().values() if name in each.commands]
    return options.with_settings(command, own_settings, name)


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


def _into_folder(job: Job, plan: Plan, path: Path, resume: bool, messages: Messages) -> None:
    from mobiwave.batch import folder, outputs

    plan.prepare_folders()
    messages.limit_repeats(path / outputs.WARNINGS)
    folder.run(job, plan, path, resume, messages)


def _into_table(job: Job, plan: Plan, destination: Destination, messages: Messages) -> None:
    (table,) = job.tables
    plan.prepare_folders()
    messages.limit_repeats(warnings_file=None)
    with dispatch.start_workers(job.settings, messages) as workers:
        messages.begin(len(plan))
        with destination.open(table, job.schema(table), messages) as sink:
            dispatcher = dispatch.Dispatcher(job, Encoding(destination.form), workers, messages)
            for task, result in dispatcher.results(plan):
                for _, data in result.rows:
                    sink.write(data)
                messages.finish(task.name, result.error, result.warnings)


ecg_waves = _command("ecg-waves")
fit_fmm = _command("fit-fmm")
fit_afd = _command("fit-afd")
