"""Run a fitting command into one table or into a folder."""

import itertools
import sys
from pathlib import Path

from mobiwave.cli.messages import Messages
from mobiwave.cli.output import Destination
from mobiwave.jobs import batch
from mobiwave.jobs.job import Job
from mobiwave.jobs.plan import Plan
from mobiwave.jobs.settings import TABLES, Command, Settings


def into_folder(
    name: Command, settings: Settings, plan: Plan, folder: Path, resume: bool, messages: Messages
) -> None:
    from mobiwave.jobs import out_dir

    job = Job(name, settings, TABLES[name], settings.format or "csv", True, _poles(name, settings))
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
    job = Job(name, settings, (table,), destination.form, False, _poles(name, settings))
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
    from mobiwave.jobs.stored_models import read_poles

    return read_poles(settings.poles, sys.stdin.buffer, distinct=name == "fit-fmm")
