"""Decide what kind each channel is, and which channels the user means."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import NamedTuple

from mobiwave.errors import InputError, warn
from mobiwave.io import leads
from mobiwave.io.leads import Kind, list_labels
from mobiwave.io.records.limb_leads import check_limb_leads
from mobiwave.io.records.stored import Channel, StoredRecord

ChannelSpec = str | Sequence[str | int] | None

_MAX_COMMAS_IN_LABEL = 3
_MAX_INDEX_DIGITS = 9
_LIMB_CHECK_SAMPLES = 1000  # a beat or two, since the relations hold at every instant


class SelectedChannel(NamedTuple):
    """A channel of the record or, in a bipolar derivation, one channel minus another."""

    label: str
    channel: int
    minus: int | None = None


class ChannelSelector:
    """The distinct label and the kind of each channel of a record, and the search among them."""

    def __init__(self, stored: StoredRecord, unit: str | None) -> None:
        self._is_table = stored.format in ("csv", "array")
        self._channels = stored.channels
        self._has_header = stored.has_header
        self._originals = [channel.label for channel in stored.channels]
        self.labels = leads.distinct_labels(self._originals)
        units = [_unit_for_recognition(channel, unit) for channel in stored.channels]
        found = zip(stored.channels, leads.recognise_all(self._originals, units), strict=True)
        known = [channel.kind or kind for channel, kind in found]
        for i in leads.too_slow([stored.rate(each.per_frame) or 0 for each in stored.channels]):
            known[i] = "other"
        self._unknown = {i for i, kind in enumerate(known) if kind is None}
        self.kinds: list[Kind] = [kind or "other" for kind in known]
        self._is_unrecognised = not {"ecg", "eeg"} & set(known)
        # A table or an array may hold anything, so it is an ECG only when one is asked for.
        if self._is_unrecognised and self._has_header:
            self._assume_ecg(self._unknown)

    def select(self, wanted: ChannelSpec, prefer: Sequence[str]) -> list[SelectedChannel]:
        """Return the wanted channels, in the order asked for, each once."""
        if wanted is not None:
            names = self._split(wanted) if isinstance(wanted, str) else wanted
            chosen = list(dict.fromkeys(choice for name in names for choice in self._find(name)))
        elif self._is_table:
            chosen = self._unipolar(self._signal_columns(wants_ecg=tuple(prefer) == ("ecg",)))
        elif prefer:
            chosen = self._unipolar(self._without_bad(self._of_kind(prefer)))
        else:
            chosen = self._unipolar(self._without_bad(range(len(self.labels))))
        if not chosen:
            raise InputError(f"--channels names no channel; {self._listing()}")
        if prefer and prefer[0] == "ecg":
            self._assume_ecg(self._unknown & {choice.channel for choice in chosen})
        return chosen

    def kind_of(self, choice: SelectedChannel) -> Kind:
        """Return a channel's kind. A derivation is ECG or EEG if either of its electrodes is."""
        kind = self.kinds[choice.channel]
        if kind == "other" and choice.minus is not None:
            return self.kinds[choice.minus]
        return kind

    def _signal_columns(self, *, wants_ecg: bool) -> list[int]:
        """Return a table's columns, but for those whose label or unit shows they are no signal."""
        columns = [i for i, channel in enumerate(self._channels) if not channel.is_auxiliary]
        if not columns:
            raise InputError(
                f"every column is a counter, a clock or a status; {self._listing()}; "
                "choose with --channels"
            )
        self._warn_left_out(range(len(self.labels)), columns, "counters, clocks or status columns")
        if not wants_ecg:
            return columns
        ecg_units = {self._channels[i].unit for i in columns if self.kinds[i] == "ecg"}
        if ecg_units:
            alike = {i for i in self._unknown if self._channels[i].unit in ecg_units}
            possible = [i for i in columns if self.kinds[i] == "ecg" or i in alike]
        else:
            possible = [i for i in columns if self.kinds[i] == "eeg" or i in self._unknown]
        self._warn_left_out(columns, possible or columns, "no ECG, by label or unit")
        return possible or columns

    def _without_bad(self, candidates: Sequence[int], named: Sequence[int] = ()) -> list[int]:
        """Leave out the channels that the file marks as bad, unless they are named."""
        good = [i for i in candidates if not self._channels[i].is_bad or i in named]
        if not good:
            listing = list_labels([self.labels[i] for i in candidates])
            raise InputError(f"the file marks {listing} as bad; name with --channels what to use")
        self._warn_left_out(candidates, good, "marked bad in the file")
        return good

    def _warn_left_out(self, candidates: Iterable[int], kept: list[int], reason: str) -> None:
        if left_out := [self.labels[i] for i in sorted(set(candidates) - set(kept))]:
            warn(f"{list_labels(left_out)}: left out, as {reason}; see --channels")

    def _unipolar(self, indices: Iterable[int]) -> list[SelectedChannel]:
        return [SelectedChannel(self.labels[i], i) for i in indices]

    def _assume_ecg(self, indices: Iterable[int]) -> None:
        for i in indices:
            self.kinds[i] = "ecg"

    def _split(self, wanted: str) -> Iterator[str]:
        """Split at commas, but not at those inside a label."""
        known = {label.casefold() for label in self.labels}
        parts = wanted.split(",")
        while parts:
            count = min(len(parts), _MAX_COMMAS_IN_LABEL + 1)
            while count > 1 and ",".join(parts[:count]).strip().casefold() not in known:
                count -= 1
            if name := ",".join(parts[:count]).strip():
                yield name
            del parts[:count]

    def _find(self, name: str | int) -> list[SelectedChannel]:
        if isinstance(name, Integral):
            return self._unipolar([self._checked_index(int(name))])
        name = str(name).strip()
        if name.lower() in ("ecg", "eeg"):
            of_kind = self._of_kind([name.lower()])
            # `ECG` may be a bad channel's label as well as a kind, and then that one is named.
            return self._unipolar(self._without_bad(of_kind, named=self._matching(name)))
        if found := self._matching(name):
            return self._unipolar(found)
        if name.isdecimal() and len(name) <= _MAX_INDEX_DIGITS:
            return self._unipolar([self._checked_index(int(name))])
        if derivation := self._derivation(name):
            return [derivation]
        raise InputError(f"no channel {name!r}; {self._listing()}")

    def _matching(self, name: str) -> list[int]:
        """Return the channels that match a name most closely."""
        for labels in (self.labels, self._originals):
            for key in (str, str.casefold, _short_name):
                if found := [i for i, label in enumerate(labels) if key(label) == key(name)]:
                    return found
        return []

    def _derivation(self, name: str) -> SelectedChannel | None:
        """Read `Fp1-F7` as Fp1 minus F7. Either name may have a hyphen of its own."""
        hyphens = [at for at, character in enumerate(name) if character == "-"]
        for at in hyphens:
            first, second = name[:at].strip(), name[at + 1 :].strip()
            pairs = self._electrode_pairs(first, second) if first and second else []
            if len(pairs) > 1:
                raise InputError(f"{name!r} can be derived in several ways; {self._listing()}")
            if pairs:
                return SelectedChannel(name, *pairs[0])
        return None

    def _electrode_pairs(self, first: str, second: str) -> list[tuple[int, int]]:
        """Find channels of these names, or else with a shared reference: `Fp1-A1` and `F7-A1`."""
        pairs = list(product(self._matching(first), self._matching(second)))
        if not pairs:
            plus, minus = self._by_reference(first), self._by_reference(second)
            pairs = [(plus[shared], minus[shared]) for shared in plus if shared in minus]
        return [(i, j) for i, j in pairs if i != j]

    def _by_reference(self, electrode: str) -> dict[str, int]:
        prefix = leads.bare_name(electrode) + "-"
        names = map(leads.bare_name, self.labels)
        return {name[len(prefix) :]: i for i, name in enumerate(names) if name.startswith(prefix)}

    def _checked_index(self, index: int) -> int:
        if not 0 <= index < len(self.labels):
            raise InputError(f"no channel {index}; the indices are 0 to {len(self.labels) - 1}")
        return index

    def _of_kind(self, kinds: Sequence[str]) -> list[int]:
        """Return the channels of the first of these kinds that the record has."""
        if "ecg" in kinds and self._is_unrecognised:
            self._assume_ecg(self._unknown)
        for kind in kinds:
            if found := [i for i, own in enumerate(self.kinds) if own == kind]:
                self._warn_assumed_ecg(found)
                return found
        wanted = " or ".join(kind.upper() for kind in kinds)
        raise InputError(f"no {wanted} channel; {self._listing()}; choose with --channels")

    def _warn_assumed_ecg(self, chosen: list[int]) -> None:
        assumed = [self._originals[i] for i in chosen if i in self._unknown]
        if self._has_header and not all(map(leads.is_unlabelled, assumed)):
            warn(f"{list_labels(assumed)}: taken as ECG, as no label says ECG; see --channels")

    def _listing(self) -> str:
        return f"the record has {list_labels(self.labels)}"


