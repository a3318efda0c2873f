"""A file that is replaced while it is read never passes for the one that gave the results."""

import os
from pathlib import Path

import pytest

from mobiwave.errors import InputError
from mobiwave.io.records import formats, open_source, text
from mobiwave.io.stamps import stamps
from tests.io.record_files import steps, write_edf, write_wfdb


def write_csv(folder, stored):
    (folder / "rec.csv").write_text("I\n" + "\n".join(map(str, stored[0])))
    return folder / "rec.csv"


def write_segments(folder, stored):
    write_wfdb(folder, stored, "a")
    (folder / "all.hea").write_text("all/2 2 10\na 60\na 60\n")
    return folder / "all"


def touch(path):
    os.utime(path, ns=(0, Path(path).stat().st_mtime_ns + 10**9))


@pytest.mark.parametrize(
    ("write", "module", "reader"),
    [
        (write_csv, text, "open_csv"),
        (write_edf, formats, "open_edf"),
        (write_wfdb, formats, "open_wfdb"),
    ],
)
def test_a_file_replaced_while_it_is_parsed(tmp_path, monkeypatch, write, module, reader):
    parse = getattr(module, reader)

    def parse_and_replace(path, **options):
        stored = parse(path, **options)
        touch(path)
        return stored

    monkeypatch.setattr(module, reader, parse_and_replace)
    with pytest.raises(InputError, match="changed while it was being read"):
        open_source(write(tmp_path, steps()))


@pytest.mark.parametrize("write", [write_csv, write_edf, write_wfdb, write_segments])
def test_any_file_replaced_after_the_record_was_opened(tmp_path, write):
    record = write(tmp_path, steps())
    for path in tmp_path.iterdir():
        source = open_source(record)
        assert sorted(source.stamps) == sorted(stamps(map(str, tmp_path.iterdir())))
        touch(path)
        assert source.fingerprint != open_source(record).fingerprint
        with pytest.raises(InputError, match="changed while it was being read"):
            source.read(0, 10)
