import gzip
from datetime import datetime, time

import numpy as np
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import describe, open_source
from tests.io.record_files import (
    assert_chunks_agree,
    assert_same,
    edf_bytes,
    load,
    steps,
    write_edf,
)

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

X = steps()


@pytest.mark.parametrize("bdf", [False, True])
def test_any_chunk_is_read_by_content_not_by_name(tmp_path, capsys, bdf):
    source = open_source(write_edf(tmp_path, X, "night.REC", bdf=bdf))
    assert (source.format, source.fs, source.channels) == ("edf", 10, ("I", "II"))
    assert_chunks_agree(source, X / 100)
    assert capsys.readouterr() == ("", "")


def test_the_extreme_stored_values_are_exact(tmp_path):
    stored = np.array([[-(2**23), 2**23 - 1, -1, 0, 1, 2]])
    path = write_edf(
        tmp_path, stored, bdf=True, label="Status", unit="Boolean", low=-1000, high=1000
    )
    assert load(path).signals.tolist() == stored.tolist()


@pytest.mark.parametrize("unit", ["uV", "UV", "uv", "µV", "μV", b"\xb5V", b"uV\0\0\0\0\0\0"])
def test_microvolts_in_any_spelling(tmp_path, unit):
    path = write_edf(tmp_path, X, unit=unit, low=-10000, high=10000, label=["ECG", "Fp1"])
    record = load(path)
    assert record.units == ("mV", "uV")
    assert_same(record.signals, X * [[0.01], [10]])


def test_ranges_may_be_inverted_lopsided_or_written_with_commas(tmp_path):
    assert_same(load(write_edf(tmp_path, X, low="11,000", high="-9,0")).signals, 1 - X / 100)


@pytest.mark.parametrize("fault", [{"unit": ""}, {"low": 10}, {"top": -1000}, {"high": "?"}])
def test_without_a_unit_or_a_range_a_signal_is_uncalibrated(tmp_path, fault):
    with pytest.warns(MobiwaveWarning, match="not calibrated"):
        assert load(write_edf(tmp_path, X, **fault)).units == ("a.u.", "a.u.")


def test_a_channel_that_is_not_chosen_does_not_set_the_rate(tmp_path):
    path = write_edf(tmp_path, [X[0], X[1, :30]], label=["Snore", "ECG"], duration=0.1)
    record = load(path, prefer=("ecg",))
    assert record.fs == 50
    assert_same(record.signals, X[1:, :30] / 100)


def test_pauses_are_gaps_and_times_count_from_the_first_sample(tmp_path):
    path = write_edf(tmp_path, X, kind="EDF+D", stamps=[0.25, 1.25, 2.75, 3.75, 4.75, 7.75])
    want = np.insert(X / 100, [20] * 5 + [50] * 20, np.nan, axis=1)
    assert_chunks_agree(open_source(path), want)
    assert describe(path)[0].gaps == [(2, 2.5), (5.5, 7.5)]


def test_pauses_in_a_file_marked_continuous_are_kept(tmp_path):
    path = write_edf(tmp_path, X, kind="EDF+C", stamps=[0, 1, 2, 5, 6, 7])
    with pytest.warns(MobiwaveWarning, match="marked as continuous"):
        assert open_source(path).n_samples == 80


@pytest.mark.parametrize("stamps", [[0] * 6, ["x"] * 6])
def test_a_continuous_file_needs_no_time_stamps(tmp_path, stamps):
    assert_same(load(write_edf(tmp_path, X, kind="EDF+C", stamps=stamps)).signals, X / 100)


@pytest.mark.parametrize("count", [-1, 0])
def test_an_unknown_length_follows_from_the_size(tmp_path, count):
    assert open_source(write_edf(tmp_path, X, count=count)).n_samples == 60


@pytest.mark.parametrize(
    ("count", "samples", "message"), [(9, 60, "6 of 9"), (4, 40, "header's 4")]
)
def test_a_wrong_length_is_named(tmp_path, count, samples, message):
    with pytest.warns(MobiwaveWarning, match=message):
        assert_same(load(write_edf(tmp_path, X, count=count)).signals, X[:, :samples] / 100)


FAULTY = {
    "empty": b"",
    "not an EDF": b"<!DOCTYPE html>" * 40,
    "inside its header": edf_bytes(X)[:500],
    "no data records": edf_bytes(X)[:770],
    "only annotations": edf_bytes([], stamps=range(6)),
    "no usable time stamps": edf_bytes(X, kind="EDF+D"),
    "record 3 starts 1 s before": edf_bytes(X, kind="EDF+D", stamps=[0, 1, 2, 2, 3, 4]),
    "the limit is": edf_bytes(X, kind="EDF+D", stamps=[0, 1, 2, 3, 4, 10**11]),
    "samples per record '-5'": edf_bytes(X, per_record=-5),
    "no usable rate": edf_bytes(X, duration=0),
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, message):
    (tmp_path / "rec.edf").write_bytes(FAULTY[message])
    with pytest.raises(InputError, match=message):
        load(tmp_path / "rec.edf")


