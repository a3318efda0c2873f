import mne
import numpy as np
import pytest
import wfdb

import mobiwave
from tests.helpers import ECG


def test_a_record_may_be_a_path_an_object_of_wfdb_or_mne_or_an_array():
    record = mobiwave.read(ECG, channels="ecg")
    assert (record.signals.shape, record.fs, record.units[0]) == ((12, 5000), 500, "mV")
    raw = mne.io.RawArray(
        record.signals / 1000, mne.create_info(list(record.channels), 500, "ecg"), verbose="error"
    )
    expected = mobiwave.ecg_waves(record).waves["A"]
    for source in ECG.with_suffix(".hea"), wfdb.rdrecord(ECG), raw:
        np.testing.assert_allclose(mobiwave.ecg_waves(source).waves["A"], expected, atol=1e-6)
    from_array = mobiwave.ecg_waves(record.signals[1], fs=500).beats["qt_ms"]
    assert from_array.equals(mobiwave.ecg_waves(record, channels=[1]).beats["qt_ms"])


def test_errors_name_the_file():
    with pytest.raises(mobiwave.InputError, match=r"absent\.edf: no such file"):
        mobiwave.read("absent.edf")
    with pytest.raises(mobiwave.SettingsError, match="give fs"):
        mobiwave.ecg_waves(np.zeros(100))


def test_a_result_cannot_be_changed_through_its_tables():
    result = mobiwave.ecg_waves(ECG)
    result.beats.drop_in_place("r2")
    assert "r2" in result.beats.columns
    with pytest.raises(AttributeError):
        result.beats = None


def test_every_public_name_resolves():
    assert [getattr(mobiwave, name).__name__ for name in mobiwave.__all__] == mobiwave.__all__
