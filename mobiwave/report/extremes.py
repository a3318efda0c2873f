"""The trends of a long ECG, and the moments of it that are most worth a look."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from mobiwave.io.tables.schema import Schema
from mobiwave.report import records
from mobiwave.report.records import IS_GOOD, has_flag

TREND: Schema = {
    "start_s": float,
    "clock": str,
    **records.COUNTS,
    **dict.fromkeys(("n_noisy_beats", "n_paced_beats", "n_blocked_p"), int),
    **dict.fromkeys(("heart_rate_bpm", "sdnn_ms", "rmssd_ms"), float),
    **records.INTERVALS,
}
_SPAN_S = 300.0
"""The span of a trend that is made from the beats: the default of --trend-window."""
_RUN_BEATS = 7
"""A rate or an interval must hold for so many beats, or one wrong beat would be the extreme."""


class Extreme(NamedTuple):
    """How to find the beat with the highest value of something."""

    title: str
    of_beats: pl.Expr
    """A value for each row of `beats`. The extreme is the beat with the highest."""
    value_format: str
    """A format for the size of that value."""
    of_spans: pl.Expr | None
    """Without the beats, it is sought in the row of `trend` with the highest value of this."""
    centre_s: pl.Expr = pl.col("qrs_s")


class Occurrence(NamedTuple):
    """Where an extreme was found."""

    title: str
    value: str
    time_s: float
    beats: pl.DataFrame
    """Those among which it was found."""


def _run_length(flag: str) -> pl.Expr:
    """Count the beats in each run with the flag, unless most of them are noisy."""
    run = has_flag(flag).rle_id()
    is_clear = has_flag("noisy").mean().over(run) < 0.5
    return pl.when(has_flag(flag) & is_clear).then(pl.len().over(run))


_IS_NOISY = has_flag("noisy")
_CLEAR_RR_MS = pl.when(~_IS_NOISY & ~_IS_NOISY.shift(fill_value=False)).then("rr_ms")
_RATE_BPM = 60_000 / _CLEAR_RR_MS.rolling_mean(_RUN_BEATS, center=True)
_QTC_MS = pl.when(IS_GOOD).then("qtc_ms").rolling_median(_RUN_BEATS, center=True)
_R2 = pl.col("r2").rolling_mean(_RUN_BEATS, center=True)
_BLOCKED_P = pl.col("blocked_p").rolling_sum(_RUN_BEATS, center=True).replace(0, None)
_OVER = f"over {_RUN_BEATS} beats"

EXTREMES = (
    Extreme("Fastest rate", _RATE_BPM, f"{{:.0f}} bpm {_OVER}", pl.col("heart_rate_bpm")),
    Extreme("Slowest rate", -_RATE_BPM, f"{{:.0f}} bpm {_OVER}", -pl.col("heart_rate_bpm")),
    Extreme(
        "Longest RR interval",
        _CLEAR_RR_MS,
        "{:,.0f} ms",
        of_spans=None,
        centre_s=pl.col("qrs_s") - pl.col("rr_ms") / 2000,
    ),
    Extreme(
        "Longest run of ventricular beats",
        _run_length("ventricular"),
        "{:,.0f} in a row",
        pl.col("n_ventricular_beats").replace(0, None),
    ),
    Extreme(
        "Longest run of ectopic beats",
        _run_length("ectopic"),
        "{:,.0f} in a row",
        pl.col("n_ectopic_beats").replace(0, None),
    ),
    Extreme(
        "Longest run of atrial beats",
        _run_length("atrial"),
        "{:,.0f} in a row",
        pl.col("n_atrial_beats").replace(0, None),
    ),
    Extreme(
        "Most blocked P waves",
        _BLOCKED_P,
        f"{{:.0f}} {_OVER}",
        pl.col("n_blocked_p").replace(0, None),
    ),
    Extreme("Longest QTc", _QTC_MS, f"{{:.0f}} ms {_OVER}", pl.col("qtc_ms")),
    Extreme("Worst fit", 1 - _R2, f"{{:.0%}} unexplained {_OVER}", pl.col("n_noisy_beats")),
)


def trend_of_beats(beats: pl.DataFrame) -> pl.DataFrame:
    """Approximate the `trend` table, for a folder without one."""
    start_s = (pl.col("qrs_s") // _SPAN_S * _SPAN_S).alias("start_s")
    spans = beats.group_by(start_s).agg(
        *records.beat_statistics(),
        *(has_flag(word).sum().alias(f"n_{word}_beats") for word in ("noisy", "paced")),
        # An older version may not have known these flags.
        *(
            pl.when(has_flag(word).any()).then(has_flag(word).sum()).alias(f"n_{word}_beats")
            for word in ("atrial", "ventricular")
        ),
    )
    first, last = (round(time / _SPAN_S) for time in spans["start_s"].sort()[[0, -1]])
    every_span = pl.DataFrame({"start_s": [index * _SPAN_S for index in range(first, last + 1)]})
    return every_span.join(spans, on="start_s", how="left", maintain_order="left")


def find_extreme(extreme: Extreme, beats: pl.DataFrame) -> Occurrence | None:
    """Return where the extreme lies among rows of `beats`, if any has a value."""
    rows = beats.select(value=extreme.of_beats, time_s=extreme.centre_s).drop_nulls()
    if rows.is_empty():
        return None
    value, time_s = rows.row(rows["value"].arg_max() or 0)
    return Occurrence(extreme.title, extreme.value_format.format(abs(value)), time_s, beats)


def likely_spans(trend: pl.DataFrame, stop_s: float) -> Iterator[tuple[Extreme, float, float]]:
    """Yield each extreme that the trend can locate, with the start and the end of its span."""
    edges_s = [*trend["start_s"], stop_s]
    for extreme in EXTREMES:
        if extreme.of_spans is not None:
            row = trend.select(extreme.of_spans).to_series().arg_max()
            if row is not None:
                yield extreme, edges_s[row], edges_s[row + 1]
