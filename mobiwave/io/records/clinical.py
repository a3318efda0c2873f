"""Open what ECG machines and Holters write: DICOM, SCP-ECG, MFER, ISHNE, and five kinds of XML.

ecgdatakit parses all of them but GE CardioSoft's XML. These files name their patient. Only the
leads and the time of the recording are taken from them, and nothing that the library says is
passed on, because its messages quote the file.
"""
# ruff: noqa: PTH122

import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mobiwave.errors import InputError, translating_warnings, warn
from mobiwave.io import file_types
from mobiwave.io.leads import (
    LIMB_LEADS,
    STANDARD_LEADS,
    Kind,
    distinct_labels,
    list_labels,
    recognise,
    standard_lead,
)
from mobiwave.io.limits import MAX_CLINICAL_BYTES, MAX_HEADER_BYTES, MAX_XML_ITEMS
from mobiwave.io.records.stored import Array, Channel, FrameRun, StoredRecord
from mobiwave.io.records.unzipped import needing_tmpdir, opener, read_blocks

_INDEPENDENT_LEADS = {"I", "II", *STANDARD_LEADS[6:]}
_BINARY_FORMATS = "DICOM", "SCP-ECG", "MFER"
_FAILS_CHECKSUM = "the file may be damaged: it fails its checksum"
_MORE_STRIPS = "the file holds more than its first strip, which alone is read"
# By words of the library's warnings. Its others concern parts that are not used here.
_WARNINGS = {
    _MORE_STRIPS: _MORE_STRIPS,  # our own, from among pydicom's
    "CRC": _FAILS_CHECKSUM,
    "checksum mismatch": _FAILS_CHECKSUM,
    "Additional rhythm": _MORE_STRIPS,
    "rhythm series": _MORE_STRIPS,
    "long-term rhythm": _MORE_STRIPS,
    "redefine the channels": _MORE_STRIPS,
    "not applied": "the file states offsets of its leads, which are not applied",
    "without a gap": "the file has pauses, which are closed up: times after the first are wrong",
    "frame definition": "the file is truncated; what it still holds is read",
    "no waveform data": "the file is truncated; what it still holds is read",
    "MFER default": "the file gives no rate; MFER's default is 1000 Hz (--fs sets another)",
    "ECG block offset": "the header contradicts itself on where the samples start",
}
_FAULTS = {  # by the type of the library's error
    "MissingElementError": "holds no ECG strip, or lacks a part that describes it",
    "UnsupportedFormatError": "is of a version or encoding that cannot be read, or is damaged",
    "ChecksumError": "is damaged: it fails its checksum",
}
_EAST_ASIAN_DECLARATION = re.compile(
    rb"\s*<\?xml[^>]*encoding *= *.(shift|sjis|gb|big5|euc|ks_?c"
    rb"|(cp|ms|windows)-?(9\d\d|31j))[^>]*>",
    re.IGNORECASE,
)
_SHORTEST_CALIBRATION_S, _LONGEST_CALIBRATION_S = 0.1, 1.0  # Philips' takes 0.4 s
_LONGEST_MEDIAN_BEAT_S = 2.0  # machines store about 1.2 s
_NEGLIGIBLE_SKEW_S = 1e-4  # a twentieth of a sample at 500 Hz
_BAD_DICOM_STATUS = re.compile("DISCONNECTED|INVALID|QUESTIONABLE|TEST DATA")
_MUSE_NOISE = {"BaselineSway", "ExcessiveACNoise", "MuscleNoise"}
_MFER_EEG_TYPES = range(40, 44)
_ISHNE_FIXED_BYTES = 522
_ISHNE_FAULT = -32768  # the sample of a lead that is off
_ISHNE_GOOD = 1  # higher codes of a lead's quality mean noise or disconnection

_ReadAll = Callable[[int, int], Array]
"""Given a range of samples, returns them for every lead that the file stores."""


