"""Decide what kind each channel is, and which channels the user means."""

from collections.abc import Iterator, Sequence
from numbers import Integral

from mobiwave.errors import InputError, warn
from mobiwave.io import leads
from mobiwave.io.leads import Kind
from mobiwave.io.records.recording import Recording

Wanted = str | Sequence[str | int] | None

_MOST_LISTED = 40


class Catalogue:
    """The channels of a recording, under distinct labels."""

    def __init__(self, recording: Recording, *, wants_ecg: bool) -> None:
        self._channels = recording.channels
        self._is_table = recording.format == "csv"
        self._originals = [channel.label for channel in self._channels]
        self.labels = leads.distinct_labels(self._originals)
        found = leads.recognise_all(self._originals, [channel.unit for channel in self._channels])
        known = [channel.kind or kind for channel, kind in zip(self._channels, found, strict=True)]
        # A table or an array may hold anything, so only a request for ECG makes it one.
        if recording.format in ("csv", "memory") and not wants_ecg:
            self._assumes_ecg = False
        else:
            self._assumes_ecg = self._is_table or not {"ecg", "eeg"} & set(known)
        self._unknown = {i for i, kind in enumerate(known) if kind is None}
        default: Kind = "ecg" if self._assumes_ecg else "other"
        self.kinds: list[Kind] = [kind or default for kind in known]
        self._warns = recording.format in ("wfdb", "edf")

    def select(self, wanted: Wanted, prefer: Sequence[str]) -> list[int]:
        """Return the indices of the wanted channels, in the order asked for, each once."""
        if wanted is None:
            if self._is_table or not prefer:
                return list(range(len(self.labels)))
            return self._of_kind(prefer)
        names = self._split(wanted) if isinstance(wanted, str) else wanted
        chosen = dict.fromkeys(i for name in names for i in self._find(name))
        if not chosen:
            raise InputError(f"--channels names no channel; {self._listing()}")
        return list(chosen)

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
        for kind in kinds:
            if found := [i for i, own in enumerate(self.kinds) if own == kind]:
                self._note_assumption(found)
                return found
        wanted = " or ".join(kind.upper() for kind in kinds)
        raise InputError(f"no {wanted} channel; {self._listing()}; choose with --channels")

    def _note_assumption(self, chosen: list[int]) -> None:
        assumed = [self._originals[i] for i in chosen if i in self._unknown]
        if self._warns and not all(map(leads.is_unlabelled, assumed)):
            warn(f"{list_labels(assumed)}: taken as ECG, as no label says ECG; see --channels")

    def _listing(self) -> str:
        return f"the record has {list_labels(self.labels)}"


def _short_name(label: str) -> str:
    return leads.standard_lead(label) or leads.bare_name(label)


def list_labels(labels: Sequence[str]) -> str:
    """Return labels for a one-line message."""
    shown = [label if label.isprintable() else repr(label) for label in labels[:_MOST_LISTED]]
    more = len(labels) - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")


def asks_for_ecg(wanted: Wanted, prefer: Sequence[str]) -> bool:
    """Whether the caller takes the signals for an ECG."""
    names = wanted.split(",") if isinstance(wanted, str) else () if wanted is None else wanted
    return list(prefer[:1]) == ["ecg"] or any(str(n).strip().lower() == "ecg" for n in names)
