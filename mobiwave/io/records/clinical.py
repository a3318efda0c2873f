"""Open what ECG machines write: DICOM, GE MUSE XML, Philips XML, HL7 aECG and SCP-ECG.

These files name their patient. Only the leads and the time of the recording are taken from them,
and nothing that the library says is passed on, because its messages quote the file.
"""
# ruff: noqa: PTH122

import io
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mobiwave.errors import InputError, translating_warnings
from mobiwave.io import file_types
from mobiwave.io.leads import STANDARD_LEADS, recognise
from mobiwave.io.limits import MAX_CLINICAL_BYTES
from mobiwave.io.records.stored import Array, Channel, FrameRun, StoredRecord, array_reader
from mobiwave.io.records.unzipped import needing_tmpdir, unzip
from mobiwave.io.text import read_bytes

# Einthoven's and Goldberger's relations: each lead's share of I and of II.
_LIMB_LEADS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
_MEASURED_LEADS = set(STANDARD_LEADS) - set(_LIMB_LEADS)
_FAILS_CHECKSUM = "the file may be damaged: it fails its checksum"
_MORE_STRIPS = "the file holds more than its first strip, which alone is read"
# By words of the library's warnings. Its others concern parts that are not used here.
_WARNINGS = {
    "CRC": _FAILS_CHECKSUM,
    "multiplex group": _MORE_STRIPS,
    "Additional rhythm": _MORE_STRIPS,
    "rhythm series": _MORE_STRIPS,
    "long-term rhythm": _MORE_STRIPS,
    "was not applied": "the file states offsets of its leads, which are not applied",
}
_EAST_ASIAN_DECLARATION = re.compile(
    rb"\s*<\?xml[^>]*encoding *= *.(shift|sjis|gb|big5|euc|ks_?c"
    rb"|(cp|ms|windows)-?(9\d\d|31j))[^>]*>",
    re.IGNORECASE,
)
_SHORTEST_CALIBRATION_S, _LONGEST_CALIBRATION_S = 0.1, 1.0  # Philips' takes 0.4 s


def open_clinical(path: str) -> StoredRecord:
    """Read the rhythm strip, with the standard leads in their usual order."""
    parsed = _parse(path)
    leads = parsed.leads
    if len({(lead.sampling_rate, len(lead.samples)) for lead in leads}) > 1:
        raise InputError("its leads differ in rate or length, so they cannot be aligned")
    fs = _exact_rate(parsed)
    measured = _without_calibration(np.array([lead.samples for lead in leads], float), fs)
    if np.isinf(measured).any():
        raise InputError("its scale gives infinite values")

    rows = {lead.label: row for lead, row in zip(leads, measured, strict=True)}
    units = {lead.label: "" if lead.is_raw else lead.units for lead in leads}
    if set(rows) >= _MEASURED_LEADS and units["I"] == units["II"]:
        for label, (of_i, of_ii) in _LIMB_LEADS.items():
            rows.setdefault(label, of_i * rows["I"] + of_ii * rows["II"])
            units.setdefault(label, units["I"])
    labels = sorted(rows, key=_standard_order)

    n_samples = measured.shape[1]
    recorded = parsed.recording.date
    return StoredRecord(
        format="clinical",
        channels=[_channel(label, units[label]) for label in labels],
        frame_rate=fs,
        runs=[FrameRun(0, n_samples, array_reader([rows[label] for label in labels]))],
        frames=n_samples,
        name=path,
        stem=os.path.splitext(file_types.without_gz(path))[0],
        start_time=recorded and recorded.replace(tzinfo=None),
    )


def _parse(path: str) -> Any:
    content = _content(path)
    if not content:
        raise InputError("the file is empty")
    name = file_types.clinical_format(content[: file_types.START_BYTES])
    name = name or ("SCP-ECG" if file_types.suffix_of(path) == ".scp" else None)
    if name is None:
        raise InputError("not a DICOM file: it lacks the mark DICM")
    if name not in ("DICOM", "SCP-ECG") and b"<!ENTITY" in content.replace(b"\0", b""):
        raise InputError("the XML declares entities, which no ECG needs and which are not read")
    with _path_for_library(path, content) as plain_path, translating_warnings("pydicom", _WARNINGS):
        try:
            import ecgdatakit

            parsed = ecgdatakit.FileParser.parse(plain_path, units="mV")
        except ImportError:
            raise InputError(f"{name} needs mobiwave installed with the extra [clinical]") from None
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(f"the {name} file {_fault(error)}") from None
    if not parsed.leads:
        raise InputError(f"the {name} file holds no ECG strip")
    return parsed


def _content(path: str) -> bytes:
    if not file_types.is_gzipped(path):
        return read_bytes(path, MAX_CLINICAL_BYTES)
    content = io.BytesIO()
    unzip(path, content, MAX_CLINICAL_BYTES)
    return content.getvalue()


@contextmanager
def _path_for_library(path: str, content: bytes) -> Iterator[str]:
    """Yield a path that ecgdatakit can read: it knows neither gzip nor East Asian encodings."""
    declared = _EAST_ASIAN_DECLARATION.match(content)
    if not declared and not file_types.is_gzipped(path):
        yield path
        return
    if declared:
        # Only the ASCII matters here, and these encodings never use the bytes of < > & and ".
        content = content[declared.end() :].decode("ascii", "replace").encode()
    with needing_tmpdir("reading it"), tempfile.TemporaryDirectory(prefix="mobiwave-") as folder:
        copy = Path(folder, "plain" + file_types.suffix_of(path))
        copy.write_bytes(content)
        yield str(copy)


def _fault(error: Exception) -> str:
    """Describe the library's error by its type alone, since its text may name the patient."""
    faults = {
        "MissingElementError": "holds no ECG strip, or lacks a part that describes it",
        "UnsupportedFormatError": "is of a version or encoding that cannot be read, or is damaged",
        "ChecksumError": "is damaged: it fails its checksum",
    }
    return faults.get(type(error).__name__, "is damaged or truncated, or holds no ECG strip")


def _exact_rate(parsed: Any) -> float:
    """Return the rate that the file states. The library rounds a lead's own to whole Hz."""
    rounded = parsed.leads[0].sampling_rate
    details = parsed.raw_metadata
    stated = [group["sampling_frequency"] for group in details.get("multiplex_groups", [])]
    stated.append(details.get("rhythm_time", {}).get("sampling_rate_exact"))
    if interval_us := details.get("rhythm_sample_interval_us"):
        stated.append(1e6 / interval_us)
    exact = next((rate for rate in stated if rate and round(rate) == rounded), rounded)
    return float(f"{exact:.9g}")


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


def _standard_order(label: str) -> int:
    return STANDARD_LEADS.index(label) if label in STANDARD_LEADS else len(STANDARD_LEADS)


def _channel(label: str, unit: str) -> Channel:
    """Describe a channel, which is an ECG lead unless its label or unit says otherwise."""
    return Channel(label, unit, kind="other" if recognise(label, unit) == "other" else "ecg")
