"""What an output folder remembers: each finished record's rows, and what they were made from.

SQLite makes a record appear whole or not at all, whenever the process is killed. It does not
notice a changed bit, so everything in it has a checksum of ours.
"""

import contextlib
import dataclasses
import json
import os
import re
import sqlite3
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from mobiwave.batch.request import EncodedRows
from mobiwave.errors import SettingsError
from mobiwave.io.stamps import Stamp, stamp_or_absent

VERSION = 2
"""Of the file's format. Any two differ in two bits or more, so that a flipped bit shows."""
FOLDER = ".mobiwave"
FILE = "state.sqlite"

Recipe = dict[str, Any]
"""The command and the settings that decide a folder's rows."""
UNDECIDED = "undecided"
"""The key under which a migrated recipe lists the settings that may take any value."""

_SCHEMA = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER)",
    "CREATE TABLE records (id INTEGER PRIMARY KEY AUTOINCREMENT, name BLOB UNIQUE NOT NULL,"
    " origin TEXT NOT NULL, checksum INTEGER, rows_checksum INTEGER)",
    "CREATE TABLE chunks (record INTEGER NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL)",
    "CREATE INDEX chunks_of_record ON chunks (record)",
)
_TABLES_OF_VERSION_1 = {
    "ecg-waves": ("waves", "fiducials", "beats", "summary"),
    "fit-fmm": ("waves", "segments"),
    "fit-afd": ("coefficients", "segments"),
}
_SYSTEM_ERRORS = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
}
"""These come from the disk or the permissions, and do not mean that the file is damaged."""


class DamagedStateError(OSError):
    """The state is corrupt. A run recovers once, so users see only a second such error."""

    def __init__(self, path: Path) -> None:
        super().__init__(0, "it was damaged twice in one run; check the disk", str(path))


@dataclasses.dataclass(frozen=True, kw_only=True)
class SavedRecord:
    """What the state holds of a record, beside its rows."""

    name: str
    version: str
    """The version of mobiwave that computed the rows."""
    path: str
    files: list[Stamp]
    side_files: list[str]
    tables: list[str]
    """The tables whose rows are stored."""
    warnings: list[str]


class State:
    """The SQLite file of an output folder, whose lock the caller must hold.

    Each stored record has a number, which is never reused. Metadata are stored as named facts.
    Damage is raised as a `DamagedStateError`, and a failure of the disk as another `OSError`.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        # The folder's lock stands in for SQLite's own, which some file systems refuse.
        without_locks = "win32-none" if sys.platform == "win32" else "unix-none"
        with self._translating_errors():
            self._db = sqlite3.connect(f"{_uri(path)}?vfs={without_locks}", uri=True)
            self._db.text_factory = bytes
            # In this mode the log needs no shared memory, so it also works over NFS.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the other bits give details
            header_forbids = code == sqlite3.SQLITE_READONLY and os.access(self._path, os.W_OK)
            if code in _SYSTEM_ERRORS and not header_forbids:
                raise OSError(0, str(error), str(self._path)) from None
            raise DamagedStateError(self._path) from None
        except UnicodeDecodeError:  # of SQLite's message, which quotes the damage
            raise DamagedStateError(self._path) from None

    def query(self, sql: str, *parameters: object) -> list[Any]:
        """Return the rows of a query, with text as bytes."""
        with self._translating_errors():
            return self._db.execute(sql, parameters).fetchall()

    def version(self) -> int:
        """Return the version of the file's format, or 0 for a new file."""
        [(version,)] = self.query("PRAGMA user_version")
        return int(version)

    def prepare(self) -> None:
        """Create the schema of a new file, or check that of an earlier one."""
        version = self.version()
        if version > VERSION and all((version ^ known).bit_count() > 1 for known in (1, VERSION)):
            raise SettingsError(f"{self._path} was written by a newer mobiwave")
        self.query("PRAGMA page_size = 32768")
        self.query("PRAGMA journal_mode = WAL")
        self.query("PRAGMA synchronous = NORMAL")
        layout = {sql for (sql,) in self.query("SELECT sql FROM sqlite_master")}
        if not layout:
            statements = "BEGIN", *_SCHEMA, f"PRAGMA user_version = {VERSION}", "COMMIT"
            with self._translating_errors():
                self._db.executescript(";".join(statements))
        elif version != VERSION or not layout.issuperset(sql.encode() for sql in _SCHEMA):
            raise DamagedStateError(self._path)

    def check_structure(self) -> None:
        """Raise if SQLite's own pages are damaged, before writing could spread that."""
        if self.query("PRAGMA integrity_check(1)") != [(b"ok",)]:
            raise DamagedStateError(self._path)

    def fact(self, name: str) -> Any:
        """Return a value that `set_fact` stored, or None."""
        for value, checksum in self.query("SELECT value, checksum FROM facts WHERE name = ?", name):
            if checksum != self._checksum(name.encode(), value):
                raise DamagedStateError(self._path)
            return json.loads(value)
        return None

    def set_fact(self, name: str, value: Any) -> None:
        text = json.dumps(value)
        checksum = self._checksum(name.encode(), text.encode())
        with self.transaction():
            self._db.execute("REPLACE INTO facts VALUES (?, ?, ?)", (name, text, checksum))

    def count(self) -> int:
        [(count,)] = self.query("SELECT count(*) FROM records")
        return int(count)

    def number_of(self, name: str) -> int | None:
        found = self.query("SELECT id FROM records WHERE name = ?", name.encode())
        if found and self.record(found[0][0]).name != name:
            raise DamagedStateError(self._path)
        return int(found[0][0]) if found else None

    def record(self, number: int) -> SavedRecord:
        found = self.query("SELECT name, origin, checksum FROM records WHERE id = ?", number)
        for name, origin, checksum in found:
            if checksum == self._checksum(name, origin):
                return SavedRecord(name=name.decode(), **json.loads(origin))
        raise DamagedStateError(self._path)

    def records(self) -> Iterator[tuple[int, SavedRecord]]:
        """Yield every record with its number, oldest first."""
        for (number,) in self.query("SELECT id FROM records ORDER BY id"):
            yield number, self.record(number)

    def rows(self, number: int) -> Iterator[EncodedRows]:
        """Yield a record's rows. Their checksum is tested after the last, so trust none before."""
        found = self.query("SELECT name, rows_checksum FROM records WHERE id = ?", number)
        if not found:
            raise DamagedStateError(self._path)
        name, expected = found[0]
        checksum = self._checksum(name)
        with self._translating_errors():
            query = "SELECT name, data FROM chunks WHERE record = ? ORDER BY rowid"
            for table, data in self._db.execute(query, (number,)):
                checksum = self._checksum(table, data, so_far=checksum)
                yield table.decode(), data
        if checksum != expected:
            raise DamagedStateError(self._path)

    def check_rows(self, number: int) -> None:
        for _ in self.rows(number):
            pass

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Store all that the block changes, or nothing of it."""
        with self._translating_errors(), self._db:
            yield

    def put(self, record: SavedRecord, rows: Iterable[EncodedRows]) -> int:
        """Within a transaction, save a record in place of any of its name. Return its number."""
        name = record.name.encode()
        earlier = "SELECT id FROM records WHERE name = ?"
        self._db.execute(f"DELETE FROM chunks WHERE record IN ({earlier})", (name,))
        insert = "REPLACE INTO records (name, origin, checksum) VALUES (?, ?, ?)"
        number = self._db.execute(insert, (name, *self._origin(record))).lastrowid
        checksum = self._checksum(name)
        for table, data in rows:
            self._db.execute("INSERT INTO chunks VALUES (?, ?, ?)", (number, table, data))
            checksum = self._checksum(table.encode(), data, so_far=checksum)
        self._db.execute("UPDATE records SET rows_checksum = ? WHERE id = ?", (checksum, number))
        assert number is not None
        return number

    def amend(self, number: int, record: SavedRecord) -> None:
        """Change what is held of a record, and keep its rows."""
        with self.transaction():
            update = "UPDATE records SET origin = ?, checksum = ? WHERE id = ?"
            self._db.execute(update, (*self._origin(record), number))

    def _origin(self, record: SavedRecord) -> tuple[str, int]:
        """Return the record's fields as JSON, and their checksum."""
        text = json.dumps({key: value for key, value in vars(record).items() if key != "name"})
        return text, self._checksum(record.name.encode(), text.encode())

    def _checksum(self, *parts: object, so_far: int = 0) -> int:
        for part in parts:
            if not isinstance(part, bytes):  # SQLite keeps a type with each value
                raise DamagedStateError(self._path)
            so_far = zlib.crc32(part, so_far)
        return so_far


