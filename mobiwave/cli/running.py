"""Run a fitting command into one table or into a folder."""

import itertools
import sys
from pathlib import Path

from mobiwave.batch import batch
from mobiwave.batch.job import BatchJob
from mobiwave.batch.plan import Plan
from mobiwave.cli.messages import Messages
from mobiwave.cli.output import Destination
from mobiwave.settings.declared import TABLES, Command, Settings


def into_folder(
    name: Command, settings: Settings, plan: Plan, folder: Path, resume: bool, messages: Messages
) -> None:
    from mobiwave.batch import out_dir

    job = BatchJob(
        command=name,
        settings=settings,
        tables=TABLES[name],
        form=settings.format or "csv",
        compress=True,
        poles=_poles(name, settings),
    )
    plan.prepare_folders()
    out_dir.run(job, plan, folder, resume, messages)


def into_table(
    name: Command,
    settings: Settings,
    plan: Plan,
    path: Path | None,
    list_file: str | None,
    messages: Messages,
) -> None:
    sources = itertools.chain(
        filter(None, [list_file, settings.poles]), (task.source for task in plan)
    )
    destination, table = Destination(path, settings.format, sources), str(settings.table)
    job = BatchJob(
        command=name,
        settings=settings,
        tables=(table,),
        form=destination.form,
        poles=_poles(name, settings),
    )
    plan.prepare_folders()
    messages.begin(len(plan))
    with destination.open(table, job.schema(table), messages) as sink, batch.workers(job) as pool:
        for task, outcome in zip(
            plan, batch.outcomes(job, plan, pool, messages.advance), strict=True
        ):
            for _, data in () if outcome.error else outcome.chunks():
                sink.write(data)
            messages.finish(task.name, outcome.error, outcome.warnings)


def _poles(name: Command, settings: Settings) -> tuple[complex, ...] | None:
    if settings.poles is None:
        return None
    from mobiwave.pipeline.stored_models import read_poles

    return read_poles(settings.poles, sys.stdin.buffer, distinct=name == "fit-fmm")
