"""References, bands and epochs, against MNE."""

import warnings

import mne
import numpy as np
import pytest

import mobiwave
from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source
from mobiwave.pipeline import epochs
from mobiwave.pipeline.preprocess import Preprocessed
from mobiwave.settings import configure
from tests.helpers import ECG

FS = 100
LABELS = ["Fp1", "F7", "Cz", "O2"]
ONSETS_S = [0.1, *np.arange(2.003, 58, 2.5)]
UV = 1e6


@pytest.fixture
def raw():
    """Synthetic EEG in which each `flash` evokes a peak at 0.3 s. The first is too early."""
    t = np.arange(60 * FS) / FS
    response = sum(np.exp(-(((t - onset - 0.3) / 0.05) ** 2)) for onset in ONSETS_S)
    noise = np.random.default_rng(0).normal(0, 2, (4, len(t)))
    x = np.outer([5, 10, 20, -15], response) + noise + [[30], [-20], [0], [5]]
    raw = mne.io.RawArray(x / UV, mne.create_info(LABELS, FS, "eeg"), verbose="error")
    marks = mne.Annotations(ONSETS_S, 0, "flash") + mne.Annotations([3, 9], 0, "Stimulus/S  1")
    return raw.set_annotations(marks)


def mne_epochs(raw, name="flash"):
    events, codes = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, {name: codes[name]}, -0.2, 0.8, preload=True, verbose="error")


def preprocessed(record, **flags):
    settings = configure.load(None, flags)
    source = open_source(
        record,
        channels=settings.channels,
        prefer=("eeg",),
        start=settings.start,
        stop=settings.stop,
    )
    return Preprocessed(source, settings)


def samples(record, **flags):
    signal = preprocessed(record, **flags)
    return signal.read(0, signal.source.n_samples)


def cuts(record, **flags):
    signal = preprocessed(epochs.end_to_end(record), **flags)
    segmenter = epochs.ByEvents(record, signal, configure.load(None, flags))
    return [cut for index in range(segmenter.n_chunks) for cut in segmenter.segments(index)]


@pytest.mark.parametrize("band", [(1, 30), (None, 8), (0.5, None)])
def test_the_band_is_that_of_mne(raw, band):
    expected = raw.copy().filter(*band, verbose="error").get_data() * UV
    np.testing.assert_allclose(samples(raw, band=band), expected, atol=1e-9)


def test_neither_chunks_nor_the_chosen_range_show(raw):
    x = raw.get_data() * UV
    x[0, 1000:1004] = x[1, 2990:3200] = np.nan
    record = mobiwave.Record(x, FS, LABELS, ["uV"] * 4)
    whole = samples(record, band=(1, 30))
    assert np.array_equal(np.isnan(whole), np.isnan(x))
    signal = preprocessed(record, band=(1, 30), start=5)
    chunks = [signal.read(start, start + 250) for start in range(0, 5500, 250)]
    np.testing.assert_allclose(np.hstack(chunks), whole[:, 500:], atol=1e-9)


def test_a_flat_stretch_stays_flat_in_a_band(raw):
    x = raw.get_data() * UV
    x[:, 2000:4000] = 7
    filtered = samples(mobiwave.Record(x, FS, LABELS, ["uV"] * 4), band=(1, 30))
    assert not filtered[:, 2500:3500].any()


@pytest.mark.parametrize(
    ("name", "in_mne"), [("average", "average"), ("cz", ["Cz"]), ("Fp1,F7", ["Fp1", "F7"])]
)
def test_the_reference_comes_from_the_whole_record(raw, name, in_mne):
    expected = raw.copy().set_eeg_reference(in_mne, verbose="error").get_data() * UV
    x = samples(raw, reference=name, channels="O2,Fp1-F7", start=1)
    np.testing.assert_allclose(x, [expected[3, FS:], (expected[0] - expected[1])[FS:]], atol=1e-9)


def test_beats_are_found_before_the_band_and_cut_after_it():
    plain = mobiwave.run("fit-fmm", ECG, channels="II")["waves"]
    smooth = mobiwave.run("fit-fmm", ECG, channels="II", band=(0, 8))["waves"]
    assert smooth["start_s"].to_list() == plain["start_s"].to_list()
    assert smooth["omega"].median() > 2 * plain["omega"].median()


