import os

import numpy as np
import pytest
import scipy.io
import soundfile

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import describe, open_source
from tests.io.record_files import (
    assert_pieces_agree,
    assert_same,
    load,
    pack,
    steps,
    write_wfdb,
)

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

X = steps()


def edit(record, old, new):
    header = record.with_name(record.name + ".hea")
    assert old in header.read_text()
    header.write_text(header.read_text().replace(old, new), encoding="utf-8")
    return record


@pytest.mark.parametrize("fmt", ["8", "16", "24", "32", "61", "80", "160", "212", "310", "311"])
@pytest.mark.parametrize("channels", [1, 2, 3])
def test_any_piece_of_any_format(tmp_path, fmt, channels):
    stored = steps(channels, 59)
    assert_pieces_agree(open_source(write_wfdb(tmp_path, stored, fmt=fmt)), stored / 100)


@pytest.mark.parametrize(("fmt", "bits"), [("16", 16), ("212", 12), ("80", 8), ("311", 10)])
def test_the_lowest_value_is_a_missing_sample(tmp_path, fmt, bits):
    stored, want = X.copy(), X / 100
    stored[1, 20:23], want[1, 20:23] = -(2 ** (bits - 1)), np.nan
    record = write_wfdb(tmp_path, stored, fmt=fmt)
    assert_same(load(record).signals, want)
    assert [channel.gaps for channel in describe(record)] == [[], [(2.0, 2.3)]]


def test_a_record_without_a_valid_sample_is_refused(tmp_path):
    with pytest.raises(InputError, match="no valid sample"):
        load(write_wfdb(tmp_path, np.full((1, 30), -32768)))


def test_skew_shifts_a_signal_and_leaves_its_end_missing(tmp_path):
    record = write_wfdb(tmp_path, X, fmt="212")
    edit(record, f"212 100/mV 12 0 {X[1, 0]} ", f"212:3 100/mV 12 0 {X[1, 0]} ")
    assert_pieces_agree(open_source(record), np.array([X[0], [*X[1, 3:], *[np.nan] * 3]]) / 100)


def test_flac_is_read_in_pieces_and_with_skew(tmp_path):
    record = edit(write_wfdb(tmp_path, X), ".dat 16", ".dat 516:2")
    soundfile.write(tmp_path / "rec.dat", X.T.astype("int16"), 8000, format="FLAC")
    assert_pieces_agree(open_source(record), np.c_[X[:, 2:], np.full((2, 2), np.nan)] / 100)
    (tmp_path / "rec.dat").write_bytes((tmp_path / "rec.dat").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"rec\.dat: the FLAC data is"):
        load(record)


def test_several_samples_per_frame_keep_their_rate(tmp_path):
    (tmp_path / "r.hea").write_text(
        "r 2 5\nr.dat 16x2 100 0 0 0 0 0 II\nr.dat 16 1/mmHg 0 0 0 0 0 P"
    )
    (tmp_path / "r.dat").write_bytes(pack(np.c_[X[0].reshape(30, 2), X[1, :30]], "16"))
    source = open_source(tmp_path / "r", channels="ecg")
    assert source.fs == 10
    assert_pieces_agree(source, X[:1] / 100)
    assert [(c.fs, c.n_samples) for c in describe(tmp_path / "r")] == [(10, 60), (5, 30)]


@pytest.mark.parametrize(
    "gain", ["100", "0.1/uV", "0.1/µV", "1e5/V", "1.0E2/mv", "100,0/mV", "100(0)/mV", "1e-4/nV"]
)
def test_gains_and_units_give_millivolts(tmp_path, gain):
    record = load(write_wfdb(tmp_path, X, gain=gain))
    assert record.units == ("mV", "mV")
    assert_same(record.signals, X / 100)


def test_the_baseline_is_the_adc_zero_unless_it_is_given(tmp_path):
    assert_same(load(edit(write_wfdb(tmp_path, X + 9), "12 0", "12 9")).signals, X / 100)
    record = edit(write_wfdb(tmp_path, 5 - X, gain="-100(5)/mV"), "12 0", "12 9")
    assert_same(load(record).signals, X / 100)


@pytest.mark.parametrize("gain", ["0", "200/nu", "200/a.u."])
def test_an_uncalibrated_signal_says_so_until_given_a_unit(tmp_path, gain):
    record = write_wfdb(tmp_path, X, gain=gain)
    with pytest.warns(MobiwaveWarning, match="I, II: not calibrated.*--unit"):
        assert load(record).units == ("a.u.", "a.u.")
    assert_same(load(record, unit="mV").signals, X / 200)


@pytest.mark.parametrize(
    "first",
    ["rec 2 10", "rec 2 10 0", "old.mat 2 1.0e+01 60 05-May-2020 9:00", "\ufeffa/rec 2 10/3(0) 60"],
)
def test_odd_record_lines(tmp_path, first):
    record = load(write_wfdb(tmp_path, X, first=first))
    assert (record.fs, record.signals.shape) == (10, (2, 60))


