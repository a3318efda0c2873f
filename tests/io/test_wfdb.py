import os
import subprocess
import sys
from datetime import datetime, time

import numpy as np
import pytest
import scipy.io
import soundfile

from mobiwave.cli.messages import PRINTED_ONCE
from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import describe, open_source
from tests.io.record_files import (
    assert_chunks_agree,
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
def test_any_chunk_of_any_format(tmp_path, fmt, channels):
    stored = steps(channels, 59)
    assert_chunks_agree(open_source(write_wfdb(tmp_path, stored, fmt=fmt)), stored / 100)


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
    assert_chunks_agree(open_source(record), np.array([X[0], [*X[1, 3:], *[np.nan] * 3]]) / 100)


def test_flac_is_read_in_chunks_and_with_skew(tmp_path):
    record = edit(write_wfdb(tmp_path, X), ".dat 16", ".dat 516:2")
    soundfile.write(tmp_path / "rec.dat", X.T.astype("int16"), 8000, format="FLAC")
    assert_chunks_agree(open_source(record), np.c_[X[:, 2:], np.full((2, 2), np.nan)] / 100)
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
    assert_chunks_agree(source, X[:1] / 100)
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
    assert_chunks_agree(open_source(record), X / 100)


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
    assert_chunks_agree(source, want)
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


def test_segments_without_a_layout_match_by_position(tmp_path):
    """Example 6 of header(5): a null record, with labels of its own, between two real ones."""
    write_wfdb(tmp_path, X[:, :20], "a", labels=["MLII", "V5"])
    write_wfdb(tmp_path, X[:, 30:], "b", labels=["ECG lead II", "chest"])
    (tmp_path / "null.hea").write_text("null 2 10 10\nnull.dat 0\nnull.dat 0\n")
    source = open_source(write_master(tmp_path, "a 20", "null 10", "b 30"))
    want = X / 100
    want[:, 20:30] = np.nan
    assert source.channels == ("MLII", "V5")
    assert_chunks_agree(source, want)


def test_labels_that_change_places_without_a_layout_are_noted(tmp_path):
    write_wfdb(tmp_path, X[:, :20], "a")
    write_wfdb(tmp_path, X[:, 20:], "b", labels=["II", "I"])
    with pytest.warns(MobiwaveWarning, match="segment b has II where the record has I"):
        assert_same(load(write_master(tmp_path, "a 20", "b 40")).signals, X / 100)


def test_a_chunk_touches_only_the_files_of_its_own_segments(tmp_path):
    for name in "abc":
        write_wfdb(tmp_path, X, name)
    source = open_source(write_master(tmp_path, "a 60", "b 60", "c 60"))
    for path in tmp_path.glob("[ac].*"):
        path.unlink()
    assert_same(source.read(60, 120), X / 100)


@pytest.mark.parametrize(("skew", "shift"), [(8, 8), (1, 0), (2, 4), (5, 4), (7, 8)])
def test_skew_counts_samples_and_is_rounded_to_whole_frames(tmp_path, skew, shift):
    (tmp_path / "r.hea").write_text(f"r 1 5\nr.dat 16x4:{skew} 100 0 0 0 0 0 II")
    (tmp_path / "r.dat").write_bytes(pack(X[0], "16"))
    want = np.r_[X[0, shift:], [np.nan] * shift] / 100
    assert_chunks_agree(open_source(tmp_path / "r"), want[None])


@pytest.mark.parametrize("bytes_at_once", [21, 2**22])
def test_differences_are_summed_before_they_are_skewed(tmp_path, monkeypatch, bytes_at_once):
    monkeypatch.setattr("mobiwave.io.records.wfdb.signal_files._BYTES_AT_ONCE", bytes_at_once)
    fast, slow = X[0], X[1, :30]
    (tmp_path / "r.hea").write_text(
        f"r 2 5\nr.dat 8x2:6 100 8 0 {fast[0]} 0 0 II\nr.dat 8:1 100 8 0 {slow[0]} 0 0 V1"
    )
    fast_steps, slow_steps = (np.diff(row, prepend=row[0]) for row in (fast, slow))
    (tmp_path / "r.dat").write_bytes(pack(np.c_[fast_steps.reshape(30, 2), slow_steps], "8"))
    for label, row, shift in [("II", fast, 6), ("V1", slow, 1)]:
        want = np.r_[row[shift:], [np.nan] * shift] / 100
        assert_chunks_agree(open_source(tmp_path / "r", channels=label), want[None])


def flip_a_bit(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("fmt", ["8", "16", "24", "32", "61", "80", "160", "212", "311"])
def test_a_flipped_bit_fails_the_checksum(tmp_path, fmt):
    record = write_wfdb(tmp_path, X, fmt=fmt, sums=X.sum(axis=1))
    load(record)
    flip_a_bit(tmp_path / "rec.dat", 1 if fmt == "61" else 0)
    with pytest.warns(MobiwaveWarning, match="rec.dat may be damaged.* checksum fails for I$"):
        load(record)


def test_a_record_that_is_read_in_chunks_is_checked_too_but_not_a_part_of_one(tmp_path):
    record = write_wfdb(tmp_path, X, sums=X.sum(axis=1) % 2**16)
    open_source(record).read(0, 10)
    flip_a_bit(tmp_path / "rec.dat", -2)
    load(record, stop=3)
    with pytest.warns(MobiwaveWarning, match="fails for II"):
        open_source(record).read(0, 10)
    with pytest.warns(MobiwaveWarning, match="fails for II"):
        describe(record)


@pytest.mark.parametrize(
    "options", [{"sums": [0, 0, 0]}, {"sums": [7, 7, 7]}, {"sums": [1, 0, 0], "first": "rec 3 10"}]
)
def test_checksums_that_a_database_never_computed_are_passed_over(tmp_path, options):
    assert_same(load(write_wfdb(tmp_path, steps(3), **options)).signals, steps(3) / 100)


def test_damage_to_every_signal_is_not_passed_over(tmp_path):
    record = write_wfdb(tmp_path, steps(3), sums=steps(3).sum(axis=1))
    with (tmp_path / "rec.dat").open("r+b") as file:
        file.write(bytes(64))
    with pytest.warns(MobiwaveWarning, match="no checksum in the header fits") as given:
        load(record)
    assert str(given[0].message).startswith(PRINTED_ONCE)


def test_info_keeps_to_the_limit_on_the_rate(tmp_path):
    record = write_wfdb(tmp_path, X, first="rec 2 1e9")
    with pytest.raises(InputError, match=r"1e\+09 Hz"):
        describe(record)
    assert describe(record, fs=100)[0].fs == 100


@pytest.mark.parametrize(
    ("fields", "want"),
    [
        ("13:5:0 25/4/1989", datetime(1989, 4, 25, 13, 5)),
        ("19:46:25.757", time(19, 46, 25, 757_000)),
        ("35:02", time(0, 35, 2)),
        ("8:00:00 31/02/2000", time(8)),
        ("0:0:0 0/0/0", None),
        ("25:00:00", None),
        ("", None),
    ],
)
def test_the_base_time_and_date(tmp_path, fields, want):
    assert open_source(write_wfdb(tmp_path, X, first=f"rec 2 10 60 {fields}")).start_time == want


def test_packed_samples_without_a_temporary_folder_blame_that(tmp_path, monkeypatch):
    record = write_wfdb(tmp_path, X, fmt="212")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(InputError, match=r"format 212 needs room in \$TMPDIR"):
        load(record)


def test_plain_integers_are_read_without_heavy_libraries(tmp_path):
    code = "import sys, mobiwave.io.records as records\n"
    code += "records.open_source(sys.argv[1]).load(); print(*sys.modules)"
    command = [sys.executable, "-c", code, write_wfdb(tmp_path, X)]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert not {"wfdb", "pandas", "mne", "scipy", "polars"} & set(loaded)
