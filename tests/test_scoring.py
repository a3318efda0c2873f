"""The benchmarks' scoring, on a record whose hits, misses and errors are counted by hand."""

import numpy as np
import polars as pl
import pytest
import wfdb

from benchmarks import scoring
from sample_records import make


def marked_record(folder, extension, marks):
    path = make.write_wfdb(folder / "r", np.zeros((1, 10_000)), 1000)
    wfdb.wrann("r", extension, np.array(list(marks)), list(marks.values()), write_dir=folder)
    return path


def test_the_closest_pairs_come_first_and_each_is_used_once():
    marks, found = scoring.matched(np.array([1.0, 1.1, 3.0]), np.array([3.2, 1.09, 0.88, 1.12]))
    assert (marks.tolist(), found.tolist()) == ([0, 1], [2, 1])


def test_a_beat_between_brackets_is_not_false(tmp_path):
    marks = {1000: "N", 1500: "+", 2000: "V", 3000: "[", 5000: "]", 6000: "N"}
    path = marked_record(tmp_path, "atr", marks)
    table = pl.DataFrame({"record": str(path), "qrs_s": [1.1, 1.5, 4.0, 6.0, 7.0]})
    score = scoring.beats([path], table)
    assert (score.sensitivity, score.ppv, score.f1) == pytest.approx((200 / 3, 50, 400 / 7))
    assert scoring.beats([path], table.clear()) == (0, 3, 0)


def test_a_lacking_boundary_costs_the_tolerance_and_an_unmarked_one_nothing(tmp_path):
    marks = {900: "(", 950: "p", 990: ")", 1050: "(", 1100: "N", 1150: ")", 1400: "t", 1500: ")"}
    rows = [
        ("P", 0.91, 0.95, None),
        ("QRS", 1.05, 1.103, 1.13),
        ("T", 1.2, 1.4, 1.5),
        ("P", 1.3, 1.35, 1.4),  # false
        ("P", 1.9, 1.95, 2.0),  # beyond the marks
    ]
    table = pl.DataFrame(rows, ["wave", "onset_s", "peak_s", "offset_s"], orient="row")
    table = table.with_columns(record=pl.lit("r"), channel=pl.lit("I"))
    scores = scoring.waves([marked_record(tmp_path, "i", marks)], table)
    assert scores.detection == {"P": (1, 1, 2), "QRS": (1, 1, 1), "T": (1, 1, 1)}
    assert scores.mean_absolute_error("peak") == pytest.approx(3 / 3)
    assert scores.mean_absolute_error("offset") == pytest.approx((150 + 20 + 0) / 3)
