"""Tell which format an input has, and open it."""
# ruff: noqa: PTH112, PTH113, PTH119, PTH122

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mobiwave.errors import InputError
from mobiwave.io import file_types
from mobiwave.io.file_types import header_of
from mobiwave.io.folders import search_folder
from mobiwave.io.records.clinical import open_clinical
from mobiwave.io.records.edf import open_edf
from mobiwave.io.records.edf_header import SAMPLE_BYTES
from mobiwave.io.records.memory import open_object
from mobiwave.io.records.mne_formats import main_file_of, open_mne_file
from mobiwave.io.records.stored import StoredRecord
from mobiwave.io.records.text import open_csv
from mobiwave.io.records.wfdb_record import open_wfdb
from mobiwave.io.stamps import check_unchanged, stamp_or_absent

_FORMATS = "WFDB, EDF, BDF, CSV, BrainVision, EEGLAB, FIF, DICOM, SCP-ECG and ECG machines' XML"
_EDF_FIXED_HEADER_BYTES = 256

_Open = Callable[[str], StoredRecord]


def open_stored(what: object, fs: float | None) -> StoredRecord:
    """Open a path or an object. `fs` only spares a table's time column from needing a unit."""
    if not isinstance(what, str | os.PathLike):
        return open_object(what, fs)
    open_format, path = _identify(os.fsdecode(what), fs)
    before = stamp_or_absent(path)
    stored = open_format(path)
    check_unchanged([before])
    # A reader has only to stamp the further files that it finds.
    return replace(stored, stamps=(before, *stored.stamps))


def _identify(path: str, fs: float | None) -> tuple[_Open, str]:
    """The reader of a record, and the file that it starts from."""
    stem, last_suffix = os.path.splitext(path)
    if last_suffix.lower() == ".hea" and not os.path.isdir(path):
        return open_wfdb, path
    suffix = file_types.suffix_of(path)
    by_name = _reader_by_name(suffix, fs)
    if by_name and os.path.isfile(path):
        return by_name, path
    if header := header_of(path):
        return open_wfdb, header
    if os.path.isdir(path):
        raise InputError(_why_no_record(path))

    start = file_types.read_start(path)
    if start[:8] in SAMPLE_BYTES and b"\n" not in start[:_EDF_FIXED_HEADER_BYTES]:
        return open_edf, path
    if file_types.clinical_format(start):
        return open_clinical, path
    if header := header_of(stem):
        return open_wfdb, header
    if main_file := main_file_of(path):
        return open_mne_file, main_file
    if not suffix:
        return partial(open_csv, fs=fs), path
    raise InputError(_why_not_read(path, suffix))


def _reader_by_name(suffix: str, fs: float | None) -> _Open | None:
    if suffix in file_types.TEXT_SUFFIXES:
        return partial(open_csv, fs=fs)
    if suffix in file_types.EDF_SUFFIXES:
        return open_edf
    if suffix in file_types.MNE_SUFFIXES:
        return open_mne_file
    if suffix in file_types.CLINICAL_SUFFIXES:
        return open_clinical
    return None


def _why_not_read(path: str, suffix: str) -> str:
    name = os.path.splitext(os.path.basename(path))[0]
    if file_types.is_gzipped(path) and suffix in (".hea", *file_types.WFDB_SIGNAL_SUFFIXES):
        return "the files of a WFDB record have to be unzipped first"
    if suffix in file_types.WFDB_SIGNAL_SUFFIXES:
        return f"its WFDB header {name}.hea is missing"
    if suffix in (".eeg", ".vmrk"):
        return f"its BrainVision header {name}.vhdr is missing"
    if suffix == ".fdt":
        return f"its EEGLAB file {name}.set is missing"
    if suffix == ".xml":
        return "this XML is not an ECG from GE MUSE or Philips, nor an HL7 aECG"
    return f"{suffix} files are not read; the formats are {_FORMATS}"


def _why_no_record(folder: str) -> str:
    try:
        os.scandir(folder).close()
    except OSError as error:
        return f"the folder cannot be read: {str(error.strerror).lower()}"
    if next(search_folder(folder), None) is None:
        return "the folder holds no WFDB, EDF or BDF record, nor any other signal that can be read"
    return "a folder, not a record; name one of the records in it"
