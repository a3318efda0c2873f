import gzip

import numpy as np
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from tests.io.record_files import (
    assert_same,
    load,
)

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

WANT = [[0.5, -1.25, 2], [1, 0.75, -3]]
PLAIN = "I,II\n0.5,1\n-1.25,0.75\n2,-3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "x.csv").write_text(content, encoding="utf-8")
        return load(tmp_path / "x.csv", **options)

    return read


def timed(times, name="time"):
    return f"{name},II\n" + "".join(f"{time},{i % 7}\n" for i, time in enumerate(times))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "   "),
        PLAIN.replace("\n", ",\n") + ",,\n,,\n",
        PLAIN.replace("\n", "\n\n"),
        PLAIN.replace("-1.25", "(1.25)").replace("-3", "−3"),
        "Patient 7, at rest\nRate,500\n\n" + PLAIN.replace("I,II", "I,II\n-,-"),
        "# " + PLAIN,
        "# " + PLAIN.replace(",", " "),
        ",I,II\n0,0.5,1\n1,-1.25,0.75\n2,2,-3\n",
        '"I" "II"\n"1" 0.5 1\n"2" -1.25 0.75\n"3" 2 -3\n',
    ],
)
def test_ordinary_ways_to_save_a_signal(read, content):
    record = read(content)
    assert (record.channels, record.units, record.fs) == (("I", "II"), ("a.u.", "a.u."), None)
    assert_same(record.signals, WANT)


@pytest.mark.parametrize(("title", "separator"), [("A title", ","), ("# made by our lab", " ")])
def test_without_a_header_the_first_row_is_data(read, title, separator):
    record = read(f"{title}\n" + PLAIN[5:].replace(",", separator))
    assert record.channels == ("ch0", "ch1")
    assert_same(record.signals, WANT)


@pytest.mark.parametrize("header", ["I (uV),II [µV]", "I_uV,II in uV", "I,II\nuV,uV"])
def test_units_in_the_header(read, header):
    record = read(header + "\n500,1000\n-1250,750\n2000,-3000")
    assert (record.channels, record.units) == (("I", "II"), ("mV", "mV"))
    assert_same(record.signals, WANT)


def test_every_column_counts_and_an_unknown_one_is_what_is_asked_for(read):
    content = "Cz,x\n500,1000\n-1250,750\n"
    assert read(content, unit="uV", prefer=("ecg",)).units == ("uV", "mV")
    assert read(content, unit="uV", prefer=("eeg", "ecg")).units == ("uV", "uV")


def test_a_column_of_text_is_left_out_with_a_warning(read):
    with pytest.warns(MobiwaveWarning, match="'note' holds text"):
        assert read("note,I\nok,1\n,2\nodd,3").signals.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("cell", ["NaN", "NA", '""', "#N/A", "-", "!"])
def test_a_missing_sample_in_one_column_keeps_its_place(read, cell):
    assert_same(read(f"II\n1\n{cell}\n3\n\n").signals, [[1, np.nan, 3]])


def test_rdsamp_prints_a_dash_for_an_invalid_sample(read):
    record = read("'Elapsed time','II'\n'seconds','mV'\n0.000,-\n0.002,1\n0.004,-\n0.006,2\n")
    assert (record.fs, record.units) == (500, ("mV",))
    assert_same(record.signals, [[np.nan, 1, np.nan, 2]])


@pytest.mark.parametrize("n_off", [1, 3, 300])
@pytest.mark.parametrize("header", ["", "II\n"])
def test_a_lead_that_is_off_from_the_start_keeps_the_time(read, header, n_off):
    assert_same(
        read(header + "!\n" * n_off + "512\n515\n").signals, [[np.nan] * n_off + [512, 515]]
    )


def test_a_small_gzip_file_cannot_keep_the_user_waiting(tmp_path):
    (tmp_path / "x.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**22 + b"1\n"))
    with pytest.raises(InputError, match=r"over 100 times its size.*unzip it first"):
        load(tmp_path / "x.csv.gz")


def test_an_empty_row_is_never_taken_silently(read):
    with pytest.warns(MobiwaveWarning, match="skipped, the first on line 3; write NaN"):
        assert_same(read("II\n1\n\n3\n").signals, [[1, 3]])
    with pytest.warns(MobiwaveWarning, match="count as gaps, the first on line 3"):
        assert_same(read("I,II\n1,2\n,\n3,4\n").signals, [[1, np.nan, 3], [2, np.nan, 4]])


def test_one_column_with_decimal_commas_is_not_two(read):
    assert_same(read("II\n1,5\n2,25\n").signals, [[1.5, 2.25]])
    assert_same(read("1,5\n-0,25\n").signals, [[1.5, -0.25]])
    assert_same(read("1,5\n2,-25\n").signals, [[1, 2], [5, -25]])
    with pytest.warns(MobiwaveWarning, match="read as two columns"):
        assert_same(read("1,5\n2,25\n").signals, [[1, 2], [5, 25]])


def test_a_header_of_column_numbers_is_no_sample(read):
    with pytest.warns(MobiwaveWarning, match="column numbers"):
        assert_same(read(PLAIN.replace("I,II", "0,1")).signals, WANT)
    assert_same(read(",0,1\n0,0.5,1\n1,-1.25,0.75\n2,2,-3\n").signals, WANT)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("0.5,-1.25,2\n1,0.75,-3", ("ch0", "ch1")),
        ("I,0.5,-1.25,2\nII,1,0.75,-3", ("I", "II")),
        ("lead,s1,s2,s3\nI,0.5,-1.25,2\nII,1,0.75,-3", ("I", "II")),
        ("lead,0,1,2\nI,0.5,-1.25,2\nII,1,0.75,-3", ("I", "II")),
        (",0,1,2\n0,0.5,-1.25,2\n1,1,0.75,-3", ("ch0", "ch1")),
    ],
)
def test_channels_in_rows(read, content, labels):
    with pytest.warns(MobiwaveWarning, match="each row is read as a channel|column numbers"):
        record = read(content)
    assert record.channels == labels
    assert_same(record.signals, WANT)


