"""Events that are no annotations: the codes of a trigger channel, and a BIDS table."""

import csv
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mobiwave.errors import InputError
from mobiwave.io import text
from mobiwave.io.limits import MAX_ANNOTATION_BYTES
from mobiwave.io.records.stored import Array, Event, StoredRecord, naming
from mobiwave.io.stamps import check_unchanged, stamp_or_absent

_SAMPLES_AT_ONCE = 2**20
_BIDS_RECORDING = re.compile(r"(sub-.+)_(eeg|ieeg|meg)\.[\w.]+")
_BIDS_EMPTY = "", "n/a"


def trigger_events(
    read_codes: Callable[[int, int], Array], n_samples: int, fs: float
) -> list[Event]:
    """Return an event wherever the code rises, as MNE does. Its label is the new code."""
    events = []
    for start in range(1, n_samples, _SAMPLES_AT_ONCE):
        codes = read_codes(start - 1, min(start + _SAMPLES_AT_ONCE, n_samples))
        before, after = codes[:-1], codes[1:]
        for at in np.flatnonzero((after > before) & (after > 0)).tolist():
            events.append(Event((start + at) / fs, f"{after[at]:.0f}"))
    return events


def with_bids_events(stored: StoredRecord) -> StoredRecord:
    """Add the events of the table beside a BIDS recording, but for names that the record has."""
    path = Path(stored.name)
    recording = _BIDS_RECORDING.fullmatch(path.name)
    if recording is None:
        return stored
    table = path.with_name(f"{recording[1]}_events.tsv")
    if not table.is_file():
        return stored
    stamp = stamp_or_absent(str(table))

    def read_events() -> list[Event]:
        own = stored.read_events()
        own_labels = {event.label for event in own}
        with naming(table.name):
            listed = _listed_events(table)
        check_unchanged([stamp])
        return own + [event for event in listed if event.label not in own_labels]

    return replace(stored, stamps=(*stored.stamps, stamp), read_events=read_events)


def _listed_events(table: Path) -> list[Event]:
    lines = text.read_text(str(table), MAX_ANNOTATION_BYTES).splitlines()
    if not lines:
        return []
    names = ["_".join(name.strip('"').lower().split()) for name in lines[0].split("\t")]
    if "onset" not in names:
        raise InputError("it has no column 'onset' between tabs")
    rows = csv.DictReader(lines[1:], names, delimiter="\t", restval="")
    try:
        return [event for row in rows for event in _events_of_row(row)]
    except (ValueError, csv.Error):
        raise InputError(f"line {rows.line_num + 1} has no usable onset or duration") from None


def _events_of_row(row: dict[str, str]) -> list[Event]:
    """One event, under its `trial_type` and again under its `value`."""
    if row["onset"].strip() in _BIDS_EMPTY:
        return []
    onset_s = _seconds(row["onset"])
    duration_s = _seconds(row.get("duration", ""))
    trial_type = row.get("trial_type", "").strip()
    value = row.get("value", "").strip().removesuffix(".0")  # as pandas writes codes beside n/a
    labels = {trial_type, value}.difference(_BIDS_EMPTY)
    return [Event(onset_s, label, duration_s) for label in labels]


def _seconds(cell: str) -> float:
    seconds = 0.0 if cell.strip() in _BIDS_EMPTY else float(cell)
    if not math.isfinite(seconds):
        raise ValueError(cell)
    return seconds
