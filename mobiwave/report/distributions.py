"""What the report counts: flags, causes of failure, and the distributions of measurements."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from mobiwave.core.arrays import Floats
from mobiwave.report.records import FLAGS


class Quantity(NamedTuple):
    """How the report shows a column."""

    heading: str
    decimals: int = 0
    has_histogram: bool = False


QUANTITIES = {
    "n_beats": Quantity("Beats"),
    "n_good_beats": Quantity("Good"),
    "n_ectopic_beats": Quantity("Ectopic"),
    "n_ventricular_beats": Quantity("Ventricular"),
    "n_segments": Quantity("Segments"),
    "components": Quantity("Components", has_histogram=True),
    "heart_rate_bpm": Quantity("Rate (bpm)", has_histogram=True),
    "rr_ms": Quantity("RR (ms)", has_histogram=True),
    "pr_ms": Quantity("PR (ms)", has_histogram=True),
    "qrs_ms": Quantity("QRS (ms)", has_histogram=True),
    "qt_ms": Quantity("QT (ms)", has_histogram=True),
    "qtc_ms": Quantity("QTc (ms)", has_histogram=True),
    "qrs_axis_deg": Quantity("QRS axis (°)", has_histogram=True),
    "r2": Quantity("R²", decimals=3, has_histogram=True),
    "lowest_r2": Quantity("Lowest R²", decimals=3),
}

_MOST_BINS = 50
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


def known_quantities(rows: pl.DataFrame) -> dict[str, Quantity]:
    """Return the quantities of which the rows have any value."""
    return {name: each for name, each in QUANTITIES.items() if name in rows and rows[name].count()}


def flag_counts(records: pl.DataFrame) -> dict[str, int]:
    """Count the records with each flag, the commonest first."""
    words = [word for flags in records.select(FLAGS).to_series() for word in flags.split(";")]
    counts = pl.Series("flag", words, pl.String).value_counts().filter(pl.col("flag") != "")
    return dict(counts.sort("count", "flag", descending=[True, False]).iter_rows())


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


def histograms(rows: pl.DataFrame) -> list[Histogram]:
    """Bin each quantity that has a histogram."""
    found = []
    for name, quantity in known_quantities(rows).items():
        values = rows[name].cast(pl.Float64).to_numpy()
        if quantity.has_histogram and np.isfinite(values).sum() > 1:
            found.append(_histogram(values, quantity))
    return found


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
    p5, median, p95 = np.quantile(known, [0.05, 0.5, 0.95])
    caption = f"median {text(median)}; 90% from {text(p5)} to {text(p95)}"
    if len(known) < len(values):
        caption += f"; {len(values) - len(known):,} empty"
    return Histogram(
        heading=quantity.heading,
        bars=[Bar(label, count) for label, count in zip(labels, counts, strict=True)],
        ticks=[((mark - edges[0]) / span, f"{mark:g}") for mark in marks.tolist()],
        caption=caption,
    )


def _round_step(least: float) -> float:
    """Return the smallest of 1, 2, 5, 10, 20, ... times a power of ten that is at least `least`."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
