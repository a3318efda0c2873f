"""The page about one ECG: its measurements in print, and then its pictures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import Beats, Flag
from mobiwave.io.records import Source
from mobiwave.plots import beat, morphologies, style, trends
from mobiwave.plots.beat import EnlargedBeat
from mobiwave.plots.morphologies import Gallery, MorphologyTally
from mobiwave.plots.paper import Tracing, paper_seconds
from mobiwave.plots.style import LEFT_MM, RIGHT_MM, Section, Sheet
from mobiwave.plots.trends import RateSample, Trends, trends_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONG_S = 60.0
"""A record that is longer gets its trends and the templates of its morphologies."""
_LEAD_IN_S = 2.0
"""If the first beat comes this early, the paper starts with the record and not with the beat."""
_LONGEST_TITLE = 80
_TITLE_MM, _MEASUREMENTS_MM, _FLAGS_MM = 7, 12, 6


class SummaryField(NamedTuple):
    """Columns of the summary that are printed together."""

    heading: str
    columns: tuple[str, ...]
    unit: str
    width_mm: float
    decimals: int = 0


_SUMMARY_FIELDS = (
    SummaryField("Rate", ("heart_rate_bpm",), " bpm", 24),
    SummaryField("PR", ("pr_ms",), " ms", 22),
    SummaryField("QRS", ("qrs_ms",), " ms", 22),
    SummaryField("QT", ("qt_ms",), " ms", 22),
    SummaryField("QTc Fridericia / Bazett", ("qtc_ms", "qtc_bazett_ms"), " ms", 40),
    SummaryField("Axes P / QRS / T", ("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), "°", 38),
    SummaryField(
        "Global PR / QRS / QT", ("pr_global_ms", "qrs_global_ms", "qt_global_ms"), " ms", 45
    ),
    SummaryField("Beats, good / all", ("n_good_beats", "n_beats"), "", 38),
    SummaryField("R²", ("r2",), "", 14, decimals=3),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class EcgPicture:
    """A page about one ECG. Whatever is None is left out.

    Times are in seconds from the start of the record. It is pickled with an `EcgResult`, so a
    field that is added to it or to its parts needs a default.
    """

    title: str
    summary: Mapping[str, Any] = field(default_factory=dict)
    """The record's row of the `summary` table."""
    trends: Trends | None = None
    gallery: Gallery | None = None
    tracing: Tracing | None = None
    beat: EnlargedBeat | None = None

    def draw(self, figure: Figure) -> None:
        """Draw the parts one below another."""
        sections = []
        if self.title:
            sections.append(Section(_TITLE_MM, lambda sheet: _draw_title(sheet, self.title)))
        if self.summary:
            height = _MEASUREMENTS_MM + _FLAGS_MM * bool(self.summary.get("flags"))
            sections.append(Section(height, lambda sheet: _draw_summary(sheet, self.summary)))
        if self.trends:
            sections.append(trends.section(self.trends))
        if self.gallery:
            time_scale = self.tracing.time_scale if self.tracing else 1
            sections.append(morphologies.section(self.gallery, time_scale))
        if self.tracing:
            sections.append(self.tracing.section())
        if self.beat:
            sections.append(beat.section(self.beat))
        style.draw_sections(figure, sections)


