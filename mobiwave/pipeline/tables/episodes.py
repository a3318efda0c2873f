"""The `episodes` table: the spans of a record in which the heart is not ordinary, or not seen."""

from collections.abc import Iterable, Iterator

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg.episodes import PAUSE_S, Episode, Kind
from mobiwave.errors import warn
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables.ecg import S_DECIMALS, Provenance, clock_column

RUN_BEATS = 3
"""This many ventricular beats in a row are a run. Two are a couplet."""
MUCH_LOST = 0.1
"""A record gets a warning if beats cannot be counted in more than this share of its time."""
_LOST_KINDS = Kind.UNREADABLE, Kind.DISORGANISED


class EpisodeLog:
    """Takes a record's beats and its lost time, each in order, and joins them across chunks.

    Times are in seconds from the first sample analysed.
    """

    def __init__(self, duration_s: float, time_scale: float) -> None:
        self._duration_s = duration_s
        self._pause_s = PAUSE_S / time_scale
        self._lost: list[Episode] = []
        self._runs: list[Episode] = []
        self._silences: list[list[float]] = []
        """The start and stop of each long time without a beat, readable or not."""
        self._last_qrs_s = 0.0

    def add_lost(self, episodes: Iterable[Episode]) -> None:
        """Add the next unreadable or disorganised episodes."""
        for episode in episodes:
            last = self._lost[-1] if self._lost else None
            if last and (last.kind, last.stop_s) == (episode.kind, episode.start_s):
                self._lost[-1] = last._replace(stop_s=episode.stop_s)
            else:
                self._lost.append(episode)

    def add_beats(self, qrs_s: Floats, rr_s: Floats, ventricular: Bools) -> None:
        """Add the next beats. A pause or lost time, where `rr_s` is NaN, ends a run."""
        before_s = np.append(self._last_qrs_s, qrs_s[:-1])
        is_long = qrs_s - before_s >= self._pause_s
        self._silences += np.column_stack([before_s, qrs_s])[is_long].tolist()
        self._last_qrs_s = float(qrs_s[-1])
        for beat in np.flatnonzero(ventricular).tolist():
            time_s, last = float(qrs_s[beat]), self._runs[-1] if self._runs else None
            if last and last.stop_s == before_s[beat] and rr_s[beat] < self._pause_s:
                self._runs[-1] = last._replace(stop_s=time_s, n_beats=last.n_beats + 1)
                continue
            if last and last.n_beats < RUN_BEATS:
                self._runs.pop()
            self._runs.append(Episode(time_s, time_s, Kind.VENTRICULAR_RUN, 1))

    def finish(self) -> list[Episode]:
        """Return all episodes in order of time, and warn if much time was lost."""
        _warn_of_lost_time(self._lost, self._duration_s)
        runs = [run for run in self._runs if run.n_beats >= RUN_BEATS]
        return sorted([*self._lost, *self._pauses(), *runs])

    def _pauses(self) -> Iterator[Episode]:
        """Yield what is left of the silences without the lost time, where that is long enough."""
        lost = _spans(self._lost)
        for start_s, stop_s in [*self._silences, [self._last_qrs_s, self._duration_s]]:
            within = lost[
                np.searchsorted(lost[:, 1], start_s) : np.searchsorted(lost[:, 0], stop_s)
            ]
            edges = [start_s, *within.ravel().tolist(), stop_s]
            for first, last in zip(edges[::2], edges[1::2], strict=True):
                if last - first >= self._pause_s:
                    yield Episode(first, last, Kind.PAUSE)


def _spans(episodes: list[Episode]) -> Floats:
    return np.array([(each.start_s, each.stop_s) for each in episodes]).reshape(-1, 2)


def _warn_of_lost_time(lost: list[Episode], duration_s: float) -> None:
    by_kind = dict.fromkeys(_LOST_KINDS, 0.0)
    for episode in lost:
        by_kind[episode.kind] += episode.stop_s - episode.start_s
    if sum(by_kind.values()) <= MUCH_LOST * duration_s:
        return
    causes = {
        Kind.UNREADABLE: "unreadable (a gap, a loose electrode or noise)",
        Kind.DISORGANISED: "disorganised (large waves without separate beats)",
    }
    parts = " and ".join(f"{s:,.1f} s are {causes[kind]}" for kind, s in by_kind.items() if s)
    warn(f"of {duration_s:,.1f} s, {parts}; rates and intervals leave that time out")


def readable_s(episodes: list[Episode], edges_s: Floats) -> Floats:
    """Return the time between each two of `edges_s` in which beats could be counted."""
    lost = _spans([each for each in episodes if each.kind in _LOST_KINDS])
    if len(lost):
        lost_so_far = np.cumsum(np.diff(lost, prepend=lost[:, :1]))
        edges_s = edges_s - np.interp(edges_s, lost.ravel(), lost_so_far)
    return np.abs(np.diff(edges_s)).round(S_DECIMALS)


def episode_rows(episodes: list[Episode], provenance: Provenance) -> Rows:
    """Build the `episodes` table."""
    spans_s = (provenance.start_s + _spans(episodes)).round(S_DECIMALS)
    kinds = list(Kind)
    columns = {
        "record": provenance.name,
        "start_s": spans_s[:, 0],
        "duration_s": (spans_s[:, 1] - spans_s[:, 0]).round(S_DECIMALS),
        "clock": clock_column(provenance.start_time, spans_s[:, 0]),
        "kind": Coded([kind.value for kind in kinds], [kinds.index(e.kind) for e in episodes]),
        "n_beats": [episode.n_beats for episode in episodes],
    }
    return Rows(schema.EPISODES, (len(episodes),), columns)
