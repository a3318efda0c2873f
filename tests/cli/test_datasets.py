"""One of a file's many records is a record like any other."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mobiwave
from tests.helpers import ECG, run, table

LEADS = "--fs", 500, "--leads", "I,II", "--unit", "mV"


@pytest.fixture
def exams(here):
    """Four records, of which the third is empty."""
    x = np.stack([mobiwave.read(ECG, "I,II", stop=5).signals.T] * 4)
    x[2] = 0
    np.savez("exams.npz", tracings=x, exam_id=["a", "b/1", "c", "d"])
    return "exams.npz"


def test_a_folder_of_results_with_side_files_resume_and_report(exams):
    command = "ecg-waves", exams, *LEADS, "--out-dir", "out", "--annotations", "marks", "-j", 2
    run(*command, code=1)
    assert pl.read_csv("out/summary.csv")["record"].to_list() == [
        f"{exams}#{k}" for k in ("a", "b/1", "d")
    ]
    assert pl.read_csv("out/errors.csv")["record"].to_list() == [f"{exams}#c"]
    assert sorted(path.stem for path in Path("marks").iterdir()) == [
        "exams_a",
        "exams_b_1",
        "exams_d",
    ]
    assert "3 unchanged" in run(*command, "--resume", code=1).stderr
    assert json.loads(Path("out/run.json").read_text())["settings"]["leads"] == ["I", "II"]
    assert "moved or changed" not in run("report", "out").stderr


def test_shards_share_out_the_records_and_info_lists_them(exams):
    summary = table("ecg-waves", exams, *LEADS, "--shard", "2/2", "--table", "summary")
    assert summary["record"].to_list() == [f"{exams}#b/1", f"{exams}#d"]
    channels = table("info", exams, *LEADS, code=1)
    assert channels["lead"].to_list() == ["I", "II"] * 3


def test_the_table_cannot_replace_the_file_that_holds_its_records(here):
    Path("x.csv").write_text("1,3,2,4\n4,2,3,1\n")
    assert "also an input" in run("fit-fmm", "x.csv", "--rows", "-o", "x.csv", code=2).stderr
