"""Choose the records that are worth a look, and draw them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from mobiwave import plots
from mobiwave.pipeline.segments import DEFAULT_WINDOW_S
from mobiwave.plots import Picture
from mobiwave.plots.ecg import LONG_S, EcgPicture
from mobiwave.plots.style import clock_text, elapsed_text
from mobiwave.plots.trends import RateSample, clock_at_zero_s, trends_of
from mobiwave.report import extremes, findings, records
from mobiwave.report.folder import FolderTables
from mobiwave.report.records import FLAGS, has_flag
from mobiwave.report.sources import OutOfReachError, RecordFile

_N_WORST, _N_FLAGS, _N_TYPICAL = 6, 8, 4
_MOST_LONG_RECORDS = 4
"""A long record has eight pictures. Further ones get only their trends."""
_FEW_RECORDS = 4
"""A folder with no more records shows them all."""
_FIRST_S = 30.0
_LONGEST_SEARCH_S = 1800.0
"""No more of a span of the trend is analysed again."""

Row = dict[str, Any]


class Plate(NamedTuple):
    """A picture, or the reason why there is none."""

    caption: str
    png: bytes | None
    lack: str | None = None


class Exhibit(NamedTuple):
    record: str
    group: str
    reason: str
    plates: list[Plate]


class Pick(NamedTuple):
    row: Row
    group: str
    reason: str


def choose(rows: pl.DataFrame) -> list[Pick]:
    """The records with the lowest R², a middling one of each flag, and some typical ones."""
    if len(rows) <= _FEW_RECORDS:
        return [Pick(row, "Pictures", "") for row in rows.iter_rows(named=True)]
    rest = rows.sort("r2", maintain_order=True)  # those with no R² come first
    picks: list[Pick] = []

    def take(chosen: pl.DataFrame, group: str, reason: str = "") -> pl.DataFrame:
        picks.extend(Pick(row, group, reason) for row in chosen.iter_rows(named=True))
        return rest.filter(~pl.col("record").is_in(chosen["record"].to_list()))

    if rows["r2"].count():
        rest = take(rest.head(min(_N_WORST, len(rows) // 2)), "The worst fits")
    typical = _middle(rest.filter(FLAGS == ""), _N_TYPICAL)
    rest = take(typical if len(typical) else _middle(rest, _N_TYPICAL), "Typical records")
    for flag in list(findings.flag_counts(rows))[:_N_FLAGS]:
        rest = take(_middle(rest.filter(has_flag(flag)), 1), "A record with each flag", flag)
    return picks


def _middle(rows: pl.DataFrame, count: int) -> pl.DataFrame:
    return rows.slice(max(len(rows) - count, 0) // 2, count)


def _plate(caption: str, gather: Callable[[], Picture]) -> Plate:
    if not plots.can_draw():
        return Plate(caption, None, "pictures need mobiwave's extra [plot]")
    try:
        picture = gather()
    except OutOfReachError as error:
        return Plate(caption, None, str(error))
    untitled = replace(picture, title="")  # type: ignore[type-var]  # the page names the record
    return Plate(caption, plots.figure(untitled).small_png())


def of_ecgs(folder: FolderTables, rows: pl.DataFrame) -> Iterator[Exhibit]:
    n_long = 0
    for row, group, reason in choose(rows):
        record = row["record"]
        # Without a rate, a beat counts as a second.
        duration_s = (row["n_beats"] or 0) * 60 / (row["heart_rate_bpm"] or 60)
        if row["n_beats"] is not None and duration_s <= LONG_S:
            plates = [_plate("", RecordFile(folder, record).picture)]
        else:
            n_long += 1
            plates = list(_of_long_ecg(folder, row, n_long <= _MOST_LONG_RECORDS))
        yield Exhibit(record, group, reason, plates)


def _of_long_ecg(folder: FolderTables, row: Row, with_extremes: bool) -> Iterator[Plate]:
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
        yield _plate(caption, partial(file.picture, stop=stop_s))
        return

    rates = RateSample()
    if beats is None:
        stop_s = trend["start_s"][-1] + settings["trend_window"]
        stop_s = min(stop_s, settings.get("stop") or stop_s)
    else:
        rates.add(beats["qrs_s"].to_numpy(), beats["rr_ms"].to_numpy() / 1000)
        stop_s = beats["qrs_s"][-1]
    known = trend.select(column.name for column in trend if column.count())
    page = EcgPicture(title=record, summary=row, trends=trends_of(known, stop_s, rates))
    yield _plate("Trends", lambda: page)
    if not with_extremes:
        return

    clock_s = clock_at_zero_s(known)
    at_time: dict[float, list[extremes.Sighting]] = defaultdict(list)
    try:
        for sighting in _sightings(file, beats, trend, stop_s):
            at_time[sighting.time_s].append(sighting)
    except OutOfReachError as error:
        yield Plate("Extremes", None, str(error))
    for sightings in at_time.values():
        yield _plate(_caption(sightings, clock_s), partial(_strip, file, sightings[0]))


def _sightings(
    file: RecordFile, beats: pl.DataFrame | None, trend: pl.DataFrame, stop_s: float
) -> Iterator[extremes.Sighting]:
    if beats is not None:
        yield from filter(None, (extremes.among_beats(each, beats) for each in extremes.EXTREMES))
        return
    for extreme, first_s, last_s in extremes.likely_spans(trend, stop_s):
        own = file.beats(first_s, min(last_s, first_s + _LONGEST_SEARCH_S))
        if sighting := extremes.among_beats(extreme, own):
            yield sighting._replace(title=f"{sighting.title}, in the span that the trend points to")


def _caption(sightings: list[extremes.Sighting], clock_s: float | None) -> str:
    """Of the extremes that lie at one time."""
    time_s = sightings[0].time_s
    when = f"{elapsed_text(time_s)} into the record"
    if clock_s is not None:
        when = f"at {clock_text(clock_s + time_s)}, {when}"
    what = ". ".join(f"{each.title}: {each.value}" for each in sightings)
    return f"{what} ({when})"


def _strip(file: RecordFile, sighting: extremes.Sighting) -> EcgPicture:
    return EcgPicture(title="", tracing=file.tracing(sighting.time_s, sighting.beats))


def of_fits(folder: FolderTables, rows: pl.DataFrame, segments: pl.DataFrame) -> Iterator[Exhibit]:
    for row, group, reason in choose(rows):
        own = segments.filter(pl.col("record") == row["record"])
        plates = _of_segments(folder, row["record"], own, with_worst=len(rows) <= _FEW_RECORDS)
        yield Exhibit(row["record"], group, reason, list(plates))


def _of_segments(
    folder: FolderTables, record: str, segments: pl.DataFrame, with_worst: bool
) -> Iterator[Plate]:
    """A window can be fitted again alone. A beat or an event is known only in its context."""
    picture = RecordFile(folder, record).picture
    settings = folder.run.settings
    ranked = segments.with_columns(stop_s=pl.col("start_s").shift(-1))
    ranked = ranked.drop_nulls(["r2", "start_s"]).sort("r2")
    if len(segments) == 1 or ranked.is_empty() or settings.get("events"):
        yield _plate("" if len(segments) == 1 else "Its first segment", picture)
        return
    first_s, last_s = segments["start_s"][0], segments["start_s"][-1]
    is_by_beats = (last_s - first_s) / (len(segments) - 1) < DEFAULT_WINDOW_S / 2
    if is_by_beats and not settings.get("window"):
        yield _plate("One of its first beats", partial(picture, stop=first_s + _FIRST_S))
        return
    places = {"Its typical window": len(ranked) // 2}
    if with_worst:
        places["Its worst window"] = 0
    for name, place in places.items():
        row = ranked.row(place, named=True)
        span = {"start": row["start_s"], "stop": row["stop_s"] or settings.get("stop")}
        caption = f"{name}: segment {row['segment']}, with R² {row['r2']:.3f}"
        yield _plate(caption, partial(picture, **span))
