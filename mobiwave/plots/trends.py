"""The course of a long record: its episodes, its rate, its intervals and its counts of beats."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mobiwave.core.arrays import Floats
from mobiwave.plots import style
from mobiwave.plots.style import LEFT_MM, RIGHT_MM, Section, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BEATS = 30_000
"""More dots than this would not change the look of the picture."""
_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86400
_TICK_STEPS_S = (
    *(10, 30),
    *(_MINUTE_S * n for n in (1, 2, 5, 10, 15, 30)),
    *(_HOUR_S * n for n in (1, 2, 3, 6, 12)),
    *(_DAY_S * n for n in (1, 2, 7, 30)),
)
_MOST_TICKS = 15
_MOST_LARGE_DOTS = 5000
_HIGHEST_RATE = 4
"""Times the median. A beat that is faster is an artefact, and would flatten all the others."""
_TITLE_MM, _FOOT_MM, _EPISODES_MM = 8, 12, 10


class TrendPanel(NamedTuple):
    """Columns of the `trend` table that share their axes."""

    title: str
    unit: str
    height_mm: int
    lines: dict[str, tuple[str, str]]
    """The name and the colour of each column's line."""


_RATE = TrendPanel("Heart rate", "bpm", 38, {"heart_rate_bpm": ("mean", style.BLACK)})
_OTHERS = (
    TrendPanel(
        "Median intervals",
        "ms",
        30,
        {
            "pr_ms": ("PR", style.GREEN),
            "qrs_ms": ("QRS", style.RED),
            "qt_ms": ("QT", style.SKY),
            "qtc_ms": ("QTc", style.BLUE),
        },
    ),
    TrendPanel(
        "Variability",
        "ms",
        16,
        {"sdnn_ms": ("SDNN", style.BLACK), "rmssd_ms": ("RMSSD", style.PINK)},
    ),
    TrendPanel(
        "Beats and blocked P waves in each span",
        "count",
        18,
        {
            "n_noisy_beats": ("noisy", style.GREY),
            "n_paced_beats": ("paced", style.BLUE),
            "n_blocked_p": ("blocked P", style.GREEN),
            "n_ectopic_beats": ("all ectopic", style.BLACK),
            "n_atrial_beats": ("atrial", style.ORANGE),
            "n_ventricular_beats": ("ventricular", style.RED),
        },
    ),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Trends:
    """The course of a long record."""

    edges_s: Floats
    """Where each span starts, and where the last one ends."""
    columns: Mapping[str, Floats]
    """Columns of the `trend` table, with a value for each span."""
    beat_s: Floats
    beat_rate_bpm: Floats
    """60 over the RR interval of each beat, or of a random sample of the beats."""
    clock_s: float | None = None
    """The seconds since midnight at time 0, if the record has a start time."""


class RateSample:
    """The rates of single beats: all of them, or a random sample of `MOST_BEATS`.

    Every second or third beat would not do, since it shows only one half of a bigeminy.
    """

    def __init__(self) -> None:
        self.times_s: Floats = np.empty(0)
        self.rates_bpm: Floats = np.empty(0)
        self._keys: Floats = np.empty(0)

    def add(self, times_s: Floats, rr_s: Floats) -> None:
        """Take in beats, with the RR interval before each."""
        known = rr_s > 0
        if known.any():
            random = np.random.default_rng(round(1000 * abs(times_s[0])))
            self._keep(times_s[known], 60 / rr_s[known], random.random(known.sum()))

    def extend(self, other: RateSample) -> None:
        """Take in the sample of another chunk."""
        self._keep(other.times_s, other.rates_bpm, other._keys)

    def _keep(self, times_s: Floats, rates_bpm: Floats, keys: Floats) -> None:
        """Keep the beats with the lowest random keys, which is reservoir sampling."""
        self.times_s = np.append(self.times_s, times_s)
        self.rates_bpm = np.append(self.rates_bpm, rates_bpm)
        self._keys = np.append(self._keys, keys)
        if len(self._keys) > MOST_BEATS:
            kept = np.argpartition(self._keys, MOST_BEATS)[:MOST_BEATS]
            self.times_s = self.times_s[kept]
            self.rates_bpm = self.rates_bpm[kept]
            self._keys = self._keys[kept]


def trends_of(trend: pl.DataFrame, stop_s: float, rates: RateSample) -> Trends:
    """Gather the rows of `trend` of one record, which ends at `stop_s`."""
    numbers = trend.drop("record", "start_s", "clock", strict=False).cast(pl.Float64)
    return Trends(
        edges_s=np.append(trend["start_s"].to_numpy(), stop_s),
        columns={column.name: column.to_numpy() for column in numbers},
        beat_s=rates.times_s,
        beat_rate_bpm=rates.rates_bpm,
        clock_s=clock_at_zero_s(trend),
    )


def clock_at_zero_s(trend: pl.DataFrame) -> float | None:
    """Return the seconds since midnight at time 0 of the record, if the table has clock times."""
    first = trend.row(0, named=True)
    if not first.get("clock"):
        return None
    clock = datetime.time.fromisoformat(first["clock"].rpartition("T")[2])
    seconds = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
    return float(seconds - first["start_s"]) % 86400


def section(trends: Trends, episodes: pl.DataFrame | None) -> Section:
    """Lay out the panels, below any episodes. A trend of one span has only that of the rate."""
    panels = [_RATE]
    n_spans = len(trends.edges_s) - 1
    if n_spans > 1:
        panels += [panel for panel in _OTHERS if _lines(panel, trends)]
    episodes_mm = 0 if episodes is None or episodes.is_empty() else _TITLE_MM + _EPISODES_MM

    def draw(sheet: Sheet) -> None:
        top, width = episodes_mm, RIGHT_MM - LEFT_MM
        if episodes is not None and episodes_mm:
            axes = sheet.axes(left=LEFT_MM, top=_TITLE_MM, width=width, height=_EPISODES_MM)
            _draw_episodes(axes, episodes)
            _draw_time_axis(axes, trends, is_labelled=False)
        for panel in panels:
            top += _TITLE_MM
            axes = sheet.axes(left=LEFT_MM, top=top, width=width, height=panel.height_mm)
            _draw_panel(axes, panel, trends)
            if episodes is not None:
                _veil_lost_time(axes, episodes)
            _draw_time_axis(axes, trends, is_labelled=panel is panels[-1])
            top += panel.height_mm

    panels_mm = sum(_TITLE_MM + panel.height_mm for panel in panels)
    return Section(episodes_mm + panels_mm + _FOOT_MM, draw)


def _draw_episodes(axes: Axes, episodes: pl.DataFrame) -> None:
    """Give each kind a row. An outline keeps even the shortest episode visible."""
    kinds = [kind for kind in style.EPISODE_COLOURS if kind in episodes["kind"]]
    for row, kind in enumerate(kinds):
        spans = episodes.filter(kind=kind).select("start_s", "duration_s").rows()
        colour, name = style.EPISODE_COLOURS[kind], kind.replace("_", " ")
        axes.broken_barh(spans, (row + 0.12, 0.76), color=colour, linewidth=0.8, label=name)
    axes.set(ylim=(max(len(kinds), 1), 0), yticks=[])
    axes.set_title("Episodes", pad=4)
    axes.grid(axis="x", color="#e8e8e8", linewidth=0.5)
    axes.set_axisbelow(True)
    style.legend_above(axes)


def _veil_lost_time(axes: Axes, episodes: pl.DataFrame) -> None:
    """Fade the lines where no beats were counted: a span's value is not about that time."""
    lost = episodes.filter(pl.col("kind").is_in(style.LOST_KINDS))
    spans = lost.select("start_s", "duration_s").rows()
    low, high = axes.set_ylim(axes.get_ylim())
    axes.broken_barh(spans, (low, high - low), color="#eeeeee", alpha=0.85, linewidth=0, zorder=2.2)


def _lines(panel: TrendPanel, trends: Trends) -> list[str]:
    """Return the panel's columns that are not empty or 0 throughout."""
    return [name for name in panel.lines if np.nansum(trends.columns.get(name, 0))]


def _draw_panel(axes: Axes, panel: TrendPanel, trends: Trends) -> None:
    for column in _lines(panel, trends):
        name, colour = panel.lines[column]
        values = trends.columns[column]
        axes.stairs(values, trends.edges_s, baseline=None, color=colour, label=name, linewidth=1.2)
    if panel is _RATE:
        _draw_single_beats(axes, trends)
    else:
        highest = max(axes.get_ylim()[1], 1)
        axes.set_ylim(-0.03 * highest, 1.05 * highest)
    axes.locator_params("y", nbins=panel.height_mm // 5, steps=[1, 2, 5, 10], integer=True)
    if not axes.has_data():
        axes.set_yticks([])
    axes.set_title(panel.title, pad=4)
    axes.set_ylabel(panel.unit)
    axes.grid(color="#e8e8e8", linewidth=0.5)
    axes.set_axisbelow(True)
    style.legend_above(axes)


def _draw_single_beats(axes: Axes, trends: Trends) -> None:
    if not len(trends.beat_s):
        return
    limit_bpm = _HIGHEST_RATE * np.median(trends.beat_rate_bpm)
    is_shown = trends.beat_rate_bpm <= limit_bpm
    axes.plot(
        trends.beat_s[is_shown],
        trends.beat_rate_bpm[is_shown],
        ".",
        color=style.BLUE,
        markersize=1.5 if len(trends.beat_s) > _MOST_LARGE_DOTS else 4,
        markeredgewidth=0,
        alpha=0.5,
        zorder=0.8,
        rasterized=True,
    )
    label = "single beats" if is_shown.all() else f"single beats, up to {limit_bpm:.0f}"
    axes.plot([], [], ".", color=style.BLUE, markersize=3, label=label)


def _draw_time_axis(axes: Axes, trends: Trends, is_labelled: bool) -> None:
    """Put ticks at round times of the clock, or of the time since the record's start."""
    start_s, stop_s = trends.edges_s[[0, -1]]
    fitting = (step for step in _TICK_STEPS_S if stop_s - start_s <= _MOST_TICKS * step)
    step_s = next(fitting, _TICK_STEPS_S[-1])
    clock_s = trends.clock_s or 0.0
    first = np.ceil((start_s + clock_s) / step_s) * step_s
    shown_s = np.arange(first, stop_s + clock_s + 1, step_s).astype(int)
    labels = [_tick_text(time, step_s, trends.clock_s is not None) for time in shown_s]
    axes.set_xticks(shown_s - clock_s, labels)
    axes.set_xlim(start_s, stop_s)
    axes.tick_params(labelbottom=is_labelled)
    if is_labelled:
        form = "h:min:s" if step_s < _MINUTE_S else "h:min"
        name = "Time from the start" if trends.clock_s is None else "Clock time"
        axes.set_xlabel(f"{name} ({form})")


def _tick_text(time_s: int, step_s: int, is_clock: bool) -> str:
    hours, rest = divmod(time_s, _HOUR_S)
    minutes, seconds = divmod(rest, _MINUTE_S)
    if is_clock and hours and time_s % _DAY_S == 0:
        return f"day {hours // 24 + 1}"
    text = f"{hours % 24:02}:{minutes:02}" if is_clock else f"{hours}:{minutes:02}"
    return f"{text}:{seconds:02}" if step_s < _MINUTE_S else text
