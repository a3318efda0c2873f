"""The tables that cover a whole ECG: `summary`, `leads`, `trend` and `episodes`."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import IO

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import UNTRUSTED, Beats, Flag
from mobiwave.core.ecg.episodes import Episode
from mobiwave.core.ecg.measure import measurements
from mobiwave.core.ecg.measure.measurements import Measurements
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.tables import leads, summary
from mobiwave.pipeline.tables.ecg import Provenance
from mobiwave.pipeline.tables.episodes import EpisodeLog, episode_rows
from mobiwave.pipeline.tables.trend import BeatSeries, Trend
from mobiwave.settings.declared import Settings

TABLES = "summary", "leads", "trend", "episodes"


@dataclass
class OverviewPart:
    """What a part of a record adds to these tables. Only what the `wanted` ones need is kept."""

    provenance: Provenance
    wanted: Collection[str]
    blocks: list[Measurements] = field(default_factory=list)
    lost: list[Episode] = field(default_factory=list)
    series: BeatSeries | None = None
    values: summary.GoodBeatValues | None = None
    lead_r2: Floats | None = None

    def measure(self, delineated: DelineatedBlock, flags: Ints) -> None:
        """Measure a block, whose own beats have these flags."""
        if "summary" in self.wanted or "leads" in self.wanted:
            found = measurements.measure_block(
                delineated,
                good=flags & UNTRUSTED == 0,
                leads=self.provenance.leads,
                units=self.provenance.units,
            )
            self.blocks.append(found)

    def keep_fits(self, beats: Beats) -> None:
        """Keep the fitted values of all the part's beats."""
        if "summary" in self.wanted:
            self.values = summary.good_beat_values(beats, self.provenance)
        if "leads" in self.wanted:
            self.lead_r2 = leads.r2_of_good_beats(beats)


class Overview:
    """Builds the `wanted` tables from the parts of a record, which come in order of time.

    `tables` also sets `episodes`, which are those of the whole record, wanted or not.
    """

    def __init__(
        self, provenance: Provenance, wanted: Collection[str], settings: Settings, spool: IO[bytes]
    ) -> None:
        self.episodes: list[Episode] = []
        self._provenance = provenance
        self._wanted = wanted
        self._log = EpisodeLog(provenance.duration_s, settings.time_scale)
        self._summary = summary.Summary(provenance, spool) if "summary" in wanted else None
        self._leads = leads.LeadTable(provenance, spool) if "leads" in wanted else None
        self._trend = Trend(provenance, settings.trend_window) if "trend" in wanted else None

    def add(self, part: OverviewPart) -> None:
        """Add the next part."""
        self._log.add_lost(part.lost)
        if part.series is not None:
            beats = part.series
            self._log.add_beats(beats.qrs_s, beats.rr_s, beats.flagged(Flag.VENTRICULAR))
        if self._summary:
            for block in part.blocks:
                self._summary.add_block(block)
            if part.series is not None:
                self._summary.add_series(part.series)
            if part.values is not None:
                self._summary.add_values(part.values)
        if self._leads:
            for block in part.blocks:
                self._leads.add_block(block)
            if part.lead_r2 is not None:
                self._leads.add_r2(part.lead_r2)
        if self._trend and part.series is not None:
            self._trend.add(part.series)

    def tables(self) -> dict[str, Rows]:
        """Build the tables, by name."""
        self.episodes = self._log.finish()
        tables = {}
        if "episodes" in self._wanted:
            tables["episodes"] = episode_rows(self.episodes, self._provenance)
        if self._summary:
            tables["summary"] = self._summary.table(self.episodes)
        if self._leads:
            tables["leads"] = self._leads.table()
        if self._trend:
            tables["trend"] = self._trend.table(self.episodes)
        return tables
