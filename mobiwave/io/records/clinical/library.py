"""Have ecgdatakit parse a file. Nothing that it says is passed on: its messages quote the file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mobiwave.errors import InputError, translating_warnings, warn
from mobiwave.io.leads import Kind, list_labels, recognise
from mobiwave.io.records.stored import Channel
from mobiwave.io.records.unzipped import path_with

NEGLIGIBLE_SKEW_S = 1e-4
"""A twentieth of a sample at 500 Hz."""
MORE_STRIPS = "the file holds more than its first strip, which alone is read"

_FAILS_CHECKSUM = "the file may be damaged: it fails its checksum"
_TRUNCATED = "the file is truncated; what it still holds is read"
# By words of the library's warnings. Its others concern parts that are not used here.
_WARNINGS = {
    "CRC": _FAILS_CHECKSUM,
    "checksum mismatch": _FAILS_CHECKSUM,
    "Additional rhythm": MORE_STRIPS,
    "rhythm series": MORE_STRIPS,
    "long-term rhythm": MORE_STRIPS,
    "redefine the channels": MORE_STRIPS,
    "not applied": "the file states offsets of its leads, which are not applied",
    "without a gap": "the file has pauses, which are closed up: times after the first are wrong",
    "frame definition": _TRUNCATED,
    "no waveform data": _TRUNCATED,
    "MFER default": "the file gives no rate; MFER's default is 1000 Hz (--fs sets another)",
    "ECG block offset": "the header contradicts itself on where the samples start",
}
_FAULTS = {  # by the type of the library's error
    "MissingElementError": "holds no ECG strip, or lacks a part that describes it",
    "UnsupportedFormatError": "is of a version or encoding that cannot be read, or is damaged",
    "ChecksumError": "is damaged: it fails its checksum",
}
_BAD_DICOM_STATUS = re.compile("DISCONNECTED|INVALID|QUESTIONABLE|TEST DATA")
_MUSE_NOISE = {"BaselineSway", "ExcessiveACNoise", "MuscleNoise"}
_ISHNE_GOOD = 1  # higher codes of a lead's quality mean noise or disconnection
_MFER_EEG_TYPES = range(40, 44)


@contextmanager
def parsing(format_name: str) -> Iterator[None]:
    """Describe a parser's error by its type alone, since its text may name the patient."""
    with translating_warnings("pydicom", _WARNINGS):
        try:
            yield
        except ImportError:
            needs = "needs mobiwave installed with the extra [clinical]"
            raise InputError(f"{format_name} {needs}") from None
        except MemoryError:
            raise
        except Exception as error:
            fault = _FAULTS.get(
                type(error).__name__, "is damaged or truncated, or holds no ECG strip"
            )
            raise InputError(f"the {format_name} file {fault}") from None


def parse(path: str, format_name: str, replacement: bytes | None) -> Any:
    """Parse the file, or other bytes in its place."""
    with path_with(replacement, path) as plain_path, parsing(format_name):
        import ecgdatakit

        parsed = ecgdatakit.FileParser.parse(plain_path, units="mV")
    if not parsed.leads:
        raise InputError(f"the {format_name} file holds no ECG strip")
    return parsed


def usable_leads(parsed: Any) -> tuple[list[Channel], list[Any]]:
    """Return the leads, as we describe them and as parsed. Other signals must share their rate."""
    is_eeg = parsed.raw_metadata.get("waveform_type") in _MFER_EEG_TYPES
    channels = [_channel(lead, is_eeg) for lead in parsed.leads]
    shapes = [(lead.sampling_rate, len(lead.samples)) for lead in parsed.leads]
    of_leads = {shapes[i] for i, each in enumerate(channels) if each.kind != "other"} or set(shapes)
    if len(of_leads) > 1:
        raise InputError("its leads differ in rate or length, so they cannot be aligned")
    kept = [i for i, shape in enumerate(shapes) if shape in of_leads]
    leads = [parsed.leads[i] for i in kept]

    if left_out := [each.label for i, each in enumerate(channels) if i not in kept]:
        warn(f"{list_labels(left_out)}: not read, as the rate is not that of the leads")
    if noisy := [lead.label for lead in leads if _is_marked_noisy(lead)]:
        warn(f"{list_labels(noisy)}: the file marks this as noisy, or as disconnected at times")
    skew_s = 1e-9 * max(parsed.raw_metadata.get("sample_skew_ns", [0]))
    if skew_s > NEGLIGIBLE_SKEW_S or any("LeadTimeOffset" in lead.annotations for lead in leads):
        warn("the file states a skew between its leads, which is not corrected")
    return [channels[i] for i in kept], leads


def _channel(lead: Any, is_eeg: bool) -> Channel:
    """Describe a parsed lead, which is ECG unless its label or unit says otherwise."""
    status = lead.annotations.get("channel_status", "")
    unit = "" if lead.is_raw or "UNCALIBRATED" in status else lead.units
    # The library leaves a pressure, say, in counts, and keeps its unit aside.
    stated_unit = unit or lead.adc_resolution_unit
    is_other = recognise(lead.label, stated_unit) == "other"
    is_bad = "LeadOff" in lead.annotations or _BAD_DICOM_STATUS.search(status) is not None
    kind: Kind = "other" if is_other else "eeg" if is_eeg else "ecg"
    return Channel(lead.label, unit, kind=kind, is_bad=is_bad)


def _is_marked_noisy(lead: Any) -> bool:
    return (lead.quality or 0) > _ISHNE_GOOD or not _MUSE_NOISE.isdisjoint(lead.annotations)


def exact_rate(parsed: Any, rounded: int) -> float:
    """Return the rate that the file states. The library rounds a lead's own to whole Hz."""
    details = parsed.raw_metadata
    stated = [group["sampling_frequency"] for group in details.get("multiplex_groups", [])]
    stated += details.get("sampling_rates", [])
    stated.append(details.get("rhythm_time", {}).get("sampling_rate_exact"))
    if interval_us := details.get("rhythm_sample_interval_us"):
        stated.append(1e6 / interval_us)
    exact = next((rate for rate in stated if rate and round(rate) == rounded), rounded)
    return float(f"{exact:.9g}")
