"""Score tables of mobiwave, or of a peer, against the marks and labels of WFDB databases.

Each function takes the records as paths without an extension, and a table whose `record` column
ends in their names. A record that the table lacks counts as all missed.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import wfdb

TOLERANCE_S = 0.15
"""A detection this close to a mark is a hit, as in ANSI/AAMI EC57."""
WAVES = "P", "QRS", "T"
POINTS = "onset", "peak", "offset"
SYMBOLS = {"P": ["p"], "QRS": list("NLRBAaJSVrFejnE/fQ?"), "T": ["t"]}
"""The WFDB annotation codes of each wave's peak."""
GROSS_ERRORS = {"qrs_ms": 25, "qt_ms": 40}
"""An interval is grossly wrong if it is this far from the machine's, once the bias is taken out."""


class Detection(NamedTuple):
    """Counts of marks and detections. The rates are percentages."""

    hits: int
    marked: int
    detected: int

    @classmethod
    def total(cls, parts):
        return cls(*np.sum(parts, axis=0).tolist())

    @property
    def sensitivity(self):
        return 100 * self.hits / max(self.marked, 1)

    @property
    def ppv(self):
        return 100 * self.hits / max(self.detected, 1)

    @property
    def f1(self):
        return 200 * self.hits / max(self.marked + self.detected, 1)


class Delineation(NamedTuple):
    """The scores of a `fiducials` table, by wave."""

    detection: dict[str, Detection]
    errors_ms: dict[str, list[np.ndarray]]
    """The errors of the hits' onsets, peaks and offsets. NaN where the table lacks that point."""

    def mean_absolute_error(self, *points):
        """The mean over the waves. A lacking point costs the tolerance, so omitting never pays."""
        errors = [self.errors_ms[wave][POINTS.index(point)] for wave in WAVES for point in points]
        costs = [np.nan_to_num(np.abs(each), nan=1000 * TOLERANCE_S) for each in errors]
        return np.mean([each.mean() if len(each) else 1000 * TOLERANCE_S for each in costs])


def matched(marks_s, found_s):
    """Pair marks with detections one to one, the closest first. Return the indices of both."""
    order = np.argsort(found_s)
    first, last = (
        np.searchsorted(found_s[order], marks_s + side * TOLERANCE_S) for side in (-1, 1)
    )
    marks = np.repeat(np.arange(len(marks_s)), last - first)
    found = order[np.arange(len(marks)) + np.repeat(last - np.cumsum(last - first), last - first)]
    partners, is_free = np.full(len(marks_s), -1), np.ones(len(found_s), bool)
    for pair in np.argsort(np.abs(found_s[found] - marks_s[marks]), kind="stable"):
        if partners[marks[pair]] < 0 and is_free[found[pair]]:
            partners[marks[pair]], is_free[found[pair]] = found[pair], False
    return np.flatnonzero(partners >= 0), partners[partners >= 0]


def annotations(path, extension):
    """The times in seconds and the codes of a record's annotations."""
    file = wfdb.rdann(str(path), extension)
    return file.sample / wfdb.rdheader(str(path)).fs, np.array(file.symbol)


def beats(paths, table):
    """Score a `beats` table. Between `[` and `]` no beats are marked, so none counts as false."""
    parts = []
    for path, rows in _rows_of_each(paths, table):
        times, symbols = annotations(path, "atr")
        found = rows["qrs_s"].to_numpy()
        opened = np.searchsorted(times[symbols == "["], found, "right")
        closed = np.searchsorted(times[symbols == "]"], found, "left")
        parts.append(_detection(times[np.isin(symbols, SYMBOLS["QRS"])], found[opened <= closed]))
    return Detection.total(parts)


def p_peaks(paths, table):
    """Score the P peaks of a `fiducials` table, in each record's first lead."""
    parts = []
    for path, rows in _rows_of_each(paths, table):
        found = _found_waves(rows, wfdb.rdheader(str(path)).sig_name[0], "P")
        parts.append(_detection(annotations(path, "pwave")[0], found[:, 1]))
    return Detection.total(parts)


