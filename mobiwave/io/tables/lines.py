"""Write a table's rows as lines of CSV or JSON, spelling each value once.

Most cells of a tidy table repeat: a wave's α stands in the row of every lead. So the values are
spelled before they are broadcast, and the lines are then put together from those fragments. A
number gets the fewest digits that read back as the same number.
"""

import itertools
import json
import math
import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from mobiwave.io.tables import cells

_NEEDS_QUOTES = re.compile(r'[",\r\n]|^$')


class LineStyle(NamedTuple):
    """How a format spells a row."""

    before_cell: Callable[[str, bool], str]
    """What comes before a cell, given its column's name and whether that is the first."""
    end: str
    text: Callable[[str], str]
    missing: str
    infinities: tuple[str, str]
    """The positive and the negative one."""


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

CSV = LineStyle(_before_csv_cell, "\n", _csv_text, missing="", infinities=("inf", "-inf"))
JSON = LineStyle(_before_json_cell, "}\n", _json_text, missing="null", infinities=("null", "null"))


class Fragments(NamedTuple):
    """Lines in parts. Fragment i is `text[starts[i]:stops[i]]`."""

    text: bytes
    starts: NDArray[np.int64]
    stops: NDArray[np.int64]
    cells: NDArray[np.int64]
    """(columns, rows): the fragment in each cell."""
    between: NDArray[np.int64]
    """The fragment before each column's cells, and then the one that ends a line."""

    def joined(self) -> bytes:
        """The lines. For long tables `pipeline.tables.encoding` does the same in a kernel."""
        order = np.empty((self.cells.shape[1], 2 * len(self.cells) + 1), np.int64)
        order[:, ::2] = self.between
        order[:, 1::2] = self.cells.T
        spans = zip(self.starts[order].flat, self.stops[order].flat, strict=True)
        return b"".join(self.text[start:stop] for start, stop in spans)


_TEXT, _WHOLE, _REAL = range(3)
"""The sorts of fragment, in the order in which they are numbered."""
_MISSING, _INFINITY, _MINUS_INFINITY = range(3)
"""The first fragments."""


class _Column(NamedTuple):
    sort: int
    codes: Any
    """Which fragment of that sort each row takes, broadcast to the table's shape."""


class LineWriter:
    """Takes the columns of a table of this shape in order, and spells its rows."""

    def __init__(self, shape: tuple[int, ...], style: LineStyle) -> None:
        self._shape = shape
        self._style = style
        self._names: list[str] = []
        self._columns: list[_Column] = []
        self._texts = [style.missing, *style.infinities]
        self._numbers: dict[int, list[NDArray[np.float64]]] = {_WHOLE: [], _REAL: []}
        self._n_numbers = {_WHOLE: 0, _REAL: 0}

    def add_texts(self, name: str, texts: Sequence[str | None], codes: Any) -> None:
        """Add a column whose `codes` index `texts`. None is missing."""
        style = self._style
        self._names.append(name)
        self._columns.append(_Column(_TEXT, np.asarray(codes, np.int64) + len(self._texts)))
        self._texts += [style.missing if text is None else style.text(text) for text in texts]

    def add_numbers(self, name: str, values: Any, whole: bool) -> None:
        """Add a column of numbers. NaN and None are missing."""
        sort = _WHOLE if whole else _REAL
        array = np.asarray(values, np.float64)
        first = self._n_numbers[sort]
        self._names.append(name)
        self._columns.append(
            _Column(sort, np.arange(first, first + array.size).reshape(array.shape))
        )
        self._numbers[sort].append(array.ravel())
        self._n_numbers[sort] += array.size

    def fragments(self) -> Fragments:
        style = self._style
        between = [style.before_cell(name, not at) for at, name in enumerate(self._names)]
        texts = [text.encode() for text in [*self._texts, *between, style.end]]
        bounds = np.array([0, *itertools.accumulate(map(len, texts))])
        values = np.concatenate([np.empty(0), *self._numbers[_WHOLE], *self._numbers[_REAL]])
        is_finite = np.isfinite(values)
        digits, commas = _spelled(np.where(is_finite, values, 0), self._n_numbers[_WHOLE])
        starts = np.concatenate([bounds[:-1], commas[:-1] + (bounds[-1] + 1)])
        stops = np.concatenate([bounds[1:], commas[1:] + bounds[-1]])
        if not is_finite.all():
            odd = np.flatnonzero(~is_finite)
            infinities = np.where(values[odd] > 0, _INFINITY, _MINUS_INFINITY)
            words = np.where(np.isnan(values[odd]), _MISSING, infinities)
            starts[len(texts) + odd] = starts[words]
            stops[len(texts) + odd] = stops[words]
        return Fragments(
            text=b"".join([*texts, digits]),
            starts=starts,
            stops=stops,
            cells=self._cells(n_texts=len(texts)),
            between=np.arange(len(self._texts), len(texts)),
        )

    def _cells(self, n_texts: int) -> NDArray[np.int64]:
        first_of_sort = {_TEXT: 0, _WHOLE: n_texts, _REAL: n_texts + self._n_numbers[_WHOLE]}
        cells = np.empty((len(self._columns), *self._shape), np.int64)
        for index, column in enumerate(self._columns):
            cells[index] = column.codes + first_of_sort[column.sort]
        return cells.reshape(len(cells), math.prod(self._shape))


def _spelled(values: NDArray[np.float64], n_whole: int) -> tuple[bytes, NDArray[np.int64]]:
    """The values with a comma before and after each, and where those commas are."""
    numbers = [0, *values[:n_whole].astype(np.int64).tolist()]
    numbers += values[n_whole:].tolist()
    numbers.append(0)
    digits = msgspec.json.encode(numbers)
    return digits, np.flatnonzero(np.frombuffer(digits, np.uint8) == ord(","))
