"""What a file's name and first bytes say about its format. No reader is imported to tell."""
# ruff: noqa: PTH122

import gzip
import os
import re
import zlib

from mobiwave.errors import InputError
from mobiwave.io.text import open_file

WFDB_SIGNAL_SUFFIXES = (".dat", ".mat")
EDF_SUFFIXES = (".edf", ".bdf", ".rec")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc")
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