def _uri(path: Path) -> str:
    """Return a path's URI. SQLite refuses a host, so a Windows share is `file:////server`."""
    return re.sub("^file://(?!/)", "file:////", path.absolute().as_uri())


def record_paths(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Find the paths of an output folder's records, if their files still have the same sizes.

    This takes no lock and writes nothing. It reads any version, and gives what it can of a
    state that is damaged or in use.
    """
    address = _uri(folder / FOLDER / FILE) + "?mode=ro&immutable=1"
    query = "SELECT origin FROM records WHERE name = ?"
    paths = {}
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(address, uri=True)) as db,
    ):
        for name in names:
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                [(text,)] = db.execute(query, (name.encode(),))
                origin = json.loads(text)
                if all(stamp_or_absent(file)[1] == size for file, size, _ in origin["files"]):
                    paths[name] = origin["path"]
    return paths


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
    """Rebuild a damaged state from its intact records. Without the recipe, none can be kept."""
    with _replacing(path) as (old, new):
        with contextlib.suppress(DamagedStateError):
            new.set_fact("outputs", old.fact("outputs"))
        with contextlib.suppress(DamagedStateError):
            new.set_fact("recipe", old.fact("recipe"))
            if new.fact("recipe") is not None:
                _copy_intact_records(old, new)


def _copy_intact_records(old: State, new: State) -> None:
    for (number,) in old.query("SELECT id FROM records NOT INDEXED"):
        with contextlib.suppress(DamagedStateError), new.transaction():
            new.put(old.record(number), old.rows(number))


def migrate_from_version_1(path: Path, check_recipe: Callable[[Recipe], None]) -> None:
    """Keep the recipe and the list of records, unless `check_recipe` refuses the recipe.

    The rows are dropped, since another version made them: no run could use them again.
    """
    with _replacing(path) as (old, new):
        try:
            old_recipe = _copy_version_1(old, new)
        except (ValueError, LookupError, TypeError):  # it had no checksums
            raise DamagedStateError(path) from None
        if old_recipe and new.count():
            check_recipe(old_recipe)


def _copy_version_1(old: State, new: State) -> Recipe | None:
    """Return the recipe, or None if no run got as far as saving one."""
    found = old.query("SELECT value FROM facts WHERE name = 'recipe'")
    if not found:
        return None
    old_recipe: Recipe = json.loads(found[0][0])
    if old_recipe["confidence"] is not None and not old_recipe["autocorrelated"]:
        # That was the default then, and is not now. Either command line may have made the folder.
        old_recipe[UNDECIDED] = ["autocorrelated"]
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
        with new.transaction():
            new.put(record, rows=[])
    return old_recipe