def test_epochs_are_those_of_mne_and_keep_their_numbers(raw):
    raw.annotations.append(12.2, 0.1, "BAD_blink")
    expected, found = mne_epochs(raw), cuts(raw, events="flash")
    usable = [cut for cut in found if not cut.flags]
    np.testing.assert_allclose([cut.x for cut in usable], expected.get_data() * UV, atol=1e-9)
    assert [number for number, cut in enumerate(found) if cut.flags] == [0, 5]
    assert {(cut.start_s, cut.duration_s) for cut in found} == {(-0.2, 1.01)}


def test_the_average_is_that_of_mne_and_says_what_it_lacks(raw):
    with pytest.warns(MobiwaveWarning, match="without 1 of the 24 epochs"):
        (mean,) = cuts(raw, events="flash", average=True, band=(1, 30))
    expected = mne_epochs(raw.filter(1, 30, verbose="error")).average()
    np.testing.assert_allclose(mean.x, expected.data * UV, atol=1e-9)


def test_the_average_of_an_eeglab_file_is_that_of_mne(shared):
    path = shared / "data/eeg-formats/test_raw.set"
    expected = mne_epochs(mne.io.read_raw(path, verbose="error"), "square").average()
    (mean,) = cuts(str(path), events="square", epoch="-0.2:0.8", average=True)
    np.testing.assert_allclose(mean.x, expected.data * UV, atol=1e-9)
    assert mean.start_s == expected.times[0]


def test_a_wave_has_the_latency_of_the_response(raw):
    tables = mobiwave.run("fit-fmm", raw, config="erp", events="flash", components=1, start=1)
    assert tables["waves"].filter(channel="Cz")["peak_s"][0] == pytest.approx(0.3, abs=0.01)


def test_ready_made_epochs_are_fitted_as_they_are(raw):
    made = mne_epochs(raw).apply_baseline((0.5, 0.8), verbose="error")
    np.testing.assert_allclose([cut.x for cut in cuts(made)], made.get_data() * UV)
    (cropped,) = cuts(made.average(), epoch=(0.1, 5))
    np.testing.assert_allclose(cropped.x, made.average().data[:, 30:] * UV)
    assert cropped.start_s == 0.1
    with pytest.raises(InputError, match="band does not apply to Epochs"):
        cuts(made, start=1, band=(10, 30))


def test_events_are_found_by_their_short_names_and_pooled(raw):
    assert len(cuts(raw, events="S1")) == 2
    assert len(cuts(raw, events="Flash,stimulus/s 1")) == 26


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"events": "beep"}, r"no event 'beep'; the record has flash \(24\)"),
        ({"average": True}, r"need --events NAME; the record has flash \(24\)"),
        ({"events": "S1", "start": 20}, "no event 'S1' lies in the chosen span"),
        ({"events": "S1", "epoch": (0, 0.01)}, "--epoch holds 2 samples"),
        ({"events": "S1", "epoch": (-20, 1), "average": True}, "all 2 epochs reach beyond"),
        ({"band": (1, 50)}, "50 Hz must be below half the rate"),
        ({"reference": "M1"}, "--reference: no channel 'M1'"),
    ],
)
def test_what_cannot_be_done_says_why(raw, flags, message):
    with pytest.raises(InputError, match=message):
        mobiwave.run("fit-afd", raw, **flags)


def warnings_of(x, **settings):
    record = mobiwave.Record(x, FS, ["O2"], ["uV"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mobiwave.run("fit-afd", record, **settings)
    return [str(warning.message) for warning in caught]


def test_a_rhythm_that_k_cannot_follow_is_warned_of_once_and_noise_is_not():
    noise = np.random.default_rng(0).normal(size=60 * FS)
    alpha = np.sin(2 * np.pi * 10 * np.arange(60 * FS) / FS) + noise / 10
    (said,) = warnings_of(alpha, config="eeg")
    assert "K = 15 is too small" in said
    assert "shorten --window" in said
    assert not warnings_of(alpha, window=0.5, components=15)
    assert not warnings_of(noise, config="eeg")


@pytest.mark.parametrize(("command", "rows"), [("fit-fmm", 0), ("fit-afd", 2)])
def test_a_segment_of_noise_has_no_wave(command, rows):
    record = mobiwave.Record(np.random.default_rng(1).normal(size=400), FS, ["O2"], ["uV"])
    with pytest.warns(mobiwave.MobiwaveWarning, match="O2: where no wave stands out"):
        tables = mobiwave.run(command, record, components="auto", window=2)
    assert tables["segments"].select("components", "r2").rows() == [(0, pytest.approx(0))] * 2
    assert len(tables["waves" if command == "fit-fmm" else "coefficients"]) == rows