def test_a_missing_rate_is_never_silent(tmp_path):
    with pytest.warns(MobiwaveWarning, match="250 Hz"):
        assert load(write_wfdb(tmp_path, X, first="rec 2")).fs == 250
    record = write_wfdb(tmp_path, X, first="rec 2 0")
    with pytest.raises(InputError, match="--fs"):
        load(record)
    assert load(record, fs=20).fs == 20


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rec 2", "rec 3", "declares 3 signals but has 2"),
        ("rec 2", "rec 1", "declares 1 signals but has 2"),
        ("rec 2", "rec 99999", "99,999 channels; the limit is 4,096"),
        ("rec 2", "<html> <body>", "not a WFDB header"),
        ("rec 2 10", "rec 2 1e9", r"1e\+09 Hz"),
        ("10 60", "10 -60", "length '-60'"),
        ("100/mV", "1,000/mV", "gain '1,000' is ambiguous"),
        ("100/mV", "nan/mV", "gain 'nan'"),
        ("100/mV", "100 mV", "faulty signal line"),
        (".dat 16", ".dat 17", "format 17"),
        ("rec.dat", "other.dat", "other.dat: no such file"),
        ("rec.dat", "../rec.dat", "outside the record's folder"),
        ("rec.dat", "{folder}/rec.dat", "outside the record's folder"),
        ("rec.dat", "file://{folder}/rec.dat", "outside the record's folder"),
    ],
)
def test_a_faulty_header_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(edit(write_wfdb(tmp_path, X), old, new.format(folder=tmp_path)))


def test_a_short_signal_file_gives_its_whole_frames(tmp_path):
    record = write_wfdb(tmp_path, X, first="rec 2 10 999999999999")
    os.truncate(tmp_path / "rec.dat", 4 * 40 + 3)
    with pytest.warns(MobiwaveWarning, match="rec.dat is truncated.* 40 of 999999999999"):
        assert_same(load(record).signals, X[:, :40] / 100)
    os.truncate(tmp_path / "rec.dat", 0)
    with pytest.raises(InputError, match="empty"):
        load(record)


@pytest.mark.parametrize("given", ["a.b", "a.b.hea", "a.b.dat"])
def test_a_record_goes_by_any_of_its_names_in_any_folder(tmp_path, given):
    folder = tmp_path / "x::y [1]"
    folder.mkdir()
    stem = str(write_wfdb(folder, X, "a.b"))
    source = open_source(folder / given)
    assert (source.stem, source.files) == (stem, (stem + ".hea", stem + ".dat"))
    assert_same(source.load().signals, X / 100)


def test_files_may_be_links_or_in_capitals(tmp_path):
    write_wfdb(tmp_path, X)
    (tmp_path / "links").mkdir()
    for suffix in ("hea", "dat"):
        (tmp_path / f"links/REC.{suffix.upper()}").symlink_to(tmp_path / f"rec.{suffix}")
    assert_same(load(tmp_path / "links/REC").signals, X / 100)


@pytest.mark.parametrize(
    ("offset", "dtype", "options"),
    [
        (24, "int16", {"format": "4"}),
        (24, "float64", {"format": "4"}),
        (24, "int16", {"format": "5"}),
        (184, "int16", {"format": "5"}),
        (184, "int16", {"do_compression": True}),
    ],
)
def test_a_matlab_file_is_read_however_it_was_saved(tmp_path, offset, dtype, options):
    record = edit(write_wfdb(tmp_path, X), "rec.dat 16", f"rec.mat 16+{offset}")
    scipy.io.savemat(tmp_path / "rec.mat", {"val": X.astype(dtype)}, **options)
    assert_pieces_agree(open_source(record), X / 100)


def test_a_matlab_file_that_is_scaled_already_is_not_scaled_again(tmp_path):
    record = edit(write_wfdb(tmp_path, X), "rec.dat 16", "rec.mat 16+24")
    scipy.io.savemat(tmp_path / "rec.mat", {"val": X / 100})
    with pytest.raises(InputError, match="integers"):
        load(record)


def write_master(folder, *lines):
    (folder / "all.hea").write_text("\n".join([f"all/{len(lines)} 2 10", *lines]))
    return folder / "all"


def test_segments_keep_their_times_leads_and_units(tmp_path):
    (tmp_path / "plan.hea").write_text("plan 2 10 0\n~ 0 0 0 0 0 0 0 I\n~ 0 0 0 0 0 0 0 II")
    write_wfdb(tmp_path, X[::-1, :20], "a", labels=["II", "I"])
    write_wfdb(tmp_path, X[1:, 30:], "b", labels=["II"], gain="0.1/uV")
    record = write_master(tmp_path, "plan 0", "a 20", "~ 10", "b 30")
    want = X / 100
    want[0, 20:] = want[1, 20:30] = np.nan
    source = open_source(record)
    assert (source.channels, len(source.files)) == (("I", "II"), 6)
    assert_pieces_agree(source, want)
    assert [channel.gaps for channel in describe(record)] == [[(2, 6)], [(2, 3)]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gone 60", "segment gone: no such file"),
        ("all 60", "segment all: a segment cannot have segments"),
        ("../a 60", "outside the record's folder"),
        ("a 50", "60 frames, but the record's header says 50"),
        ("fast 60", "20.0 Hz"),
        ("raw 60", "unit of I changes from mV to none"),
        ("~ 99999999999", "the limit is 4,294,967,296"),
        ("~ 4000000000", "too many to hold at once"),
    ],
)
def test_a_faulty_segment_is_refused(tmp_path, line, message):
    write_wfdb(tmp_path, X, "a")
    write_wfdb(tmp_path, X, "fast", first="fast 2 20 60")
    write_wfdb(tmp_path, X, "raw", gain="0")
    with pytest.raises(InputError, match=message):
        load(write_master(tmp_path, "a 60", line))