@pytest.mark.parametrize("fs", [100, 128, 250, 257, 360, 500, 512, 750, 1000, 2000])
@pytest.mark.parametrize("style", [".3f", ".6g", ""])
def test_rounded_times_give_the_true_rate(read, fs, style):
    record = read(timed(format(i / fs, style) for i in range(4 * fs)))
    assert (record.fs, record.times, record.signals.shape) == (fs, None, (1, 4 * fs))


@pytest.mark.parametrize("fs", [360, 500, 1000])
@pytest.mark.parametrize("skipped", [[700], [5, *range(300, 900)]], ids=["one", "many"])
def test_skipped_rows_are_gaps(read, fs, skipped):
    record = read(timed(f"{i / fs:.3f}" for i in range(2000) if i not in skipped))
    assert (record.fs, record.times) == (fs, None)
    assert np.flatnonzero(np.isnan(record.signals[0])).tolist() == skipped


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("Time (ms)", [0, 4, 8]),
        ("t_us", [0, 4000, 8000]),
        ("seconds", [0, 0.004, 0.008]),
        ("'Elapsed time'", ["'0:59.996'", "'1:00.000'", "'1:00.004'"]),
        ("when", [f"2020-01-01 10:00:00.00{ms}" for ms in (0, 4, 8)]),
    ],
)
def test_time_columns_in_other_units(read, name, times):
    record = read(timed(times, name))
    assert (record.fs, record.channels) == (250, ("II",))


def test_a_count_gives_gaps_but_no_rate(read):
    record = read(timed([1, 2, 3, 5, 6], "sample"))
    assert record.fs is None
    assert_same(record.signals, [[0, 1, 2, np.nan, 3, 4]])


def test_long_steps_without_a_unit_are_not_taken_for_seconds(read):
    with pytest.warns(MobiwaveWarning, match="steps of 2 and no unit.*--fs"):
        assert read(timed([0, 2, 4])).fs is None
    assert read(timed([0, 2, 4]), fs=500).fs == 500


def test_times_count_from_the_first_row(read):
    with pytest.warns(MobiwaveWarning, match="first row, where the time column has 1700000000"):
        record = read(timed(1.7e9 + np.arange(50) / 500))
    assert (record.start_s, record.fs) == (0, 500)


def test_an_unnamed_rising_column_is_the_time(read):
    with pytest.warns(MobiwaveWarning, match="taken as the time"):
        record = read(timed(np.arange(20) / 100).partition("\n")[2])
    assert (record.fs, len(record.channels)) == (100, 1)


def test_uneven_times_are_kept(read):
    assert read(timed([0, 2, 4, 6, 7], "time_s")).times.tolist() == [0, 2, 4, 6, 7]
    content = timed([0, 0.13, 0.2, 0.41, 0.5], "time_s")
    assert (read(content).fs, read(content).times.tolist()) == (8, [0, 0.13, 0.2, 0.41, 0.5])
    part = read(content, start=0.15, stop=0.5)
    assert (part.start_s, part.times.tolist(), part.signals.tolist()) == (
        0.2,
        [0.2, 0.41],
        [[2, 3]],
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("I,II\n", "no numbers"),
        ("I,II\n1,2\n3,x\n5,6", "line 3, column 2: 'x' is not a number"),
        ("II\nabout 0.5\n1\n2", "line 2, column 1: 'about 0.5'"),
        ("I,II\n1,2\n3,inf", "'inf' is not a finite"),
        ("I,II\n1,2\n3,4\n5", "line 4 has 1 cells"),
        ("I,II\n0,5,0,6\n0,7,0,8", "line 2 has 4 cells"),
        ("I;II\n1,234;2\n1,500;3", "'1,234' is ambiguous"),
        ("I;II\n0,5;2\n1.500;3", "'1.500' is ambiguous"),
        ('I,II\n1,2\n3,"4\n5,6', "quote on line 3"),
        (timed([0, 0.02, 0.01]), "from 0.02 to 0.01 in data row 3"),
        (timed([0, "", 0.02]), "data row 2 has samples but no usable time"),
        (timed([0, 0.01, 0.02, 0.03, 1e7]), "the limit is"),
        (",".join(f"s{i}" for i in range(99)) + "\n" + "0.5," * 98 + "1", "seem to be in rows"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