def waves(paths, table, extension=None):
    """Score a `fiducials` table lead by lead, matching the waves by their peaks.

    Without an `extension`, each lead has a file of its own name, as in LUDB. A detection is false
    only between a file's first and last mark. The QT Database (`q1c`) leaves beats unmarked even
    there, so only its sensitivity means anything.
    """
    counts, errors = ({wave: [] for wave in WAVES} for _ in range(2))
    for path, rows in _rows_of_each(paths, table):
        for lead in wfdb.rdheader(str(path)).sig_name:
            times, symbols = annotations(path, extension or lead.lower())
            for wave in WAVES:
                true, found = _marked_waves(times, symbols, wave), _found_waves(rows, lead, wave)
                hit, hitting = matched(true[:, 1], found[:, 1])
                judged = found[:, 1] >= times.min(initial=np.inf)
                judged &= found[:, 1] <= times.max(initial=-np.inf)
                judged[hitting] = True
                counts[wave].append(Detection(len(hit), len(true), judged.sum()))
                errors[wave].append(np.stack([true[hit], found[hitting]]))
    errors_ms = {}
    for wave in WAVES:
        true, found = np.concatenate(errors[wave], axis=1)
        by_point = zip(1000 * (found - true).T, np.isfinite(true).T, strict=True)
        errors_ms[wave] = [error[is_marked] for error, is_marked in by_point]
    return Delineation({wave: Detection.total(counts[wave]) for wave in WAVES}, errors_ms)


def labelled(paths, summary):
    """Return the records' rows of the `labels.csv` beside them, with our intervals as `our_*`."""
    labels = pl.read_csv(paths[0].with_name("labels.csv"), infer_schema_length=None)
    ours = summary.select(_NAME, pl.col("pr_ms", *GROSS_ERRORS).name.prefix("our_"))
    own = labels.filter(pl.col("record").is_in([path.name for path in paths]))
    return own.join(ours, "record", "left")


def p_decisions(labels):
    """Count the wrong decisions on whether a record has P waves, as (wrong, records) by fault."""
    has_p, rhythm = pl.col("our_pr_ms").is_not_null(), pl.col("rhythm")
    has_pac = pl.col("codes").str.contains("PAC") if "codes" in labels else False
    faults = {
        "sinus without P": (rhythm == "sinus", ~has_p),
        "of these, with atrial beats": ((rhythm == "sinus") & has_pac, ~has_p),
        "fibrillation with P": (rhythm == "af", has_p),
        "flutter with P": (rhythm == "flutter", has_p),
    }
    return {
        name: (len(labels.filter(among, wrong)), total)
        for name, (among, wrong) in faults.items()
        if (total := len(labels.filter(among)))
    }


def against_machine(labels, column):
    """Return an interval's gross errors, bias, and mean absolute error about the bias, in ms.

    Machines and cardiologists differ by a constant, which the median error stands for. An empty
    value is a gross error.
    """
    errors = labels[f"our_{column}"] - labels[column]
    distances = (errors - errors.median()).abs()
    return (
        (distances > GROSS_ERRORS[column]).fill_null(True).sum(),
        errors.median(),
        distances.mean(),
    )


_NAME = pl.col("record").cast(pl.String).str.extract(r"([^/\\]+)$")


def _rows_of_each(paths: list[Path], table):
    by_name = table.with_columns(_NAME).partition_by("record", as_dict=True)
    return ((path, by_name.get((path.name,), table.clear())) for path in paths)


def _detection(marks_s, found_s):
    return Detection(len(matched(marks_s, found_s)[0]), len(marks_s), len(found_s))


def _marked_waves(times, symbols, wave):
    """Return (waves, points) in seconds. A boundary is marked by a bracket beside the peak."""
    times, symbols = np.pad(times, 1), np.pad(symbols.astype(str), 1)
    points = np.flatnonzero(np.isin(symbols, SYMBOLS[wave]))[:, None] + [-1, 0, 1]
    is_marked = (symbols[points] == ["(", "", ")"]) | [False, True, False]
    return np.where(is_marked, times[points], np.nan)


def _found_waves(rows, lead, wave):
    own = rows.filter(pl.col("channel").str.to_lowercase() == lead.lower(), wave=wave)
    return (
        own.drop_nulls("peak_s").select(f"{point}_s" for point in POINTS).to_numpy().astype(float)
    )
