"""With `--accumulate`, no row is lost, and none is mixed in without a word."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import polars as pl
import pytest

from mobiwave.batch import outputs
from tests.helpers import ROOT, write_ecgs
from tests.release import make

NIGHT = "ecg-waves in --out-dir out --resume --accumulate -q"


def files(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def records(table="summary"):
    return pl.read_csv(f"out/{table}.csv")["record"].to_list()


def description():
    return json.loads(Path("out/run.json").read_text())


def tonight(*numbers, folder="in"):
    """Archive what has arrived, and let these records arrive."""
    shutil.rmtree("in", ignore_errors=True)
    Path(folder).mkdir(parents=True)
    for number in numbers:
        for path in Path("archive").glob(f"r00{number}.*"):
            shutil.copy2(path, folder)


@pytest.fixture(autouse=True)
def _records(here):
    write_ecgs("archive", 3, seconds=4)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_three_nights_give_the_tables_of_one_run(command, form):
    for number in range(3):
        tonight(number)
        assert command(f"{NIGHT} --format {form}") == ""
    counts = {"inputs": 1, "processed": 1, "skipped": 0, "failed": 0, "kept": 2}
    assert description()["counts"] == counts
    tonight(0, 1, 2)
    command(f"ecg-waves in --out-dir once --format {form}")
    for path in Path("once").glob(f"*.{form}"):
        assert Path("out", path.name).read_bytes() == path.read_bytes()


def test_a_night_without_inputs_is_no_error_but_a_missing_folder_is(command):
    tonight(0)
    command(NIGHT)
    before, written = files(), Path("out/waves.csv").stat().st_mtime_ns
    tonight()
    Path("list.txt").touch()
    assert command(NIGHT) == command(f"{NIGHT} --list list.txt") == ""
    assert Path("out/waves.csv").stat().st_mtime_ns == written
    Path("in").rmdir()
    command(NIGHT, code=1)
    assert records("errors") == ["in"]
    tonight()
    command(NIGHT)
    assert (files(), description()["status"]) == (before, "complete")


def test_a_record_that_returns_or_changes_is_in_the_tables_once(command):
    tonight(0, 1)
    command(NIGHT)
    tonight(0)
    assert command(NIGHT) == ""
    assert (records(), description()["counts"]["skipped"]) == (["in/r001", "in/r000"], 1)
    shutil.copyfile("archive/r001.dat", "in/r000.dat")
    Path("in/r000.hea").write_text(Path("archive/r001.hea").read_text().replace("r001", "r000"))
    assert "1 record(s) have changed, such as in/r000" in command(NIGHT)
    first, second = pl.read_csv("out/summary.csv").drop("record").rows()
    assert first == second


def test_a_record_that_fails_keeps_its_earlier_rows_with_a_warning(command):
    tonight(0)
    command(NIGHT)
    before = files()
    Path("in/r000.dat").unlink()
    assert "rows are those of an earlier run" in command(NIGHT, code=1)
    assert records("errors") == records("warnings") == records() == ["in/r000"]
    tonight()
    command(NIGHT)
    assert records("warnings") == records() == ["in/r000"]
    tonight(0)
    command(NIGHT)
    assert files() == before


def test_a_record_that_returns_under_another_name_is_pointed_out(command):
    tonight(0)
    command(NIGHT)
    assert "may be in the tables twice" in command(f"{NIGHT} archive")
    assert records("warnings") == ["archive/r000"]


def test_what_a_stopped_run_had_finished_is_kept(command, monkeypatch):
    def stop(_):
        raise OSError("stopped")

    tonight(0)
    command(NIGHT)
    tonight(1)
    with monkeypatch.context() as patch:
        patch.setattr(outputs.NewTables, "publish", stop)
        command(NIGHT, code=1)
    assert (records(), description()["status"]) == (["in/r000"], "incomplete")
    tonight()
    command(NIGHT)
    assert (records(), description()["status"]) == (["in/r000", "in/r001"], "complete")


def test_other_settings_or_a_forgotten_flag_lose_nothing(command):
    tonight(0)
    command(NIGHT)
    tonight(1)
    assert "penalty was" in command(f"{NIGHT} --penalty 0", code=2)
    assert "needs --resume" in command(NIGHT.replace("--resume", ""), code=2)
    assert "--accumulate would keep them" in command(NIGHT.replace("--accumulate", ""))
    assert records() == ["in/r001"]
    command(NIGHT)
    assert records() == ["in/r000", "in/r001"]


def test_a_table_that_is_asked_for_later_lacks_the_earlier_records_and_says_so(command):
    tonight(0)
    command(f"{NIGHT} --tables summary")
    tonight(1)
    assert "1 earlier record(s): no rows in beats" in command(f"{NIGHT} --tables summary,beats")
    tonight(2)
    assert command(f"{NIGHT} --tables summary,beats") == ""
    assert (len(records()), records("warnings")) == (3, ["in/r000"])


@pytest.mark.parametrize("damage", ["rows", "state"])
def test_tables_that_hold_more_than_a_damaged_state_are_not_replaced(command, damage):
    tonight(0)
    command(NIGHT)
    before = files()
    if damage == "state":
        shutil.rmtree("out/.mobiwave")
    else:
        with contextlib.closing(sqlite3.connect("out/.mobiwave/state.sqlite")) as db, db:
            db.execute("DELETE FROM chunks WHERE rowid = 1")
    tonight(1)
    for _ in range(2):
        assert "such as in/r000, whose rows are not in" in command(NIGHT, code=1)
        assert (files(), description()["status"]) == (before, "incomplete")
    tonight(0)
    command(NIGHT)
    assert records() == ["in/r001", "in/r000"]


def test_side_files_of_earlier_records_are_not_overwritten(command):
    for night in "monday", "tuesday":
        tonight(0, folder=f"in/{night}")
        command(f"{NIGHT} --annotations marks")
    assert len(list(Path("marks").iterdir())) == 2
    command(f"{NIGHT} --annotations marks")
    assert description()["counts"]["skipped"] == 1


@pytest.mark.parametrize("folder", make.FOLDERS)
def test_an_upgrade_keeps_the_rows_of_version_0_2_and_says_so(command, folder):
    release = ROOT / "tests/release/bab63a4" / folder
    shutil.copytree(release, "out")
    shutil.copytree("archive", "records")
    line = f"{make.FOLDERS[folder]} --out-dir out --resume --accumulate"
    assert "1 earlier record(s): computed by mobiwave 0.2.0" in command(line)
    for path in [*release.glob("*.csv"), *release.glob("*.parquet")]:
        if path.name not in (outputs.ERRORS, outputs.WARNINGS):
            read = pl.read_parquet if path.suffix == ".parquet" else pl.read_csv
            old, new = read(path), read(f"out/{path.name}")
            assert new[: len(old), : old.width].rows() == old.rows()
            assert all(column.is_null().all() for column in new[: len(old), old.width :])
            assert new["record"].n_unique() == 4
    assert "records/ecg" in records("warnings")
    command("report out -o report.html")
    assert "computed by mobiwave 0.2.0" in Path("report.html").read_text()


@pytest.mark.parametrize("folder", make.FOLDERS)
def test_the_tables_of_version_0_1_stay_until_their_records_are_computed_again(command, folder):
    release = ROOT / "tests/release/c15dc77"
    shutil.copytree(release / folder, "out")
    Path("records").mkdir()
    line = f"{make.FOLDERS[folder]} --out-dir out --resume --accumulate"
    assert "such as records/ecg" in command(line, code=1)
    assert files() == files(release / folder)
    shutil.copytree(release / "records", "records", dirs_exist_ok=True)
    command(line)
