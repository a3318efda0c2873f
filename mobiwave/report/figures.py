"""Choose the records that are worth a look, and draw them."""

import contextlib
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec
import polars as pl

from mobiwave import plots
from mobiwave.batch.progress import cause_of
from mobiwave.batch.state import record_paths
from mobiwave.errors import InputError, MobiwaveError
from mobiwave.pipeline import steps
from mobiwave.pipeline.job import Job, Task
from mobiwave.pipeline.segments import DEFAULT_WINDOW_S
from mobiwave.pipeline.stored_models import read_poles
from mobiwave.plots import Picture, strips
from mobiwave.plots.ecg import EcgPicture
from mobiwave.plots.style import moment_text
from mobiwave.plots.trends import RateSample, trends_of
from mobiwave.report import distributions, extremes, records
from mobiwave.report.folder import FolderTables
from mobiwave.report.records import FLAGS, has_flag
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, Settings, declarations

_N_WORST, _N_FLAGS, _N_TYPICAL = 6, 8, 4
_MOST_LONG_RECORDS = 4
"""A long record has a dozen pictures. Further ones get only their trends and episodes."""
_FEW_RECORDS = 4
"""A folder with no more records shows them all."""
_FIRST_S = 30.0
_LONGEST_SEARCH_S = 1800.0
"""No more of a span of the trend is analysed again."""

Row = dict[str, Any]


class CaptionedFigure(NamedTuple):
    """A figure, or the reason why there is none."""

    caption: str
    png: bytes | None
    why_missing: str | None = None


class RecordFigures(NamedTuple):
    """The figures of a record, under the heading of its `group`."""

    record: str
    group: str
    reason: str
    figures: list[CaptionedFigure]


class ChosenRecord(NamedTuple):
    """A record that gets figures. `reason` is the flag for which it was chosen, if any."""

    row: Row
    group: str
    reason: str


class UnavailableError(InputError):
    """A record cannot be read as it was for the tables. The report goes on without its picture."""


class RecordFile:
    """One of the records behind a folder's tables."""

    def __init__(self, folder: FolderTables, name: str) -> None:
        self._run = folder.run
        self._name = name
        self._path = record_paths(folder.path, [name]).get(name)

    def picture(self, **changes: Any) -> Picture:
        """Return what `--plot` would show, with some settings changed."""
        with self._opening(changes) as (job, task):
            picture = steps.run(job, task).picture
        if picture is None:
            raise UnavailableError("no segment at its start could be fitted")
        return picture

    def beats(self, start_s: float, stop_s: float) -> pl.DataFrame:
        """Analyse a part of an ECG again, and return its `beats` table."""
        changes = {"start": start_s, "stop": stop_s, "beats": "all"}
        with self._opening(changes, tables=("beats",)) as (job, task):
            return steps.run(job, task).tables["beats"]

    def strip(
        self, centre_s: float, beats: pl.DataFrame | None, episodes: pl.DataFrame | None
    ) -> EcgPicture:
        """Read a line of samples around a time, with the beats and episodes that lie in it."""
        with self._opening({}) as (job, task):
            strip = strips.around(steps.open_record(job, task), centre_s, job.settings.time_scale)
        return EcgPicture(title="", tracing=strips.annotated(strip, beats, episodes))

    @contextlib.contextmanager
    def _opening(
        self, changes: dict[str, Any], tables: tuple[str, ...] = ()
    ) -> Iterator[tuple[Job, Task]]:
        """Yield the record's job, without repeating the warnings that the run gave."""
        if self._path is None:
            raise UnavailableError("the record has moved or changed since the run")
        try:
            with warnings.catch_warnings(action="ignore"):
                yield self._job(changes, tables), Task(self._name, self._path)
        except (MobiwaveError, OSError, msgspec.ValidationError) as error:
            raise UnavailableError(cause_of(error)) from None

    def _job(self, changes: dict[str, Any], tables: tuple[str, ...]) -> Job:
        stored = {
            name: self._run.settings[name]
            for name, setting in declarations().items()
            if setting.group in AFFECT_RESULTS and name in self._run.settings
        }
        command = self._run.command
        settings = configure.for_command(msgspec.convert(stored | changes, Settings), command)
        poles = None
        if settings.poles:
            poles = read_poles(settings.poles, io.BytesIO(), distinct=command == "fit-fmm")
        return Job(
            command=command, settings=settings, tables=tables, poles=poles, keeps_picture=True
        )


