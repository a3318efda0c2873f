"""The tables beside a BIDS recording: its events, and its channels' types and status."""

import csv
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.leads import Kind, list_labels, recognise
from mobiwave.io.limits import MAX_ANNOTATION_BYTES
from mobiwave.io.records.stored import Channel, Event, StoredRecord, naming
from mobiwave.io.stamps import check_unchanged, stamp_or_absent

_RECORDING = re.compile(r"(sub-.+)_(?:eeg|ieeg|meg)\.[\w.]+")
_LATER_PART = re.compile(r"_split-(?!0*1_)")
_EMPTY = "", "n/a"
_KINDS: dict[str, Kind] = {"ECG": "ecg", "EEG": "eeg", "ECOG": "eeg", "SEEG": "eeg", "DBS": "eeg"}
_UNINFORMATIVE_TYPES = "", "N/A", "MISC", "OTHER"

_Row = dict[str, str]


def with_bids_tables(stored: StoredRecord) -> StoredRecord:
    """Apply the tables of a BIDS recording. An absent one is stamped too, in case it is added."""
    folder, name = os.path.split(stored.name)
    recording = _RECORDING.fullmatch(name)
    if recording is None:
        return stored
    stamps = list(stored.stamps)

    def find(table: str, entities: list[str]) -> Path | None:
        """Look under ever fewer entities, since the runs of a task may share a table."""
        for n in range(len(entities), 0, -1):
            path = os.path.join(folder, "_".join([*entities[:n], table]))  # noqa: PTH118
            stamps.append(stamp_or_absent(path))
            if Path(path).is_file():
                return Path(path)
        return None

    entities = recording[1].split("_")
    channels = find("channels.tsv", entities)
    # The events of a split recording are timed from the start of its first part.
    events = None if _LATER_PART.search(name) else find("events.tsv", entities)
    stored = replace(stored, stamps=tuple(stamps))
    if channels:
        try:
            stored = replace(stored, channels=_described(stored.channels, channels))
        except InputError as error:
            warn(f"{channels.name}: {error}; if it marks bad channels, they are not left out")
    return _with_events(stored, events) if events else stored


def _described(channels: Sequence[Channel], table: Path) -> list[Channel]:
    """Return the channels with the table's type and status."""
    rows = {row["name"]: row for _, row in _rows(table, "name")}
    labels = {channel.label for channel in channels}
    bad = {name for name, row in rows.items() if row.get("status", "").lower() == "bad"}
    if unknown := sorted(bad - labels):
        warn(f"{table.name} marks {list_labels(unknown)} as bad, but no channel has that label")
    described = []
    for channel in channels:
        stated = rows.get(channel.label, {}).get("type", "").upper()
        kind = channel.kind if stated in _UNINFORMATIVE_TYPES else _KINDS.get(stated, "other")
        if stated == "EEG":  # converters write this type by default, so the label overrules it
            kind = recognise(channel.label, channel.unit) or kind
        is_bad = channel.is_bad or channel.label in bad
        described.append(channel._replace(kind=kind, is_bad=is_bad))
    return described


def _with_events(stored: StoredRecord, table: Path) -> StoredRecord:
    """Add the table's bad spans, and its events but for names that the record has itself."""

    def listed() -> list[Event]:
        with naming(table.name):
            return [event for row in _rows(table, "onset") for event in _events_of_row(*row)]

    def read_events() -> list[Event]:
        own = stored.read_events()
        own_labels = {event.label for event in own}
        added = [event for event in listed() if event.label not in own_labels]
        check_unchanged(stored.stamps)
        return own + added

    bad_spans = list(stored.bad_spans)
    try:
        bad_spans += [event for event in listed() if event.is_bad_span]
    except InputError as error:  # which fails the record only if its events are wanted
        warn(f"{error}; if it marks bad spans, they are not left out")
    return replace(stored, read_events=read_events, bad_spans=bad_spans)


def _rows(table: Path, required: str) -> Iterator[tuple[int, _Row]]:
    """Yield each row's line number, and its cells by the column's name in lower case."""
    lines = text.read_text(str(table), MAX_ANNOTATION_BYTES).splitlines()
    if not lines:
        return
    names = ["_".join(name.strip('"').lower().split()) for name in lines[0].split("\t")]
    if required not in names:
        raise InputError(f"it has no column {required!r} between tabs")
    rows = csv.DictReader(lines[1:], names, delimiter="\t", restval="")
    try:
        for row in rows:
            yield rows.line_num + 1, {name: row[name].strip() for name in names}
    except csv.Error:
        raise InputError(f"line {rows.line_num + 1} cannot be split into cells") from None


def _events_of_row(line: int, row: _Row) -> list[Event]:
    """Return one event, under its `trial_type` and again under its `value`."""
    if row["onset"] in _EMPTY:
        return []
    try:
        onset_s, duration_s = _seconds(row["onset"]), _seconds(row.get("duration", ""))
    except ValueError:
        raise InputError(f"line {line} has no usable onset or duration") from None
    value = row.get("value", "").removesuffix(".0")  # as pandas writes codes beside n/a
    labels = {row.get("trial_type", ""), value}.difference(_EMPTY)
    return [Event(onset_s, label, duration_s) for label in labels]


def _seconds(cell: str) -> float:
    seconds = 0.0 if cell in _EMPTY else float(cell)
    if not math.isfinite(seconds):
        raise ValueError(cell)
    return seconds
