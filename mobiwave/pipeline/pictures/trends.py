"""The trends of a long record, from its `trend` table and a sample of its beats."""

import datetime

import numpy as np
import polars as pl

from mobiwave.core.arrays import Floats
from mobiwave.plots.content import Trends

MOST_BEATS = 30_000
"""More dots than this would not change the look of the picture."""


class RateSample:
    """The rates of single beats: all of them, or a random sample of `MOST_BEATS`.

    Every second or third beat would not do, since it shows only one half of a bigeminy.
    """

    def __init__(self) -> None:
        self.times_s: Floats = np.empty(0)
        self.rates_bpm: Floats = np.empty(0)
        self._lots: Floats = np.empty(0)

    def add(self, times_s: Floats, rr_s: Floats) -> None:
        """Take in beats, with the RR interval before each."""
        known = rr_s > 0
        if known.any():
            random = np.random.default_rng(round(1000 * abs(times_s[0])))
            self._draw(times_s[known], 60 / rr_s[known], random.random(known.sum()))

    def extend(self, other: "RateSample") -> None:
        self._draw(other.times_s, other.rates_bpm, other._lots)

    def _draw(self, times_s: Floats, rates_bpm: Floats, lots: Floats) -> None:
        """Each beat has drawn a lot, and those with the lowest lots stay."""
        self.times_s = np.append(self.times_s, times_s)
        self.rates_bpm = np.append(self.rates_bpm, rates_bpm)
        self._lots = np.append(self._lots, lots)
        if len(self._lots) > MOST_BEATS:
            kept = np.argpartition(self._lots, MOST_BEATS)[:MOST_BEATS]
            self.times_s = self.times_s[kept]
            self.rates_bpm = self.rates_bpm[kept]
            self._lots = self._lots[kept]


def trends_of(trend: pl.DataFrame, stop_s: float, rates: RateSample) -> Trends:
    """`trend` holds one record's rows, and the record ends at `stop_s`."""
    numbers = trend.drop("record", "start_s", "clock", strict=False).cast(pl.Float64)
    return Trends(
        edges_s=np.append(trend["start_s"].to_numpy(), stop_s),
        columns={column.name: column.to_numpy() for column in numbers},
        beat_s=rates.times_s,
        beat_rate_bpm=rates.rates_bpm,
        clock_s=clock_at_zero_s(trend),
    )


def clock_at_zero_s(trend: pl.DataFrame) -> float | None:
    """The seconds since midnight at time 0 of the record, if the table has clock times."""
    first = trend.row(0, named=True)
    if not first.get("clock"):
        return None
    clock = datetime.time.fromisoformat(first["clock"].rpartition("T")[2])
    seconds = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
    return float(seconds - first["start_s"]) % 86400
