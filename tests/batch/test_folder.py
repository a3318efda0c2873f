"""What an output folder holds after a series of runs."""

import gzip
import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from mobiwave.cli import messages
from mobiwave.errors import warn
from mobiwave.io.records import text
from mobiwave.io.records.text import open_csv
from mobiwave.pipeline import steps
from sample_records import make
from tests.helpers import phases, write_ecgs

RESUME = "ecg-waves db --out-dir out --resume"


def files(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv*")}


def description():
    return json.loads(Path("out/run.json").read_text())


@pytest.fixture(autouse=True)
def _records(here):
    write_ecgs("db", 2, seconds=4)


@pytest.fixture
def _every_chunk_warns(monkeypatch):
    compute_chunk = steps.compute_chunk

    def warning(job, task, source, index):
        warn("=a lead is odd")
        return compute_chunk(job, task, source, index)

    monkeypatch.setattr(steps, "compute_chunk", warning)


def test_the_tables_outlast_a_night_without_the_input_folder(command):
    command(RESUME)
    before = files()
    shutil.move("db", "away")
    assert "tables in out stay" in command(RESUME, code=1)
    assert pl.read_csv("out/errors.csv")["record"].to_list() == ["db"]
    assert files() | {"errors.csv": before["errors.csv"]} == before
    assert description()["status"] == "incomplete"
    shutil.move("away", "db")
    assert "2 unchanged" in command(RESUME)
    assert (files(), description()["status"]) == (before, "complete")


@pytest.mark.parametrize(("first", "later"), [("db", "-"), ("db --shard 2/2", "gone --shard 2/2")])
def test_so_they_do_when_that_leaves_no_input_at_all(command, monkeypatch, first, later):
    command(f"ecg-waves {first} --out-dir out")
    before = files()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO()))
    assert "earlier tables stay" in command(f"ecg-waves {later} --out-dir out --resume", code=1)
    assert files() == before


def test_a_first_run_without_results_still_writes_its_tables(command):
    for _ in range(2):
        command("ecg-waves absent --out-dir out --resume", code=1)
        assert pl.read_csv("out/waves.csv").is_empty()
        assert description()["status"] == "complete"


@pytest.mark.usefixtures("_every_chunk_warns")
def test_warnings_are_kept_across_runs_and_go_with_their_records(command):
    def warned():
        rows = pl.read_csv("out/warnings.csv")
        assert rows.columns == ["record", "warning"]
        return rows.filter(warning="'=a lead is odd")["record"].to_list()

    command(RESUME)
    write_ecgs("more", 1, seconds=4)
    assert command(f"{RESUME} more").count("a lead is odd") == 1
    assert warned() == ["db/r000", "db/r001", "more/r000"]
    Path("db/r000.hea").unlink()
    command(RESUME)
    assert warned() == ["db/r001"]


@pytest.mark.usefixtures("_every_chunk_warns")
def test_a_long_record_shows_hours_and_says_a_warning_once(command, monkeypatch):
    monkeypatch.setattr(messages, "LINE_EVERY_S", 0)
    make.write_wfdb("long", np.tile(make.render(make.sinus(18), 18, 100)[:1], 100), 100)
    stderr = command("ecg-waves long --table beats -o beats.csv")
    assert stderr.count("a lead is odd") == 1
    assert "0.333 of 0.5 h of signal" in stderr


def test_only_the_chosen_tables_are_written_and_more_can_be_asked_for(command):
    command(f"{RESUME} --tables summary,beats")
    assert set(files()) == {"beats.csv", "summary.csv", "errors.csv", "warnings.csv"}
    assert "2 done" in command(RESUME)
    command("ecg-waves db --out-dir whole")
    assert files() == files("whole")


def test_an_earlier_table_is_kept_up_to_date_until_it_is_deleted(command):
    command(f"{RESUME} --tables waves,beats")
    write_ecgs("more", 1, seconds=4)
    assert "out/waves.csv is not among --tables" in command(f"{RESUME} more --tables beats")
    assert pl.read_csv("out/waves.csv")["record"].n_unique() == 3
    assert description()["settings"]["tables"] == ["waves", "beats"]
    Path("out/waves.csv").unlink()
    assert "3 unchanged" in command(f"{RESUME} more --tables beats")
    assert "waves.csv" not in files()


def test_a_user_s_file_is_not_taken_for_a_table(command):
    command(f"{RESUME} --tables beats")
    Path("out/waves.csv").write_text("mine")
    command("ecg-waves db --out-dir out --tables beats")
    assert "would be overwritten" in command(RESUME, code=2)
    assert Path("out/waves.csv").read_text() == "mine"


def test_gzip_holds_the_same_rows_and_no_time_or_name(command):
    command("ecg-waves db -o plain.csv")
    command("ecg-waves db -o one.csv.gz")
    command("ecg-waves db -o OTHER.CSV.GZ --format csv")
    command(f"{RESUME} --format csv.gz")
    packed = Path("one.csv.gz").read_bytes()
    assert gzip.decompress(packed) == Path("plain.csv").read_bytes()
    assert packed[3:8] == bytes(5)
    assert packed == Path("OTHER.CSV.GZ").read_bytes() == files()["waves.csv.gz"]


