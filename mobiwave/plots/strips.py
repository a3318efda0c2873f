"""Strips of a record's own samples: at a chosen time, or at its longest episode of each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mobiwave.core.ecg.beats import WAVES
from mobiwave.io.leads import standard_lead
from mobiwave.io.records import Source
from mobiwave.plots.paper import Tracing, paper_seconds
from mobiwave.plots.style import EPISODE_COLOURS, duration_text, moment_text

_TELLING_LEADS = "II", "V1", "V5"
"""Of twelve leads, these look at the heart from different sides."""
_NOUNS = {"pause": "pause", "ventricular_run": "ventricular run"}
_LEAD_IN_SHARE = 0.25
"""An episode that is too long for a strip starts this far into it, so that its onset shows."""


def telling_leads(labels: Sequence[str], among: Sequence[int]) -> list[int]:
    """Choose up to three of the leads with these indices."""
    ranked = sorted(among, key=lambda lead: standard_lead(labels[lead]) not in _TELLING_LEADS)
    return sorted(ranked[: len(_TELLING_LEADS)])


def read(source: Source, start_s: float, stop_s: float, time_scale: float) -> Tracing:
    """Read the samples between two times, with each lead's median as its zero."""
    fs = source.fs or np.nan
    indices = np.round((np.array([start_s, stop_s]) - source.start_s) * fs)
    first, stop = indices.clip(0, source.n_samples).astype(int).tolist()
    samples = source.read(first, stop)
    levels = [np.nanmedian(lead) if np.isfinite(lead).any() else 0 for lead in samples]
    return Tracing(
        labels=source.channels,
        units=source.units,
        start_s=source.start_s + first / fs,
        fs=fs,
        leads=(samples - np.array(levels)[:, None]).astype(np.float32),
        qrs_s=np.empty(0),
        beat_flags=(),
        time_scale=time_scale,
        note="unfiltered",
    )


def around(source: Source, centre_s: float, time_scale: float) -> Tracing:
    """Read one line of paper in up to three leads, centred on a time as far as the ends allow."""
    line_s = paper_seconds(time_scale)
    latest_s = source.start_s + source.n_samples / (source.fs or np.nan) - line_s
    start_s = max(min(centre_s - line_s / 2, latest_s), source.start_s)
    strip = read(source, start_s, start_s + line_s, time_scale)
    return strip.of_leads(telling_leads(strip.labels, range(len(strip.labels))))


def annotated(
    strip: Tracing,
    beats: pl.DataFrame | None = None,
    episodes: pl.DataFrame | None = None,
    fiducials: pl.DataFrame | None = None,
) -> Tracing:
    """Add what the record's rows of the tables of these names say of the strip's time."""
    span_s = strip.start_s, strip.stop_s
    if beats is not None:
        own = beats.filter(pl.col("qrs_s").is_between(*span_s))
        flags = tuple(own["flags"].fill_null(""))
        strip = replace(strip, qrs_s=own["qrs_s"].to_numpy(), beat_flags=flags)
    if episodes is not None:
        own = episodes.select(
            "start_s", stop_s=pl.col("start_s") + pl.col("duration_s"), kind="kind"
        )
        own = own.filter(pl.col("start_s") < span_s[1], pl.col("stop_s") > span_s[0])
        strip = replace(strip, episodes=tuple(own.rows()))
    if fiducials is not None:
        own = fiducials.filter(pl.col("onset_s") < span_s[1], pl.col("offset_s") > span_s[0])
        own = own.filter(pl.col("channel").is_in(strip.labels))
        # Each wave gets a row of its own, since the paper need not know its beat.
        marks = np.full((len(own), len(strip.labels), len(WAVES), 3), np.nan)
        rows = own.select("channel", "wave", "onset_s", "peak_s", "offset_s").iter_rows()
        for row, (label, wave, *times_s) in enumerate(rows):
            marks[row, strip.labels.index(label), WAVES.index(wave)] = times_s
        strip = replace(strip, marks=marks)
    return strip


def longest_episodes(
    episodes: pl.DataFrame, time_scale: float, clock_s: float | None
) -> Iterator[tuple[str, float]]:
    """Yield a title, and the time on which to centre a strip, for the longest of each kind."""
    line_s = paper_seconds(time_scale)
    for kind in EPISODE_COLOURS:
        own = episodes.filter(kind=kind)
        if own.is_empty():
            continue
        row = own.sort("n_beats", "duration_s").row(-1, named=True)
        name = _NOUNS.get(kind, f"{kind} episode")
        title = f"The longest {name} of {len(own):,}" if len(own) > 1 else f"The only {name}"
        size = f"{row['n_beats']:,} beats in " if row["n_beats"] else ""
        size += duration_text(row["duration_s"])
        into_s = row["duration_s"] / 2
        if row["duration_s"] > (1 - _LEAD_IN_SHARE) * line_s:
            into_s = (0.5 - _LEAD_IN_SHARE) * line_s
        yield f"{title}: {size} ({moment_text(row['start_s'], clock_s)})", row["start_s"] + into_s