def open_clinical(path: str) -> StoredRecord:
    """Read the rhythm strip, with the standard leads in their usual order."""
    name = _format_name(path)
    if name == "ISHNE":
        return _open_ishne(path)
    content = _content(path, name)
    if name == "GE CardioSoft XML":
        return _open_cardiosoft(path, content)

    replacement, delays_s = None, None
    if name == "DICOM":
        with _library_errors(name):
            replacement, delays_s = _choose_dicom_strip(content)
    elif _EAST_ASIAN_DECLARATION.match(content):
        replacement = _as_ascii(content)
    if file_types.is_gzipped(path):
        replacement = replacement or content
    parsed = _parse(path, name, replacement)

    channels, leads = _usable_leads(parsed)
    fs = _exact_rate(parsed, leads[0].sampling_rate)
    signals = _without_calibration(np.array([lead.samples for lead in leads], float), fs)
    if np.isinf(signals).any():
        raise InputError("its scale gives infinite values")
    if delays_s is not None:
        signals = _aligned(signals, delays_s, fs)
    n_samples, date = signals.shape[1], parsed.recording.date
    return _record(path, channels, fs, n_samples, lambda start, stop: signals[:, start:stop], date)


def _record(
    path: str,
    channels: Sequence[Channel],
    fs: float | None,
    n_samples: int,
    read_all: _ReadAll,
    recorded: datetime | None,
) -> StoredRecord:
    """Put the leads in order. Given the eight independent ones, derive the other limb leads."""
    by_label = {channel.label: channel for channel in channels}
    stored_labels = list(by_label)
    if set(by_label) >= _INDEPENDENT_LEADS and by_label["I"].unit == by_label["II"].unit:
        is_bad = by_label["I"].is_bad or by_label["II"].is_bad
        for label in LIMB_LEADS:
            by_label.setdefault(label, by_label["I"]._replace(label=label, is_bad=is_bad))
    labels = sorted(by_label, key=_standard_order)

    def read(chosen: Sequence[int], start: int, stop: int) -> Array:
        rows = dict(zip(stored_labels, read_all(start, stop), strict=True))
        for label in {labels[i] for i in chosen}.difference(rows):
            of_i, of_ii = LIMB_LEADS[label]
            rows[label] = of_i * rows["I"] + of_ii * rows["II"]
        return np.array([rows[labels[i]] for i in chosen], float)

    return StoredRecord(
        format="clinical",
        channels=[by_label[label] for label in labels],
        frame_rate=fs,
        runs=[FrameRun(0, n_samples, read)],
        frames=n_samples,
        name=path,
        stem=os.path.splitext(file_types.without_gz(path))[0],
        start_time=recorded and recorded.replace(tzinfo=None),
    )


def _standard_order(label: str) -> int:
    return STANDARD_LEADS.index(label) if label in STANDARD_LEADS else len(STANDARD_LEADS)


def _format_name(path: str) -> str:
    start = file_types.read_start(path)
    if not start:
        raise InputError("the file is empty")
    name = file_types.clinical_format(start)
    name = name or file_types.CLINICAL_SUFFIXES[file_types.suffix_of(path)]
    if name == "DICOM" and not file_types.clinical_format(start):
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


def _as_ascii(xml: bytes) -> bytes:
    """Make XML in an East Asian encoding readable by expat. Other XML stays as it is.

    Only the ASCII matters here, and these encodings never use the bytes of < > & and ".
    """
    declared = _EAST_ASIAN_DECLARATION.match(xml)
    return xml[declared.end() :].decode("ascii", "replace").encode() if declared else xml


@contextmanager
def _library_errors(name: str) -> Iterator[None]:
    """Describe a parser's error by its type alone, since its text may name the patient."""
    with translating_warnings("pydicom", _WARNINGS):
        try:
            yield
        except ImportError:
            raise InputError(f"{name} needs mobiwave installed with the extra [clinical]") from None
        except MemoryError:
            raise
        except Exception as error:
            fault = _FAULTS.get(
                type(error).__name__, "is damaged or truncated, or holds no ECG strip"
            )
            raise InputError(f"the {name} file {fault}") from None


def _parse(path: str, name: str, replacement: bytes | None) -> Any:
    """Have ecgdatakit parse the file, or other bytes in its place: it takes only a path."""
    if replacement is not None:
        with (
            needing_tmpdir("reading it"),
            tempfile.TemporaryDirectory(prefix="mobiwave-") as folder,
        ):
            copy = Path(folder, "plain" + file_types.suffix_of(path))
            copy.write_bytes(replacement)
            return _parse(str(copy), name, None)
    with _library_errors(name):
        import ecgdatakit

        parsed = ecgdatakit.FileParser.parse(path, units="mV")
    if not parsed.leads:
        raise InputError(f"the {name} file holds no ECG strip")
    return parsed


