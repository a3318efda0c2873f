"""A row for each record, from whichever tables the folder has."""

import polars as pl

from mobiwave.core.ecg.beats import UNTRUSTED, Flag
from mobiwave.io.tables.schema import Schema
from mobiwave.plots.ecg import LONG_S
from mobiwave.plots.style import LOST_KINDS
from mobiwave.report.folder import FolderTables

INTERVALS: Schema = dict.fromkeys(("pr_ms", "qrs_ms", "qt_ms", "qtc_ms"), float)
COUNTS: Schema = dict.fromkeys(
    ("n_beats", "n_good_beats", "n_ectopic_beats", "n_atrial_beats", "n_ventricular_beats"), int
)
SUMMARY: Schema = {
    **COUNTS,
    "heart_rate_bpm": float,
    **INTERVALS,
    "qtc_bazett_ms": float,
    **dict.fromkeys(("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), float),
    **dict.fromkeys(("pr_global_ms", "qrs_global_ms", "qt_global_ms"), float),
    **dict.fromkeys(("p_ms", "r2", "readable_s", "longest_rr_ms"), float),
    "n_blocked_p": int,
    "flags": str,
}
BEATS: Schema = {
    "qrs_s": float,
    "rr_ms": float,
    **INTERVALS,
    "r2": float,
    "flags": str,
    "blocked_p": int,
}
EPISODES: Schema = {"start_s": float, "duration_s": float, "kind": str, "n_beats": int}
SEGMENTS: Schema = {
    "segment": int,
    "start_s": float,
    "duration_s": float,
    "components": int,
    "r2": float,
    "flags": str,
}

FLAGS = pl.col("flags").fill_null("")
IS_GOOD = ~FLAGS.str.contains_any([str(flag.name).lower() for flag in Flag(UNTRUSTED)])
_ALL_FLAGS = (
    pl.col("flags").drop_nulls().unique().str.join(";").str.split(";").list.unique().list.sort()
).list.join(";")


def has_flag(word: str) -> pl.Expr:
    """Test whether `flags` holds a word."""
    return FLAGS.str.split(";").list.contains(word)


def beat_statistics() -> list[pl.Expr]:
    """Return the columns of the summary for a group of rows of `beats`."""
    return [
        pl.len().alias("n_beats"),
        IS_GOOD.sum().alias("n_good_beats"),
        has_flag("ectopic").sum().alias("n_ectopic_beats"),
        (60_000 / pl.col("rr_ms").mean()).alias("heart_rate_bpm"),
        *(_median_of_most(pl.col(name).filter(IS_GOOD)) for name in (*INTERVALS, "r2")),
    ]


def _median_of_most(values: pl.Expr) -> pl.Expr:
    """Take the median, which is empty if most beats lack the value, as in the summary."""
    return pl.when(2 * values.count() >= values.len()).then(values.median())


def of_ecgs(folder: FolderTables, episodes: pl.DataFrame | None) -> pl.DataFrame:
    """Read the columns of `SUMMARY`. Add `is_long`, and if any record is, its burdens."""
    rows = _summary(folder)
    # Older folders do not give the duration. Without a rate, a beat counts as a second.
    by_beats_s = pl.col("n_beats") * 60 / pl.col("heart_rate_bpm").fill_null(60)
    duration_s = pl.coalesce("readable_s", by_beats_s)
    if episodes is not None:
        is_lost = pl.col("kind").is_in(LOST_KINDS)
        totals = episodes.group_by("record").agg(
            lost_s=pl.col("duration_s").filter(is_lost).sum(),
            n_pauses=(pl.col("kind") == "pause").sum(),
        )
        rows = rows.join(totals, on="record", how="left", maintain_order="left")
        rows = rows.with_columns(pl.col("lost_s", "n_pauses").fill_null(0))
        duration_s += pl.col("lost_s")
        rows = rows.with_columns(readable_percent=100 * pl.col("readable_s") / duration_s)
    time_scale = folder.run.settings.get("time_scale") or 1
    rows = rows.with_columns(is_long=(duration_s * time_scale > LONG_S).fill_null(True))
    if not rows["is_long"].any():
        return rows.drop("n_pauses", "readable_percent", "longest_rr_ms", strict=False)
    n_beats = pl.col("n_beats").replace(0, None)
    return rows.with_columns(
        (100 * pl.col(f"n_{kind}_beats") / n_beats).alias(f"{kind}_percent")
        for kind in ("atrial", "ventricular")
    )


def _summary(folder: FolderTables) -> pl.DataFrame:
    """Read the columns of `SUMMARY`, empty where no table gives them."""
    if folder.has("summary"):
        return folder.read("summary", SUMMARY)
    table = next((name for name in _SUBSTITUTES if folder.has(name)), None)
    if table is None:  # every record failed
        return pl.DataFrame(schema={"record": str, **SUMMARY})
    columns, statistics = _SUBSTITUTES[table]
    with folder.scanning(table, {"record": str, **columns}) as rows:
        records = rows.group_by("record", maintain_order=True).agg(statistics).collect()
    return records.with_columns(
        pl.lit(None).cast(kind).alias(name) for name, kind in SUMMARY.items() if name not in records
    )


_N_SEGMENTS = (pl.col("segment").max() + 1).alias("n_beats")
_SPAN_BEATS = pl.col("n_beats").filter(pl.col("heart_rate_bpm").is_not_null())
_SPAN_MINUTES = pl.col("n_beats") / pl.col("heart_rate_bpm")
_SUBSTITUTES: dict[str, tuple[Schema, list[pl.Expr]]] = {
    "beats": (BEATS, beat_statistics()),
    "trend": (
        {**COUNTS, "heart_rate_bpm": float, **INTERVALS},
        [
            *(pl.col(name).sum() for name in COUNTS),
            (_SPAN_BEATS.sum() / _SPAN_MINUTES.sum()).fill_nan(None).alias("heart_rate_bpm"),
            *(pl.col(name).median() for name in INTERVALS),
        ],
    ),
    "waves": ({"segment": int, "r2": float}, [_N_SEGMENTS, pl.col("r2").median()]),
    "leads": ({"r2": float, "flags": str}, [pl.col("r2").median(), _ALL_FLAGS]),
    "fiducials": ({"segment": int}, [_N_SEGMENTS]),
    "features": ({}, []),
    "episodes": ({}, []),
}
"""The tables that can replace the summary, the best first, with what is read and computed."""


def segments_of_fits(folder: FolderTables) -> pl.DataFrame:
    """Read the columns of `SEGMENTS`. Without that table, R² is the mean over the channels."""
    if folder.has("segments"):
        return folder.read("segments", SEGMENTS)
    if not (folder.has("waves") or folder.has("coefficients")):  # every record failed
        return pl.DataFrame(schema={"record": str, **SEGMENTS})
    table, index = ("waves", "wave") if folder.has("waves") else ("coefficients", "k")
    extent = pl.col("start_s", "duration_s").first()
    with folder.scanning(table, {"record": str, "channel": str, index: int, **SEGMENTS}) as rows:
        channels = rows.group_by("record", "segment", "channel", maintain_order=True).agg(
            extent, pl.col("r2").max(), components=pl.col(index).max()
        )
        segments = channels.group_by("record", "segment", maintain_order=True).agg(
            extent, pl.col("components").max(), pl.col("r2").mean()
        )
        return segments.with_columns(flags=pl.lit(None, pl.String)).collect()


def of_fits(segments: pl.DataFrame) -> pl.DataFrame:
    """Take the medians over each record's segments, and the flags that any of them has."""
    return segments.group_by("record", maintain_order=True).agg(
        pl.len().alias("n_segments"),
        pl.col("components", "r2").median(),
        pl.col("r2").min().alias("lowest_r2"),
        _ALL_FLAGS,
    )
