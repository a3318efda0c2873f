"""Find the records in a folder.

WFDB and EDF records take precedence, because databases keep tables and exports beside them.
Only a folder without any is searched for the other formats.
"""
# ruff: noqa: PTH116, PTH118, PTH119

import os
import re
from collections.abc import Iterator
from typing import Literal

from mobiwave.errors import InputError, warn
from mobiwave.io import file_types, text
from mobiwave.io.limits import MAX_HEADER_BYTES

_BIDS_MARK = "dataset_description.json"
_BIDS_TABLE = re.compile(
    r"(participants|samples|sub-[^_]+_.*(events|channels|electrodes|optodes|scans|sessions|beh"
    r"|physio|stim|motion))\.tsv(\.gz)?"
)
# FIF also stores what is no recording, and mne finds the later parts of a split one by itself.
_OTHER_FIF = re.compile(
    r".*[-_](epo|ave|cov|fwd|inv|ica|eve|annot|proj|trans|bem|sol|src|fiducials|head"
    r"|(raw|eeg|meg)-\d+|split-(?!0*1_)\d+_[a-z]+)\.fif(\.gz)?"
)
_OUR_TABLE = re.compile(rb"(\xef\xbb\xbf)?record[,\t]")
_NUMBER = re.compile(rb'"?[-+]?\.?\d[-+\d.:eE]*"?')
_RECORD_SUFFIXES = (".edf", ".bdf", *file_types.MNE_SUFFIXES, *file_types.CLINICAL_SUFFIXES)

_Rank = Literal["wfdb or edf", "other", "unreadable"]


def search_folder(folder: str) -> Iterator[str]:
    """Yield the records below a folder, sorted, as paths from it.

    A folder that cannot be read is yielded too, so that opening it says why.
    """
    has_wfdb_or_edf = False
    others: list[str] = []  # files that are looked at only if there is no WFDB or EDF record
    n_left_out = 0
    for path, rank in _walk(folder, "", set(), in_bids=False):
        if rank == "unreadable":
            yield path
        elif rank == "wfdb or edf":
            has_wfdb_or_edf = True
            others.clear()
            yield path
        else:
            n_left_out += file_types.suffix_of(path) in _RECORD_SUFFIXES
            if not has_wfdb_or_edf:
                others.append(path)
    yield from (path for path in others if _holds_signal(os.path.join(folder, path)))
    if has_wfdb_or_edf and n_left_out:
        warn(
            f"{folder}: only its WFDB and EDF records are taken; to process the "
            f"{n_left_out:,} in other formats, name them or their own folder"
        )


def _walk(
    top: str, below: str, visited: set[tuple[int, int]], *, in_bids: bool
) -> Iterator[tuple[str, _Rank]]:
    """Yield what may be a record, without hidden files. No folder is entered twice."""
    folder = os.path.join(top, below)
    try:
        status = os.stat(folder)
        if (status.st_dev, status.st_ino) in visited:
            return
        visited.add((status.st_dev, status.st_ino))
        with os.scandir(folder) as entries:
            is_folder = {each.name: _is_folder(each) for each in entries if each.name[0] != "."}
    except OSError:
        yield below, "unreadable"
        return
    in_bids = in_bids or _BIDS_MARK in is_folder
    segments = _segment_names(folder, is_folder)
    prefix = os.path.join(below, "")
    for name in sorted(is_folder):
        stem, suffix = name[:-4], name[-4:].lower()
        if is_folder[name]:
            yield from _walk(top, prefix + name, visited, in_bids=in_bids)
        elif suffix in (".edf", ".bdf"):
            yield prefix + name, "wfdb or edf"
        elif suffix == ".hea":
            if stem not in segments:
                yield prefix + stem, "wfdb or edf"
        elif suffix not in file_types.WFDB_SIGNAL_SUFFIXES and _may_be_signal(name, in_bids):
            yield prefix + name, "other"


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link that leads to itself
        return False


def _segment_names(folder: str, names: dict[str, bool]) -> set[str]:
    """Return the parts of a folder's multi-segment records, whose headers have no signal file."""
    parts: set[str] = set()
    for name in names:
        stem, suffix = name[:-4], name[-4:].lower()
        if suffix != ".hea" or any(stem + s in names for s in file_types.WFDB_SIGNAL_SUFFIXES):
            continue
        try:
            content = text.decode(text.read_bytes(os.path.join(folder, name), MAX_HEADER_BYTES))
        except InputError:
            continue
        first_words = re.findall(r"^[ \t]*([^#\s]\S*)", content, re.MULTILINE)
        if first_words and re.search(r"/\d+$", first_words[0]):
            parts.update(word for word in first_words[1:] if word != stem)
    return parts


def _may_be_signal(name: str, in_bids: bool) -> bool:
    """Judge by the name alone. In a BIDS tree, all text describes the recordings."""
    suffix = file_types.suffix_of(name)
    if suffix in file_types.TEXT_SUFFIXES:
        return not in_bids and not _BIDS_TABLE.fullmatch(name)
    if suffix == ".fif":
        return not _OTHER_FIF.fullmatch(name)
    return suffix in _RECORD_SUFFIXES or suffix in (".xml", "")


def _holds_signal(path: str) -> bool:
    """Look into a file whose name leaves doubt. One that cannot be read is left to say so."""
    suffix = file_types.suffix_of(path)
    if suffix in _RECORD_SUFFIXES:
        return True
    try:
        start = file_types.read_start(path)
    except InputError:
        return bool(suffix)
    if suffix in (".csv", ".tsv"):
        return not _OUR_TABLE.match(start)
    if suffix in file_types.TEXT_SUFFIXES:
        return _is_mostly_numbers(start)
    return file_types.clinical_format(start) is not None and os.path.basename(path) != "DICOMDIR"


def _is_mostly_numbers(start: bytes) -> bool:
    """Tell a device's export from a README, a licence, or a list of names or hashes."""
    lines = start.replace(b"\0", b"").splitlines()
    cells = re.split(rb"[\s,;|]+", b" ".join(lines[len(lines) // 2 :]).strip())
    n_numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
    return n_numbers > len(cells) / 2
