"""Decide what kind each channel is, and which channels the user means."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

from mobiwave.errors import InputError, warn
from mobiwave.io import leads
from mobiwave.io.leads import Kind
from mobiwave.io.records.stored import Channel, StoredRecord

Wanted = str | Sequence[str | int] | None

_MOST_LISTED = 40


class Catalogue:
    """The channels of a record, under distinct labels."""

    def __init__(self, stored: StoredRecord, unit: str | None) -> None:
        self._format = stored.format
        self._originals = [channel.label for channel in stored.channels]
        self.labels = leads.distinct_labels(self._originals)
        units = [_believed_unit(channel, unit) for channel in stored.channels]
        found = zip(stored.channels, leads.recognise_all(self._originals, units), strict=True)
        known = [channel.kind or kind for channel, kind in found]
        self._unknown = {i for i, kind in enumerate(known) if kind is None}
        self.kinds: list[Kind] = [kind or "other" for kind in known]
        self._is_unrecognised = not {"ecg", "eeg"} & set(known)
        # A table or an array may hold anything, so it is an ECG only when one is asked for.
        if self._is_unrecognised and self._format in ("wfdb", "edf"):
            self._assume_ecg(self._unknown)

    def select(self, wanted: Wanted, prefer: Sequence[str]) -> list[int]:
        """Return the indices of the wanted channels, in the order asked for, each once."""
        if wanted is not None:
            names = self._split(wanted) if isinstance(wanted, str) else wanted
            chosen = list(dict.fromkeys(i for name in names for i in self._find(name)))
        elif prefer and self._format != "csv":
            chosen = self._of_kind(prefer)
        else:
            chosen = list(range(len(self.labels)))
        if not chosen:
            raise InputError(f"--channels names no channel; {self._listing()}")
        if prefer and prefer[0] == "ecg":
            self._assume_ecg(self._unknown.intersection(chosen))
        return chosen

    def _assume_ecg(self, indices: Iterable[int]) -> None:
        for i in indices:
            self.kinds[i] = "ecg"

    def _split(self, wanted: str) -> Iterator[str]:
        """Split at commas, but not at those inside a label."""
        known = {label.casefold() for label in self.labels}
        parts = wanted.split(",")
        while parts:
            counts = range(min(len(parts), 4), 1, -1)
            count = next((n for n in counts if ",".join(parts[:n]).strip().casefold() in known), 1)
            if name := ",".join(parts[:count]).strip():
                yield name
            del parts[:count]

    def _find(self, name: str | int) -> list[int]:
        if isinstance(name, Integral):
            return [self._at(int(name))]
        name = str(name).strip()
        if name.lower() in ("ecg", "eeg"):
            return self._of_kind([name.lower()])
        for labels in (self.labels, self._originals):
            for key in (str, str.casefold, _short_name):
                if found := [i for i, label in enumerate(labels) if key(label) == key(name)]:
                    return found
        if name.isdecimal() and len(name) < 10:
            return [self._at(int(name))]
        raise InputError(f"no channel {name!r}; {self._listing()}")

    def _at(self, index: int) -> int:
        if not 0 <= index < len(self.labels):
            raise InputError(f"no channel {index}; the indices are 0 to {len(self.labels) - 1}")
        return index

    def _of_kind(self, kinds: Sequence[str]) -> list[int]:
        """The channels of the first of these kinds that the record has."""
        if "ecg" in kinds and self._is_unrecognised:
            self._assume_ecg(self._unknown)
        for kind in kinds:
            if found := [i for i, own in enumerate(self.kinds) if own == kind]:
                self._note_assumption(found)
                return found
        wanted = " or ".join(kind.upper() for kind in kinds)
        raise InputError(f"no {wanted} channel; {self._listing()}; choose with --channels")

    def _note_assumption(self, chosen: list[int]) -> None:
        assumed = [self._originals[i] for i in chosen if i in self._unknown]
        if self._format in ("wfdb", "edf") and not all(map(leads.is_unlabelled, assumed)):
            warn(f"{list_labels(assumed)}: taken as ECG, as no label says ECG; see --channels")

    def _listing(self) -> str:
        return f"the record has {list_labels(self.labels)}"


def _believed_unit(channel: Channel, override: str | None) -> str:
    """Given `--unit`, a label that says ECG or EEG outweighs a unit that says otherwise."""
    is_named = override is not None and leads.recognise(channel.label, "") is not None
    return "" if is_named else channel.unit


def _short_name(label: str) -> str:
    return leads.standard_lead(label) or leads.bare_name(label)


def list_labels(labels: Sequence[str]) -> str:
    """Return labels for a one-line message."""
    shown = [label if label.isprintable() else repr(label) for label in labels[:_MOST_LISTED]]
    more = len(labels) - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")
