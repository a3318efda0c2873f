"""Written records, as other libraries read them."""

from datetime import UTC, datetime

import mne
import numpy as np
import polars as pl
import pytest
import wfdb

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records.stored import Event
from mobiwave.io.records.writers import RecordLayout, write_record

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
