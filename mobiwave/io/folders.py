"""Find the records in a folder.

WFDB and EDF records take precedence, because databases keep tables and exports beside them.
Only a folder without any gives its records in other formats; otherwise a warning names those.
"""
# ruff: noqa: PTH116, PTH118, PTH119

import os
import re
from collections.abc import Iterator
from typing import Literal

from mobiwave.errors import InputError, warn
from mobiwave.io import file_types, text
from mobiwave.io.leads import list_labels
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
_OUR_PARQUET_KEY = b"format_version"
_PARQUET_FOOTER_BYTES = 2**17
_NUMBER = re.compile(rb'"?[-+]?\.?\d[-+\d.:/eETZ]*"?')  # or a date or a time
_RECORD_SUFFIXES = (".edf", ".bdf", *file_types.MNE_SUFFIXES, *file_types.CLINICAL_SUFFIXES)
_DATA_SUFFIXES = (*file_types.ARRAY_SUFFIXES, *file_types.PARQUET_SUFFIXES)

_Rank = Literal["wfdb or edf", "other", "unreadable"]


def search_folder(folder: str) -> Iterator[str]:
    """Yield the records below a folder, sorted, as paths from it.

    A folder that cannot be read is yielded too, so that opening it says why.
    """
    has_wfdb_or_edf = False
    others: list[str] = []
    for path, rank in _walk(folder, "", set(), in_bids=False):
        if rank == "unreadable":
            yield path
        elif rank == "wfdb or edf":
            has_wfdb_or_edf = True
            yield path
        else:
            others.append(path)
    # A database's own tables must not draw the warning, so there a CSV file has to be numbers.
    others = [p for p in others if _holds_signal(os.path.join(folder, p), has_wfdb_or_edf)]
    if not has_wfdb_or_edf:
        yield from others
    elif others:
        warn(
            f"{folder}: only its WFDB and EDF records are taken; to process the {len(others):,} in "
            f"other formats, name them or their own folder as inputs too: {list_labels(others)}"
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
        elif suffix == ".mat" and (stem + ".hea" in is_folder or stem + ".HEA" in is_folder):
            continue
        elif _may_be_signal(name, in_bids):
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
    """Judge by the name alone. In a BIDS tree, all tables and arrays describe the recordings."""
    suffix = file_types.suffix_of(name)
    if suffix in (*file_types.TEXT_SUFFIXES, *_DATA_SUFFIXES):
        return not in_bids and not _BIDS_TABLE.fullmatch(name)
    if suffix == ".fif":
        return not _OTHER_FIF.fullmatch(name)
    return suffix in _RECORD_SUFFIXES or suffix in (".xml", ".ecg", "")


def _holds_signal(path: str, needs_numbers: bool) -> bool:
    """Look into a file whose name leaves doubt. One that cannot be read is left to say so."""
    suffix = file_types.suffix_of(path)
    if suffix in (*_RECORD_SUFFIXES, *file_types.ARRAY_SUFFIXES):
        return True
    try:
        if suffix in file_types.PARQUET_SUFFIXES:
            return not _is_our_parquet(path)
        start = file_types.read_start(path)
    except InputError:
        return bool(suffix)
    if suffix in (".csv", ".tsv"):
        return not _OUR_TABLE.match(start) and (
            not needs_numbers or _share_of_numbers(start) >= 0.5
        )
    if suffix in file_types.TEXT_SUFFIXES:
        return _share_of_numbers(start) > 0.5
    return file_types.clinical_format(start) is not None and os.path.basename(path) != "DICOMDIR"


def _is_our_parquet(path: str) -> bool:
    with text.open_file(path) as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _PARQUET_FOOTER_BYTES, 0))
        return _OUR_PARQUET_KEY in file.read()


def _share_of_numbers(start: bytes) -> float:
    """Return what tells a device's export from a README, a licence or a list of names."""
    lines = start.replace(b"\0", b"").splitlines()
    cells = re.split(rb"[\s,;|]+", b" ".join(lines[len(lines) // 2 :]).strip())
    n_numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
    return n_numbers / len(cells)
