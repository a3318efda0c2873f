"""A folder's recipe: all that decides its tables' contents, apart from the records."""

import json
from pathlib import Path
from typing import Any

from mobiwave.errors import SettingsError
from mobiwave.pipeline.job import Job
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, Settings, declarations

UNDECIDED = "undecided"
"""The key under which a migrated recipe lists the settings that may take any value."""


def of(job: Job) -> dict[str, Any]:
    values = configure.as_plain(job.settings)
    recipe: dict[str, Any] = {"command": job.command}
    for name, setting in declarations().items():
        if setting.group in AFFECT_RESULTS:
            recipe[name] = values[name]
    # The poles count, and not the name of their file.
    recipe["poles"] = [str(pole) for pole in job.poles] if job.poles else None
    recipe["format"] = job.settings.format or "csv"
    recipe["shard"] = values["shard"]
    return recipe


def check_same(old: dict[str, Any], new: dict[str, Any], folder: Path) -> None:
    """Refuse to mix results of two recipes, and name the differences."""
    # A setting that is newer than the folder had its default there.
    defaults = configure.as_plain(configure.for_command(Settings(), new["command"]))
    old = defaults | old
    changed = [name for name in new if new[name] != old[name]]
    changed = [name for name in changed if name not in old.get(UNDECIDED, ())]
    if "command" in changed:
        changed = ["command"]  # the rest follows from that
    if changed:
        changes = "; ".join(
            f"{name} was {json.dumps(old[name])} and is now {json.dumps(new[name])}"
            for name in changed
        )
        raise SettingsError(f"{folder} holds results with other settings: {changes}")
