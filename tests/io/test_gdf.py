"""Synthetic GDF files, laid out as arXiv:cs/0608052 says."""

import struct
from datetime import datetime

import numpy as np
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source
from tests.io.record_files import assert_chunks_agree, assert_same, load, pack, steps

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

X = steps(2, 150)
START = datetime(2024, 3, 5, 9, 30)
UNIT_CODES = {"uV": 4275, "mV": 4274}


def write_gdf(folder, rows=X, version=2.1, *, labels=("Cz", "ECG"), code=769, sample_type=3):
    """Write 6 data records of 0.5 s with 10 steps to a unit, and an event at sample 50."""
    n, is_old = len(rows), version < 2
    units = ["uV", "mV"][:n]
    third_header = bytes(256 * (version > 2.2))
    size = 256 * (n + 1) + len(third_header)
    days = round((START.toordinal() + 366 + 9.5 / 24) * 2**32)
    head = f"GDF {version:.2f}".encode().ljust(168, b"\0")
    head += b"2024030509300000" if is_old else struct.pack("<Q8x", days)
    head += struct.pack("<q44xq", size if is_old else size // 256, 6)
    head += struct.pack("<d", 0.5) if version > 2.2 else struct.pack("<2I", 1, 2)
    head += struct.pack("<I", n) + b"".join(each.encode().ljust(16) for each in labels)
    head += bytes(80 * n)
    if is_old:
        head += b"".join(unit.encode().ljust(8) for unit in units)
    else:
        head += bytes(6 * n) + pack([UNIT_CODES[unit] for unit in units], "16")
    head += np.repeat([-100.0, 100], n).tobytes()
    head += np.repeat([-1000, 1000], n).astype("<i8" if is_old else "<f8").tobytes()
    head += bytes(80 * n) + pack([len(row) // 6 for row in rows] + [sample_type] * n, "32")
    head += bytes(32 * n) + third_header
    data = pack(np.hstack([np.reshape(row, (6, -1)) for row in rows]), "16")
    events = b"\1" + (b"\x32\0\0\1\0\0\0" if is_old else b"\1\0\0" + struct.pack("<f", 50))
    (folder / "rec.gdf").write_bytes(head + data + events + struct.pack("<IH", 51, code))
    return folder / "rec.gdf"


@pytest.mark.parametrize("version", [1.25, 2.1, 2.51])
def test_values_units_rate_start_and_events(tmp_path, version):
    source = open_source(write_gdf(tmp_path, version=version))
    assert (source.fs, source.units, source.start_time) == (50, ("uV", "mV"), START)
    assert_chunks_agree(source, X / 10)
    assert [event[:2] for event in source.events()] == [(1, "769")]


def test_a_value_at_the_end_of_the_range_is_missing(tmp_path):
    rows = X.copy()
    rows[0, 10:20], rows[1, 30] = -1000, 1000
    want = np.where(abs(rows) == 1000, np.nan, rows / 10)
    assert_same(load(write_gdf(tmp_path, rows)).signals, want)


def test_a_slow_channel_does_not_pass_for_a_lead(tmp_path):
    path = write_gdf(tmp_path, [X[0], X[1, :6]], labels=["EKG", "EKG_Off"])
    with pytest.warns(MobiwaveWarning, match="EKG_Off: resampled to 50 Hz"):
        assert_same(load(path, prefer=("ecg",)).signals, X[:1] / 10_000)


def test_a_rejected_trial_is_mentioned(tmp_path):
    with pytest.warns(MobiwaveWarning, match="events 1023 mark artefacts or rejected trials"):
        load(write_gdf(tmp_path, code=1023))


def test_a_damaged_count_of_samples_is_refused_before_they_are_loaded(tmp_path):
    path = write_gdf(tmp_path)
    path.write_bytes(path.read_bytes().replace(pack([25, 25], "32"), pack([25, 10**8], "32")))
    with pytest.raises(InputError, match="size does not fit its header"):
        load(path)


def test_samples_of_24_bits_are_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="24 bits"):
        load(write_gdf(tmp_path, sample_type=279))


@pytest.mark.parametrize("version", [1.25, 2.1, 2.51])
@pytest.mark.parametrize("size", [3, 200, 500, 1200])
def test_a_truncated_file_is_refused_in_one_line(tmp_path, version, size):
    path = write_gdf(tmp_path, version=version)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"^not a whole[^\n]*$"):
        load(path)
