"""Written records, as other libraries read them and as we read them back."""

import warnings
from datetime import UTC, datetime, time

import mne
import numpy as np
import polars as pl
import pytest
import wfdb

import mobiwave
from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source
from mobiwave.io.records.stored import Event
from mobiwave.io.records.writers import RecordLayout, write_record
from sample_records import make

START = datetime(2021, 3, 4, 5, 6, 7)
LAYOUT = RecordLayout(
    channels=["EEG Fp1", "ECG, II", "flat"],
    units=["uV", "mV", "uV"],
    fs=360,
    start_s=10,
    start_time=START,
    events=[Event(10.5, "go"), Event(10.6, "öffnen", 0.25), Event(11.5, "go")],
)


@pytest.fixture
def x():
    return np.random.default_rng(0).normal([[-3000], [0], [4]], [[50], [0.01], [0]], (3, 900))


def write(path, x, layout=LAYOUT):
    write_record(path, layout, np.array_split(x, 3, axis=1))


def test_wfdb_holds_the_samples_their_gaps_and_their_checksums(x, tmp_path):
    x[1, 290:310] = np.nan
    write(tmp_path / "r", x)
    record = wfdb.rdrecord(tmp_path / "r")
    np.testing.assert_allclose(record.p_signal.T, x, rtol=1e-7, atol=1e-9)
    assert (record.sig_name, record.units, record.fs) == (LAYOUT.channels, LAYOUT.units, 360)
    assert record.base_datetime == START
    digital = wfdb.rdrecord(tmp_path / "r", physical=False)
    assert digital.calc_checksum() == record.checksum


def test_csv_holds_the_times_and_the_gaps(x, tmp_path):
    x[1, 290:310] = np.nan
    write(tmp_path / "r.csv", x)
    rows = pl.read_csv(tmp_path / "r.csv")
    assert rows.columns == ["time_s", "EEG Fp1 (uV)", "ECG, II (mV)", "flat (uV)"]
    np.testing.assert_allclose(rows.to_numpy().T, [10 + np.arange(900) / 360, *x], rtol=1e-6)


def test_edf_holds_the_samples_the_date_and_the_events(x, tmp_path):
    write(tmp_path / "r.edf", x)
    raw = mne.io.read_raw_edf(tmp_path / "r.edf", verbose="error")
    errors = np.abs(raw.get_data() * [[1e6], [1e3], [1e6]] - x).max(axis=1)
    assert (errors <= np.ptp(x, axis=1) / 2**16 + 1e-9).all()
    assert (raw.info["sfreq"], raw.info["meas_date"]) == (360, START.replace(tzinfo=UTC))
    assert list(raw.annotations.description) == ["go", "öffnen", "go"]
    np.testing.assert_allclose(raw.annotations.onset, [0.5, 0.6, 1.5])


