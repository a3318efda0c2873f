"""The accuracy that the docs promise, against cardiologists' marks and published ranges."""

import ast
import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from tests.helpers import run, table


def score(shared, database, name, tmp_path):
    folder, out = shared / "data" / database, tmp_path / "out.csv"
    run("ecg-waves", folder, "--table", name, "-o", out)
    line = [sys.executable, shared / "tools/score_waves.py", database, folder, out, "--json"]
    return json.loads(subprocess.check_output(line))


def test_ludb(shared, tmp_path):
    scores = score(shared, "ludb", "fiducials", tmp_path)
    assert (
        np.array([scores[wave]["f1"] for wave in ("P", "QRS", "T")]) >= [97.5, 99.9, 99.5]
    ).all()
    assert scores["boundary_mae"] <= 15
    assert scores["peak_mae"] <= 9


def test_qtdb(shared, tmp_path):
    scores = score(shared, "qtdb", "fiducials", tmp_path)
    assert min(scores[wave]["se"] for wave in ("P", "QRS", "T")) >= 98
    assert scores["boundary_mae"] <= 22


def test_mitdb(shared, tmp_path):
    assert score(shared, "mitdb", "beats", tmp_path)["QRS"]["f1"] >= 99.7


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
