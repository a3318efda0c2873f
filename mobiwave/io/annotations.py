"""Read the beats of a WFDB annotation file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io import text

MAX_BYTES = 2**26
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")


def read_beats(path: str, default_fs: float) -> NDArray[np.floating[Any]]:
    """The times of the beats, in seconds. `default_fs` counts unless the file states its own."""
    import wfdb

    try:
        data = text.read_bytes(path, MAX_BYTES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise InputError(f"{path}: not a WFDB annotation file, or a truncated one")
    with tempfile.TemporaryDirectory() as folder:  # wfdb would take some paths for URLs
        Path(folder, "beats.ann").write_bytes(data)
        try:
            marks = wfdb.rdann(str(Path(folder, "beats")), "ann")
        except (ValueError, LookupError, TypeError, OverflowError):
            raise InputError(f"{path}: not a WFDB annotation file") from None
    beats = [symbol in BEAT_SYMBOLS for symbol in marks.symbol]
    if not any(beats):
        raise InputError(f"{path}: it marks no beat")
    return np.asarray(np.unique(marks.sample[beats]) / (marks.fs or default_fs), float)
