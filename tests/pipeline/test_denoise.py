"""`denoise`, on synthetic signals whose truth is known."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import signal

import mobiwave
from mobiwave.errors import InputError, MobiwaveWarning, SettingsError
from mobiwave.io.records import open_source
from mobiwave.pipeline import denoise
from mobiwave.settings import configure
from sample_records import make

FS = 250


def bumps(seconds, centres_s, width_s):
    t = np.arange(seconds * FS) / FS
    return sum(np.exp(-(((t - centre) / width_s) ** 2) / 2) for centre in centres_s)


def ecg(seconds):
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.75, 0.95, 2 * seconds))
    p, t = bumps(seconds, beats_s - 0.16, 0.025), bumps(seconds, beats_s + 0.27, 0.05)
    r, s = bumps(seconds, beats_s, 0.01), bumps(seconds, beats_s + 0.03, 0.01)
    return 0.12 * p + 1.2 * r - 0.3 * s + 0.3 * t


def noisy(x, deviation):
    return x + np.random.default_rng(1).normal(0, deviation, x.shape)


def cleaned(x, label="II", keep_baseline=True, fs=FS, time_scale=1):
    x = np.atleast_2d(x)
    unit = "uV" if label == "O2" else "mV"
    source = open_source(mobiwave.Record(x, fs, [label] * len(x), [unit] * len(x)))
    return np.hstack(list(denoise.Denoiser(source, keep_baseline, time_scale).blocks())).squeeze()


def rms(x):
    return np.sqrt(np.nanmean(x**2))


@pytest.mark.parametrize("label", ["II", "unnamed"])
def test_an_ecg_comes_out_better_than_from_any_low_pass(label):
    x = ecg(30)
    y = noisy(x, 0.06)
    filters = [signal.butter(4, cutoff, fs=FS, output="sos") for cutoff in range(15, 60, 5)]
    least = min(rms(signal.sosfiltfilt(sos, y) - x) for sos in filters)
    result = cleaned(y, label)
    assert 20 * np.log10(least / rms(result - x)) > 2
    peaks, _ = signal.find_peaks(x, 1)
    assert result[peaks].mean() == pytest.approx(x[peaks].mean(), rel=0.03)


def test_a_beat_that_has_no_like_keeps_its_shape():
    x = ecg(30) - 1.5 * bumps(30, [15.0], 0.03) + 0.8 * bumps(30, [15.08], 0.02)
    around = slice(round(14.8 * FS), round(15.3 * FS))
    assert rms((cleaned(noisy(x, 0.06)) - x)[around]) < 0.03


def one_off_events(t, qrs_s):
    """Waves in mV that happen once: after the beat at `qrs_s`, around it, and inside its QRS."""
    return {
        "blocked P": 0.12 * np.exp(-(((t - qrs_s - 0.58) / 0.022) ** 2) / 2),
        "flutter": 0.05 * signal.sawtooth(2 * np.pi * 5 * t, 0.75) * (np.abs(t - qrs_s) < 1),
        "notch": 0.1 * np.exp(-(((t - qrs_s - 0.02) / 0.003) ** 2) / 2),
    }


@pytest.mark.parametrize("name", ["blocked P", "flutter", "notch"])
@pytest.mark.parametrize("origin", ["synthetic", "PTB-XL"])
def test_an_event_that_happens_once_stays(request, origin, name):
    if origin == "synthetic":
        x, fs = noisy(np.array([ecg(10)] * 2), 0.012), FS
    else:
        path = request.getfixturevalue("shared") / "data/ptbxl/records500/00000/00001_hr"
        x, fs = mobiwave.read(path).signals, 500
    qrs = signal.find_peaks(x[1], prominence=0.3, distance=0.6 * fs)[0][3]
    event = one_off_events(np.arange(x.shape[1]) / fs, qrs / fs)[name]
    changed = x.copy()
    changed[1] += event
    kept = (cleaned(changed, fs=fs) - cleaned(x, fs=fs))[1]
    assert kept @ event / (event @ event) == pytest.approx(1, abs=0.1)


def test_a_burst_of_noise_is_no_event():
    x, t = ecg(20), np.arange(20 * FS) / FS
    noise = noisy(0 * x, 1) * np.interp(t, [9, 9.3, 11, 11.3], [0.005, 0.1, 0.1, 0.005])
    assert rms(cleaned(x + noise) - x) < rms(noise) / 2.5


def test_a_clean_ecg_stays_as_it_is():
    x = ecg(10)
    assert np.abs(cleaned(x) - x).max() < 0.01


def test_a_fast_heart_is_cleaned_as_the_slow_one_that_it_is_scaled_to():
    y = noisy(ecg(10), 0.06)
    np.testing.assert_allclose(cleaned(y, fs=8 * FS, time_scale=8), cleaned(y), atol=1e-6)


def test_an_eeg_keeps_its_rhythm_and_its_spike():
    x = 20 * np.sin(2 * np.pi * 10 * np.arange(30 * FS) / FS) + 100 * bumps(30, [12.0], 0.01)
    result = cleaned(noisy(x, 8), "O2")
    assert rms(result - x) < 8 / 3
    assert result[12 * FS] == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("mains_hz", [50, 60.1])
def test_hum_goes_and_the_baseline_only_if_asked(mains_hz):
    x, t = ecg(30), np.arange(30 * FS) / FS
    drift = 2 + 0.5 * np.sin(2 * np.pi * 0.15 * t)
    y = noisy(x + drift + 0.1 * np.sin(2 * np.pi * mains_hz * t), 0.02)
    assert rms(cleaned(y) - x - drift) < 0.015
    assert rms((cleaned(y, keep_baseline=False) - x + x.mean())[2 * FS : -2 * FS]) < 0.025


def test_gaps_and_flat_stretches_stay_where_they_are():
    x = np.array([ecg(20), ecg(20), np.zeros(20 * FS)])
    y = noisy(x, 0.06)
    y[0, 1000:1003] = y[1, 2000:2600] = y[1, 2610:2700] = np.nan
    y[0, 3000:4000] = y[2] = 0.5
    result = cleaned(y)
    assert np.array_equal(np.isnan(result), np.isnan(y))
    assert np.array_equal(result == 0.5, y == 0.5)
    assert rms((result - x)[:2, :3000]) < 0.025


def test_blocks_leave_no_steps_and_memory_does_not_grow(monkeypatch):
    monkeypatch.setattr(denoise, "BLOCK_S", 10.0)
    peaks = []
    for seconds in 30, 90:
        x = 30 * np.sin(2 * np.pi * 3 * np.arange(seconds * FS) / FS)
        source = open_source(mobiwave.Record(noisy(x, 5), FS, ["O2"], ["uV"]))
        result = np.empty_like(x)
        blocks = denoise.Denoiser(source, keep_baseline=True).blocks()
        tracemalloc.start()
        for index, block in enumerate(blocks):
            result[index * 10 * FS : (index + 1) * 10 * FS] = block
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    steps = np.abs(np.diff(result - x))
    assert steps[10 * FS - 1 :: 10 * FS].max() < np.quantile(steps, 0.99)
    assert peaks[1] < 1.1 * peaks[0]


def write(record, output, **flags):
    denoise.write(record, Path(output), configure.load(None, flags), keep_baseline=True)


@pytest.fixture
def record(here):
    x = noisy(np.array([ecg(6), -ecg(6)]), 0.05)
    make.write_wfdb("noisy", x, FS)
    return "noisy"


@pytest.mark.parametrize("name", ["clean", "clean.hea", "clean.edf", "noisy.csv"])
def test_the_name_chooses_the_format(record, name):
    write(record, name)
    before, after = mobiwave.read(record), mobiwave.read(name)
    assert (after.channels, after.units, after.fs) == (before.channels, before.units, FS)
    np.testing.assert_allclose(after.signals, cleaned(before.signals), atol=1e-4)


@pytest.mark.parametrize("baseline", ["keep", "remove"])
@pytest.mark.filterwarnings("ignore:times count from the first row")
def test_python_returns_what_the_command_writes(record, baseline):
    flags = {"channels": "II", "start": "1s", "stop": 5, "time_scale": 2}
    denoise.write(record, Path("clean.csv"), configure.load(None, flags), baseline == "keep")
    written, result = (
        mobiwave.read("clean.csv"),
        mobiwave.denoise(record, baseline=baseline, **flags),
    )
    assert (result.name, result.channels, result.units) == (record, ("II",), ("mV",))
    assert (result.fs, result.start_s) == (FS, 1)
    np.testing.assert_allclose(result.signals, written.signals, atol=1e-5)


@pytest.mark.parametrize("holder", ["record", "array", "frame", "unnamed frame"])
def test_python_takes_a_record_an_array_or_a_frame(record, holder):
    whole = mobiwave.read(record)
    microvolts = 1000 * whole.signals
    options = {"leads": whole.channels, "fs": FS, "unit": "uV"}
    given, options = {
        "record": (whole, {}),
        "array": (microvolts, options),
        "frame": (pl.DataFrame(microvolts.T, whole.channels), options),
        "unnamed frame": (pl.DataFrame(microvolts.T), options),
    }[holder]
    result = mobiwave.denoise(given, baseline="keep", **options)
    assert (result.channels, result.units) == (whole.channels, whole.units)
    np.testing.assert_allclose(result.signals, cleaned(whole.signals), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, SettingsError, "give fs"),
        ({"fs": FS, "baseline": True}, SettingsError, "'remove' or 'keep', not True"),
        ({"fs": FS, "stop": 0.5}, InputError, "0.5 s is too short"),
    ],
)
def test_python_says_what_cannot_be_done(options, error, message):
    with pytest.raises(error, match=message):
        mobiwave.denoise(ecg(2), **options)


@pytest.mark.parametrize("name", ["noisy", "noisy.dat", "link", "other"])
def test_no_file_of_the_input_is_overwritten(record, here, name):
    (here / "link.hea").symlink_to("noisy.hea")
    os.link("noisy.dat", "other.dat")
    before = {path: path.read_bytes() for path in here.iterdir()}
    with pytest.raises(SettingsError, match="belongs to the input"):
        write(record, name)
    assert {path: path.read_bytes() for path in here.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "flags", "error", "message"),
    [
        ("clean.png", {}, SettingsError, "end the name in .edf or .csv"),
        ("absent/clean", {}, SettingsError, "its folder does not exist"),
        ("clean", {"stop": 0.5}, InputError, "noisy: 0.5 s is too short"),
        ("clean", {"fs": 10}, InputError, "needs a rate of 50 to 50000 Hz, not 10"),
    ],
)
def test_what_cannot_be_done_says_why(record, here, name, flags, error, message):
    with pytest.raises(error, match=message):
        write(record, name, **flags)
    assert not list(here.glob("*clean*"))


def test_other_signals_are_left_out_with_a_word(here):
    rows = np.column_stack([np.arange(3 * FS) / FS, *noisy(np.array([ecg(3)] * 2), 0.05)])
    np.savetxt("x.csv", rows, "%.4f", ",", header="time_s,II (mV),ABP (mmHg)", comments="")
    with pytest.warns(MobiwaveWarning, match="ABP: neither ECG nor EEG"):
        write("x.csv", "clean.csv")
    assert mobiwave.read("clean.csv").channels == ("II",)
