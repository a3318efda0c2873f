"""Tell which format an input has, and open it."""
# ruff: noqa: PTH112, PTH113, PTH119, PTH122

import os

from mobiwave.errors import InputError
from mobiwave.io.inputs import Input, header_of, search_folder
from mobiwave.io.records.csv_signal import open_csv
from mobiwave.io.records.edf import open_edf
from mobiwave.io.records.edf_header import SAMPLE_BYTES
from mobiwave.io.records.memory import open_object
from mobiwave.io.records.stored import StoredRecord
from mobiwave.io.records.wfdb_record import open_wfdb
from mobiwave.io.text import open_file

_EDF_SUFFIXES = (".edf", ".bdf", ".rec")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc")


def open_stored(what: object, fs: float | None) -> StoredRecord:
    """Open a path or an object. `fs` only spares a table's time column from needing a unit."""
    if not isinstance(what, str | os.PathLike):
        return open_object(what)
    path = os.fsdecode(what)
    stem, suffix = os.path.splitext(path)
    suffix = suffix.lower()
    if suffix == ".hea" and not os.path.isdir(path):
        return open_wfdb(path)
    is_named_file = suffix in _EDF_SUFFIXES + _TABLE_SUFFIXES and os.path.isfile(path)
    if not is_named_file and (header := header_of(path)):
        return open_wfdb(header)
    if os.path.isdir(path):
        raise InputError(_why_no_record(path))
    with open_file(path) as file:
        start = file.read(256)
    if suffix in _TABLE_SUFFIXES:
        return open_csv(path, fs)
    if suffix in _EDF_SUFFIXES or (start[:8] in SAMPLE_BYTES and b"\n" not in start):
        return open_edf(path)
    if header := header_of(stem):
        return open_wfdb(header)
    if suffix in (".dat", ".mat"):
        raise InputError(f"its WFDB header {os.path.basename(stem)}.hea is missing")
    if not suffix:
        return open_csv(path, fs)
    raise InputError(f"{suffix} files are not read; the formats are WFDB, EDF, BDF and CSV")


def _why_no_record(folder: str) -> str:
    try:
        os.scandir(folder).close()
    except OSError as error:
        return f"the folder cannot be read: {str(error.strerror).lower()}"
    if not any(search_folder(Input(folder, ""), set())):
        return "the folder holds no WFDB, EDF or BDF record"
    return "a folder, not a record; name one of the records in it"
