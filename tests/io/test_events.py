"""Events in trigger channels and in BIDS tables."""

import mne
import numpy as np
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source, stored
from tests.io.record_files import steps, write_edf

CODES = np.repeat([4, 0, 1, 1, 0, 2, 6, 2, 0, 0, 255, 0], 5)
TRIGGERS = [(1, "1", 0), (2.5, "2", 0), (3, "6", 0), (5, "255", 0)]


@pytest.mark.parametrize("samples_at_once", [1, 7, 100])
def test_a_stimulus_channel_gives_the_events_that_mne_finds(tmp_path, monkeypatch, samples_at_once):
    monkeypatch.setattr(stored, "_SAMPLES_AT_ONCE", samples_at_once)
    info = mne.create_info(["Cz", "STI 001", "STI 014"], 10, ["eeg", "stim", "stim"])
    rows = [steps()[0] * 1e-6, CODES % 2, CODES]
    raw = mne.io.RawArray(rows, info, first_samp=50, verbose="error")
    raw.save(tmp_path / "rec_raw.fif", verbose="error")
    found = mne.find_events(raw, verbose="error")
    assert [((sample - 50) / 10, str(code), 0) for sample, _, code in found] == TRIGGERS
    assert open_source(tmp_path / "rec_raw.fif").events() == TRIGGERS


def test_the_upper_bits_of_a_bdf_status_channel_are_no_triggers(tmp_path):
    status = CODES + (np.arange(60) // 7 % 2 << 20) - (1 << 23)
    path = write_edf(tmp_path, [steps()[0], status], "rec.bdf", bdf=True, label=["Cz", "Status"])
    assert open_source(path, channels="Cz").events() == TRIGGERS


@pytest.fixture
def bids(tmp_path):
    def bids(table):
        (tmp_path / "sub-1_task-a_events.tsv").write_text(table, encoding="utf-8-sig")
        notes = {0: b"+2\x14go\x14\0"}
        name = "sub-1_task-a_eeg.edf"
        return open_source(write_edf(tmp_path, steps(), name, stamps=range(6), notes=notes))

    return bids


def test_a_bids_table_adds_the_names_that_the_record_lacks(bids, tmp_path):
    source = bids(
        "Onset\tduration \tTrial type\tvalue\n"
        "1.5\tn/a\tface\t7.0\n2.001\t0\tgo\tn/a\nn/a\t0\tlost\t8\n3\t0.5\tBAD_move\n"
    )
    assert source.events() == [(1.5, "7", 0), (1.5, "face", 0), (2, "go", 0), (3, "BAD_move", 0.5)]
    assert str(tmp_path / "sub-1_task-a_events.tsv") in source.files


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("onset,value\n1,a\n", "it has no column 'onset'"),
        ("onset\tvalue\n1\ta\nsoon\tb\n", "line 3 has no usable onset"),
        ("onset\tvalue\ninf\ta\n", "line 2 has no usable onset"),
    ],
)
def test_a_faulty_table_fails_the_record_only_when_events_are_wanted(bids, table, cause):
    with pytest.warns(MobiwaveWarning, match="if it marks bad spans"):
        source = bids(table)
    with pytest.raises(InputError, match=f"events.tsv: {cause}"):
        source.events()
