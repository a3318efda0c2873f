"""What an output folder remembers: each finished record's rows, and what they were made from.

SQLite makes a record appear whole or not at all, whenever the process is killed.
"""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mobiwave.errors import SettingsError

VERSION = 1
Chunk = tuple[str, bytes]
"""A table's name, and some of its rows."""

_SCHEMA = """
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS records (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name BLOB UNIQUE NOT NULL, origin TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS chunks (record INTEGER NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS chunks_of_record ON chunks (record);
"""


class Store:
    """The caller holds the folder's lock. A failure of the disk is raised as an `OSError`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._translated():
            self._db = sqlite3.connect(path)
            # With an exclusive lock the log needs no shared memory, so it also works over NFS.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            if self._db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise SettingsError(f"{path} was written by a newer mobiwave")
            self._db.executescript(
                "PRAGMA page_size = 32768; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                f"{_SCHEMA} PRAGMA user_version = {VERSION};"
            )

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(0, str(error), str(self._path)) from None
        except sqlite3.DatabaseError as error:
            cause = f"{error}; delete it to compute every record again"
            raise OSError(0, cause, str(self._path)) from None

    def close(self) -> None:
        self._db.close()

    def fact(self, name: str) -> Any:
        with self._translated():
            row = self._db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row[0])

    def set_fact(self, name: str, value: Any) -> None:
        with self._translated(), self._db:
            self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def __len__(self) -> int:
        with self._translated():
            return int(self._db.execute("SELECT count(*) FROM records").fetchone()[0])

    def find(self, name: str) -> tuple[int, Any] | None:
        """A record's number, which is never used twice, and what it was made from."""
        with self._translated():
            query = "SELECT id, origin FROM records WHERE name = ?"
            row = self._db.execute(query, (os.fsencode(name),)).fetchone()
        return row and (row[0], json.loads(row[1]))

    def put(self, name: str, origin: Any, chunks: Iterable[Chunk]) -> int:
        key = os.fsencode(name)
        with self._translated(), self._db:
            old = "SELECT id FROM records WHERE name = ?"
            self._db.execute(f"DELETE FROM chunks WHERE record IN ({old})", (key,))
            insert = "REPLACE INTO records (name, origin) VALUES (?, ?)"
            number = self._db.execute(insert, (key, json.dumps(origin))).lastrowid or 0
            rows = ((number, *chunk) for chunk in chunks)
            self._db.executemany("INSERT INTO chunks VALUES (?, ?, ?)", rows)
        return number

    def chunks(self, number: int) -> Iterator[Chunk]:
        with self._translated():
            query = "SELECT name, data FROM chunks WHERE record = ? ORDER BY rowid"
            yield from self._db.execute(query, (number,))