def choose(rows: pl.DataFrame) -> list[ChosenRecord]:
    """Choose the records with the lowest R², the median one of each flag, and some typical ones."""
    if len(rows) <= _FEW_RECORDS:
        return [ChosenRecord(row, "Pictures", "") for row in rows.iter_rows(named=True)]
    rest = rows.sort("r2", maintain_order=True)  # those with no R² come first
    picks: list[ChosenRecord] = []

    def take(chosen: pl.DataFrame, group: str, reason: str = "") -> pl.DataFrame:
        picks.extend(ChosenRecord(row, group, reason) for row in chosen.iter_rows(named=True))
        return rest.filter(~pl.col("record").is_in(chosen["record"].to_list()))

    if rows["r2"].count():
        rest = take(rest.head(min(_N_WORST, len(rows) // 2)), "The worst fits")
    typical = _middle(rest.filter(FLAGS == ""), _N_TYPICAL)
    rest = take(typical if len(typical) else _middle(rest, _N_TYPICAL), "Typical records")
    for flag in list(distributions.flag_counts(rows))[:_N_FLAGS]:
        rest = take(_middle(rest.filter(has_flag(flag)), 1), "A record with each flag", flag)
    return picks


def _middle(rows: pl.DataFrame, count: int) -> pl.DataFrame:
    return rows.slice(max(len(rows) - count, 0) // 2, count)


def _captioned(caption: str, gather: Callable[[], Picture]) -> CaptionedFigure:
    if not plots.can_draw():
        return CaptionedFigure(caption, None, "pictures need mobiwave's extra [plot]")
    try:
        picture = gather()
    except UnavailableError as error:
        return CaptionedFigure(caption, None, str(error))
    untitled = replace(picture, title="")  # type: ignore[type-var]  # the page names the record
    return CaptionedFigure(caption, plots.figure(untitled).small_png())


def of_ecgs(
    folder: FolderTables, rows: pl.DataFrame, episodes: pl.DataFrame | None
) -> Iterator[RecordFigures]:
    """Draw the chosen records of an `ecg-waves` folder."""
    n_long = 0
    for row, group, reason in choose(rows):
        record = row["record"]
        if row["is_long"]:
            n_long += 1
            own = None if episodes is None else episodes.filter(record=record)
            figures = list(_of_long_ecg(folder, row, own, n_long <= _MOST_LONG_RECORDS))
        else:
            figures = [_captioned("", RecordFile(folder, record).picture)]
        yield RecordFigures(record, group, reason, figures)


def _of_long_ecg(
    folder: FolderTables, row: Row, episodes: pl.DataFrame | None, with_extremes: bool
) -> Iterator[CaptionedFigure]:
    record, settings = row["record"], folder.run.settings
    file = RecordFile(folder, record)
    beats = trend = None
    if folder.has("beats") and settings.get("beats") != "median":
        beats = folder.read("beats", records.BEATS, record)
    if folder.has("trend"):
        trend = folder.read("trend", extremes.TREND, record)
    elif beats is not None and len(beats):
        trend = extremes.trend_of_beats(beats)
    if trend is None or trend.is_empty():
        stop_s = (settings.get("start") or 0) + _FIRST_S
        caption = f"At most its first {_FIRST_S:g} s. Trends need the table of trends or of beats."
        yield _captioned(caption, partial(file.picture, stop=stop_s))
        return

    rates = RateSample()
    if beats is not None:
        rates.add(beats["qrs_s"].to_numpy(), beats["rr_ms"].to_numpy() / 1000)
    stop_s = _end_s(row, trend, beats, settings)
    known = trend.select(column.name for column in trend if column.count())
    trends = trends_of(known, stop_s, rates)
    page = EcgPicture(title=record, summary=row, trends=trends, episodes=episodes)
    yield _captioned("", lambda: page)

    if episodes is not None:
        time_scale = settings.get("time_scale") or 1
        for title, centre_s in strips.longest_episodes(episodes, time_scale, trends.clock_s):
            yield _captioned(title, partial(file.strip, centre_s, beats, episodes))
    if not with_extremes:
        return
    at_time: dict[float, list[extremes.Occurrence]] = defaultdict(list)
    try:
        for occurrence in _occurrences(file, beats, trend, stop_s):
            at_time[occurrence.time_s].append(occurrence)
    except UnavailableError as error:
        yield CaptionedFigure("Extremes", None, str(error))
    for time_s, occurrences in at_time.items():
        what = ". ".join(f"{each.title}: {each.value}" for each in occurrences)
        caption = f"{what} ({moment_text(time_s, trends.clock_s)})"
        yield _captioned(caption, partial(file.strip, time_s, occurrences[0].beats, episodes))


def _end_s(row: Row, trend: pl.DataFrame, beats: pl.DataFrame | None, settings: Row) -> float:
    """Return when the analysed time ends, as exactly as the folder tells."""
    if row["readable_s"] is not None and "lost_s" in row:
        begin_s = max(trend["start_s"][0], settings.get("start") or 0)
        return float(max(begin_s + row["readable_s"] + row["lost_s"], trend["start_s"][-1]))
    if beats is not None and len(beats):
        return float(max(beats["qrs_s"][-1], trend["start_s"][-1]))
    stop_s = trend["start_s"][-1] + settings["trend_window"]
    return float(min(stop_s, settings.get("stop") or stop_s))


def _occurrences(
    file: RecordFile, beats: pl.DataFrame | None, trend: pl.DataFrame, stop_s: float
) -> Iterator[extremes.Occurrence]:
    if beats is not None:
        yield from filter(None, (extremes.find_extreme(each, beats) for each in extremes.EXTREMES))
        return
    for extreme, first_s, last_s in extremes.likely_spans(trend, stop_s):
        own = file.beats(first_s, min(last_s, first_s + _LONGEST_SEARCH_S))
        if occurrence := extremes.find_extreme(extreme, own):
            yield occurrence._replace(
                title=f"{occurrence.title}, in the span that the trend points to"
            )


def of_fits(
    folder: FolderTables, rows: pl.DataFrame, segments: pl.DataFrame
) -> Iterator[RecordFigures]:
    """Draw the chosen records of a `fit-*` folder."""
    for row, group, reason in choose(rows):
        own = segments.filter(pl.col("record") == row["record"])
        figures = _of_segments(folder, row["record"], own, with_worst=len(rows) <= _FEW_RECORDS)
        yield RecordFigures(row["record"], group, reason, list(figures))


def _of_segments(
    folder: FolderTables, record: str, segments: pl.DataFrame, with_worst: bool
) -> Iterator[CaptionedFigure]:
    """Draw typical segments. Only a window can be fitted alone: beats and epochs need context."""
    picture = RecordFile(folder, record).picture
    settings = folder.run.settings
    ranked = segments.with_columns(stop_s=pl.col("start_s").shift(-1))
    ranked = ranked.drop_nulls(["r2", "start_s"]).sort("r2")
    if len(segments) == 1 or ranked.is_empty() or settings.get("events"):
        yield _captioned("" if len(segments) == 1 else "Its first segment", picture)
        return
    first_s, last_s = segments["start_s"][0], segments["start_s"][-1]
    is_by_beats = (last_s - first_s) / (len(segments) - 1) < DEFAULT_WINDOW_S / 2
    if is_by_beats and not settings.get("window"):
        yield _captioned("One of its first beats", partial(picture, stop=first_s + _FIRST_S))
        return
    ranks = {"Its typical window": len(ranked) // 2}
    if with_worst:
        ranks["Its worst window"] = 0
    for name, rank in ranks.items():
        row = ranked.row(rank, named=True)
        span = {"start": row["start_s"], "stop": row["stop_s"] or settings.get("stop")}
        caption = f"{name}: segment {row['segment']}, with R² {row['r2']:.3f}"
        yield _captioned(caption, partial(picture, **span))
