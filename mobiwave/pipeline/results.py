"""What `ecg_waves` returns."""

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from mobiwave import plots
from mobiwave.core.reprs import Columns, ShownAsTable
from mobiwave.errors import InputError
from mobiwave.io.tables import frames, schema
from mobiwave.pipeline.tables import features

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOT_KEPT = "this result was pickled by a mobiwave that had no {}; call ecg_waves again"
_MEASUREMENTS_SHOWN = {
    "heart_rate_bpm": "{:.0f} bpm",
    "pr_ms": "PR {:.0f} ms",
    "qrs_ms": "QRS {:.0f} ms",
    "qtc_ms": "QTc {:.0f} ms",
    "flags": "flags: {}",
}
_PARAMETERS_SHOWN = "center_ms_{}", "width_ms_{}", "alpha_{}", "omega_{}", "A_{}_II", "beta_{}_II"


@dataclass(frozen=True, eq=False, repr=False)
class EcgResult(ShownAsTable):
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

    @property
    def features(self) -> pl.DataFrame:
        """One row: the modelled beat, as numbers for a regression or a classifier."""
        summary = self.summary.row(0, named=True)
        if "center_ms_R" not in summary:
            raise InputError(_NOT_KEPT.format("table features"))
        return features.table(summary).frame()

    def to_pandas(self) -> dict[str, Any]:
        """Convert every table to pandas, which needs no pyarrow.

        Returns
        -------
        dict of str to pandas.DataFrame
            The tables by name. An empty cell is NaN.

        Examples
        --------
        >>> import mobiwave
        >>> tables = mobiwave.ecg_waves("sample_records/synthetic_ecg").to_pandas()
        >>> int(tables["beats"]["qrs_s"].count())
        11
        """
        tables = dict(self._tables)
        with contextlib.suppress(InputError):  # an old pickle has only what it was given
            tables["features"] = self.features
        return {name: frames.to_pandas(table) for name, table in tables.items()}

    def plot(self) -> "Figure":
        """Draw what `--plot` draws, as a Matplotlib figure. Needs the extra [plot]."""
        if self._picture is None:
            raise InputError(_NOT_KEPT.format("plot"))
        return plots.figure(self._picture)

    def _table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            raise InputError(_NOT_KEPT.format(f"table {name}"))
        return self._tables[name].clone()

    def _title_and_columns(self) -> tuple[str, Columns]:
        summary = self.summary.row(0, named=True)
        facts = [repr(summary["record"]), f"{summary['n_beats']} beats"]
        for name, pattern in _MEASUREMENTS_SHOWN.items():
            if summary.get(name) is not None:
                facts.append(pattern.format(summary[name]))
        columns: dict[str, Any] = {"wave": schema.LABELS}
        for pattern in _PARAMETERS_SHOWN:
            values = [summary.get(pattern.format(label)) for label in schema.LABELS]
            if any(values):
                columns[pattern.replace("_{}", "")] = values
        return f"EcgResult({', '.join(facts)})", columns