def with_leads(stored: StoredRecord, names: Sequence[str] | None) -> StoredRecord:
    """Give the names of `--leads` to a record's channels, if they have no labels but numbers."""
    labels = [channel.label for channel in stored.channels if not channel.is_auxiliary]
    if not names or not all(leads.is_unlabelled(each) or each.isdecimal() for each in labels):
        return stored
    channels = list(stored.channels)
    signals = [i for i, channel in enumerate(channels) if not channel.is_auxiliary]
    if len(names) not in (len(signals), len(channels)):
        raise InputError(f"--leads gives {len(names)} names for {len(signals)} channel(s)")
    named = signals if len(names) == len(signals) else range(len(channels))
    for i, name in zip(named, names, strict=True):
        channels[i] = Channel(name, channels[i].unit, channels[i].per_frame)
    stored = replace(stored, channels=channels)
    limbs = [i for i in named if leads.standard_lead(channels[i].label) in leads.LIMB_LEADS]
    if len(limbs) > 2 and len({channel.per_frame for channel in channels}) == 1:
        first = stored.padding_frames
        stop = min(stored.n_samples(channels[0].per_frame), first + _LIMB_CHECK_SAMPLES)
        check_limb_leads([channels[i].label for i in limbs], stored.read(limbs, first, stop))
    return stored


def _unit_for_recognition(channel: Channel, override: str | None) -> str:
    """Return the file's unit, or none if `--unit` replaces it and the label tells the kind."""
    is_named = override is not None and leads.recognise(channel.label, "") is not None
    return "" if is_named else channel.unit


def _short_name(label: str) -> str:
    return leads.standard_lead(label) or leads.bare_name(label)
