"""What `ecg_waves` returns."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True, eq=False, repr=False)
class EcgResult:
    """The four tables of `mobiwave ecg-waves`, as Polars data frames."""

    _tables: dict[str, pl.DataFrame]

    @property
    def waves(self) -> pl.DataFrame:
        """The FMM parameters: a row per beat, lead and wave P, Q, R, S, T."""
        return self._tables["waves"].clone()

    @property
    def fiducials(self) -> pl.DataFrame:
        """Onset, peak and offset: a row per beat, lead and wave P, QRS, T."""
        return self._tables["fiducials"].clone()

    @property
    def beats(self) -> pl.DataFrame:
        """Intervals and flags: a row per beat."""
        return self._tables["beats"].clone()

    @property
    def summary(self) -> pl.DataFrame:
        """One row of medians over the good beats."""
        return self._tables["summary"].clone()

    def __repr__(self) -> str:
        return f"EcgResult({self.summary['record'][0]!r}, {len(self.beats)} beats)"
