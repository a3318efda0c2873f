"""What the report counts: flags, episodes, causes of failure, and distributions."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from mobiwave.core.arrays import TAU, Floats
from mobiwave.io.tables.cells import printable
from mobiwave.plots.style import duration_text, elapsed_text
from mobiwave.report.records import FLAGS


class Quantity(NamedTuple):
    """How the report shows a column."""

    heading: str
    decimals: int = 0
    has_histogram: bool = False
    turn: float = 0
    """A full turn, if it is an angle: 2π for radians from 0, or 360 for degrees from −180."""

    def text(self, value: float) -> str:
        """Format a value. An angle is first brought into its range."""
        if self.turn:
            value = 180 - (180 - value) % 360 if self.turn == 360 else value % self.turn
        return f"{value:z,.{self.decimals}f}".replace("-", "−")


QUANTITIES = {
    "n_beats": Quantity("Beats"),
    "n_good_beats": Quantity("Good"),
    "n_ectopic_beats": Quantity("Ectopic"),
    "n_atrial_beats": Quantity("Atrial"),
    "atrial_percent": Quantity("Atrial (%)", decimals=1),
    "n_ventricular_beats": Quantity("Ventricular"),
    "ventricular_percent": Quantity("Ventr. (%)", decimals=1),
    "n_blocked_p": Quantity("Blocked P"),
    "n_pauses": Quantity("Pauses"),
    "longest_rr_ms": Quantity("Longest RR (ms)"),
    "readable_percent": Quantity("Readable (%)", decimals=1),
    "n_segments": Quantity("Segments"),
    "components": Quantity("Components", has_histogram=True),
    "heart_rate_bpm": Quantity("Rate (bpm)", has_histogram=True),
    "rr_ms": Quantity("RR (ms)", has_histogram=True),
    "pr_ms": Quantity("PR (ms)", has_histogram=True),
    "qrs_ms": Quantity("QRS (ms)", has_histogram=True),
    "qt_ms": Quantity("QT (ms)", has_histogram=True),
    "qtc_ms": Quantity("QTc (ms)", has_histogram=True),
    "qrs_axis_deg": Quantity("QRS axis (°)", has_histogram=True, turn=360),
    "r2": Quantity("R²", decimals=3, has_histogram=True),
    "lowest_r2": Quantity("Lowest R²", decimals=3),
}
"""The columns of the table of records."""

FLAG_MEANINGS = {
    "swapped_arms": "Lead I is upside down, as when the arm cables are swapped.",
    "flat_lead": "A lead is flat, or missing where others are not.",
    "noisy_lead": "A lead shows no ECG, or noise as large as its QRS.",
    "clipped": "A lead reaches the limit of its recorder.",
    "no_p": "Most good beats have no P wave.",
    "irregular": "Most RR intervals differ from the one before by over 8%.",
    "paced": "Pacing spikes precede the beats: in a record, over a tenth of them.",
    "unsure_t_end": "The end of the T wave is unclear, so QT cannot be trusted.",
    "few_good_beats": "Fewer than 3 beats are good, or fewer than half.",
    "unreadable": "For some time no lead shows an ECG: a gap, a loose electrode or noise.",
    "disorganised": "There are large waves without separate beats, as in ventricular fibrillation.",
    "pause": "A readable signal has no QRS for 3 s or more.",
    "blocked_p": "P waves are not followed by a QRS, more than once in 100 beats.",
    "ventricular_run": "Three or more ventricular beats come in a row.",
    "edge": "A segment is cut by a gap or an end of the record.",
    "noisy": "A segment is too noisy to be trusted.",
    "ectopic": "A beat is premature, or its QRS differs from the dominant one.",
    "ventricular": "A beat has the shape of one that began in the ventricles.",
    "atrial": "An early beat began above the ventricles.",
    "missing": "A channel lacks samples in a segment.",
    "median": "The segment is the record's median beat.",
}
"""For the flags of records, beats and segments, and for the kinds of episode."""

_MOST_BINS = 40
_ANGLE_BINS = 72
_ANGLE_CONCENTRATION = 8
"""The density of angles is smoothed by a von Mises kernel with this κ: about 20° wide."""
_TAIL_SHARE = 0.002
"""So much at either end may be counted in the outermost bin, or one outlier would set the axis."""
_VARIABLE_PARTS = re.compile(r"^[^\s:,]+(, [^\s:,]+)*(?=: )|'[^']*'|[^\s(]*(\d|/|\w\.\w)[^\s,:;)]*")
"""The parts of a message that name its record's own channels, files and numbers."""


class Cause(NamedTuple):
    """Messages that differ only in their names and numbers."""

    example: str
    varies: bool
    records: list[str]


class Bar(NamedTuple):
    """A bin of a histogram."""

    label: str
    n_values: int


class Histogram(NamedTuple):
    """The distribution of a quantity, ready to be drawn."""

    heading: str
    bars: list[Bar]
    ticks: list[tuple[float, str]]
    """Each with its share of the axis's length."""
    caption: str


def with_values(rows: pl.DataFrame, quantities: dict[str, Quantity]) -> dict[str, Quantity]:
    """Return the quantities of which the rows have any value."""
    return {name: each for name, each in quantities.items() if name in rows and rows[name].count()}


