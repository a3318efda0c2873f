"""Find the time in which beats cannot be counted."""

from enum import StrEnum, auto
from typing import NamedTuple

from mobiwave.core.ecg.preprocess import PreprocessedEcg

PAUSE_S = 3.0
"""Holter reports commonly list the times without a QRS that last this long."""


class Kind(StrEnum):
    """What an episode shows. The manual's page on tables explains each."""

    UNREADABLE = auto()
    DISORGANISED = auto()
    PAUSE = auto()
    VENTRICULAR_RUN = auto()


class Episode(NamedTuple):
    """A span of a record, in seconds."""

    start_s: float
    stop_s: float
    kind: Kind
    n_beats: int = 0


def lost_time(ecg: PreprocessedEcg) -> list[Episode]:
    """Return a chunk's unreadable and disorganised episodes, in order of time."""
    return [Episode(start, stop, Kind.UNREADABLE) for start, stop in ecg.gaps()[1:-1].tolist()]