class EcgPictureBuilder:
    """Gathers the picture of a record block by block, in bounded memory. It can be pickled.

    The paper shows the earliest block with the least noise.
    """

    def __init__(self, name: str, source: Source, fs: float, time_scale: float) -> None:
        self._name = name
        self._labels, self._units, self._fs = source.channels, source.units, fs
        self._start_s, self._duration_s = source.start_s, source.n_samples / fs
        self._time_scale = time_scale
        self._clean_share = -1.0
        self._tracing: Tracing | None = None
        self._beat: EnlargedBeat | None = None
        self._rates = RateSample()
        self._tally = MorphologyTally(time_scale)

    def add_block(self, delineated: DelineatedBlock, beats: Beats, first_sample: int) -> None:
        """Take in a block whose beats' times count from the source's `first_sample`."""
        fs = self._fs
        zero_s = self._start_s + first_sample / fs
        is_median = bool(beats.flags[0] & Flag.MEDIAN)
        if self._duration_s * self._time_scale > LONG_S and not is_median:
            self._rates.add(zero_s + beats.qrs, beats.rr)
            morphology = np.empty(len(delineated.morphologies.anchors), int)
            for index, members in enumerate(delineated.morphologies.members):
                morphology[members] = index
            qrs_s = beats.qrs - delineated.leads.offset / fs
            self._tally.add(
                delineated.leads.raw, fs, qrs_s, beats.flags, morphology[delineated.own]
            )

        start = int(beats.start[0])
        stop = int((beats.start + beats.size).max())
        if not is_median:
            stop = delineated.leads.offset + delineated.leads.raw.shape[1]
            if first_sample + start < _LEAD_IN_S / self._time_scale * fs:
                start = delineated.leads.offset
        n_line = round(paper_seconds(self._time_scale) * fs)
        stop = min(stop, start + n_line)

        is_shown = beats.start < stop
        is_clean = beats.flags[is_shown] & (Flag.NOISY | Flag.MISSING) == 0
        clean_share = float(is_clean.mean()) * (stop - start) / n_line
        if clean_share <= self._clean_share:
            return
        self._clean_share = clean_share
        offset = delineated.leads.offset
        self._tracing = Tracing(
            labels=self._labels,
            units=self._units,
            start_s=zero_s + start / fs,
            fs=fs,
            leads=delineated.leads.raw[:, start - offset : stop - offset].astype(np.float32),
            qrs_s=zero_s + beats.qrs[is_shown],
            beat_flags=tuple(_flag_words(flags) for flags in beats.flags[is_shown].tolist()),
            marks=zero_s + beats.marks[is_shown],
            time_scale=self._time_scale,
            note="median beat, baseline removed" if is_median else "baseline removed",
        )
        self._beat = beat.typical_beat(delineated, beats, self._labels, self._units, fs, zero_s)

    def extend(self, later: EcgPictureBuilder) -> None:
        """Take in what was gathered from the record's next chunk."""
        self._rates.extend(later._rates)
        self._tally.extend(later._tally)
        if later._clean_share > self._clean_share:
            self._clean_share = later._clean_share
            self._tracing = later._tracing
            self._beat = later._beat

    def finish(
        self,
        summary: pl.DataFrame,
        trend: pl.DataFrame | None = None,
        leads: pl.DataFrame | None = None,
    ) -> EcgPicture:
        """Return the picture, given the record's rows of the tables of these names."""
        tracing = self._tracing
        if tracing and leads is not None:
            flagged = leads.select("channel", "flags").drop_nulls().iter_rows()
            lead_flags = {label: flags.replace(";", ", ") for label, flags in flagged}
            tracing = replace(tracing, lead_flags=lead_flags)
        trends = None
        if trend is not None and len(self._rates.times_s):
            stop_s = self._start_s + self._duration_s
            trends = trends_of(trend, stop_s, self._rates)
        return EcgPicture(
            title=self._name,
            summary=summary.row(0, named=True) if len(summary) else {},
            trends=trends,
            gallery=self._tally.gallery(self._labels, self._units),
            tracing=tracing,
            beat=self._beat,
        )


def _flag_words(flags: int) -> str:
    return ";".join(str(flag.name).lower() for flag in Flag(flags))


def _draw_title(sheet: Sheet, title: str) -> None:
    if len(title) > _LONGEST_TITLE:
        title = "…" + title[-_LONGEST_TITLE:]
    sheet.text(LEFT_MM, 4, title, size=12, weight="bold")
    notice = "For research, not for diagnosis"
    sheet.text(RIGHT_MM, 4, notice, ha="right", size=8, color=style.DARK_GREY)


def _draw_summary(sheet: Sheet, summary: Mapping[str, Any]) -> None:
    left: float = LEFT_MM
    for each in _SUMMARY_FIELDS:
        values = [summary.get(column) for column in each.columns]
        form = f"z,.{each.decimals}f"
        text = " / ".join("–" if value is None else format(value, form) for value in values)
        is_known = any(value is not None for value in values)
        sheet.text(left, 3.5, each.heading, size=8, color=style.DARK_GREY)
        sheet.text(left, 8.5, text + each.unit if is_known else "–", size=11)
        left += each.width_mm
    if summary.get("flags"):
        flags = summary["flags"].replace(";", ", ")
        sheet.text(LEFT_MM, 14.5, f"Flags: {flags}", size=10, weight="bold", color=style.RED)
