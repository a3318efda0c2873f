"""Labels find their records, and groups are compared by a sound effect size."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from mobiwave.errors import MobiwaveError, MobiwaveWarning
from mobiwave.report import groups, labels
from tests.helpers import ROOT, run


def read(content, records, by="class", column=None):
    Path("labels.csv").write_text(content, encoding="utf-8")
    return labels.read(labels.LabelSource(Path("labels.csv"), by, column), records)


@pytest.mark.parametrize(
    ("record", "name", "fits"),
    [
        ("/data/records100/00000/00001_lr", "records100/00000/00001_lr", True),
        ("a", "C:\\study\\a.hea", True),
        ("in/a.edf", "a", True),
        ("in/a.csv.gz", "./a", True),
        ("in/x.npz#s07", "s07", True),
        ("in/x.npz#s07", "x#s07", True),
        ("in/x.npy#7", "x.npy#7", True),
        ("in/x.npy#7", "y.npy#7", False),
        ("in/007", "7", False),
        ("before/a", "after/a", False),
        ("a.edf", "a.csv", False),
        ("in/ba", "a", False),
        ("visit.1", "visit", False),
    ],
)
def test_names_fit_but_for_a_folder_or_an_extension_on_one_side(record, name, fits):
    assert labels.join([record], [name]) == ({record: name} if fits else {}, set())


def test_a_name_that_fits_several_joins_none_unless_one_fits_better():
    assert labels.join(["x/a", "y/a"], ["a"]) == ({}, {"x/a", "y/a"})
    assert labels.join(["a"], ["x/a", "y/a"]) == ({}, {"a"})
    assert labels.join(["x/a", "y/a"], ["a", "x/a"])[0] == {"x/a": "x/a", "y/a": "a"}


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("MI; STTC;", ["MI", "STTC"]),
        ("007", ["007"]),
        ("NA", ["NA"]),
        ("[40-60]", ["[40-60]"]),
        ("\"['MI', 'A, B']\"", ["MI", "A, B"]),
        ("\"{'NORM': 100.0, 'SR': 0.0}\"", ["NORM", "SR"]),
    ],
)
def test_a_cell_names_groups_as_text(here, cell, expected):
    assert read(f"record,class\na,{cell}\n", ["a"]).groups == {"a": expected}


def test_records_without_a_row_or_with_an_empty_cell_are_counted(here):
    with pytest.warns(MobiwaveWarning, match="2 of 3 records found no label, such as b"):
        found = read("record,class\na,MI\nb,\na,CD\nz,MI\n", ["a", "b", "c"])
    assert (found.groups, found.n_unlabelled) == ({"a": ["MI", "CD"]}, 2)


def test_the_column_of_names_is_found_and_is_not_one_that_repeats(here):
    found = read("visit,CLASS,id\n1,A,3\n1,B,2\n2,C,1\n", ["in/1", "in/2"])
    assert found.groups == {"in/1": ["C"], "in/2": ["B"]}


def test_parquet_labels(here):
    pl.DataFrame({"id": [1, 2], "class": [["MI", "CD"], ["NORM"]]}).write_parquet("l.parquet")
    found = labels.read(labels.LabelSource(Path("l.parquet"), "class"), ["1", "2"])
    assert found.groups == {"1": ["MI", "CD"], "2": ["NORM"]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("record,kind\nx.npy#0,MI\n", "no column 'class'; it has record, kind"),
        ("record,class\nz,MI\n", "such as 'z', fit no record"),
        ("record,class\nx.npy#0,\n", "empty for every record"),
        ("record,class,class\nx.npy#0,MI,CD\n", "several columns"),
        ("ecg_id,class\n1,MI\n2,CD\n", "count from 0"),
    ],
)
def test_unusable_labels_are_named_with_the_cause(here, content, cause):
    with pytest.raises(MobiwaveError, match=f"^labels.csv: .*{cause}"):
        read(content, ["x.npy#0", "x.npy#1"])


def test_the_command_needs_both_flags_and_a_file(here):
    command = "report", ROOT / "tests/release/bab63a4/ecg-folder", "-o", "page.html"
    assert "--labels needs --by" in run(*command, "--labels", "l.csv", code=2).stderr
    assert "l.csv: " in run(*command, "--labels", "l.csv", "--by", "class", code=1).stderr


def test_cliffs_delta_is_mann_and_whitneys_statistic_with_ties():
    x, y = np.sort(np.random.default_rng(0).poisson([[3], [4]], (2, 50))).astype(float)
    expected = 2 * stats.mannwhitneyu(x, y).statistic / 50**2 - 1
    assert groups.cliffs_delta(x, y).delta == pytest.approx(expected)


@pytest.mark.parametrize(("shift", "n"), [(0, 25), (1, 25), (3, 150)])
def test_the_interval_covers_the_true_effect(shift, n):
    random = np.random.default_rng(0)
    true = 2 * stats.norm.cdf(shift / np.hypot(2, 1)) - 1
    effects = [
        groups.cliffs_delta(np.sort(random.normal(shift, 2, n)), np.sort(random.normal(0, 1, 60)))
        for _ in range(1000)
    ]
    assert 0.93 < np.mean([low <= true <= high for _, low, high in effects]) < 0.98
