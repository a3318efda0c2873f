"""Tables with a record in each row."""

import gzip
import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mobiwave
from mobiwave import InputError, MobiwaveWarning
from mobiwave.io.hints import Hints
from mobiwave.io.inputs import find_inputs
from tests.helpers import fmm, phases, turn
from tests.io.record_files import assert_same

pytestmark = [
    pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning"),
    pytest.mark.usefixtures("here"),
]

WANT = [[0.5, -1.25, 2.5, 0.75], [1.5, 0, -3.5]]
PLAIN = "0.5,-1.25,2.5,0.75,0\n1.5,0,-3.5,0,0\n"
NAMED = "a,0.5,-1.25,2.5,0.75\nb,1.5,0,-3.5,\n"


def records(content=None, path="x.csv", id_columns=(), **options):
    if content is not None:
        Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    hints = Hints(rows=True, id_columns=id_columns)
    return {
        entry.name.partition("#")[2]: mobiwave.read(
            entry.name, rows=True, id_columns=id_columns, **options
        )
        for entry in find_inputs([path], None, None, io.BytesIO(), hints)
    }


def assert_rows(found, keys):
    assert list(found) == list(keys)
    assert [record.signals[0].tolist() for record in found.values()] == WANT


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (PLAIN, "01"),
        (PLAIN.replace(",", ";").replace(".", ","), "01"),
        (PLAIN.replace(",", "  "), "01"),
        (PLAIN.replace("\n", ",\r\n\r\n"), "01"),
        (PLAIN.replace("\n", "\r"), "01"),
        (PLAIN.encode("utf-16"), "01"),
        (PLAIN.encode("utf-8-sig"), "01"),
        ("0.5,-1.25,2.5,0.75\n1.5,0,-3.5\n", "01"),
        ("0.5,-1.25,2.5,0.75,N\n1.5,0,-3.5,N\n", "01"),
        ("Beats\n\n0,1,2,3,4\n" + PLAIN + "# the end\n", "01"),
        (NAMED, "ab"),
        ("id,0,1,2,3\n" + NAMED, "ab"),
        ("Title,,,,\nid,s1,s2,s3,s4\n" + NAMED, "ab"),
        ("id,s1,s2,s3,s4\n,-,-,-,-\n" + NAMED.replace("-1.25", "(1.25)"), "ab"),
        ("s1,s2,s3,s4\n" + NAMED, "ab"),
        (",s1,s2,s3,s4\n" + NAMED.replace("a", "7").replace("b", "9"), "79"),
        (NAMED.replace("a", "a/b#c.hea"), ["a/b#c.hea", "b"]),
        (NAMED.replace("a,", 'a,"two\nlines",').replace("b,", "b,one,"), "ab"),
    ],
)
def test_ordinary_ways_to_save_rows(content, keys):
    assert_rows(records(content), keys)


def test_ids_that_repeat_give_way_to_numbers_with_a_warning():
    with pytest.warns(MobiwaveWarning, match="an id in column 0 repeats"):
        found = records("".join(f"gene{i % 19},1.5,3.5,2.5\n" for i in range(20)))
    assert list(found) == [str(i) for i in range(20)]


def test_rows_of_gzip_parquet_and_arrays():
    assert_rows(records(gzip.compress(NAMED.encode()), "x.csv.gz"), "ab")
    pl.read_csv(NAMED.encode(), has_header=False).write_parquet("x.parquet")
    assert_rows(records(path="x.parquet"), "ab")
    np.save("x.npy", np.c_[np.loadtxt(io.StringIO(PLAIN), delimiter=","), [7, 9]])
    assert_rows(records(path="x.npy", id_columns=("-1",)), "79")


def test_a_class_is_no_sample_and_one_that_is_not_mentioned_draws_a_warning():
    content = PLAIN.replace("0\n1.5", "0,1\n1.5").removesuffix("\n") + ",2\n"
    assert_rows(records(content, id_columns=("-1",)), "12")
    assert_rows(records("a,b,c,d,e,Class\n" + content, "y.csv", id_columns=("class",)), "12")
    with pytest.warns(MobiwaveWarning, match="give --id-columns=-1"):
        records(content)
    with pytest.raises(InputError, match="no column '9'; the columns are numbered from 0 to 5"):
        records(content, id_columns=("9",))


