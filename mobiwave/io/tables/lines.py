"""Write a table's rows as lines of CSV or JSON, spelling each value once.

Most cells of a tidy table repeat: a wave's α stands in the row of every lead. So the values are
spelled before they are broadcast, and the lines are then put together from those fragments. The
bytes are those that the writers of Polars give.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.io.tables import cells

FRAGMENTS_AT_ONCE = 2**16
LONG_TABLE_ROWS = 2**12
"""In a shorter table, phrases spare less time than the calls into Polars that make them take."""
ROWS_PER_PHRASE = 4
"""Fragments that fewer rows share gain too little from being joined beforehand."""
_NEEDS_QUOTES = re.compile(r'[",\r\n]|^$')


class LineStyle(NamedTuple):
    """How a format spells a row."""

    before_cell: Callable[[str, bool], str]
    """What comes before a cell, given its column's name and whether that is the first."""
    end: str
    text: Callable[[str], str]
    missing: str
    has_infinity: bool


def _before_csv_cell(name: str, is_first: bool) -> str:
    return "" if is_first else ","


@lru_cache(maxsize=1024)
def _csv_text(text: str) -> str:
    text = cells.guard(text)
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


@cache
def _before_json_cell(name: str, is_first: bool) -> str:
    return ("{" if is_first else ",") + _json_text(name) + ":"


_json_text = json.JSONEncoder(ensure_ascii=False).encode

CSV = LineStyle(_before_csv_cell, end="\n", text=_csv_text, missing="", has_infinity=True)
JSON = LineStyle(_before_json_cell, end="}\n", text=_json_text, missing="null", has_infinity=False)

_TEXT, _WHOLE, _REAL = range(3)
"""The sorts of fragment. Those of one sort are spelled in one call."""


class _Slot(NamedTuple):
    """The fragments of one column, or the one that stands between two columns."""

    sort: int
    first: int
    """Where they begin among those of their sort."""
    codes: Any = 0
    """Which of them each row takes, broadcast to the table's shape."""


Place = int | NDArray[np.integer]
"""A place in a line: which of all the fragments each row has there, broadcast like `codes`."""


class LineWriter:
    """Takes the columns of a table of this shape in order, and encodes its rows."""

    def __init__(self, shape: tuple[int, ...], style: LineStyle) -> None:
        self._shape = shape
        self._style = style
        self._slots: list[_Slot] = []
        self._texts: list[str] = []
        self._numbers: dict[int, list[NDArray[np.float64]]] = {_WHOLE: [], _REAL: []}
        self._n_numbers = {_WHOLE: 0, _REAL: 0}

    def add_texts(self, name: str, texts: Sequence[str | None], codes: Any) -> None:
        """Add a column whose `codes` index `texts`. None is missing."""
        style = self._style
        self._add_fixed(style.before_cell(name, not self._slots))
        self._slots.append(_Slot(_TEXT, len(self._texts), np.asarray(codes, np.int64)))
        self._texts += [style.missing if text is None else style.text(text) for text in texts]

    def add_numbers(self, name: str, values: Any, whole: bool) -> None:
        """Add a column of numbers. NaN and None are missing."""
        self._add_fixed(self._style.before_cell(name, not self._slots))
        sort = _WHOLE if whole else _REAL
        array = np.asarray(values, np.float64)
        codes = np.arange(array.size).reshape(array.shape)
        self._slots.append(_Slot(sort, self._n_numbers[sort], codes))
        self._numbers[sort].append(array.ravel())
        self._n_numbers[sort] += array.size

    def encode(self) -> bytes:
        """End the line, and return all the rows."""
        self._add_fixed(self._style.end)
        fragments = pl.Series(self._texts, dtype=pl.String)
        for sort in _WHOLE, _REAL:
            if self._n_numbers[sort]:
                fragments.append(self._spelled(sort))
        places = self._places()
        n_rows = math.prod(self._shape)
        if n_rows >= LONG_TABLE_ROWS:
            fragments, places = _with_phrases(fragments, places, n_rows)
        fragments = fragments.rechunk()  # picking from one chunk is twenty times as fast
        order = _side_by_side(places, self._shape)
        parts = []
        for first in range(0, len(order), FRAGMENTS_AT_ONCE):
            chosen = fragments[pl.Series(order[first : first + FRAGMENTS_AT_ONCE])]
            parts.append(chosen.str.join("").cast(pl.Binary)[0])
        return b"".join(parts)

    def _add_fixed(self, text: str) -> None:
        self._slots.append(_Slot(_TEXT, len(self._texts)))
        self._texts.append(text)

    def _spelled(self, sort: int) -> pl.Series:
        values = np.concatenate(self._numbers[sort])
        if not self._style.has_infinity:
            values[np.isinf(values)] = np.nan
        numbers = pl.Series(values, nan_to_null=True)
        if sort == _WHOLE:
            numbers = numbers.cast(pl.Int64)
        spelled = numbers.cast(pl.String)
        if self._style.missing and spelled.has_nulls():  # joining skips a null by itself
            return spelled.fill_null(self._style.missing)
        return spelled

    def _places(self) -> list[Place]:
        n_texts = len(self._texts)
        first_of_sort = {_TEXT: 0, _WHOLE: n_texts, _REAL: n_texts + self._n_numbers[_WHOLE]}
        return [first_of_sort[slot.sort] + slot.first + slot.codes for slot in self._slots]


def _side_by_side(places: list[Place], shape: tuple[int, ...]) -> NDArray[np.uint32]:
    """The index of the fragment in each place of each row."""
    order = np.empty((*shape, len(places)), np.uint32)
    for index, place in enumerate(places):
        order[..., index] = place
    return order.ravel()


def _with_phrases(
    fragments: pl.Series, places: list[Place], n_rows: int
) -> tuple[pl.Series, list[Place]]:
    """Join neighbours that many rows share, such as a record, segment and channel, just once."""
    fragments = fragments.rechunk()
    all_fragments = fragments.clone()
    fewer_places: list[Place] = []
    for run, shape in _shared_runs(places, n_rows):
        if len(run) == 1:
            fewer_places += run
            continue
        n_phrases = math.prod(shape)
        chosen = fragments[pl.Series(_side_by_side(run, shape))]
        fewer_places.append(len(all_fragments) + np.arange(n_phrases).reshape(shape))
        all_fragments.append(chosen.reshape((n_phrases, len(run))).arr.join(""))
    return all_fragments, fewer_places


def _shared_runs(places: list[Place], n_rows: int) -> Iterator[tuple[list[Place], tuple[int, ...]]]:
    """Cut the places into runs whose fragments still repeat together. Each comes with its shape."""
    run = places[:1]
    shape = np.shape(places[0])
    for place in places[1:]:
        wider = np.broadcast_shapes(shape, np.shape(place))
        if math.prod(wider) * ROWS_PER_PHRASE <= n_rows:
            run.append(place)
            shape = wider
        else:
            yield run, shape
            run = [place]
            shape = np.shape(place)
    yield run, shape
