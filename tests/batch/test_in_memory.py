"""`mobiwave.run` gives what the commands give."""

import pickle
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mobiwave
from mobiwave.io.tables import parquet
from sample_records import make
from tests.helpers import ECG, EEG, WAVES, fmm, phases, run, write_ecgs


def test_the_tables_are_those_of_an_output_folder(here):
    write_ecgs("records", 2, seconds=4)
    run("ecg-waves", "records", "--out-dir", "out", "--format", "parquet", "--beats", "median")
    tables = mobiwave.run("ecg-waves", Path("records"), beats="median")
    assert len(tables.pop("features")) == 2  # a folder has it only on request
    assert sorted(tables) == sorted(path.stem for path in Path("out").glob("*.parquet"))
    for name, frame in tables.items():
        assert_frame_equal(frame, pl.read_parquet(f"out/{name}.parquet"))


def test_arguments_override_a_preset():
    with pytest.warns(mobiwave.MobiwaveWarning, match="K = 3 is too small"):
        tables = mobiwave.run(
            "fit-afd", EEG, config="eeg", window=1, k=3, stop=2, tables="segments"
        )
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
        ("fit-afd", {"errors": "ignore"}, "'raise' or 'collect'"),
        ("fit-afd", {"frames": "arrow"}, "'polars' or 'pandas'"),
        ("fit-afd", {"jobs": 0}, "jobs"),
    ],
)
def test_wrong_arguments_are_named(command, settings, cause):
    with pytest.raises(mobiwave.SettingsError, match=cause):
        mobiwave.run(command, EEG, **settings)


def test_a_record_that_fails_is_named():
    with pytest.raises(mobiwave.InputError, match=r"absent\.edf: no such file"):
        mobiwave.run("ecg-waves", [ECG, "absent.edf"])


def test_failures_are_collected_in_the_order_of_the_inputs(monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_BYTES", 200)
    good = fmm(phases(100))
    inputs = ["absent.edf", good[None], np.ones((9, 2)), np.ones((1, 50)), 2 * good[None]]
    tables = mobiwave.run("fit-fmm", inputs, k=3, errors="collect")
    names, causes = tables["errors"]
    assert names.to_list() == ["absent.edf", "record_2", "record_3"]
    for cause, word in zip(causes, ["no such file", "transpose", "flat"], strict=True):
        assert word in cause
    assert tables["segments"]["record"].to_list() == ["record_1", "record_4"]
    np.testing.assert_allclose(tables["waves"]["A"], np.outer([1, 2], WAVES[:, 0]).ravel(), 1e-4)


def test_tables_without_rows_have_their_columns():
    nothing = mobiwave.run("fit-afd", "absent", errors="collect", frames="pandas")
    everything = mobiwave.run("fit-afd", fmm(phases(100)), errors="collect", frames="pandas")
    assert (len(nothing["coefficients"]), len(everything["errors"])) == (0, 0)
    for name, table in everything.items():
        assert list(table) == list(nothing[name])


def test_settings_that_no_record_could_meet_are_not_collected():
    with pytest.raises(mobiwave.SettingsError, match="same pole"):
        mobiwave.run(
            "fit-fmm",
            fmm(phases(100)),
            k=2,
            restrictions=2 * [mobiwave.Restriction(alpha=(1, 1), omega=(0.1, 0.1))],
            errors="collect",
        )


def test_a_warning_comes_once_and_names_its_first_records():
    with_flat_channel = np.array([fmm(phases(100)), np.zeros(100)])
    with pytest.warns(mobiwave.MobiwaveWarning) as caught:
        mobiwave.run("fit-fmm", 7 * [with_flat_channel], k=3)
    assert [str(each.message) for each in caught] == [
        "ch1: left out where it is flat or missing "
        "(record_0, record_1, record_2, record_3, record_4 and 2 more)"
    ]


def test_without_jobs_no_process_is_started(monkeypatch, here):
    monkeypatch.setattr(subprocess, "Popen", None)
    Path("study.yaml").write_text("jobs: 2")
    assert len(mobiwave.run("ecg-waves", ECG, config="study.yaml")["summary"]) == 1


STUDY = """
import pickle, mobiwave
inputs = pickle.load(open("inputs.pickle", "rb"))
inputs.append(lambda: "no record")
tables = mobiwave.run("ecg-waves", inputs, jobs=2, errors="collect")
pickle.dump(tables, open("tables.pickle", "wb"))
"""


def as_a_script(code):
    Path("study.py").write_text(code)
    subprocess.run([sys.executable, "study.py"], check=True, timeout=120)


def in_a_notebook(code):
    with pytest.importorskip("jupyter_client.manager").run_kernel() as kernel:
        assert kernel.execute_interactive(code, timeout=120)["content"]["status"] == "ok"


@pytest.mark.parametrize("execute", [as_a_script, in_a_notebook])
def test_workers_give_the_same_tables_without_a_main_guard(here, execute):
    two_chunks = np.tile(make.render(make.sinus(18), 18, 100)[:1], 50)
    long = mobiwave.Record(two_chunks, 100, ["I"], ["mV"])
    inputs = [ECG, "absent", mobiwave.read(ECG, stop=5), long]
    Path("inputs.pickle").write_bytes(pickle.dumps(inputs))
    execute(STUDY)
    tables = pickle.loads(Path("tables.pickle").read_bytes())
    expected = mobiwave.run("ecg-waves", [*inputs, lambda: "no record"], errors="collect")
    assert (len(expected["summary"]), list(tables)) == (3, list(expected))
    assert tables.pop("errors")["record"].equals(expected["errors"]["record"])
    for name, table in tables.items():
        assert_frame_equal(table, expected[name])