def _usable_leads(parsed: Any) -> tuple[list[Channel], list[Any]]:
    """Describe the library's leads. A monitor's other signals are kept if they share the rate."""
    is_eeg = parsed.raw_metadata.get("waveform_type") in _MFER_EEG_TYPES
    pairs = [(_channel(lead, is_eeg), lead) for lead in parsed.leads]
    main = [lead for channel, lead in pairs if channel.kind != "other"] or parsed.leads
    shapes = {(lead.sampling_rate, len(lead.samples)) for lead in main}
    if len(shapes) > 1:
        raise InputError("its leads differ in rate or length, so they cannot be aligned")
    kept = [
        (each, lead) for each, lead in pairs if (lead.sampling_rate, len(lead.samples)) in shapes
    ]
    channels, leads = [each for each, _ in kept], [lead for _, lead in kept]
    if left_out := [channel.label for channel, _ in pairs if channel not in channels]:
        warn(f"{list_labels(left_out)}: not read, as the rate is not that of the leads")
    if noisy := [lead.label for lead in leads if _is_marked_noisy(lead)]:
        warn(f"{list_labels(noisy)}: the file marks this as noisy, or as disconnected at times")
    if max(parsed.raw_metadata.get("sample_skew_ns", [0])) * 1e-9 > _NEGLIGIBLE_SKEW_S or any(
        "LeadTimeOffset" in lead.annotations for lead in leads
    ):
        warn("the file states a skew between its leads, which is not corrected")
    return channels, leads


def _channel(lead: Any, is_eeg: bool) -> Channel:
    """Describe a lead of the library's, which is ECG unless its label or unit says otherwise."""
    status = lead.annotations.get("channel_status", "")
    unit = "" if lead.is_raw or "UNCALIBRATED" in status else lead.units
    # The library leaves a pressure, say, in counts, and keeps its unit aside.
    is_other = recognise(lead.label, unit or lead.adc_resolution_unit) == "other"
    is_bad = "LeadOff" in lead.annotations or _BAD_DICOM_STATUS.search(status) is not None
    kind: Kind = "other" if is_other else "eeg" if is_eeg else "ecg"
    return Channel(lead.label, unit, kind=kind, is_bad=is_bad)


def _is_marked_noisy(lead: Any) -> bool:
    return (lead.quality or 0) > _ISHNE_GOOD or not _MUSE_NOISE.isdisjoint(lead.annotations)


def _exact_rate(parsed: Any, rounded: int) -> float:
    """Return the rate that the file states. The library rounds a lead's own to whole Hz."""
    details = parsed.raw_metadata
    stated = [group["sampling_frequency"] for group in details.get("multiplex_groups", [])]
    stated += details.get("sampling_rates", [])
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


def _choose_dicom_strip(content: bytes) -> tuple[bytes | None, Array | None]:
    """Find the rhythm strip among the waveforms of a DICOM file, and the delay of each channel.

    The library takes the first waveform that is not labelled as a median beat, but the label is
    optional. So if the strip is not the first, the file is returned with the strip alone.
    """
    import pydicom

    dataset = pydicom.dcmread(io.BytesIO(content))
    groups = [each for each in dataset.get("WaveformSequence", []) if each.get("WaveformData")]
    if not groups:
        return None, None
    durations_s = [each.NumberOfWaveformSamples / each.SamplingFrequency for each in groups]
    strips = [i for i, each in enumerate(durations_s) if each > _LONGEST_MEDIAN_BEAT_S]
    chosen = strips[0] if strips else int(np.argmax(durations_s))
    strip = groups[chosen]
    delays_s = np.zeros(strip.NumberOfWaveformChannels)
    for i, channel in enumerate(strip.get("ChannelDefinitionSequence", [])[: len(delays_s)]):
        skew_s = (channel.get("ChannelSampleSkew") or 0) / strip.SamplingFrequency
        delays_s[i] = (channel.get("ChannelTimeSkew") or skew_s) + (
            channel.get("ChannelOffset") or 0
        )
    if len(strips) > 1:
        warn(_MORE_STRIPS)
    if chosen == 0:
        return None, delays_s
    dataset.WaveformSequence = [strip]
    dataset.save_as(rewritten := io.BytesIO())
    return rewritten.getvalue(), delays_s


