"""The accuracy that the docs promise, against cardiologists' marks and published ranges."""

import ast
import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from tests.helpers import COMMAND, run, table
from training import split


def scored(shared, tmp_path, dataset, name, tool, *scoring):
    """The scores of the table `name` on the records set aside."""
    folder, out = split.link_set_aside(dataset, tmp_path), tmp_path / "out.csv"
    line = [*COMMAND, "ecg-waves", folder, "--table", name, "-o", out]
    subprocess.run(line, capture_output=True, check=False)  # a refused record counts as wrong
    line = [sys.executable, shared / "tools" / tool, *scoring, folder, out, "--json"]
    return json.loads(subprocess.check_output(line))


def test_ludb(shared, tmp_path):
    scores = scored(shared, tmp_path, "ludb", "fiducials", "score_waves.py", "ludb")
    assert scores["P"]["f1"] >= 98.7
    assert scores["QRS"]["f1"] >= 99.4
    assert scores["T"]["f1"] >= 99.3
    assert scores["boundary_mae"] <= 12.5
    assert scores["peak_mae"] <= 8.5


def test_qtdb(shared, tmp_path):
    scores = scored(shared, tmp_path, "qtdb", "fiducials", "score_waves.py", "qtdb")
    assert min(scores[wave]["se"] for wave in ("P", "QRS", "T")) >= 98
    assert scores["boundary_mae"] <= 22.5


@pytest.mark.parametrize(("dataset", "least"), [("mitdb", 99.9), ("tele", 97), ("cinc2014", 94.5)])
def test_beats(shared, tmp_path, dataset, least):
    scores = scored(shared, tmp_path, dataset, "beats", "score_waves.py", "mitdb")
    assert scores["QRS"]["f1"] >= least


def test_the_decision_on_p(shared, tmp_path):
    wrong = total = 0
    for dataset in "chapman", "ptbxl-more", "cinc2017":
        scores = scored(shared, tmp_path, dataset, "summary", "score_records.py")
        for fault in scores.keys() & {"sinus_without_p", "af_with_p", "flutter_with_p"}:
            wrong += len(scores[fault]["records"])
            total += scores[fault]["of"]
    assert wrong <= 0.03 * total


def test_normal_ptbxl_records(shared, tmp_path):
    listing = shared / "data/ptbxl/ptbxl_database.csv"
    normal = [
        ast.literal_eval(codes).get("NORM", 0) >= 80
        for codes in pl.read_csv(listing, infer_schema=False)["scp_codes"]
    ]
    run("ecg-waves", "--list", listing, "--column", "filename_hr", "--out-dir", tmp_path)
    high = pl.read_csv(tmp_path / "summary.csv").filter(normal)
    low = table(
        "ecg-waves", "--list", listing, "--column", "filename_lr", "--table", "summary"
    ).filter(normal)
    assert high["r2"].mean() >= 0.98
    ranges = {
        "P": (0.067, 0.219),
        "Q": (0.024, 0.064),
        "R": (0.026, 0.044),
        "S": (0.019, 0.051),
        "T": (0.124, 0.288),
    }
    for label, (least, most) in ranges.items():
        assert least <= high[f"omega_{label}"].median() <= most
    for column in "pr_ms", "qrs_ms", "qt_ms":
        assert (high[column] - low[column]).abs().median() <= 6
    beats = pl.read_csv(tmp_path / "beats.csv").filter(
        ~pl.col("flags").fill_null("").str.contains("edge")
    )
    waves = pl.read_csv(tmp_path / "waves.csv").filter(
        pl.col("record").is_in(high["record"].to_list())
    )
    labelled = (
        waves.join(beats, ["record", "segment"], "semi")
        .group_by("record", "segment")
        .agg(pl.col("A").is_not_null().all())
    )
    assert labelled["A"].mean() >= 0.98


def test_awkward_files_give_the_beats_of_the_plain_one(shared, here):
    source = shared / "data/formats/wfdb/s0010_re"
    subprocess.check_call([sys.executable, shared / "tools/make_awkward.py", source, here])
    cases = json.loads((here / "manifest.json").read_text())["cases"]
    paths = "\n".join(case["path"] for case in cases)
    done = run("ecg-waves", "-", "--out-dir", "out", stdin=paths, code=1)
    beats, waves = (pl.read_csv(f"out/{name}.csv") for name in ("beats", "waves"))

    def rows(frame, name):
        return frame.filter(pl.col("record").str.starts_with(name + "/"))

    plain = rows(beats, "wfdb_plain")["qrs_s"].to_numpy()
    for case in cases:
        said = " ".join(
            line.split(": ", 2)[-1]
            for line in done.stderr.lower().splitlines()
            if case["id"].lower() + "/" in line
        )
        found = rows(beats, case["id"])["qrs_s"].to_numpy()
        if case["expect"] == "error" or not case.get("calibrated", True):
            assert any(word.lower() in said for word in case["mentions_any"]), case["id"]
        if case["expect"] == "error":
            assert not len(found)
        elif case["expect"] == "same":
            assert found == pytest.approx(plain, abs=0.001), case["id"]
            sizes = (
                rows(waves, name).filter(wave="T")["A"].sum() for name in (case["id"], "wfdb_plain")
            )
            assert next(sizes) == pytest.approx(next(sizes), rel=0.02), case["id"]
        else:
            assert len(found) >= 10, case["id"]
            assert np.abs(found[:, None] - plain).min(axis=1).max() < 0.01, case["id"]