@pytest.mark.parametrize(
    "header",
    [
        "ZT0,ZT2,ZT4,ZT6",
        "0h,2h,4h,6h",
        "WT_CT00,WT_CT02,WT_CT04,WT_CT06",
        "0 min,120 min,4.0 h,6 h",
    ],
)
def test_a_header_of_times_is_the_axis_and_there_a_last_zero_is_a_value(header):
    found = records(f"gene,{header}\nPer1,5,3,1,0\nPer2,1,2,4,\n")
    assert found["Per1"].fs == pytest.approx(1 / 7200)
    assert_same(found["Per1"].signals, [[5, 3, 1, 0]])
    assert_same(found["Per2"].signals, [[1, 2, 4, np.nan]])


@pytest.mark.parametrize("second", ["ZT0,ZT4,ZT8", "ZT0.1,ZT4.1,ZT8.1", "ZT0_b,ZT4_b,ZT8_b"])
def test_replicates_share_their_time(second):
    with pytest.warns(MobiwaveWarning, match="replicates"):
        record = records(f"gene,ZT0,ZT4,ZT8,{second}\na,1,3,5,2,4,6\nb,3,2,1,3,2,1\n")["a"]
    assert (record.times / 3600).tolist() == [0, 0, 4, 4, 8, 8]
    assert_same(record.signals, [[1, 2, 3, 4, 5, 6]])


def test_times_without_a_unit_are_no_record_and_give_no_rate():
    with pytest.warns(MobiwaveWarning, match="header of times|no unit"):
        found = records("gene,0,2,4,6\n" + NAMED)
    assert (list(found), found["a"].fs) == (["a", "b"], None)


def test_an_expression_table_is_fitted_on_its_own_clock():
    hours, alphas = np.arange(18, 66, 2), [0.5, 2.0, 4.0]
    rows = [fmm(2 * np.pi * hours / 24, [[1, alpha, 2.5, 0.4]]) for alpha in alphas]
    pl.DataFrame(np.array(rows), [f"CT{hour}" for hour in hours]).write_csv("genes.csv")
    options = {"rows": True, "k": 1, "period": "24h", "penalty": 0}
    waves = mobiwave.run("fit-fmm", "genes.csv", origin=0, **options)["waves"]
    assert turn(waves["alpha"].to_numpy(), alphas).max() < 1e-3
    with pytest.warns(MobiwaveWarning, match="first column, at 18 h; .*--origin 0"):
        mobiwave.run("fit-fmm", "genes.csv#0", **options)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("c,1,x,3,4", "'x' is not a number"),
        ("c,0,0,0,0", "every sample is zero"),
        ("c,1,2", "3 cells"),
    ],
)
def test_a_faulty_row_fails_alone(row, message):
    Path("x.csv").write_text(NAMED + row)
    assert mobiwave.read("x.csv#b", rows=True).signals[0].tolist() == WANT[1]
    with pytest.raises(InputError, match=message):
        mobiwave.read("x.csv#c", rows=True)


def beats(n_rows, n_samples):
    random = np.random.default_rng(0)
    x = fmm(phases(n_samples)) * random.uniform(0.5, 2, (n_rows, 1))
    return x + random.normal(0, 0.02, x.shape)


@pytest.mark.parametrize("path", ["x.csv", "x.parquet", "x.npy"])
def test_a_record_per_row_is_not_read_down_the_columns_unless_that_is_asked(path):
    x = beats(300, 40)
    np.savetxt("x.csv", x, delimiter=",")
    pl.DataFrame(x).write_parquet("x.parquet")
    np.save("x.npy", x)
    with pytest.raises(InputError, match="give --rows"):
        mobiwave.read(path)
    assert_same(mobiwave.read(path, rows=False).signals, x.T)


def test_a_few_rows_are_read_as_channels_with_a_word_on_rows():
    np.savetxt("x.csv", beats(5, 40), delimiter=",")
    with pytest.warns(MobiwaveWarning, match="give --rows"):
        mobiwave.read("x.csv")


def test_a_header_of_times_is_not_read_as_the_names_of_channels():
    Path("x.csv").write_text("ZT0,ZT8,ZT16\n" + "1,2,3\n3,1,2\n" * 3)
    with pytest.raises(InputError, match=r"header holds times.*--rows"):
        mobiwave.read("x.csv")


def test_genes_in_columns_are_channels_up_to_the_limit():
    for n_genes in (100, 5000):
        x = np.c_[np.arange(0, 24, 2), beats(n_genes, 12).T]
        header = ",".join(["time_h", *(f"gene{i}" for i in range(n_genes))])
        np.savetxt(f"{n_genes}.csv", x, "%.2f", ",", header=header, comments="")
    assert mobiwave.read("100.csv").signals.shape == (100, 12)
    with pytest.raises(InputError, match=r"transpose it.*--rows"):
        mobiwave.read("5000.csv")
