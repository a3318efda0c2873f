"""`run`: a fitting command on many records, with its tables as data frames."""

import io
import os
from collections.abc import Iterator, Sized
from typing import Any

import polars as pl

from mobiwave.batch.plan import Plan
from mobiwave.errors import InputError, SettingsError
from mobiwave.io.inputs import Input, find_inputs
from mobiwave.pipeline import given, trip
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.stored_models import read_poles
from mobiwave.settings import configure
from mobiwave.settings.declared import TABLES, Command, Settings


def run(
    command: Command,
    inputs: Any,
    *,
    config: str | os.PathLike[str] | None = None,
    leads: given.Leads = None,
    **settings: Any,
) -> dict[str, pl.DataFrame]:
    """Run a fitting command in this process, and return each of its tables by name.

    Args:
        command: "ecg-waves", "fit-fmm" or "fit-afd".
        inputs: anything that `read` takes, a folder, an array (channels, samples), MNE's `Epochs`
            or `Evoked`, or a list of them. The first that fails raises an `InputError`.
        config: a YAML file or a preset, which the other arguments override.
        leads: the names of an array's rows, as in `ecg_waves`.
        settings: the command's settings, such as `window=1`.
    """
    sources = _listed(inputs)
    if not sources:
        raise SettingsError("the list of inputs is empty")
    if all(given.are_own_labels(source, leads) for source in sources):
        settings.setdefault("channels", leads)
        leads = None
    job = _job(command, config, settings)
    prepare = given.as_ecg if command == "ecg-waves" else given.as_signal

    parts: dict[str, list[pl.DataFrame]] = {name: [] for name in job.tables}
    for task in _tasks(sources, job.settings):
        try:
            source = prepare(task.source, job.settings.fs, leads)
            tables = trip.run(job, task._replace(source=source)).tables
        except InputError as error:
            raise InputError(f"{task.name}: {error}") from None
        for name, frame in tables.items():
            parts[name].append(frame)
    return {name: trip.concatenated(job, name, frames) for name, frames in parts.items()}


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
    in_memory = {}
    names = [given.name_of(source) for source in sources]
    for position, (source, name) in enumerate(zip(sources, names, strict=True)):
        if given.is_path(source):
            inputs += find_inputs([os.fsdecode(source)], None, None, io.BytesIO())
            continue
        own_name = name if names.count(name) == 1 else f"{name}_{position}"
        in_memory[own_name] = source
        inputs.append(Input(own_name, ""))
    plan = Plan(dict.fromkeys(inputs), settings)
    plan.prepare_folders()
    for task in plan:
        yield task._replace(source=in_memory.get(task.name, task.source))
