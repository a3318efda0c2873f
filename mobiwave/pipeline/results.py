"""What `ecg_waves` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from mobiwave import plots
from mobiwave.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOT_KEPT = "this result was pickled by a mobiwave that had no {}; call ecg_waves again"


@dataclass(frozen=True, eq=False, repr=False)
class EcgResult:
    """The tables of the command `ecg-waves`, as Polars data frames. `ecg_waves` returns it.

    Times are in seconds from the start of the record, intervals in ms, angles in radians and
    amplitudes in the unit that each row names. The manual's page on tables lists every column.

    Examples
    --------
    >>> import mobiwave
    >>> result = mobiwave.ecg_waves("sample_records/synthetic_ecg")
    >>> result.beats.columns[:5]
    ['record', 'segment', 'qrs_s', 'rr_ms', 'p_ms']
    """

    _tables: dict[str, pl.DataFrame]
    _picture: plots.Picture | None = None

    @property
    def waves(self) -> pl.DataFrame:
        """The FMM parameters: a row per beat, lead and wave P, Q, R, S, T."""
        return self._table("waves")

    @property
    def fiducials(self) -> pl.DataFrame:
        """Onset, peak and offset: a row per beat, lead and wave P, QRS, T."""
        return self._table("fiducials")

    @property
    def beats(self) -> pl.DataFrame:
        """Intervals and flags: a row per beat."""
        return self._table("beats")

    @property
    def summary(self) -> pl.DataFrame:
        """One row: medians over the good beats, axes, counts and flags."""
        return self._table("summary")

    @property
    def leads(self) -> pl.DataFrame:
        """The deflections of the median beat, and the signal's quality: a row per lead."""
        return self._table("leads")

    @property
    def trend(self) -> pl.DataFrame:
        """Counts, heart rate, its variability and the intervals: a row per `trend_window`."""
        return self._table("trend")

    @property
    def episodes(self) -> pl.DataFrame:
        """Unreadable and disorganised time, pauses and ventricular runs: a row per episode."""
        return self._table("episodes")

    def plot(self) -> "Figure":
        """Draw what `--plot` draws, as a Matplotlib figure. Needs the extra [plot]."""
        if self._picture is None:
            raise InputError(_NOT_KEPT.format("plot"))
        return plots.figure(self._picture)

    def _table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            raise InputError(_NOT_KEPT.format(f"table {name}"))
        return self._tables[name].clone()

    def __repr__(self) -> str:
        return f"EcgResult({self.summary['record'][0]!r}, {len(self.beats)} beats)"
