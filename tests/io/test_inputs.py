import io
import os
from pathlib import Path

import pytest

from mobiwave.errors import MobiwaveWarning, SettingsError
from mobiwave.io.inputs import find_inputs


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def create(*paths, content=b""):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def names(*arguments, listed=None, column=None, stdin=b""):
    return [entry.name for entry in find_inputs(arguments, listed, column, io.BytesIO(stdin))]


def test_a_record_is_named_once_and_without_its_extension():
    create("a.hea", "a.dat", "b.edf")
    assert names("b.edf", "a.dat", "a.hea", "a", "gone.csv") == ["b.edf", "a", "gone.csv"]


def test_a_folder_is_searched_in_order_without_hidden_files_parts_or_loops():
    create("d/z.EDF", "d/b/1.hea", "d/b/._1.hea", "d/.git/x.edf", "d/a.csv", "d/p1.hea", "e/x.bdf")
    create("d/whole.hea", content=b"# note\nwhole/2 1 250\np1 10\n~ 5\n")
    Path("d/b/up").symlink_to("..")
    Path("d/link").symlink_to("../e")
    assert names("d") == ["d/b/1", "d/link/x.bdf", "d/whole", "d/z.EDF"]


def test_an_empty_folder_is_passed_on_to_fail_by_itself():
    create("d/notes.txt")
    assert names("d") == ["d"]


@pytest.mark.parametrize("stdin", [b"a.hea\r\n\r\nb c.edf", b"a.hea\0b c.edf\0"])
def test_paths_on_stdin(stdin):
    assert names("x", "-", stdin=stdin) == ["x", "a", "b c.edf"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_list_is_relative_to_its_file_and_may_name_folders(encoding):
    create("db/p/1.hea", "db/q/Zoë.hea")
    create("db/RECORDS", content='p/\r\n \r\n"q\\Zoë" \r\ngone'.encode(encoding))
    found = list(find_inputs([], "db/RECORDS", None, io.BytesIO()))
    assert [entry.name for entry in found] == ["p/1", "q/Zoë", "gone"]
    assert found[0].path == "db/p/1"


def test_a_name_that_is_not_utf8_keeps_its_bytes():
    assert list(map(os.fsencode, names("-", stdin=b"Zo\xeb.edf\n"))) == [b"Zo\xeb.edf"]


@pytest.mark.parametrize(
    "content",
    [
        b'id,note,file_name\n1,"x,\ny",007\n2,,a b\n',
        b"Export\n\nID;Age;File Name \r1;1,5;007\r;;\r2;2,5;a b\r",
        b"file_name\n007\na b\n",
    ],
)
def test_a_column_of_a_table(content):
    create("list.csv", content=content)
    assert names(listed="list.csv", column="file_name") == ["007", "a b"]


def test_a_row_without_a_path_is_noted():
    create("list.csv", content=b"id,file\n1,a\n2,\n")
    with pytest.warns(MobiwaveWarning, match="no file, the first on line 3"):
        assert names(listed="list.csv", column="file") == ["a"]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (None, None, "no such file"),
        (b"\n", None, "the list is empty"),
        (b"id,file\n1,a\n", None, "give --column"),
        (b"id,file\n1,a\n", "path", "no column 'path'; the columns are 'id, file'"),
        (b"file,file\na,b\n", "file", "2 columns"),
        (b"id,file\n1,a,b\n", "file", "line 2 has 3 cells"),
        (b'id,file\n1,"a\n2,b\n', "file", "a quote on line 2"),
    ],
)
def test_a_bad_list_is_refused_before_anything_is_yielded(content, column, message):
    if content:
        create("list.csv", content=content)
    with pytest.raises(SettingsError, match=f"^list.csv: {message}"):
        find_inputs(["first"], "list.csv", column, io.BytesIO())


def test_a_column_needs_a_list():
    with pytest.raises(SettingsError, match="needs --list"):
        names("a", column="file")


def test_a_folder_without_wfdb_or_edf_is_searched_for_the_other_formats():
    create("d/a.csv", "d/b.tsv.gz", "d/c.edf.gz", "d/e/f.vhdr", "d/e/f.eeg", "d/g.dcm", "d/h.scp")
    create("d/export.txt", content=b"Recorded today\n" + b"0.1\t-2e-3\n" * 9)
    create("d/README.txt", content=b"These are 12 ECGs\nof 3 people, at 500 Hz.\n")
    create("d/muse.xml", content='<?xml version="1.0"?><RestingECG>'.encode("utf-16"))
    create("d/settings.xml", content=b"<settings/>")
    create("d/IM0001", "d/DICOMDIR", content=bytes(128) + b"DICM")
    create("d/out/waves.csv", content=b"record,segment\n")
    create("d/LICENSE", "d/plot.png")
    found = ["IM0001", "a.csv", "b.tsv.gz", "c.edf.gz", "e/f.vhdr", "export.txt", "g.dcm", "h.scp"]
    assert names("d") == [f"d/{name}" for name in [*found, "muse.xml"]]


def test_a_folder_with_wfdb_or_edf_gives_only_those_and_tells_of_the_rest():
    create("d/a.csv", "d/a.set", "d/z/b.edf", "d/z/c.dcm")
    with pytest.warns(
        MobiwaveWarning, match="d: only its WFDB and EDF .* the 2 in .*: a.set, z/c.dcm$"
    ):
        assert names("d") == ["d/z/b.edf"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("new.csv", b"time,II\n" + b"2024-03-05T09:30:00.004,0.1\n" * 9),
        ("new.txt", b"512\n" * 9),
        ("new.xml", b"<RestingECG>"),
        ("new.ecg", b"ISHNE1.0"),
        ("new.mat", b"MATLAB"),
    ],
)
def test_a_record_dropped_among_wfdb_records_is_named_and_a_table_of_labels_is_not(name, content):
    create("d/a.hea", "d/a.mat", "d/RECORDS", "d/settings.xml")
    create("d/labels.csv", content=b"record,rhythm,age\n" + b"a,sinus,70\n" * 9)
    create(f"d/{name}", content=content)
    with pytest.warns(MobiwaveWarning, match=f"the 1 in other formats, name them .*: {name}$"):
        assert names("d") == ["d/a"]


@pytest.mark.parametrize("top", ["ds", "ds/sub-01"])
def test_a_bids_tree_gives_its_recordings(top):
    recordings = ["eeg/sub-01_task-a_eeg.set", "meg/sub-01_task-b_split-01_meg.fif"]
    create("ds/dataset_description.json", "ds/participants.tsv", "ds/phenotype/mood.tsv")
    create("ds/sub-01/sub-01_scans.tsv", *(f"ds/sub-01/{name}" for name in recordings))
    for side in ["eeg.fdt", "eeg.json", "events.tsv", "channels.tsv", "physio.tsv.gz", "epo.fif"]:
        create(f"ds/sub-01/eeg/sub-01_task-a_{side}")
    create("ds/sub-01/meg/sub-01_task-b_split-02_meg.fif")
    assert names(top) == [f"ds/sub-01/{name}" for name in recordings]
