"""Damage to an output folder's state costs time, and never changes a row."""

import contextlib
import errno
import fcntl
import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import pytest

from mobiwave.batch import outputs, state
from mobiwave.errors import FolderInUseError
from tests.helpers import ROOT, write_ecgs

RESUME = "ecg-waves db --out-dir out --resume"
STATE = Path("out", state.FOLDER, state.FILE)
RELEASE = ROOT / "tests/release/c15dc77"


def tables():
    return {path.name: path.read_bytes() for path in Path("out").glob("*.csv")}


def counts():
    return json.loads(Path("out/run.json").read_text())["counts"]


def execute(sql, *parameters):
    with contextlib.closing(sqlite3.connect(STATE)) as db, db:
        return db.execute(sql, parameters).fetchall()


def flipped(data, bit):
    data = bytearray(data)
    data[bit // 8] ^= 1 << bit % 8
    return bytes(data)


@pytest.fixture
def whole(command):
    """The tables of three records. One is then deleted, so that the next run writes them again."""
    write_ecgs("db", 3, seconds=4)
    command(RESUME)
    written = tables()
    Path("out/beats.csv").unlink()
    return written


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE chunks SET data = substr(data, 1, 20) || x'00' || substr(data, 21) WHERE rowid = 1",
        "UPDATE chunks SET name = 'beats' WHERE rowid = 1",
        "DELETE FROM chunks WHERE rowid = 1",
        'UPDATE records SET origin = replace(origin, \'"warnings": [\', \'"warnings": ["x"\')'
        " WHERE id = 1",
    ],
)
def test_only_the_damaged_record_is_computed_again(command, whole, damage):
    execute(damage)
    assert "damaged" in command(RESUME)
    assert tables() == whole
    assert (counts()["processed"], counts()["skipped"]) == (1, 2)
    assert "damaged" not in command(RESUME)


def test_a_damaged_recipe_is_not_believed(command, whole):
    execute("UPDATE facts SET value = replace(value, '0.01', '0.03') WHERE name = 'recipe'")
    command(RESUME)
    assert tables() == whole
    assert counts()["processed"] == 3


@pytest.mark.parametrize("size", [0, 50, 40_000, 150_000])
def test_a_truncated_state(command, whole, size):
    os.truncate(STATE, size)
    command(RESUME)
    assert tables() == whole


def test_flipped_bits_change_no_row(command, whole):
    """Half of them fall among the few bytes that are SQLite's own, at the start of a page."""
    intact = STATE.read_bytes()
    chance = random.Random(0)
    used = [place for place, byte in enumerate(intact) if byte]
    own = [page + i for page in range(0, len(intact), 32768) for i in range(16)] + [*range(16, 60)]
    n_noticed = 0
    for place in chance.sample(used, 30) + chance.sample(own, 30):
        STATE.write_bytes(flipped(intact, 8 * place + chance.randrange(8)))
        Path("out/beats.csv").unlink(missing_ok=True)
        n_noticed += "damaged" in command(RESUME)
        assert tables() == whole
    assert n_noticed > 30


def test_damage_that_shows_only_in_the_middle_of_a_run(command, whole, monkeypatch):
    execute("DELETE FROM chunks WHERE record = 2")
    Path("db/r000.dat").touch()
    monkeypatch.setattr(state.State, "check_rows", lambda *_: None)
    assert "damaged" in command(RESUME)
    assert tables() == whole
    assert counts() == {"inputs": 3, "processed": 1, "skipped": 2, "failed": 0}


@pytest.mark.parametrize("bit", [0, 1, 2, 8, 30, 31])
def test_a_flipped_bit_in_the_version_loses_nothing(command, whole, bit):
    last_byte = 63  # of SQLite's user_version, which is big-endian
    STATE.write_bytes(flipped(STATE.read_bytes(), 8 * (last_byte - bit // 8) + bit % 8))
    assert "damaged" in command(RESUME)
    assert (tables(), counts()["skipped"]) == (whole, 3)
    assert execute("PRAGMA user_version") == [(state.VERSION,)]


def test_a_folder_on_a_windows_share(command, monkeypatch):
    """Linux reads //tmp/x as /tmp/x, so the first folder of the path can stand for the server."""
    monkeypatch.setattr(Path, "as_uri", lambda path: PureWindowsPath(f"/{path}").as_uri())
    assert not STATE.absolute().as_uri().startswith("file:///")
    write_ecgs("db", 1, seconds=4)
    command(RESUME)
    assert "1 unchanged" in command(RESUME)
    assert list(state.record_paths(Path("out"), ["db/r000"])) == ["db/r000"]


def test_a_newer_state_is_refused_and_left_alone(command, whole):
    execute(f"PRAGMA user_version = {2 * state.VERSION}")
    before = STATE.read_bytes()
    assert "newer mobiwave" in command(RESUME, code=2)
    assert STATE.read_bytes() == before


def test_a_refused_run_leaves_a_release_s_state_as_it_was(command):
    shutil.copytree(RELEASE / "ecg-folder", "out")
    shutil.copytree(RELEASE / "records", "db")
    before = STATE.read_bytes()
    assert "penalty was" in command(f"{RESUME} --penalty 0.5", code=2)
    assert STATE.read_bytes() == before


def test_records_are_found_again_without_writing(command, whole, here):
    shutil.move("db", here / "elsewhere/db")
    shutil.move("out", here / "elsewhere/out")
    os.chdir("elsewhere")
    assert "3 unchanged" in command(RESUME)
    os.truncate("db/r001.dat", 10)
    before = sorted(STATE.parent.iterdir()), STATE.read_bytes()
    found = state.record_paths(Path("out"), ["db/r000", "db/r001", "unknown"])
    assert found == {"db/r000": str(here / "elsewhere/db/r000")}
    assert (sorted(STATE.parent.iterdir()), STATE.read_bytes()) == before
    assert state.record_paths(Path("db"), ["db/r000"]) == {}


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(outputs, "LEASE_S", 1.0)


def test_without_locks_a_folder_still_takes_one_run_at_a_time(command, no_locks):
    write_ecgs("db", 1)
    command(RESUME)
    with outputs.locked(Path("out")), pytest.raises(FolderInUseError), outputs.locked(Path("out")):
        pass
    assert "1 unchanged" in command(RESUME)


def test_without_locks_a_killed_run_s_lease_runs_out(command, no_locks):
    write_ecgs("db", 1)
    STATE.parent.mkdir(parents=True)
    killed = (
        "import os, filelock; lease = filelock.SoftFileLease('out/.mobiwave/lease', "
        "lease_duration=1.0); lease.acquire(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", killed], check=True)
    assert (STATE.parent / "lease").exists()
    command(RESUME)


def test_the_state_asks_for_no_lock_of_its_own(here):
    """SQLite's are those that Lustre refuses. A holder elsewhere would stop one that asked."""
    hold = "import fcntl; f = open('s', 'w'); fcntl.lockf(f, fcntl.LOCK_EX); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", hold], **pipes) as holder:
        holder.stdout.readline()
        with contextlib.closing(state.State(here / "s")) as saved:
            saved.prepare()
            saved.set_fact("name", [1])
            assert saved.fact("name") == [1]
        holder.communicate(b"\n")
