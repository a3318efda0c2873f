"""Open an ISHNE Holter file. ecgdatakit parses the header alone, as it would load the whole day."""

import os

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.limits import MAX_HEADER_BYTES
from mobiwave.io.records.clinical import library
from mobiwave.io.records.clinical.strip import strip_record
from mobiwave.io.records.stored import Array, StoredRecord
from mobiwave.io.records.unzipped import open_stream, opener

_FIXED_HEADER_BYTES = 522
_FREE_TEXT_SIZE = slice(10, 14)  # where the header states it
_LARGEST_FRAME_BYTES = 2 * 12
_LEAD_OFF = -32768


def open_ishne(path: str) -> StoredRecord:
    """Open a file, whose samples are 16-bit integers with the leads interleaved."""
    with open_stream(path) as stream:
        start = stream.read(_FIXED_HEADER_BYTES)
        text_bytes = min(int.from_bytes(start[_FREE_TEXT_SIZE], "little"), MAX_HEADER_BYTES)
        start += stream.read(text_bytes + _LARGEST_FRAME_BYTES)
    parsed = library.parse(path, "ISHNE", start)
    channels, leads = library.usable_leads(parsed)

    offset, frame_bytes = _FIXED_HEADER_BYTES + text_bytes, 2 * len(leads)
    open_content = opener(path)
    with open_content() as file:
        n_samples = (file.seek(0, os.SEEK_END) - offset) // frame_bytes
    stated = parsed.raw_metadata["ecg_size"]  # per lead, though some recorders count all leads
    if n_samples < stated != n_samples * len(leads):
        warn(f"the file may be truncated: it holds {n_samples} of {stated} samples")
    nv_per_step = np.array([[lead.adc_resolution] for lead in leads])
    gains = np.where(nv_per_step > 0, nv_per_step / 1e6, 1)  # to mV, if the lead is calibrated

    def read_all(samples: slice) -> Array:
        size = frame_bytes * (samples.stop - samples.start)
        with open_content() as file:
            file.seek(offset + frame_bytes * samples.start)
            data = file.read(size)
        if len(data) < size:
            raise InputError("the file became shorter while it was being read")
        steps = np.frombuffer(data, "<i2").reshape(-1, len(leads)).T
        return np.where(steps == _LEAD_OFF, np.nan, steps * gains)

    fs = leads[0].sampling_rate
    return strip_record(path, channels, fs, n_samples, read_all, parsed.recording.date)
