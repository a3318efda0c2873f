"""The reference data beside the checkout: awkward but ordinary files, and real ones."""

import json
import runpy
import subprocess
import sys
import warnings

import mne
import numpy as np
import pytest
import wfdb

from mobiwave.errors import InputError
from mobiwave.io.leads import standard_lead
from mobiwave.io.records import describe, open_source


@pytest.fixture(scope="module")
def awkward(shared, tmp_path_factory):
    folder, tool = tmp_path_factory.mktemp("awkward"), shared / "tools/make_awkward.py"
    record = shared / "data/formats/wfdb/s0010_re"
    subprocess.run([sys.executable, tool, record, folder], check=True, capture_output=True)
    cases = json.loads((folder / "manifest.json").read_text())["cases"]
    return folder, cases, runpy.run_path(str(tool))["expected"]


def load(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        record = open_source(path, **options).load()
    return record, " ".join(str(warning.message) for warning in caught)


def mentions(case, message):
    return any(word.lower() in message.lower() for word in case["mentions_any"])


def check_case(case, path, expected, options):
    if case["expect"] == "error":
        with pytest.raises(InputError) as refusal:
            load(path, **options)
        assert mentions(case, str(refusal.value))
        return
    record, said = load(path, **options)
    calibrated = case.get("calibrated", True)
    assert len(set(record.channels)) == len(record.channels) == len(expected)
    assert record.signals.shape[1] == case["n_samples"]
    if case["expect"] == "same":
        assert not said
    if not calibrated or "truncated" in case["id"]:
        assert mentions(case, said)
    rows = zip(expected, record.signals, record.channels, record.units, strict=True)
    for (channel, want), got, label, unit in rows:
        assert record.fs == channel["fs"] * channel["step"]
        assert standard_lead(label) == (channel["lead"] if case.get("names_known", True) else None)
        if calibrated:
            assert unit == "mV"
            got = got[:: channel["step"]]
            np.testing.assert_allclose(got, want, rtol=0, atol=case["tolerance_mv"])
        else:
            assert unit == "a.u." or "implausible" in said
            assert np.corrcoef(got, want)[0, 1] > 0.999999


@pytest.mark.parametrize("options", [{"channels": "ecg"}, {"prefer": ("ecg",)}], ids=str)
def test_every_awkward_file_gives_its_manifests_outcome(awkward, options):
    folder, cases, expected = awkward
    reference = np.load(folder / "reference.npy")
    assert len(cases) >= 133
    for case in cases:
        want = None if case["expect"] == "error" else expected(case, reference)
        try:
            check_case(case, folder / case["path"], want, options)
        except (Exception, pytest.fail.Exception) as error:
            error.add_note(f"in case {case['id']}")
            raise


def test_real_wfdb_files_agree_with_wfdb(shared):
    headers = sorted((shared / "data/formats").glob("*/*.hea"))
    assert headers
    for header in headers:
        theirs = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
        for info, want in zip(describe(header), theirs.e_p_signal, strict=True):
            record, _ = load(header, channels=[info.index])
            assert record.fs == theirs.fs * theirs.samps_per_frame[info.index]
            np.testing.assert_allclose(record.signals[0], want, rtol=1e-12, err_msg=str(header))


def test_real_edf_files_agree_with_mne(shared):
    paths = [*(shared / "data/formats/edf").iterdir(), *(shared / "data/eeg").glob("*_2.edf")]
    assert paths
    for path in paths:
        if "Hypnogram" in path.name:
            with pytest.raises(InputError, match="no signals, only annotations"):
                open_source(path)
            continue
        read_raw = mne.io.read_raw_bdf if path.suffix == ".bdf" else mne.io.read_raw_edf
        names = read_raw(path, verbose="error").ch_names
        for info in describe(path)[:7]:
            options = {"include": [names[info.index]], "exclude_after_unique": True}
            raw = read_raw(path, stim_channel=None, verbose="error", **options)
            record, _ = load(path, channels=[info.index])
            want = raw.get_data()[0] * {"uV": 1e6, "mV": 1e3}.get(info.unit, 1)
            assert record.fs == raw.info["sfreq"]
            np.testing.assert_allclose(record.signals[0], want, atol=1e-8, err_msg=str(path))


@pytest.mark.parametrize("database", ["ludb", "ptbxl", "qtdb", "mitdb"])
def test_every_channel_of_the_ecg_databases_is_ecg_without_needless_warnings(shared, database):
    headers = sorted((shared / "data" / database).rglob("*.hea"))
    assert headers
    for header in headers:
        lines = header.read_text().splitlines()
        record, said = load(header, prefer=("ecg",))
        assert len(record.channels) == int(lines[0].split()[1])
        assert "not calibrated" in said if lines[1].split()[2] == "0" else not said
