"""The page about one ECG: its measurements in print, and then its pictures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import Beats, Flag
from mobiwave.io.records import Source
from mobiwave.plots import beat, morphologies, strips, style, trends
from mobiwave.plots.beat import EnlargedBeat
from mobiwave.plots.morphologies import Gallery, MorphologyTally
from mobiwave.plots.paper import Tracing, paper_seconds
from mobiwave.plots.style import LEFT_MM, RIGHT_MM, Section, Sheet, duration_text
from mobiwave.plots.trends import RateSample, Trends, clock_at_zero_s, trends_of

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
    episodes: pl.DataFrame | None = None
    """The record's rows of the `episodes` table."""
    strips: tuple[Tracing, ...] = ()

    @property
    def time_scale(self) -> float:
        """How many times as fast as a human's the heart runs."""
        return next((each.time_scale for each in (self.tracing, *self.strips) if each), 1.0)

    def draw(self, figure: Figure) -> None:
        """Draw the parts one below another."""
        sections = []
        if self.title:
            sections.append(Section(_TITLE_MM, lambda sheet: _draw_title(sheet, self.title)))
        if self.summary:
            height = _MEASUREMENTS_MM + _FLAGS_MM * bool(self.summary.get("flags"))
            sections.append(Section(height, lambda sheet: _draw_summary(sheet, self.summary)))
        if self.trends:
            if self.summary:
                sections.append(Section(_MEASUREMENTS_MM, partial(_draw_rhythm, self)))
            sections.append(trends.section(self.trends, self.episodes))
        sections += [strip.section() for strip in self.strips]
        if self.gallery:
            sections.append(morphologies.section(self.gallery, self.time_scale))
        if self.tracing:
            sections.append(self.tracing.section())
        if self.beat:
            sections.append(beat.section(self.beat))
        style.draw_sections(figure, sections)


class EcgPictureBuilder:
    """Gathers the picture of a record block by block, in bounded memory. It can be pickled.

    The paper shows the earliest block with the least noise. The enlarged beat is from there too,
    unless the record is long: then it is one of the commonest morphology.
    """

    def __init__(self, name: str, source: Source, fs: float, time_scale: float) -> None:
        self._name = name
        self._labels, self._units, self._fs = source.channels, source.units, fs
        self._start_s, self._duration_s = source.start_s, source.n_samples / fs
        self._time_scale = time_scale
        self._is_long = self._duration_s * time_scale > LONG_S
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
        typical_of = partial(
            beat.typical_beat, delineated, beats, self._labels, self._units, fs, zero_s
        )
        if self._is_long and not is_median:
            self._rates.add(zero_s + beats.qrs, beats.rr)
            morphology = np.empty(len(delineated.morphologies.anchors), int)
            for index, members in enumerate(delineated.morphologies.members):
                morphology[members] = index
            qrs_s = beats.qrs - delineated.leads.offset / fs
            self._tally.add(
                delineated.leads.raw, fs, qrs_s, beats.flags, morphology[delineated.own], typical_of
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
        self._beat = typical_of()

    def extend(self, later: EcgPictureBuilder) -> None:
        """Take in what was gathered from the record's next chunk."""
        self._rates.extend(later._rates)
        self._tally.extend(later._tally)
        if later._clean_share > self._clean_share:
            self._clean_share = later._clean_share
            self._tracing = later._tracing
            self._beat = later._beat

    def finish(
        self, tables: Mapping[str, pl.DataFrame], open_record: Callable[[], Source]
    ) -> EcgPicture:
        """Return the picture, given the record's `summary`, `leads`, `trend` and `episodes`.

        The record is read again for strips of its episodes, since they may lie in no block.
        """
        summary, trend, episodes = tables["summary"], tables["trend"], tables["episodes"]
        tracing = self._tracing
        if tracing:
            flagged = tables["leads"].select("channel", "flags").drop_nulls().iter_rows()
            lead_flags = {label: flags.replace(";", ", ") for label, flags in flagged}
            tracing = strips.annotated(replace(tracing, lead_flags=lead_flags), episodes=episodes)
        stop_s = self._start_s + self._duration_s
        is_all_on_paper = tracing and tracing.stop_s - tracing.start_s > 0.9 * self._duration_s
        has_strips = len(episodes) and not is_all_on_paper
        return EcgPicture(
            title=self._name,
            summary=summary.row(0, named=True) if len(summary) else {},
            trends=trends_of(trend, stop_s, self._rates) if self._is_long else None,
            gallery=self._tally.gallery(self._labels, self._units),
            tracing=tracing,
            beat=self._tally.typical_beat() or self._beat,
            episodes=episodes,
            strips=tuple(self._strips(open_record(), episodes, trend)) if has_strips else (),
        )

    def _strips(
        self, source: Source, episodes: pl.DataFrame, trend: pl.DataFrame
    ) -> Iterator[Tracing]:
        clock_s = clock_at_zero_s(trend)
        for title, centre_s in strips.longest_episodes(episodes, self._time_scale, clock_s):
            strip = strips.around(source, centre_s, self._time_scale)
            yield replace(strips.annotated(strip, episodes=episodes), title=title)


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


def _draw_rhythm(page: EcgPicture, sheet: Sheet) -> None:
    """Print the counts of a Holter report, each with its share of the beats or of the time."""
    for index, (heading, text) in enumerate(_rhythm_fields(page)):
        left = LEFT_MM + index * (RIGHT_MM - LEFT_MM) / 8
        sheet.text(left, 3.5, heading, size=8, color=style.DARK_GREY)
        sheet.text(left, 8.5, text, size=9.5)


def _rhythm_fields(page: EcgPicture) -> Iterator[tuple[str, str]]:
    """Yield each heading and its text, as far as the tables give them."""
    summary = page.summary
    for name in ("atrial", "ventricular"):
        if (count := summary.get(f"n_{name}_beats")) is not None:
            share = f" ({_percent(count / summary['n_beats'])})" if count else ""
            yield f"{name.title()} beats", f"{count:,}{share}"
    if summary.get("n_blocked_p") is not None:
        yield "Blocked P waves", f"{summary['n_blocked_p']:,}"
    if summary.get("longest_rr_ms") is not None:
        yield "Longest RR", f"{summary['longest_rr_ms']:,.0f} ms"
    if page.episodes is None or page.trends is None:
        return
    for heading, kind in {"Pauses": "pause", "Ventricular runs": "ventricular_run"}.items():
        durations_s = page.episodes.filter(kind=kind)["duration_s"]
        in_all = f" ({duration_text(float(durations_s.sum()))})" if len(durations_s) else ""
        yield heading, f"{len(durations_s):,}{in_all}"
    for kind in style.LOST_KINDS:
        lost_s = float(page.episodes.filter(kind=kind)["duration_s"].sum())
        share = _percent(lost_s / float(np.ptp(page.trends.edges_s)))
        yield kind.title(), f"{duration_text(lost_s)} ({share})" if lost_s else "none"


def _percent(share: float) -> str:
    return "<0.1%" if share < 0.001 else f"{share:.{1 if share < 0.1 else 0}%}"