def test_the_shards_together_hold_every_row(command):
    write_ecgs("db", 5, seconds=4)
    command("ecg-waves db --table summary -o all.csv")
    for shard in (1, 2, 3):
        command(f"ecg-waves db --table summary --shard {shard}/3 -o {shard}.csv")
    whole = pl.read_csv("all.csv", infer_schema=False)
    for shard in (1, 2, 3):
        assert pl.read_csv(f"{shard}.csv", infer_schema=False).equals(whole[shard - 1 :: 3])


def test_a_rerun_takes_only_new_changed_and_failed_records(command):
    def rerun(flags="", code=0):
        lines = command(f"ecg-waves db --out-dir out -v {flags}", code).splitlines()
        return [line.removeprefix("done: db/") for line in lines if line.startswith("done: ")]

    write_ecgs("db", 4)
    shutil.move("db/r001.dat", "late.dat")
    shutil.move("db/r002.hea", "new.hea")
    assert rerun("--resume", code=1) == ["r000", "r003"]
    errors = pl.read_csv("out/errors.csv").rows()
    assert errors == [("db/r001", "r001.dat: no such file or directory")]
    shutil.move("late.dat", "db/r001.dat")
    shutil.move("new.hea", "db/r002.hea")
    shutil.copyfile("db/r000.dat", "db/r003.dat")
    assert rerun("--resume") == ["r001", "r002", "r003"]
    resumed = files()
    written = Path("out/waves.csv").stat().st_mtime_ns
    assert rerun("--resume -j 1 --timeout 99") == []
    assert Path("out/waves.csv").stat().st_mtime_ns == written
    Path("out/beats.csv").write_text("spoilt")
    assert rerun("--resume") == []
    assert files() == resumed
    assert len(rerun()) == 4
    assert files() == resumed
    assert len(rerun("--resume --annotations marks")) == 4


def test_other_settings_and_foreign_files_are_refused(command):
    command(RESUME)
    before = files()
    assert "penalty was 0.01 and is now 0.0" in command(f"{RESUME} --penalty 0", code=2)
    assert (files(), description()["status"]) == (before, "complete")
    Path("beats.csv").write_text("mine")
    assert "would be overwritten" in command("ecg-waves db --out-dir .", code=2)


def test_a_worker_opens_a_long_record_once(command, monkeypatch):
    make.write_wfdb("long", np.tile(make.render(make.sinus(18), 18, 100)[:1], 100), 100)
    opened = []
    open_record = steps.open_record

    def counting(job, task):
        opened.append(task.name)
        return open_record(job, task)

    monkeypatch.setattr(steps, "open_record", counting)
    for _ in range(2):
        command("ecg-waves long --table beats -o beats.csv")
    assert opened == ["long", "long"]


def test_a_missing_dask_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "mobiwave.batch.cluster", raising=False)
    assert "extra [cluster]" in command(f"{RESUME} --scheduler tcp://127.0.0.1:1", code=2)


@pytest.mark.usefixtures("_every_chunk_warns")
def test_a_warning_of_many_records_is_counted_only_if_a_file_names_them(command, monkeypatch):
    monkeypatch.setattr(messages, "MAX_REPEATS", 1)
    stderr = command(RESUME)
    assert "db/r001" not in stderr
    assert "holds for 1 more record; see out/warnings.csv" in stderr
    assert pl.read_csv("out/warnings.csv")["record"].to_list() == ["db/r000", "db/r001"]
    assert "db/r001: =a lead is odd" in command("ecg-waves db -o waves.csv")


def test_too_small_a_k_is_said_once_however_many_records_there_are(command):
    Path("eeg").mkdir()
    for name in "abc":
        make.write_wfdb(f"eeg/{name}", make.eeg(6, 100)[-1:] / 1000, 100, ["O2"])
    line = "fit-afd eeg --window 3 -k 2 --band 4:30 -o terms.csv"
    stderr = command(line)
    assert stderr.count("is too small") == 1
    assert "holds for 2 more records; see -v" in stderr
    assert command(f"{line} -v").count("is too small") == 3


def test_a_csv_that_is_replaced_while_it_is_parsed_is_computed_again(command, monkeypatch):
    def write_wave(height):
        np.savetxt("wave.csv", height * np.cos(phases(64)), fmt="%.4f")

    def parse_and_replace(path, **options):
        stored = open_csv(path, **options)
        write_wave(30)
        return stored

    line = "fit-fmm wave.csv -k 1 --out-dir out --resume"
    write_wave(1)
    with monkeypatch.context() as patch:
        patch.setattr(text, "open_csv", parse_and_replace)
        assert "changed while it was being read" in command(line, code=1)
    assert "1 done" in command(line)
    assert pl.read_csv("out/waves.csv")["A"].item() == pytest.approx(30, rel=0.02)
