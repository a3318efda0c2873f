"""Notice a table or an array whose samples run along its rows, not down its columns.

Nothing here changes how a file is read: it ends in a warning or an error that names `--rows`.
"""

import re
from collections.abc import Sequence

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import recognise
from mobiwave.io.records.stored import Array, StoredRecord

SAMPLED_SERIES, SAMPLED_VALUES = 200, 2000
"""The size of the corner of a table that is looked at."""
MIN_TIMES = 3
"""A header needs this many times to be a time axis."""

_MIN_SERIES, _MIN_VALUES = 8, 16  # fewer correlate by chance
_SMOOTH = 0.5  # neighbouring samples of a signal correlate better than this

_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?)"
_UNITS_S = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "day": 86_400.0, "d": 86_400.0}
_UNITS_S |= dict.fromkeys(("h", "hr", "hour", "zt", "ct"), 3600.0)  # zeitgeber and circadian time
_TIME_LABELS = (
    re.compile(rf"(?<![a-z])(?P<unit>zt|ct|hour|day)[ _.-]?{_NUMBER}"),
    re.compile(rf"(?P<minus>^-)?(?<![\d.]){_NUMBER}[ _]?(?P<unit>{'|'.join(_UNITS_S)})s?(?![a-z])"),
)
_RENAMED_REPLICATE = re.compile(r"[zc]t\d+\.1")

_ADVICE = "give --rows if each row is a record, or --no-rows if each column is a channel"


def label_times_s(labels: Sequence[str]) -> Array:
    """Return the seconds of labels such as `ZT2`, `CT18_a` or `0.5 h`, and NaN for any other."""
    labels = [label.lower() for label in labels]
    if any(map(_RENAMED_REPLICATE.fullmatch, labels)):  # R and pandas call a second ZT2 `ZT2.1`
        labels = [re.sub(r"\.\d+$", "", label) for label in labels]
    times_s = np.full(len(labels), np.nan)
    for i, label in enumerate(labels):
        if match := _TIME_LABELS[0].search(label) or _TIME_LABELS[1].search(label):
            sign = -1 if match.groupdict().get("minus") else 1
            times_s[i] = sign * float(match["number"].replace(",", ".")) * _UNITS_S[match["unit"]]
    return times_s


def are_times(times_s: Array) -> bool:
    """Return whether most labels were times, and enough of them differ."""
    found = times_s[~np.isnan(times_s)]
    return 2 * len(found) > len(times_s) and len(np.unique(found)) >= MIN_TIMES


def check_table(table: StoredRecord, fs: float | None) -> None:
    """Check a table that was read down its columns, unless its times or labels vouch for that."""
    signals = [i for i, channel in enumerate(table.channels) if not channel.is_auxiliary]
    names = [table.channels[i].label for i in signals]
    if table.frame_rate not in (None, fs) or table.times is not None:
        return
    if are_times(label_times_s(names)):
        raise InputError(f"the header holds times, such as {names[len(names) // 2]!r}; {_ADVICE}")
    if len(signals) >= _MIN_SERIES and not any(recognise(name, "") for name in names):
        n_rows = min(int(table.frames), SAMPLED_VALUES)
        check_columns(table.read(signals[:SAMPLED_SERIES], 0, n_rows))


def check_columns(columns: Array) -> None:
    """Refuse (columns, rows) that are smooth only along the rows, and warn if it is in doubt."""
    along, across = _correlations(columns)
    if along < _SMOOTH < across:
        raise InputError(f"the values are smooth across the channels, not in time; {_ADVICE}")
    if along < max(across, _SMOOTH):
        warn(f"the table may be the wrong way round; {_ADVICE}")


def runs_across(series: Array) -> bool:
    """Return whether (series, samples) are smooth from series to series, and not in time."""
    along, across = _correlations(series)
    return along < _SMOOTH < across


def _correlations(series: Array) -> tuple[float, float]:
    """Return how well a value correlates with the next in its series, and in the next series.

    Each is the median over the series that vary. Both are NaN if there is too little to tell.
    """
    x = series[:SAMPLED_SERIES, :SAMPLED_VALUES]
    with np.errstate(all="ignore"):
        is_valid = np.isfinite(x)
        means = np.where(is_valid, x, 0).sum(axis=1) / is_valid.sum(axis=1)
        x = np.where(is_valid, x - means[:, None], 0)
        norms = np.linalg.norm(x, axis=1, keepdims=True)
        x = (x / norms)[norms[:, 0] > 0]
    if len(x) < _MIN_SERIES or x.shape[1] < _MIN_VALUES:
        return np.nan, np.nan
    along, across = (x[:, 1:] * x[:, :-1]).sum(axis=1), (x[1:] * x[:-1]).sum(axis=1)
    return float(np.median(along)), float(np.median(across))
