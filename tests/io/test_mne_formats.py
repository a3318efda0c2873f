"""Synthetic BrainVision, EEGLAB and FIF files, and the real ones of the reference data."""

import os
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
import scipy.io

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import describe, open_source
from tests.io.record_files import assert_chunks_agree, assert_same, load, steps

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

X = steps()


def write_brainvision(folder):
    (folder / "rec.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n"
        "[Common Infos]\nCodepage=UTF-8\nDataFile=rec.eeg\nMarkerFile=marks.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
        "SamplingInterval=100000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Fp1,,0.5,µV\nCh2=F7,,0.001,mV\n",
        encoding="utf-8",
    )
    (folder / "marks.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "[Marker Infos]\nMk1=Stimulus,go,21,0,0\n"
    )
    (folder / "rec.eeg").write_bytes((X * [[2], [1]]).T.astype("<i2").tobytes())
    return folder / "rec.vhdr"


def write_eeglab(folder):
    fields = {
        "data": "rec.fdt",
        "nbchan": 2,
        "pnts": 60,
        "trials": 1,
        "srate": 10.0,
        "chanlocs": np.rec.fromarrays([["Fp1", "F7"]], names="labels"),
        "event": np.rec.fromarrays([["go"], [21.0]], names="type,latency"),
    }
    scipy.io.savemat(folder / "rec.set", fields, appendmat=False)
    (folder / "rec.fdt").write_bytes(X.T.astype("<f4").tobytes())
    return folder / "rec.set"


def write_fif(folder, name="rec.fif"):
    info = mne.create_info(["Fp1", "F7"], 10, "eeg")
    raw = mne.io.RawArray(X * 1e-6, info, first_samp=50, verbose="error")
    raw.set_annotations(mne.Annotations([2], [0], ["go"]))
    raw.save(folder / name, fmt="double", verbose="error")
    return folder / name


def write_gzipped_fif(folder):
    return write_fif(folder, "rec.fif.gz")


WRITERS = [write_brainvision, write_eeglab, write_fif, write_gzipped_fif]


@pytest.mark.parametrize("write", WRITERS)
def test_values_events_and_files(tmp_path, capsys, write):
    path = write(tmp_path)
    source = open_source(path, channels="F7,Fp1-F7")
    assert (source.fs, source.units) == (10, ("uV", "uV"))
    assert_chunks_agree(source, np.array([X[1], X[0] - X[1]]))
    assert [(event.onset_s, event.label[-2:]) for event in source.events()] == [(2, "go")]
    assert sorted(source.files) == sorted(map(str, tmp_path.iterdir()))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("write", "name"), [(write_brainvision, "eeg"), (write_eeglab, "fdt")])
def test_the_file_of_samples_may_be_given(tmp_path, write, name):
    main_file = write(tmp_path)
    assert_same(load(tmp_path / f"rec.{name}").signals, X)
    main_file.unlink()
    with pytest.raises(InputError, match=f"{main_file.name} is missing"):
        load(tmp_path / f"rec.{name}")


@pytest.mark.parametrize("write", WRITERS)
def test_a_truncated_file_is_refused_in_one_line(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:70])
    with pytest.raises(InputError, match=r"^[^\n]*(not a whole|truncated)[^\n]*$"):
        load(path)


def test_samples_that_are_cut_short_are_never_passed_over(tmp_path):
    fif = write_fif(tmp_path)
    one_second_and_the_end = 16 + 2 * 10 * 8 + 56
    os.truncate(fif, fif.stat().st_size - one_second_and_the_end)
    with pytest.warns(MobiwaveWarning, match="truncated"):
        assert_same(load(fif).signals, X[:, :50])

    header = write_brainvision(tmp_path)
    header.write_bytes(header.read_bytes().replace(b"[Binary", b"DataPoints=60\n[Binary"))
    os.truncate(tmp_path / "rec.eeg", 160)
    with pytest.warns(MobiwaveWarning, match="40 of 60 samples"):
        assert_same(load(header).signals, X[:, :40])
    header.write_bytes(header.read_bytes().replace(b"MULTIPLEXED", b"VECTORIZED"))
    with pytest.raises(InputError, match="40 of 60 samples"):
        load(header)


def test_a_unit_replaces_that_of_the_file_and_not_the_volts_of_mne(tmp_path):
    assert [each.file_unit for each in describe(write_brainvision(tmp_path))] == ["uV", "mV"]
    assert_same(load(write_eeglab(tmp_path), unit="a.u.").signals, X)


def test_a_missing_marker_file_is_noted(tmp_path):
    header = write_brainvision(tmp_path)
    (tmp_path / "marks.vmrk").unlink()
    with pytest.warns(MobiwaveWarning, match="marker file is missing"):
        assert open_source(header).events() == []


def test_a_raw_goes_by_label_and_type_and_leaves_out_bad_spans():
    info = mne.create_info(["MLII", "x", "y"], 10, ["eeg", "eeg", "eog"])
    raw = mne.io.RawArray(steps(3) * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations([1], [1], ["BAD_ACQ_SKIP"]))
    want = steps(3) * [[1e-3], [1], [1e-6]]
    want[:, 10:20] = np.nan
    assert load(raw).units == ("mV", "uV", "V")
    assert_chunks_agree(open_source(raw), want)


def test_a_cropped_raw_counts_from_its_own_first_sample():
    raw = mne.io.RawArray(X * 1e-6, mne.create_info(2, 10, "eeg"), verbose="error")
    raw.set_meas_date(datetime(2020, 1, 2, 3, 4, 5, tzinfo=UTC))
    raw.set_annotations(mne.Annotations([3], [0.5], ["go"]))
    source = open_source(raw.crop(2))
    assert source.events() == [(1, "go", 0.5)]
    assert source.start_time == datetime(2020, 1, 2, 3, 4, 7)


def test_real_files_hold_the_microvolts_that_their_bytes_do(shared):
    folder = shared / "data/eeg-formats"
    for name, n_channels in [("test_raw.fdt", 32), ("test_NO.eeg", 65)]:
        stored = np.fromfile(folder / name, "<f4").reshape(-1, n_channels).T
        record = load(folder / name, channels="eeg")
        assert set(record.units) == {"uV"}
        np.testing.assert_allclose(record.signals[:32], stored[:32], rtol=1e-6)
    events = open_source(folder / "test_raw.set").events()
    assert sum(event.label == "square" for event in events) == 80
