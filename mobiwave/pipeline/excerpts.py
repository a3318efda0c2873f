"""What `EcgResult.plot` shows of a chosen time and leads."""

import itertools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mobiwave.errors import InputError, SettingsError
from mobiwave.io.leads import standard_lead
from mobiwave.io.records import Source
from mobiwave.pipeline import given, steps
from mobiwave.plots import strips
from mobiwave.plots.ecg import EcgPicture
from mobiwave.plots.paper import Tracing, paper_seconds
from mobiwave.settings import parsers
from mobiwave.settings.declared import Settings

MOST_LINES = 12
"""So many lines of paper are two minutes, and in twelve leads over a metre tall."""


@dataclass(frozen=True)
class RecordHandle:
    """The means to read an analysed record again. It is pickled with an `EcgResult`."""

    opener: Callable[[], Source]
    versions: list[tuple[int, int]]
    """The size and the time of each of its files, when it was analysed."""

    @classmethod
    def unless_kept(
        cls, page: EcgPicture, source: Source, settings: Settings, record: Any
    ) -> "RecordHandle | None":
        """Remember how `record` was opened as `source`, unless the page has all its samples."""
        if page.tracing and page.tracing.leads.shape[1] == source.n_samples:
            return None
        where = os.path.abspath(record) if given.is_path(record) else record  # noqa: PTH100
        return cls(steps.opener(settings, where, is_ecg=True), _versions(source))

    def open(self) -> Source:
        """Open the record, unless its files have changed."""
        try:
            source = self.opener()
        except (InputError, OSError) as error:
            raise InputError(f"the record cannot be read again for its plot: {error}") from None
        if _versions(source) != self.versions:
            raise InputError("the record has changed since its analysis; call ecg_waves again")
        return source


def _versions(source: Source) -> list[tuple[int, int]]:
    return [stamp[1:] for stamp in source.stamps]


def excerpt(
    page: EcgPicture,
    tables: Mapping[str, pl.DataFrame],
    record: RecordHandle | None,
    *,
    start: float | str | None,
    stop: float | str | None,
    leads: str | Sequence[str | int] | None,
) -> EcgPicture:
    """Return the page's heading above lines of paper. The arguments are `EcgResult.plot`'s."""
    first_s, last_s = _seconds("start", start), _seconds("stop", stop)
    line_s = paper_seconds(page.time_scale)
    kept = page.tracing
    if kept and kept.note.startswith("median") and (first_s, last_s) != (None, None):
        kept = None  # the median beat was at no time
    if kept and (record is None or (first_s, last_s) == (None, None)):
        lines = [kept.between(*_span(first_s, last_s, kept.start_s, kept.stop_s, line_s))]
    elif record is None:
        raise InputError("this result was pickled without its record; call ecg_waves again")
    else:
        with warnings.catch_warnings(action="ignore"):  # the analysis gave them
            lines = _read(record.open(), first_s, last_s, page.time_scale)
        known = [tables.get(name) for name in ("beats", "episodes", "fiducials")]
        lines = [strips.annotated(line, *known) for line in lines]
    if leads is not None:
        lines = [line.of_leads(_indices(leads, line)) for line in lines]
    return EcgPicture(title=page.title, summary=page.summary, strips=tuple(lines))


def _read(
    source: Source, start_s: float | None, stop_s: float | None, time_scale: float
) -> list[Tracing]:
    """Read a span as lines of paper."""
    line_s, step_s = paper_seconds(time_scale), 1 / (source.fs or np.nan)
    end_s = source.start_s + source.n_samples * step_s
    first_s, last_s = _span(start_s, stop_s, source.start_s, end_s, line_s)
    edges_s = [*np.arange(first_s, last_s - step_s, line_s), last_s]
    return [strips.read(source, *span_s, time_scale) for span_s in itertools.pairwise(edges_s)]


def _seconds(name: str, time: float | str | None) -> float | None:
    try:
        return None if time is None else float(parsers.time(time))
    except (SettingsError, ValueError, TypeError):
        raise SettingsError(f"{name}: {time!r} is not a time, such as 600 or '10:00'") from None


def _span(
    start_s: float | None, stop_s: float | None, begin_s: float, end_s: float, line_s: float
) -> tuple[float, float]:
    """Complete a span to one line of paper, and cut it to the signal's beginning and end."""
    if start_s is None:
        start_s = begin_s if stop_s is None else stop_s - line_s
    if stop_s is None:
        stop_s = start_s + line_s
    first_s, last_s = max(start_s, begin_s), min(stop_s, end_s)
    if not last_s - first_s >= line_s / 100:
        raise SettingsError(
            f"there is nothing to plot from {start_s:g} to {stop_s:g} s: "
            f"the result has the signal from {begin_s:g} to {end_s:g} s"
        )
    if last_s - first_s > MOST_LINES * line_s:
        raise SettingsError(
            f"{last_s - first_s:g} s are too long for ECG paper; "
            f"plot at most {MOST_LINES * line_s:g} s at a time"
        )
    return first_s, last_s


def _indices(leads: str | Sequence[str | int], line: Tracing) -> list[int]:
    """Find leads by their indices, their labels in any case, or their standard names."""
    known: dict[str | int, int] = {}
    for index, label in reversed(list(enumerate(line.labels))):
        known |= {
            (standard_lead(label) or label).lower(): index,
            label.lower(): index,
            index: index,
        }
    names = leads.split(",") if isinstance(leads, str) else list(leads)
    keys = [name.strip().lower() if isinstance(name, str) else name for name in names]
    if not keys or not known.keys() >= set(keys):
        raise SettingsError(f"leads: {leads!r} must be some of {', '.join(line.labels)}")
    return [known[key] for key in keys]