@pytest.mark.parametrize("period_s", [1.0009, 0.9991])
def test_delays_too_short_to_be_pauses_add_up(tmp_path, period_s):
    records, fs = 600, 100
    stored = np.zeros((1, records * fs), int)
    stored[0, fs // 2 :: fs] = 100
    stamps = np.round(np.arange(records) * period_s, 4)
    path = write_edf(tmp_path, stored, records=records, kind="EDF+D", stamps=stamps)
    with pytest.warns(MobiwaveWarning, match="drift"):
        source = open_source(path)
    (signal,) = whole = source.load().signals
    np.testing.assert_allclose(np.flatnonzero(signal == 1) / fs, stamps + 0.5, atol=1 / fs)
    assert_same(source.read(31_234, 45_678), whole[:, 31_234:45_678])


@pytest.mark.parametrize("period_s", [1.0009, 0.9991])
def test_a_drifting_clock_leaves_no_gap_at_any_rate(tmp_path, period_s):
    records = 12
    stamps = np.round(np.arange(records) * period_s, 4)
    rates = {"I": 2000, "II": 200}
    ramps = [np.arange(records * fs) for fs in rates.values()]
    path = write_edf(tmp_path, ramps, records=records, kind="EDF+D", stamps=stamps)
    for channel, (label, fs) in enumerate(rates.items()):
        with pytest.warns(MobiwaveWarning, match="drift"):
            source = open_source(path, channels=label)
        whole = source.stored.read([channel], 0, source.n_samples)
        assert (np.diff(whole) >= 0).all()
        assert source.n_samples / fs == pytest.approx(stamps[-1] + 1, abs=1e-3 + 1 / fs)
        for at in range(2 * fs - 5, 2 * fs + 5):
            chunk = source.stored.read([channel], at, at + 2)
            assert_same(chunk, whole[:, at : at + 2])


def test_stamps_rounded_to_the_millisecond_are_no_pauses(tmp_path):
    stamps = np.round(0.0004 + np.arange(6) * 0.3333, 3)
    stored = steps(1, 6000)
    path = write_edf(tmp_path, stored, kind="EDF+D", stamps=stamps, duration=0.3333)
    assert_same(load(path).signals, stored / 100)


@pytest.mark.parametrize("bdf", [False, True])
def test_events_are_timed_from_the_first_sample(tmp_path, bdf):
    notes = {0: b"+4.25\x150.5\x14late\x14too\x14\0", 3: b"+1.25\x14R\xe9veil\x14\0"}
    path = write_edf(tmp_path, X, kind="EDF+C", stamps=np.arange(6) + 0.25, notes=notes, bdf=bdf)
    assert open_source(path, start=2).events() == [
        (1, "Réveil", 0),
        (4, "late", 0.5),
        (4, "too", 0.5),
    ]
    assert open_source(path, fs=20).events()[1] == (2, "late", 0.25)


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"start": "02.03.9923.59.58"}, datetime(1999, 3, 2, 23, 59, 58)),
        (
            {"start": "02.03.2408.00.00", "stamps": np.arange(6) + 0.5},
            datetime(2024, 3, 2, 8, 0, 0, 500_000),
        ),
        ({"start": "01.01.8508.30.00", "recording": "Startdate X X X X"}, time(8, 30)),
        ({"start": "00.00.0008.30.00"}, time(8, 30)),
        ({"start": "01.01.0024.00.00"}, None),
    ],
)
def test_the_start_time(tmp_path, options, want):
    assert open_source(write_edf(tmp_path, X, **options)).start_time == want


def test_a_gzipped_file_is_unzipped_no_further_than_its_header_warrants(tmp_path):
    """The stream is cut off, so unzipping it to its end would be noticed."""
    path, zeros = tmp_path / "rec.edf.gz", bytes(2**23)
    path.write_bytes(gzip.compress(zeros)[:-99])
    with pytest.raises(InputError, match="not an EDF or BDF file"):
        load(path)
    path.write_bytes(gzip.compress(edf_bytes(X) + zeros)[:-99])
    with pytest.warns(MobiwaveWarning, match="only the header's 6 are read"):
        assert_same(load(path).signals, X / 100)


def test_a_gzipped_file(tmp_path, monkeypatch):
    path = tmp_path / "rec.edf.gz"
    path.write_bytes(gzip.compress(edf_bytes(X)))
    assert_chunks_agree(open_source(path), X / 100)
    with monkeypatch.context() as patch:
        patch.setattr("mobiwave.io.records.unzipped.MAX_UNZIPPED_BYTES", 900)
        with pytest.raises(InputError, match="limit of 900 bytes"):
            load(path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="gzip file is truncated"):
        load(path)
