"""`ecg-waves` on one chunk of a record."""

from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import median
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import Beats, Flag
from mobiwave.io.records import Source
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.chunks import AnnotatedWaves, ChunkResult, PartialAggregates, spooled_file
from mobiwave.pipeline.heartbeats import BeatFinder
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.tables import ecg as ecg_tables
from mobiwave.pipeline.tables import overview
from mobiwave.pipeline.tables.ecg import Provenance
from mobiwave.pipeline.tables.overview import Overview, OverviewPart
from mobiwave.pipeline.tables.trend import BeatSeries


def compute_chunk(job: Job, task: Task, source: Source, index: int) -> ChunkResult:
    """Find and fit the beats of a chunk, and build their rows.

    For the median beat, the whole record counts as one chunk.
    """
    analysis = _Analysis(job, task, source)
    if job.settings.beats == "median":
        analysis.fit_median_beat()
        return analysis.result(n_chunks=1)
    analysis.fit_every_beat(index)
    return analysis.result(n_chunks=len(analysis.finder.chunks))


def _needs_flags(job: Job, task: Task) -> bool:
    """Return whether anything that is asked for depends on the beats' types and flags."""
    if task.plot or task.annotations or job.keeps_picture or job.settings.beats == "median":
        return True
    return not {"waves", "fiducials"}.issuperset(job.tables)


class _Analysis:
    """Goes through the blocks of a chunk, and keeps what the job's outputs need of them."""

    def __init__(self, job: Job, task: Task, source: Source) -> None:
        self.finder = BeatFinder(source, job.settings, classified=_needs_flags(job, task))
        self._job = job
        self._task = task
        self._provenance = Provenance(
            name=task.name,
            channels=source.channels,
            units=source.units,
            fs=self.finder.fs,
            start_s=source.start_s,
            duration_s=source.n_samples / self.finder.fs,
            start_time=source.start_time,
        )
        self._aggregates = PartialAggregates(provenance=self._provenance)
        needed = {"summary" if name == "features" else name for name in job.tables}
        self._overview_tables = [name for name in overview.TABLES if name in needed]
        if task.plot or job.keeps_picture:
            from mobiwave.plots.ecg import EcgPictureBuilder

            self._overview_tables = list(overview.TABLES)  # a picture shows something of each
            self._aggregates.picture_builder = EcgPictureBuilder(
                task.name, source, self._provenance.fs, job.settings.time_scale
            )
        self._beats: Beats | None = None
        self._confidence: list[Floats] = []

    @property
    def _fault(self) -> str | None:
        """Why there is nothing to report. A fibrillation has no beats, but is a finding."""
        return None if self.finder.is_disorganised else self.finder.fault

    def fit_every_beat(self, index: int) -> None:
        finder = self.finder
        part = OverviewPart(self._provenance, self._overview_tables)
        needs_fit = self._overview_tables or set(self._job.tables) - {"fiducials"}
        parts = []
        for delineated in finder.blocks(index):
            beats = delineated.fit(finder.options) if needs_fit else _without_fit(delineated)
            part.measure(delineated, beats.flags)
            parts.append(self._kept(delineated, beats, finder.chunks[index].first))
        part.lost = finder.lost
        self._aggregates.overview = part
        if parts:
            self._beats = beats = Beats.joined(parts)
            part.series = BeatSeries.of(beats) if finder.options.classified else None
            part.keep_fits(beats)

    def fit_median_beat(self) -> None:
        """Fit the record's median beat. Its other beats are measured, but not fitted."""
        finder = self.finder
        with spooled_file() as spool:
            whole = Overview(self._provenance, self._overview_tables, self._job.settings, spool)
            medians = median.thinned(self._block_medians(whole))
            if self._fault:
                return
            part = OverviewPart(self._provenance, self._overview_tables, lost=finder.lost)
            if medians:
                self._beats = self._kept(*median.median_beat(medians, finder.fs, finder.options))
                part.keep_fits(self._beats)
            whole.add(part)
            self._aggregates.overview_tables = whole.tables()
            self._aggregates.episodes = whole.episodes

    def _block_medians(self, whole: Overview) -> Iterator[median.BlockMedian]:
        """Yield the median beat of each block of the record, and add the block to `whole`."""
        finder = self.finder
        for index, chunk in enumerate(finder.chunks):
            for delineated in finder.blocks(index):
                part = OverviewPart(self._provenance, self._overview_tables)
                part.measure(delineated, delineated.windows.flags)
                part.series = BeatSeries.of(
                    _without_fit(delineated).shifted(chunk.first, finder.fs)
                )
                whole.add(part)
                yield median.block_median(delineated, chunk.first)

    def _kept(self, delineated: DelineatedBlock, beats: Beats, first_sample: int) -> Beats:
        """Use a block's samples while they are at hand, and return its beats in source time."""
        settings = self._job.settings
        if self._aggregates.picture_builder:
            self._aggregates.picture_builder.add_block(delineated, beats, first_sample)
        if settings.confidence and "waves" in self._job.tables:
            from mobiwave.core.ecg import uncertainty  # SciPy is slow to import

            options = self.finder.options
            autocorrelated = bool(settings.autocorrelated)
            self._confidence.append(
                uncertainty.intervals(
                    delineated, beats, options, settings.confidence, autocorrelated
                )
            )
        return beats.shifted(first_sample, self.finder.fs)

    def result(self, n_chunks: int) -> ChunkResult:
        if self._beats is None:
            return ChunkResult(n_chunks=n_chunks, fault=self._fault, aggregates=self._aggregates)
        if self._task.annotations:
            self._aggregates.annotated = _annotated(self._beats, self._provenance)
        # A lead that is dead in one chunk of several may be alive in the next.
        leads = self.finder.alive | (n_chunks > 1)
        return ChunkResult(
            n_chunks=n_chunks,
            n_segments=len(self._beats.qrs),
            tables=self._tables(self._beats, leads),
            aggregates=self._aggregates,
        )

    def _tables(self, beats: Beats, leads: Bools) -> dict[str, Rows]:
        """Build the tables that have rows for each beat, for these leads."""
        provenance = self._provenance
        if not leads.all():
            beats = beats.of_leads(leads)
            provenance = provenance.of_leads(leads)
        tables = {
            name: build(beats, provenance)
            for name, build in ecg_tables.BUILDERS.items()
            if name in self._job.tables
        }
        if self._confidence:
            confidence = np.concatenate(self._confidence)[:, leads]
            tables["waves"] = ecg_tables.with_confidence(tables["waves"], confidence)
        return tables


def _without_fit(delineated: DelineatedBlock) -> Beats:
    """Return a block's beats with their marks, and with no Möbius waves."""
    n_beats, n_leads = delineated.present.shape
    no_waves = np.empty((n_beats, n_leads, 0))
    return Beats(
        **vars(delineated.windows),
        marks=delineated.marks,
        amplitudes=delineated.amplitudes,
        blocked_marks=delineated.blocked_marks,
        r2=np.full(n_beats, np.nan),
        M=np.full((n_beats, n_leads), np.nan),
        A=no_waves,
        alpha=no_waves,
        beta=no_waves,
        omega=no_waves,
        shares=no_waves,
    )


def _annotated(beats: Beats, provenance: Provenance) -> AnnotatedWaves:
    return AnnotatedWaves(
        marks=np.multiply(provenance.start_s + beats.marks, provenance.fs),
        ventricular=beats.flags & Flag.VENTRICULAR != 0,
        blocked=np.multiply(provenance.start_s + beats.blocked_marks, provenance.fs),
        atrial=beats.flags & Flag.ATRIAL != 0,
    )