def _aligned(signals: Array, delays_s: Array, fs: float) -> Array:
    """Start each channel at the sample nearest to its delay. It is missing before and after."""
    delays_s = delays_s - delays_s.min()
    if delays_s.max() <= _NEGLIGIBLE_SKEW_S:
        return signals
    if not delays_s.max() * fs * len(signals) < MAX_CLINICAL_BYTES / 8:
        raise InputError(f"its leads start {delays_s.max():g} s apart, so they cannot be aligned")
    shifts = np.rint(delays_s * fs).astype(int)
    warn(
        f"the file's leads start up to {1000 * delays_s.max():g} ms apart; they are aligned by "
        f"whole samples, which leaves {1000 * np.ptp(delays_s - shifts / fs):.2f} ms"
    )
    widths = [(shift, shifts.max() - shift) for shift in shifts]
    return np.array(
        [np.pad(*each, constant_values=np.nan) for each in zip(signals, widths, strict=True)]
    )


def _open_ishne(path: str) -> StoredRecord:
    """Have the library parse the header alone, since it would hold a whole day in memory."""
    open_content = opener(path)
    with open_content() as file:
        free_text_bytes = int.from_bytes(file.read(14)[10:], "little")
        offset = _ISHNE_FIXED_BYTES + min(free_text_bytes, MAX_HEADER_BYTES)
        file.seek(0)
        parsed = _parse(path, "ISHNE", file.read(offset + 2 * len(STANDARD_LEADS)))
        n_leads = len(parsed.leads)
        n_samples = (file.seek(0, os.SEEK_END) - offset) // (2 * n_leads)
    stated = parsed.raw_metadata["ecg_size"]  # per lead, though some recorders count all leads
    if n_samples < stated != n_samples * n_leads:
        warn(f"the file may be truncated: it holds {n_samples} of {stated} samples")
    # A step is stated in nV. Without that, the lead is not calibrated.
    mv_per_step = np.array(
        [[1e-6 * lead.adc_resolution if lead.adc_resolution > 0 else 1] for lead in parsed.leads]
    )

    def read_all(start: int, stop: int) -> Array:
        with open_content() as file:
            file.seek(offset + 2 * n_leads * start)
            data = file.read(2 * n_leads * (stop - start))
        if len(data) < 2 * n_leads * (stop - start):
            raise InputError("the file became shorter while it was being read")
        steps = np.frombuffer(data, "<i2").reshape(-1, n_leads).T
        return np.where(steps == _ISHNE_FAULT, np.nan, steps * mv_per_step)

    channels, leads = _usable_leads(parsed)
    fs = leads[0].sampling_rate
    return _record(path, channels, fs, n_samples, read_all, parsed.recording.date)


def _open_cardiosoft(path: str, content: bytes) -> StoredRecord:
    """Read the resting strip of GE CardioSoft, as in UK Biobank: counts between commas."""
    with _library_errors("GE CardioSoft XML"):
        root = ElementTree.fromstring(_as_ascii(content))
        leads = root.findall("StripData/WaveformData")  # the median beats lie elsewhere
        rows = [np.array((lead.text or "").replace(",", " ").split(), float) for lead in leads]
        fs = float(root.findtext("StripData/SampleRate") or 0)
        uv_per_step = float(root.findtext("StripData/Resolution[@units='uVperLsb']") or 0)
    if not rows:
        raise InputError(
            "the GE CardioSoft XML file holds no resting strip; exercise tests are not read"
        )
    if len({len(row) for row in rows}) > 1:
        raise InputError("its leads differ in length, so they cannot be aligned")
    signals = np.array(rows) * (uv_per_step or 1)
    if np.isinf(signals).any():
        raise InputError("its scale gives infinite values")
    recorded = None
    with suppress(ValueError, OverflowError):
        parts = "Year", "Month", "Day", "Hour", "Minute", "Second"
        recorded = datetime(
            *(int(root.findtext(f"ObservationDateTime/{each}", "")) for each in parts)
        )  # type: ignore[arg-type]
    names = [lead.get("lead", "") for lead in leads]
    labels = distinct_labels([standard_lead(name) or name for name in names])
    channels = [Channel(label, "uV" if uv_per_step else "", kind="ecg") for label in labels]
    return _record(
        path,
        channels,
        fs or None,
        len(rows[0]),
        lambda start, stop: signals[:, start:stop],
        recorded,
    )
