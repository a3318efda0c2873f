"""What a file says of its channels and their quality is honoured."""

import warnings

import mne
import numpy as np
import pytest

import mobiwave
from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source
from mobiwave.pipeline import denoise
from mobiwave.settings import configure
from tests.helpers import fmm, phases, table
from tests.io.record_files import assert_chunks_agree, assert_same, load, steps, write_edf

X = steps(3) / 100
BLINK = {1: b"+2\x151.5\x14BAD blink\x14\0"}


def eeg(rows_uv, labels=("Fp1", "F7", "Cz", "O2"), types="eeg"):
    info = mne.create_info(list(labels), 100, types)
    return mne.io.RawArray(np.asarray(rows_uv) * 1e-6, info, verbose="error")


def saved(raw, path):
    raw.save(path, fmt="double", verbose="error")
    return path


def amplitudes(record, **options):
    waves = mobiwave.run("fit-fmm", record, k=1, **options)["waves"]
    return dict(waves.select("channel", "A").rows())


@pytest.fixture
def waves():
    """One wave of amplitude 1, with these gains in four channels."""
    return np.outer([15, 5, 2.5, 100], fmm(phases(200), [[1, 4.2, 2.6, 0.2]], level=0))


@pytest.mark.parametrize("as_file", [False, True])
def test_a_bad_channel_stays_out_of_the_average_and_the_fit(tmp_path, waves, as_file):
    raw = eeg(waves)
    raw.info["bads"] = ["O2"]
    record = saved(raw, tmp_path / "a_raw.fif") if as_file else raw
    with pytest.warns(MobiwaveWarning, match="O2: left out, as marked bad"):
        found = amplitudes(record, reference="average")
    assert found == pytest.approx({"Fp1": 7.5, "F7": 2.5, "Cz": 5}, rel=1e-3)
    assert_same(load(record, channels="O2").signals, waves[3:])


def test_info_shows_a_bad_channel(tmp_path, waves):
    raw = eeg(waves)
    raw.info["bads"] = ["F7"]
    rows = table("info", saved(raw, tmp_path / "a_raw.fif"))
    assert rows["status"].to_list() == [None, "bad", None, None]


def test_a_record_of_bad_channels_alone_is_refused(waves):
    raw = eeg(waves)
    raw.info["bads"] = raw.ch_names
    with pytest.raises(InputError, match="marks Fp1, F7, Cz, O2 as bad"):
        load(raw)


@pytest.mark.filterwarnings("ignore::mobiwave.errors.MobiwaveWarning")
def test_denoise_takes_the_good_eeg_channels(tmp_path, waves):
    raw = eeg(np.tile(waves, 3), ["Fp1", "EOG", "Cz", "O2"], ["eeg", "eog", "eeg", "eeg"])
    raw.info["bads"] = ["Fp1"]
    path = saved(raw, tmp_path / "a_raw.fif")
    denoise.write(str(path), tmp_path / "b.csv", configure.load(None, {}), keep_baseline=True)
    assert load(tmp_path / "b.csv").channels == ("Cz", "O2")


@pytest.mark.parametrize("as_file", [False, True])
def test_a_pending_projector_is_applied_as_mne_does(tmp_path, waves, as_file):
    raw = eeg(waves).set_eeg_reference(projection=True, verbose="error")
    record = saved(raw, tmp_path / "a_raw.fif") if as_file else raw
    with pytest.warns(MobiwaveWarning, match="projectors"):
        signals = load(record, channels="O2,Fp1").signals
    np.testing.assert_allclose(signals, (waves - waves.mean(axis=0))[[3, 0]], atol=1e-5)
    assert not raw.info["projs"][0]["active"]
    with warnings.catch_warnings(action="error"):
        applied = load(raw.apply_proj(verbose="error"), channels="O2,Fp1").signals
    np.testing.assert_allclose(signals, applied, atol=1e-5)


def test_recordings_that_were_joined_are_mentioned(waves):
    with pytest.warns(MobiwaveWarning, match="joined from 2 recordings, first at 2 s"):
        load(mne.concatenate_raws([eeg(waves), eeg(waves)], verbose="error"))


def test_a_bad_annotation_in_edf_is_a_gap_unless_it_is_the_wanted_event(tmp_path):
    path = write_edf(tmp_path, steps(3), stamps=range(6), notes=BLINK)
    want = X.copy()
    want[:, 20:35] = np.nan
    assert_chunks_agree(open_source(path), want)
    epochs = mobiwave.run("fit-afd", path, k=1, events="badblink", epoch=(0, 1.4))
    assert epochs["coefficients"]["channel"].n_unique() == 3


def test_bids_tables_give_bad_channels_types_and_bad_spans(tmp_path):
    path = write_edf(tmp_path, steps(3), "sub-1_task-a_run-2_eeg.edf", label=["Cz", "Pz", "EXG1"])
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(  # shared by the task's runs
        "name\ttype\tstatus\nCz\tEEG\tbad\nPz\tEEG\tgood\nEXG1\tECG\tn/a\n"
    )
    (tmp_path / "sub-1_task-a_run-2_events.tsv").write_text(
        "onset\tduration\ttrial_type\n1\t0.5\tBAD_move\n"
    )
    with pytest.warns(MobiwaveWarning, match="Cz: left out, as marked bad"):
        source = open_source(path)
    assert (source.channels, source.kinds) == (("Pz", "EXG1"), ("eeg", "ecg"))
    want = X[1:] * [[1000], [1]]
    want[:, 10:15] = np.nan
    assert_chunks_agree(source, want)


def test_a_faulty_table_of_channels_is_mentioned(tmp_path):
    (tmp_path / "sub-1_channels.tsv").write_text("name,status\nI,bad\n")
    with pytest.warns(MobiwaveWarning, match="sub-1_channels.tsv: it has no column 'name'"):
        assert_same(load(write_edf(tmp_path, steps(3), "sub-1_eeg.edf")).signals, X)


def test_the_events_of_a_split_recording_belong_to_its_first_part(tmp_path):
    raw = eeg(np.ones((4, 40_000)))
    options = {"split_size": "2MB", "split_naming": "bids", "fmt": "double", "verbose": "error"}
    raw.save(tmp_path / "sub-1_task-a_eeg.fif", **options)
    (tmp_path / "sub-1_task-a_events.tsv").write_text("onset\ttrial_type\n390\tgo\n")
    first = open_source(tmp_path / "sub-1_task-a_split-01_eeg.fif")
    assert (first.n_samples, first.events()) == (40_000, [(390, "go", 0)])
    assert open_source(tmp_path / "sub-1_task-a_split-02_eeg.fif").events() == []


def test_the_heart_in_a_tuh_recording_is_ecg(tmp_path):
    labels = ["EEG FP1-REF", "EEG EKG1-REF", "EEG ROC-REF"]
    path = write_edf(tmp_path, steps(3), label=labels)
    assert open_source(path).kinds == ("eeg", "ecg", "other")
    assert_same(load(path, prefer=("ecg",)).signals, X[1:2])


def test_a_channel_far_too_slow_for_its_kind_is_not_of_that_kind(tmp_path):
    fast, slow = steps(2, 600), steps(2, 6)
    path = write_edf(tmp_path, [*fast, *slow], label=["EKG", "EEG1", "EKG_Off", "EEG1_Off"])
    assert open_source(path, prefer=("ecg",)).channels == ("EKG",)
    assert open_source(path, prefer=("eeg",)).channels == ("EEG1",)
    assert_same(load(path, channels="EKG_Off").signals, slow[:1] / 100)
