"""Open the XML of GE CardioSoft, as in UK Biobank. ecgdatakit does not read it."""

from datetime import datetime
from xml.etree import ElementTree

import numpy as np

from mobiwave.errors import InputError
from mobiwave.io.leads import distinct_labels, standard_lead
from mobiwave.io.records.clinical.library import parsing
from mobiwave.io.records.clinical.strip import strip_record
from mobiwave.io.records.stored import Channel, StoredRecord


def open_cardiosoft(path: str, content: bytes) -> StoredRecord:
    """Read the resting strip, whose samples are counts between commas."""
    with parsing("GE CardioSoft XML"):
        root = ElementTree.fromstring(content)
        leads = root.findall("StripData/WaveformData")  # the median beats lie elsewhere
        uv_per_step = float(root.findtext("StripData/Resolution[@units='uVperLsb']") or 0)
        counts = [np.array((lead.text or "").replace(",", " ").split(), float) for lead in leads]
        rows = [row * (uv_per_step or 1) for row in counts]
        fs = float(root.findtext("StripData/SampleRate") or 0) or None
    if not rows:
        raise InputError(
            "the GE CardioSoft XML file holds no resting strip; exercise tests are not read"
        )
    if len({len(row) for row in rows}) > 1:
        raise InputError("its leads differ in length, so they cannot be aligned")
    names = [lead.get("lead", "") for lead in leads]
    labels = distinct_labels([standard_lead(name) or name for name in names])
    channels = [Channel(label, "uV" if uv_per_step else "", kind="ecg") for label in labels]
    signals = np.array(rows)
    return strip_record(path, channels, fs, len(rows[0]), lambda at: signals[:, at], _time(root))


def _time(root: ElementTree.Element) -> datetime | None:
    parts = "Year", "Month", "Day", "Hour", "Minute", "Second"
    stated = " ".join(root.findtext(f"ObservationDateTime/{part}", "") for part in parts)
    try:
        return datetime.strptime(stated, "%Y %m %d %H %M %S")
    except ValueError:
        return None
