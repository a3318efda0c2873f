"""What a file's name and first bytes say about its format. No reader is imported to tell."""
# ruff: noqa: PTH113, PTH122

import gzip
import os
import re
import zlib

from mobiwave.errors import InputError
from mobiwave.io.text import open_file

WFDB_SIGNAL_SUFFIXES = (".dat", ".mat")
EDF_SUFFIXES = (".edf", ".bdf", ".rec")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
PARQUET_SUFFIXES = (".parquet", ".pq")
MNE_SUFFIXES = (".vhdr", ".set", ".fif", ".gdf")
CLINICAL_SUFFIXES = {
    ".dcm": "DICOM",
    ".dicom": "DICOM",
    ".scp": "SCP-ECG",
    ".mwf": "MFER",
    ".mfer": "MFER",
}

START_BYTES = 4096

_XML_ROOT = re.compile(
    rb"<(?:[\w.-]+:)?(RestingECG|restingecgdata|AnnotatedECG|CardiologyXML"
    rb"|ECG(?=\s.*(?:ACQUISITION_TIME|<CHANNEL\s)))[\s>]",
    re.DOTALL,
)
_XML_FORMATS = {
    b"RestingECG": "GE MUSE XML",
    b"restingecgdata": "Philips XML",
    b"AnnotatedECG": "HL7 aECG",
    b"CardiologyXML": "GE CardioSoft XML",
    b"ECG": "Mortara XML",
}


def is_gzipped(path: str) -> bool:
    """Return whether the name ends in `.gz`."""
    return path[-3:].lower() == ".gz"


def without_gz(path: str) -> str:
    """Return `night.edf` for `night.edf.gz`."""
    return path[:-3] if is_gzipped(path) else path


def suffix_of(path: str) -> str:
    """Return `.edf` for `night.EDF` and for `night.edf.gz`."""
    return os.path.splitext(without_gz(path))[1].lower()


def header_of(stem: str) -> str | None:
    """Return the path of a WFDB record's header, if it has one."""
    return next((path for path in (stem + ".hea", stem + ".HEA") if os.path.lexists(path)), None)


def split_key(path: str) -> tuple[str, str | None]:
    """Split `FILE#KEY`, the name of one of a file's records. Either part may hold a `#` itself."""
    if "#" in path and not os.path.lexists(path) and not header_of(path):
        for mark in re.finditer("#", path):
            if os.path.isfile(path[: mark.start()]):
                return path[: mark.start()], path[mark.end() :]
    return path, None


def is_dataset(path: str, rows: bool | None) -> bool:
    """Return whether a file may hold many records: one of arrays or, with `--rows`, a table."""
    suffix = suffix_of(path)
    if suffix in ARRAY_SUFFIXES:
        is_wfdb = suffix in WFDB_SIGNAL_SUFFIXES and header_of(without_gz(path)[:-4])
        return not is_wfdb and os.path.isfile(path)
    return bool(rows) and suffix in (*TEXT_SUFFIXES, *PARQUET_SUFFIXES, "") and os.path.isfile(path)


def read_start(path: str) -> bytes:
    """Return the first few thousand bytes of a file's content."""
    with open_file(path) as file:
        if not is_gzipped(path):
            return file.read(START_BYTES)
        try:
            with gzip.open(file) as stream:
                return stream.read(START_BYTES)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError("the gzip file is damaged or truncated") from None


def clinical_format(start: bytes) -> str | None:
    """Return the name of the ECG machine's format that a file starts as, if any."""
    if start[128:132] == b"DICM":
        return "DICOM"
    if start[16:22] == b"SCPECG":
        return "SCP-ECG"
    if start.startswith(b"ISHNE1.0"):
        return "ISHNE"
    if start.startswith(b"@ MFR "):
        return "MFER"
    root = _XML_ROOT.search(start.replace(b"\0", b""))  # as UTF-16 has them
    return _XML_FORMATS[root[1]] if root else None
