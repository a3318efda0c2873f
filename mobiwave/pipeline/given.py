"""Turn the arrays and frames that a Python caller gives into records."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io.hints import Hints
from mobiwave.io.inputs import record_name
from mobiwave.io.leads import ARBITRARY, STANDARD_LEADS
from mobiwave.io.records import Record
from mobiwave.settings import parsers

Leads = str | int | Sequence[str] | None


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_array(source: object) -> bool:
    """Return whether this is a NumPy array, a list of numbers, or a list of rows."""
    if isinstance(source, list | tuple):
        return bool(source) and all(_is_number_or_row(each) for each in source)
    return isinstance(source, np.ndarray)


def _is_number_or_row(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return value is None or isinstance(value, int | float | np.number | list | tuple)


def name_of(source: Any) -> str:
    """Return what goes into the `record` column."""
    if is_path(source):
        return record_name(os.fsdecode(source))
    if isinstance(source, Record):
        return source.name or "record"
    name = getattr(source, "record_name", None)  # as wfdb has it
    return name if isinstance(name, str) and name else "record"


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's path in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise InputError(f"{os.fsdecode(source)}: {error}") from None


def records_in(name: str, source: Any, hints: Hints) -> dict[str, Any]:
    """Return the records of an object by name. An array of many is cut along its first axis."""
    if not _holds_records(source, hints):
        return {name: source}
    return {f"{name}#{index}": source[index : index + 1] for index in range(len(source))}


def _holds_records(source: Any, hints: Hints) -> bool:
    n_axes = source.ndim if type(source) in (np.ndarray, np.memmap) and source.size else 0
    return n_axes == 3 or (n_axes == 2 and bool(hints.rows))


def as_source(source: Any, command: str, hints: Hints) -> Any:
    """Prepare one of `records_in` for a command."""
    if _holds_records(source, hints):
        return source  # it is read as a file's array is
    if hints.rows and not is_path(source):
        raise InputError("rows is for a file or a 2-D NumPy array; give a frame's to_numpy()")
    leads = None if are_own_labels(source, hints.leads) else hints.leads
    return (as_ecg if command == "ecg-waves" else as_signal)(source, hints.fs, leads)


def as_ecg(source: Any, fs: float | None, leads: Leads) -> Any:
    """Give an array its rate and the names of its leads. Anything else has its own."""
    names = _names(leads)
    if names is not None and not is_array(source):
        source = _unnamed_samples(source)
    if not is_array(source):
        return source
    if fs is None:
        raise SettingsError("an array needs its sampling rate: give fs")
    signals = _rows(source)
    if names is None:
        names = [f"ECG{number}" for number in range(1, len(signals) + 1)]
        if len(signals) > 1:
            warn(
                f"the {len(signals)} leads have no names, so the axes and the summary's columns "
                f"per lead stay empty; name them in order, as in leads={list(STANDARD_LEADS[:3])}"
            )
    return _record(signals, fs, names)


def as_signal(source: Any, fs: float | None, leads: Leads) -> Any:
    """Do the same for the `fit-*` commands, where an array need not be an ECG or have a rate."""
    if leads is not None:
        return as_ecg(source, fs, leads)
    if not is_array(source):
        return source
    signals = _rows(source)
    return _record(signals, fs, [f"ch{index}" for index in range(len(signals))])


def channels_and_names(source: Any, channels: Any, leads: Leads) -> tuple[Any, Leads]:
    """Return the channels to choose and the names to give, since `leads` may mean either.

    For a file, its reader decides: `leads` goes to it as a setting.
    """
    if is_path(source):
        return channels, None
    if not are_own_labels(source, leads):
        return channels, leads
    if channels is not None:
        raise SettingsError("give channels or leads, not both")
    return leads, None


def are_own_labels(source: Any, leads: Leads) -> bool:
    """Return whether `leads` chooses among a record's labelled channels, and does not name them."""
    names = _names(leads)
    if names is None or is_array(source):
        return False
    if hasattr(source, "columns"):
        return set(names) <= set(source.columns)
    return not hasattr(source, "to_numpy")


def _names(leads: Leads) -> list[str] | None:
    if leads is None:
        return None
    names: list[str] = parsers.leads(leads if isinstance(leads, str | int) else list(leads))
    return names


def _unnamed_samples(frame_or_series: Any) -> Any:
    return np.asarray(frame_or_series.to_numpy()).T


def _rows(samples: Any) -> Any:
    try:
        signals = np.atleast_2d(samples)
    except ValueError:
        raise InputError("the rows of an array must all have one length") from None
    if signals.ndim > 2:
        raise InputError(f"an array is (leads, samples), and this one is {signals.shape}")
    if len(signals) > signals.shape[1]:
        raise InputError(
            f"an array is (leads, samples), and this one is {signals.shape}; transpose it: x.T"
        )
    return signals


def _record(signals: Any, fs: float | None, names: list[str]) -> Record:
    if len(names) != len(signals):
        raise InputError(f"leads gives {len(names)} names for {len(signals)} signals")
    return Record(signals, fs, tuple(names), (ARBITRARY,) * len(names))
