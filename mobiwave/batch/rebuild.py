"""Put a new state in place of one that is damaged, or that an earlier release wrote."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mobiwave.batch import recipe
from mobiwave.batch.state import DamagedStateError, SavedRecord, State

_TABLES_OF_VERSION_1 = {
    "ecg-waves": ("waves", "fiducials", "beats", "summary"),
    "fit-fmm": ("waves", "segments"),
    "fit-afd": ("coefficients", "segments"),
}


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[tuple[State, State]]:
    """Yield the old state and an empty one, which takes its place unless the block raises."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with contextlib.closing(State(path)) as old, contextlib.closing(State(partial)) as new:
            new.prepare()
            yield old, new
            new.query("PRAGMA wal_checkpoint(TRUNCATE)")  # closing would hide a full disk
        Path(f"{path}-wal").unlink(missing_ok=True)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
        Path(f"{partial}-wal").unlink(missing_ok=True)


def salvage(path: Path) -> None:
    """Keep the records that are whole. Without their recipe, none can be kept."""
    with _replacing(path) as (old, new):
        with contextlib.suppress(DamagedStateError):
            new.set_fact("outputs", old.fact("outputs"))
        with contextlib.suppress(DamagedStateError):
            new.set_fact("recipe", old.fact("recipe"))
            if new.fact("recipe") is not None:
                _copy_whole_records(old, new)


def _copy_whole_records(old: State, new: State) -> None:
    for (number,) in old.query("SELECT id FROM records NOT INDEXED"):
        with contextlib.suppress(DamagedStateError):
            new.put(old.record(number), old.rows(number))


def migrate_from_version_1(path: Path, new_recipe: dict[str, Any], folder: Path) -> None:
    """Keep the recipe and the list of records, unless the folder refuses `new_recipe`.

    The rows are dropped, since another version made them: no run could use them again.
    """
    with _replacing(path) as (old, new):
        try:
            old_recipe = _copy_version_1(old, new)
        except (ValueError, LookupError, TypeError):  # it had no checksums
            raise DamagedStateError(path) from None
        if old_recipe and new.count():
            recipe.check_same(old_recipe, new_recipe, folder)


def _copy_version_1(old: State, new: State) -> dict[str, Any] | None:
    """Return the recipe, or None if no run got as far as saving one."""
    found = old.query("SELECT value FROM facts WHERE name = 'recipe'")
    if not found:
        return None
    old_recipe: dict[str, Any] = json.loads(found[0][0])
    if old_recipe["confidence"] is not None and not old_recipe["autocorrelated"]:
        # That was the default then, and is not now. Either command line may have made the folder.
        old_recipe[recipe.UNDECIDED] = ["autocorrelated"]
    new.set_fact("recipe", old_recipe)
    tables = _TABLES_OF_VERSION_1[old_recipe["command"]]
    table_files = [f"{table}.{old_recipe['format']}" for table in tables]
    new.set_fact("outputs", [*table_files, "errors.csv", "run.json"])
    for name, text in old.query("SELECT name, origin FROM records"):
        origin = json.loads(text)
        record = SavedRecord(
            name=name.decode(),
            version=origin["version"],
            path=origin["path"],
            files=origin["files"],
            side_files=origin["sides"],
            tables=[],
            warnings=[],
        )
        new.put(record, rows=[])
    return old_recipe
