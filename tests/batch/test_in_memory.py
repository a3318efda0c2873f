"""`mobiwave.run` gives what the commands give."""

from pathlib import Path

import mne
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mobiwave
from tests.helpers import ECG, EEG, WAVES, fmm, phases, run, write_ecgs


def test_the_tables_are_those_of_an_output_folder(here):
    write_ecgs("records", 2, seconds=4)
    run("ecg-waves", "records", "--out-dir", "out", "--format", "parquet", "--beats", "median")
    tables = mobiwave.run("ecg-waves", Path("records"), beats="median")
    assert sorted(tables) == sorted(path.stem for path in Path("out").glob("*.parquet"))
    for name, frame in tables.items():
        assert_frame_equal(frame, pl.read_parquet(f"out/{name}.parquet"))


def test_arguments_override_a_preset():
    tables = mobiwave.run("fit-afd", EEG, config="eeg", window=1, k=3, stop=2, tables="segments")
    assert list(tables) == ["segments"]
    assert tables["segments"]["start_s", "components"].rows() == [(0, 3), (1, 3)]


def test_an_array_is_fitted_whole():
    waves = mobiwave.run("fit-fmm", fmm(phases(300)), components=3)["waves"]
    np.testing.assert_allclose(waves["A", "alpha", "beta", "omega"], WAVES, atol=1e-5)


def test_records_in_memory_get_distinct_names_and_side_files(here):
    x = mobiwave.read(ECG, "II").signals
    inputs = [x, ECG, 2 * x]
    summary = mobiwave.run("ecg-waves", inputs, fs=500, annotations="marks")["summary"]
    assert summary["record"].to_list() == ["record_0", str(ECG), "record_2"]
    stems = sorted(path.stem for path in Path("marks").iterdir())
    assert stems == ["record_0", "record_2", "synthetic_ecg"]


def test_mnes_epochs_and_evoked_are_fitted_with_times_from_the_event():
    x = 1e-6 * np.array([[fmm(phases(100))], [3 * fmm(phases(100))]])
    info = mne.create_info(["Cz"], 100, "eeg")
    epochs = mne.EpochsArray(x, info, tmin=-0.2, verbose="error")
    single = mobiwave.run("fit-fmm", epochs, k=3)["waves"]
    mean = mobiwave.run("fit-fmm", epochs.average(), k=3)["waves"]
    assert single["start_s"].to_list() == pytest.approx([-0.2] * 6)
    np.testing.assert_allclose(single["A"], np.outer([1, 3], WAVES[:, 0]).ravel(), rtol=1e-4)
    np.testing.assert_allclose(mean["A"], 2 * WAVES[:, 0], rtol=1e-4)
    with pytest.raises(mobiwave.InputError, match="Epochs"):
        mobiwave.run("ecg-waves", epochs)


@pytest.mark.parametrize(
    ("command", "settings", "cause"),
    [
        ("convert", {}, "one of ecg-waves"),
        ("fit-afd", {"windw": 1}, "did you mean 'window'"),
        ("fit-afd", {"beats": "median"}, "beats is for ecg-waves"),
    ],
)
def test_wrong_arguments_are_named(command, settings, cause):
    with pytest.raises(mobiwave.SettingsError, match=cause):
        mobiwave.run(command, EEG, **settings)


def test_a_record_that_fails_is_named():
    with pytest.raises(mobiwave.InputError, match=r"absent\.edf: no such file"):
        mobiwave.run("ecg-waves", [ECG, "absent.edf"])
