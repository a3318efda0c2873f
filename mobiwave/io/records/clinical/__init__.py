"""Open what ECG machines and Holters write: DICOM, SCP-ECG, MFER, ISHNE, and five kinds of XML.

These files name their patient. Only the leads and the time of the recording are taken from them,
and no message quotes them.
"""

import io
import re

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io import file_types
from mobiwave.io.limits import MAX_CLINICAL_BYTES, MAX_XML_ITEMS
from mobiwave.io.records.clinical import dicom, library
from mobiwave.io.records.clinical.cardiosoft import open_cardiosoft
from mobiwave.io.records.clinical.ishne import open_ishne
from mobiwave.io.records.clinical.strip import strip_record
from mobiwave.io.records.stored import Array, StoredRecord
from mobiwave.io.records.unzipped import read_blocks

_BINARY_FORMATS = "DICOM", "SCP-ECG", "MFER"
_EAST_ASIAN_DECLARATION = re.compile(
    rb"\s*<\?xml[^>]*encoding *= *.(shift|sjis|gb|big5|euc|ks_?c"
    rb"|(cp|ms|windows)-?(9\d\d|31j))[^>]*>",
    re.IGNORECASE,
)
_PHILIPS_FAULT = re.compile(
    rb'<(inop|saturation)[\s>]|overrangeflag="True"|artifacts level="(Marked|Severe)"'
)
_SHORTEST_CALIBRATION_S, _LONGEST_CALIBRATION_S = 0.1, 1.0  # Philips' takes 0.4 s


def open_clinical(path: str) -> StoredRecord:
    """Open the rhythm strip, with the standard leads in their usual order."""
    name = _format_name(path)
    if name == "ISHNE":
        return open_ishne(path)
    original = _content(path, name)
    content, delays_s = _as_ascii(original), None
    if name == "GE CardioSoft XML":
        return open_cardiosoft(path, content)
    if name == "DICOM":
        content, delays_s = dicom.choose_strip(content)
    is_on_disk = content is original and not file_types.is_gzipped(path)
    parsed = library.parse(path, name, None if is_on_disk else content)
    if name == "Philips XML" and _PHILIPS_FAULT.search(content.replace(b"\0", b"")):
        warn("the file marks some leads as noisy, saturated or disconnected at times")

    channels, leads = library.usable_leads(parsed)
    fs = library.exact_rate(parsed, leads[0].sampling_rate)
    signals = _without_calibration(np.array([lead.samples for lead in leads], float), fs)
    if delays_s is not None:
        signals = dicom.aligned(signals, delays_s, fs)
    recorded = parsed.recording.date
    return strip_record(path, channels, fs, signals.shape[1], lambda at: signals[:, at], recorded)


def _format_name(path: str) -> str:
    start = file_types.read_start(path)
    if not start:
        raise InputError("the file is empty")
    if name := file_types.clinical_format(start):
        return name
    name = file_types.CLINICAL_SUFFIXES[file_types.suffix_of(path)]
    if name == "DICOM":
        raise InputError("not a DICOM file: it lacks the mark DICM")
    return name


def _content(path: str, name: str) -> bytes:
    """Read the file whole. XML that would exhaust the parser is refused as soon as that shows."""
    is_xml = name not in _BINARY_FORMATS
    content, n_items = io.BytesIO(), 0
    for block in read_blocks(path, MAX_CLINICAL_BYTES):
        content.write(block)
        n_items += block.count(b"<") + block.count(b"=")
        if is_xml and n_items > MAX_XML_ITEMS:
            raise InputError(f"the XML has more tags than any ECG: the limit is {MAX_XML_ITEMS:,}")
    if is_xml and b"<!ENTITY" in content.getvalue().replace(b"\0", b""):
        raise InputError("the XML declares entities, which no ECG needs and which are not read")
    return content.getvalue()


def _as_ascii(content: bytes) -> bytes:
    """Make XML in an East Asian encoding readable by expat. Other content stays as it is.

    Only the ASCII matters here, and these encodings never use the bytes of < > & and ".
    """
    declared = _EAST_ASIAN_DECLARATION.match(content)
    return content[declared.end() :].decode("ascii", "replace").encode() if declared else content


def _without_calibration(signals: Array, fs: float) -> Array:
    """Cut off the square pulse that Philips machines append, the same in every lead."""
    differing = np.flatnonzero((signals != signals[0]).any(axis=0))
    if not len(differing):
        return signals
    end = differing[-1] + 1
    tail = signals[0, end:]
    is_pulse = np.count_nonzero(np.diff(tail)) == 2 and len(np.unique(tail)) == 2
    is_long = _SHORTEST_CALIBRATION_S * fs <= len(tail) <= _LONGEST_CALIBRATION_S * fs
    return signals[:, :end] if is_pulse and is_long else signals