def on_a_line(values: Floats, quantity: Quantity) -> Floats:
    """Cut the circle of angles where they are sparsest, so that they can be ranked.

    The result does not depend on where the angles count from. Other values are returned as given.
    """
    if not quantity.turn:
        return values
    edges = np.linspace(0, quantity.turn, _ANGLE_BINS + 1)
    counts, _ = np.histogram(values % quantity.turn, edges)
    steps = np.linspace(0, TAU, _ANGLE_BINS, endpoint=False)
    density = np.exp(_ANGLE_CONCENTRATION * np.cos(steps[:, None] - steps)) @ counts
    cut = edges[density.argmin()]
    return np.asarray((values - cut) % quantity.turn + cut)


def flag_counts(records: pl.DataFrame) -> dict[str, int]:
    """Count the records with each flag, the commonest first."""
    words = [word for flags in records.select(FLAGS).to_series() for word in flags.split(";")]
    counts = pl.Series("flag", words, pl.String).value_counts().filter(pl.col("flag") != "")
    return dict(counts.sort("count", "flag", descending=[True, False]).iter_rows())


class EpisodeTotal(NamedTuple):
    """Some episodes of one kind, with their times as text."""

    record: str
    """The one that has the longest."""
    kind: str
    n_episodes: int
    n_records: int
    total: str
    longest: str


def episode_totals(episodes: pl.DataFrame | None, by_record: bool = False) -> list[EpisodeTotal]:
    """Total the episodes of each kind, over all records or within each."""
    if episodes is None:
        return []
    groups = episodes.sort("duration_s").group_by(["kind", "record"] if by_record else "kind")
    totals = groups.agg(
        pl.last("start_s", "duration_s"),
        of_longest=pl.last("record"),
        n_episodes=pl.len(),
        n_records=pl.n_unique("record"),
        total_s=pl.sum("duration_s"),
    )
    return [
        EpisodeTotal(
            printable(row["of_longest"]),
            printable(row["kind"]),
            row["n_episodes"],
            row["n_records"],
            total=duration_text(row["total_s"]),
            longest=f"{duration_text(row['duration_s'])} at {elapsed_text(row['start_s'])}",
        )
        for row in totals.sort("kind", "of_longest").iter_rows(named=True)
    ]


def causes(messages: pl.DataFrame) -> list[Cause]:
    """Group messages by cause, the commonest first."""
    groups: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for record, message in messages.iter_rows():
        groups[_VARIABLE_PARTS.sub("…", message)].append((record, message))
    found = []
    for rows in groups.values():
        texts = [message for _, message in rows]
        records = list(dict.fromkeys(record for record, _ in rows))
        found.append(Cause(example=texts[0], varies=len(set(texts)) > 1, records=records))
    return sorted(found, key=lambda cause: -len(cause.records))


def histograms(rows: pl.DataFrame, quantities: dict[str, Quantity]) -> list[Histogram]:
    """Bin each quantity that has more than one value."""
    columns = {
        name: rows[name].cast(pl.Float64).to_numpy() for name in with_values(rows, quantities)
    }
    return [
        _histogram(values, quantities[name])
        for name, values in columns.items()
        if np.isfinite(values).sum() > 1
    ]


def _histogram(values: Floats, quantity: Quantity) -> Histogram:
    known = values[np.isfinite(values)]
    low = float(np.quantile(known, _TAIL_SHARE, method="lower"))
    high = float(np.quantile(known, 1 - _TAIL_SHARE, method="higher"))
    n_bins = min(_MOST_BINS, 10 + 2 * math.sqrt(len(known)))
    width = _round_step(max((high - low) / n_bins, 10.0**-quantity.decimals))
    first, last = math.floor(low / width), math.floor(high / width)
    bins = np.clip(np.floor(known / width), first, last).astype(int) - first

    def text(value: float) -> str:
        return f"{value:,.{quantity.decimals}f}"

    edges = width * np.arange(first, last + 2)
    labels = [f"{text(edge)} to {text(edge + width)}" for edge in edges[:-1]]
    if known.min() < edges[0]:
        labels[0] = f"{text(known.min())} to {text(edges[1])}"
    if known.max() >= edges[-1]:
        labels[-1] = f"{text(edges[-2])} to {text(known.max())}"
    counts = np.bincount(bins, minlength=len(labels)).tolist()

    span = edges[-1] - edges[0]
    step = _round_step(max(span / 6, width))
    marks = step * np.arange(math.ceil(edges[0] / step), math.floor(edges[-1] / step + 1e-9) + 1)
    p5, median, p95 = map(quantity.text, np.quantile(on_a_line(known, quantity), [0.05, 0.5, 0.95]))
    caption = f"median {median}; 90% from {p5} to {p95}"
    if len(known) < len(values):
        caption += f"; {len(values) - len(known):,} empty"
    return Histogram(
        heading=quantity.heading,
        bars=[Bar(label, count) for label, count in zip(labels, counts, strict=True)],
        ticks=[((mark - edges[0]) / span, f"{mark:zg}") for mark in marks.tolist()],
        caption=caption,
    )


def _round_step(least: float) -> float:
    """Return the smallest of 1, 2, 5, 10, 20, ... times a power of ten that is at least `least`."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