def test_edf_marks_the_samples_that_it_has_to_invent(x, tmp_path):
    x[0, 270:360] = np.nan
    with pytest.warns(MobiwaveWarning) as said:
        write(tmp_path / "r.edf", x[:, :-1], LAYOUT._replace(events=[]))
    assert len(said) == 2
    raw = mne.io.read_raw_edf(tmp_path / "r.edf", verbose="error")
    marked = np.isnan(raw.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert np.flatnonzero(marked).tolist() == [*range(270, 360), 899]
    np.testing.assert_allclose(raw.get_data()[0, 270:360] * 1e6, 0, atol=0.05)


def test_what_edf_cannot_hold_leaves_no_file(x, tmp_path):
    with pytest.raises(InputError, match="cannot hold a value"):
        write(tmp_path / "r.edf", x * 1e6)
    assert not list(tmp_path.iterdir())


def test_edf_keeps_the_fraction_of_its_start_in_the_first_time_stamp(x, tmp_path):
    start = START.replace(microsecond=250_000)
    write(tmp_path / "r.edf", x, LAYOUT._replace(start_time=start))
    content = (tmp_path / "r.edf").read_bytes()
    assert content[168:184] == b"04.03.2105.06.07"
    assert b"+0.25\x14\x14" in content.replace(b"0\x14", b"\x14")
    raw = mne.io.read_raw_edf(tmp_path / "r.edf", verbose="error")
    np.testing.assert_allclose(raw.annotations.onset, [0.5, 0.6, 1.5])


def test_units_are_spelt_in_ascii(x, tmp_path):
    layout = LAYOUT._replace(units=["µS", "kΩ", "°C"])
    write(tmp_path / "r", x, layout)
    assert wfdb.rdheader(tmp_path / "r").units == ["uS", "kOhm", "degC"]


def test_edf_units_are_spelt_in_ascii(x, tmp_path):
    write(tmp_path / "r.edf", x, LAYOUT._replace(units=["µS", "kΩ", "°C"]))
    assert b"uS      kOhm    degC    " in (tmp_path / "r.edf").read_bytes()


def test_a_data_record_has_no_more_than_the_61440_bytes_of_edf(tmp_path):
    x = np.random.default_rng(0).normal(size=(32, 20_000))
    write(tmp_path / "r.edf", x, RecordLayout([f"A{i}" for i in range(32)], ["uV"] * 32, 20_000))
    content = (tmp_path / "r.edf").read_bytes()
    assert (len(content) - int(content[184:192])) / int(content[236:244]) <= 61_440
    assert mne.io.read_raw_edf(tmp_path / "r.edf", verbose="error").n_times == 20_000


@pytest.mark.filterwarnings("ignore::mobiwave.errors.MobiwaveWarning")
def test_a_gap_in_our_edf_is_no_pause_of_the_heart(tmp_path):
    x = make.render(make.sinus(30), 30, 250)[:2]
    x[:, 3000:3225] = np.nan
    write(tmp_path / "r.edf", x, RecordLayout(["I", "II"], ["mV"] * 2, 250))
    assert np.array_equal(np.isnan(mobiwave.read(tmp_path / "r.edf").signals), np.isnan(x))
    want = mobiwave.ecg_waves(mobiwave.Record(x, 250, ["I", "II"], ["mV"] * 2)).trend
    got = mobiwave.ecg_waves(tmp_path / "r.edf").trend
    assert got["rmssd_ms"][0] == pytest.approx(want["rmssd_ms"][0], abs=0.1)


RATES_HZ = 0.5, 62.5, 128, 156.25, 199.8, 250, 257, 1000 / 3, 360, 1000 / 2.2, 2048, 44_100
STARTS = None, time(0), time(23, 59, 59, 999_000), START, datetime(1970, 1, 1, 1, 1, 1, 123_456)
SIGNALS = {  # a label, its unit, and how ASCII spells that
    "II": ("mV", "mV"),
    "EEG Fp1-F7": ("uV", "uV"),
    "ECG": ("a.u.", "a.u."),
    "EDA": ("µS", "uS"),
    "Temp, skin": ("°C", "degC"),
    "SpO2": ("%", "%"),
    "Acc": ("m/s²", "m/s2"),
}


def random_record(rng):
    labels = rng.permutation(list(SIGNALS))[: rng.integers(1, 5)].tolist()
    n = rng.integers(200, 3000)
    x = (rng.normal(size=(len(labels), n)) + rng.normal()) * 10 ** rng.uniform(-2, 3)
    for start in rng.choice([0, n - 1, *rng.integers(0, n, 4)], rng.integers(0, 4)):
        rows = slice(None) if rng.random() < 0.5 else rng.integers(len(labels))
        x[rows, start : start + rng.integers(1, 40)] = np.nan
    layout = RecordLayout(
        channels=labels,
        units=[SIGNALS[label][0] for label in labels],
        fs=RATES_HZ[rng.integers(len(RATES_HZ))],
        start_time=STARTS[rng.integers(len(STARTS))],
        events=[Event(0, "début", 0.25)],
    )
    return x, layout


@pytest.mark.parametrize("suffix", [".edf", ".hea", ".csv"])
def test_what_is_written_is_read_back(tmp_path, suffix):
    path = tmp_path / f"r{suffix}"
    for seed in range(40):
        x, layout = random_record(np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore", category=MobiwaveWarning):
            write(path, x, layout)
            source = open_source(path)
            signals = source.load().signals
        described = zip(source.channels, source.units, strict=True)
        for label, got in zip(layout.channels, described, strict=True):
            unit, spelt = SIGNALS[label]
            if suffix != ".csv":
                assert got == (label, spelt), seed
            elif unit in ("µS", "m/s²"):  # brackets may hold anything, so a rare unit stays there
                assert got == (f"{label} ({unit})", "a.u."), seed
            else:
                assert got == (label, unit), seed
        assert source.fs == pytest.approx(layout.fs, rel=1e-7), seed
        error = np.nanmax(abs(x)) * (2**-15 if suffix == ".edf" else 1e-7)
        np.testing.assert_allclose(signals, x, rtol=0, atol=error, err_msg=f"seed {seed}")
        assert source.start_time == (None if suffix == ".csv" else layout.start_time), seed
        assert source.events() == (layout.events if suffix == ".edf" else []), seed
