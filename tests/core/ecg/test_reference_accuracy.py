"""Accuracy against cardiologists' marks and published ranges.

These are training records, so the bounds only catch a change for the worse. The records that are
set aside are scored by `benchmarks/accuracy.py` alone.
"""

import ast
import contextlib
import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import mobiwave
from benchmarks import scoring
from tests.helpers import run, table
from training import split

pytestmark = [
    pytest.mark.usefixtures("shared"),
    pytest.mark.filterwarnings("ignore::mobiwave.MobiwaveWarning"),
]


def analysed(dataset, name):
    """A fifth of a set's training records, and their table. A refused record counts as wrong."""
    training = split.records(dataset, set_aside=False)
    paths, parts = [path for path in training if split.is_for_validation(dataset, path)], []
    for path in paths:
        with contextlib.suppress(mobiwave.InputError):
            parts.append(mobiwave.run("ecg-waves", path, tables=[name])[name])
    return paths, pl.concat(parts)


def test_ludb():
    scores = scoring.waves(*analysed("ludb", "fiducials"))
    assert min(wave.f1 for wave in scores.detection.values()) >= 98.5
    assert scores.mean_absolute_error("onset", "offset") <= 11.5
    assert scores.mean_absolute_error("peak") <= 6.7


def test_qtdb():
    scores = scoring.waves(*analysed("qtdb", "fiducials"), "q1c")
    assert min(wave.sensitivity for wave in scores.detection.values()) >= 98
    assert scores.mean_absolute_error("onset", "offset") <= 18


@pytest.mark.parametrize(("dataset", "least"), [("mitdb", 99.8), ("tele", 94), ("cinc2014", 97.5)])
def test_beats(dataset, least):
    assert scoring.beats(*analysed(dataset, "beats")).f1 >= least


def test_the_decision_on_p():
    counts = []
    for dataset in "chapman", "ptbxl-more", "cinc2017":
        counts += scoring.p_decisions(scoring.labelled(*analysed(dataset, "summary"))).values()
    wrong, total = np.sum(counts, axis=0)
    assert wrong <= 0.02 * total


def test_normal_ptbxl_records(shared, tmp_path):
    listing = shared / "data/ptbxl/ptbxl_database.csv"
    normal = [
        ast.literal_eval(codes).get("NORM", 0) >= 80 and not split.is_set_aside("ptbxl", name)
        for codes, name in pl.read_csv(listing, infer_schema=False)[
            "scp_codes", "filename_hr"
        ].rows()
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
