"""What `ecg_waves` returns."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from mobiwave import plots
from mobiwave.core.reprs import Columns, ShownAsTable
from mobiwave.errors import InputError
from mobiwave.io.tables import frames, schema
from mobiwave.pipeline.excerpts import RecordHandle, excerpt
from mobiwave.pipeline.tables import features
from mobiwave.plots.ecg import EcgPicture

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
    _picture: EcgPicture | None = None
    _record: RecordHandle | None = None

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

    def plot(
        self,
        *,
        start: float | str | None = None,
        stop: float | str | None = None,
        leads: str | Sequence[str | int] | None = None,
    ) -> "Figure":
        """Draw what `--plot` draws, or a chosen time and leads. Needs the extra [plot].

        A chosen time is drawn on ECG paper, 10 s to a line, with the waves, beats and episodes of
        the tables. A record of more than one line is read again for it, and shown unfiltered.

        Parameters
        ----------
        start, stop : float or str, optional
            The span, in seconds from the start of the record or as a time such as "10:00". It
            may have up to 12 lines. If only one is given, it is one line.
        leads : str or sequence of str or int, optional
            The leads, by name or by index among those analysed. By default, all.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that pyplot does not know of. Save it with its method `savefig`.

        Raises
        ------
        SettingsError
            If the record has no such time or lead, or the span is too long.
        InputError
            If the record's files have moved or changed since the analysis.

        Examples
        --------
        >>> import mobiwave
        >>> result = mobiwave.ecg_waves("sample_records/synthetic_ecg")
        >>> figure = result.plot(start=2, stop=8, leads=["II", "V1"])
        """
        page = self._picture
        if page is None:
            raise InputError(_NOT_KEPT.format("plot"))
        if any(choice is not None for choice in (start, stop, leads)):
            page = excerpt(page, self._tables, self._record, start=start, stop=stop, leads=leads)
        return plots.figure(page)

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
