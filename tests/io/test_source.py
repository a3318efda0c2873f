import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import wfdb

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import Record, open_source
from tests.io.record_files import (
    assert_chunks_agree,
    assert_same,
    load,
    steps,
    write_edf,
    write_wfdb,
)

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

X = steps()
LABELS = ("ABP", "ECG lead II", "EEG Fp1-Ref", "avr", "a, b")
MIXED = Record(steps(5) / 100, 10, LABELS, ("mmHg", "mV", "mV", "mV", "mV"))


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ({}, [0, 1, 2, 3, 4]),
        ({"prefer": ("ecg",)}, [1, 3]),
        ({"prefer": ("eeg", "ecg")}, [2]),
        ({"channels": "AVR, ii,fp1,0"}, [3, 1, 2, 0]),
        ({"channels": "a, b,ECG,II"}, [4, 1, 3]),
        ({"channels": [np.int64(2), "abp"], "prefer": ("ecg",)}, [2, 0]),
    ],
)
def test_channels_by_name_index_and_kind(options, chosen):
    assert open_source(MIXED, **options).channels == tuple(LABELS[i] for i in chosen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "V9"}, "no channel 'V9'; the record has ABP, ECG lead II"),
        ({"channels": [5]}, "0 to 4"),
        ({"channels": ""}, "names no channel"),
        ({"unit": "mvv"}, "'mvv' is not one of"),
        ({"fs": 0}, "0 Hz"),
        ({"start": 6}, "runs from 0 s to 6 s"),
        ({"start": 2, "stop": 1}, "less than --stop 1"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        open_source(MIXED, **options)


def test_an_unknown_voltage_is_ecg_only_if_nothing_is_recognised(tmp_path):
    with pytest.warns(MobiwaveWarning, match="^aux: taken as ECG"):
        assert load(write_wfdb(tmp_path, X, labels=["aux", "Resp"]), channels="ecg").channels == (
            "aux",
        )
    with pytest.raises(InputError, match=r"no ECG channel.*aux, Cz.*--channels"):
        load(write_wfdb(tmp_path, X, labels=["aux", "Cz"]), prefer=("ecg",))
    unlabelled = write_wfdb(tmp_path, X, labels=["record 33, signal 0", ""])
    assert open_source(unlabelled, prefer=("ecg",)).kinds == ("ecg", "ecg")


def test_an_unknown_channel_chosen_as_the_ecg_comes_in_millivolts(tmp_path):
    path = write_wfdb(tmp_path, X, labels=["EXG1", "Cz"], gain="0.1/uV")
    assert_same(load(path, channels="EXG1", prefer=("ecg",)).signals, X[:1] / 100)


def test_a_unit_replaces_a_garbled_one_but_not_that_of_a_pressure(tmp_path):
    path = write_edf(tmp_path, X, label=["II", "ABP"], unit=["xV", "mmHg"], low=-1e4, high=1e4)
    record = load(path, unit="uV")
    assert record.units == ("mV", "mmHg")
    assert_same(record.signals, X * [[0.01], [10]])


@pytest.mark.parametrize("gain", ["0.1/mV", "100/uV"])
def test_an_implausible_amplitude_has_one_text_for_every_chunk(tmp_path, gain):
    source = open_source(write_wfdb(tmp_path, X, gain=gain))
    with pytest.warns(MobiwaveWarning, match="implausible.*--unit") as caught:
        _ = source.read(0, 30), source.read(30, 60)
    assert [str(warning.message) for warning in caught] == [str(caught[0].message)] * 2


def test_a_time_range_keeps_the_clock_of_the_whole_record():
    part = load(MIXED, channels="II", start=1.1, stop=3)
    assert part.start_s == 1.1
    assert_same(part.signals, MIXED.signals[1:2, 11:30])
    again = load(part, start=2, stop=99)
    assert again.start_s == pytest.approx(2)
    assert_same(again.signals, MIXED.signals[1:2, 20:30])
    with pytest.raises(InputError, match="not within 0 to 19"):
        open_source(part).read(0, 20)


def test_a_slower_channel_is_interpolated_but_not_across_a_gap(tmp_path):
    def wave(per_second):
        return np.rint(900 * np.sin(np.arange(6 * per_second) / per_second * 2 * np.pi * 3))

    path = write_edf(tmp_path, [wave(50), wave(20)], kind="EDF+D", stamps=[0, 1, 2, 4, 5, 6])
    with pytest.warns(MobiwaveWarning, match="II: resampled from 20 Hz to 50 Hz"):
        source = open_source(path)
    fast, slow = whole = source.read(0, 350)
    assert np.array_equal(np.isnan(slow), np.isnan(fast))
    assert np.abs(slow - fast)[20:130].max() < 0.02
    assert slow[148] == slow[149] == pytest.approx(wave(20)[59] / 100)
    for start in (0, 33, 141, 170, 199):
        np.testing.assert_array_equal(source.read(start, start + 37), whole[:, start : start + 37])


@pytest.mark.parametrize("write", [write_wfdb, write_edf])
def test_a_chunk_of_a_long_record_takes_little_memory(tmp_path, write):
    path = write(tmp_path, X, **{"first": "rec 2 10"} if write is write_wfdb else {"count": -1})
    load(path)
    os.truncate(open_source(path).files[-1], 2**28)
    tracemalloc.start()
    try:
        chunk = open_source(path).read(60_000_000, 60_001_000)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()
    assert chunk.shape == (2, 1000)


def test_a_record_shows_itself_in_one_short_line():
    labels = "ABP, ECG lead II, EEG Fp1-Ref, ..."
    assert repr(MIXED) == f"Record(5 channels [{labels}], 60 samples at 10 Hz)"
    one = Record(np.ones(5000), None, ("x",), ("mV",), "a.csv")
    assert repr(one) == "Record('a.csv', 1 channel [x], 5,000 samples at an unknown rate)"


def test_a_record_cannot_be_changed():
    values = np.ones(5)
    record = Record(values, None, ("x",), ("a.u.",))
    values[0] = 2
    assert record.signals.tolist() == [[1] * 5]
    assert not record.signals.flags.writeable


@pytest.mark.parametrize("signals", [np.ones((5, 1)), [np.inf], ["a"], [1j]])
def test_a_record_refuses_what_is_no_signal(signals):
    with pytest.raises(InputError, match="signals"):
        Record(signals, 10, ("x",), ("mV",))


@pytest.mark.parametrize("physical", [True, False])
@pytest.mark.parametrize("smooth_frames", [True, False])
def test_a_wfdb_record(tmp_path, physical, smooth_frames):
    path = str(write_wfdb(tmp_path, X, gain="0.1/uV"))
    theirs = wfdb.rdrecord(path, physical=physical, smooth_frames=smooth_frames)
    assert_same(load(theirs).signals, X / 100)
    with pytest.raises(InputError, match="no samples"):
        load(wfdb.rdheader(path))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone", "no such file"),
        ("empty", "holds no WFDB, EDF or BDF record"),
        (".", "a folder, not a record"),
        ("lone.dat", r"lone\.hea is missing"),
        ("sheet.xlsx", "save the sheet with the signal as CSV"),
        ("db.zip", "unpack it"),
        ("signal.csv", "samples of each recording are inside one cell"),
        ("file://rec.edf", "only local files"),
    ],
)
def test_what_is_no_record_is_named(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    write_wfdb(tmp_path, X)
    (tmp_path / "empty").mkdir()
    (tmp_path / "lone.dat").touch()
    (tmp_path / "sheet.xlsx").touch()
    (tmp_path / "db.zip").touch()
    (tmp_path / "signal.csv").write_text(f'frequency,signal\n300,"{list(range(-99, 99))}"\n')
    with pytest.raises(InputError, match=message):
        open_source(name)


@pytest.mark.parametrize(
    ("modules", "heavy"), [("inputs, leads", "numpy"), ("records", "wfdb mne scipy polars")]
)
def test_importing_loads_no_heavy_library(modules, heavy):
    code = f"import sys; from mobiwave.io import {modules}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    )
    assert not set(heavy.split()) & set(loaded.stdout.split())


def electrodes(*labels, units=None):
    return Record(steps(len(labels)), 10, labels, units or ("uV",) * len(labels))


@pytest.mark.parametrize(
    "labels",
    [
        ("Fp1", "F7", "T3"),
        ("EEG Fp1", "EEG F7", "EEG T3"),
        ("EEG FP1-REF", "EEG F7-REF", "EEG T3-REF"),
        ("Fp1-A1", "F7-A1", "T3-A1"),
    ],
)
def test_bipolar_derivations(labels):
    fp1, f7, t3 = steps(3)
    source = open_source(electrodes(*labels), channels="Fp1-F7,2,f7-t3")
    assert source.channels == ("Fp1-F7", labels[2], "f7-t3")
    assert (source.bipolar, set(source.kinds)) == ((True, False, True), {"eeg"})
    assert_chunks_agree(source, np.array([fp1 - f7, t3, f7 - t3]))


def test_a_label_comes_before_a_derivation():
    record = electrodes("Fp1", "F7", "EEG Fp1-F7")
    assert_same(load(record, channels="Fp1-F7").signals, steps(3)[2:])


def test_a_derivation_converts_its_electrodes_first():
    stored = Record(X * [[1], [1e-3]], 10, ("Cz", "EXG1"), ("uV", "mV"))
    record = load(stored, channels="Cz-EXG1")
    assert record.units == ("uV",)
    assert_same(record.signals[0], X[0] - X[1])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Fp1-O2", "no channel"),
        ("Fp1-Fp1", "no channel"),
        ("0-1", "no channel"),
        ("C3-C4", "no channel"),
        ("Fp1-ABP", "one channel is in uV and the other in mmHg"),
    ],
)
def test_what_cannot_be_derived_is_refused(name, message):
    record = electrodes("Fp1", "ABP", "C3-A2", "C4-A1", units=("uV", "mmHg", "uV", "uV"))
    with pytest.raises(InputError, match=message):
        open_source(record, channels=name)


def test_the_whole_record_behind_a_part():
    part = open_source(MIXED, channels="II", fs=20, start=1)
    assert (part.first_sample, part.whole().fs) == (20, 20)
    assert_same(part.whole().load().signals, MIXED.signals[1:2])
    assert part.whole("eeg").channels == ("EEG Fp1-Ref",)


def test_a_few_saturated_electrodes_are_no_wrong_unit():
    signals = steps(8).astype(float)
    signals[0] *= 1000
    labels = tuple(f"EEG {i}" for i in range(8))
    load(Record(signals, 10, labels, ("uV",) * 8))
    with pytest.warns(MobiwaveWarning, match="implausible for an EEG"):
        load(Record(steps(8), 10, labels, ("mV",) * 8))


def test_columns_that_are_no_ecg_are_not_analysed_as_leads(tmp_path):
    path = tmp_path / "a.csv"
    np.savetxt(path, steps(4).T / 100, delimiter=",", header="II_mV,x_mV,y (V),Resp", comments="")
    assert len(open_source(path, prefer=("eeg", "ecg"), unit="a.u.").channels) == 4
    with pytest.warns(MobiwaveWarning, match="^y, Resp: left out"):
        assert open_source(path, prefer=("ecg",)).channels == ("II", "x")
