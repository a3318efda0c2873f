"""Lay a table's rows out as lines of CSV or JSON, in which each value is spelled once.

Most cells of a tidy table repeat: a wave's α stands in the row of every lead. So the values are
spelled before they are broadcast, and the lines are then joined from those fragments.
"""

import json
import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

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


class Fragments(NamedTuple):
    """The parts of some lines. They are numbered through `texts`, `whole` and `real` in turn."""

    style: LineStyle
    shape: tuple[int, ...]
    """There is a line for each element."""
    texts: list[str]
    whole: NDArray[np.float64]
    real: NDArray[np.float64]
    """Numbers that are yet to be spelled. NaN is missing."""
    cells: list[NDArray[np.int64]]
    """For each column, the fragment of each line, which broadcasts to `shape`."""
    between: range
    """The fragment before each column's cells, and then the one that ends a line."""


_TEXT, _WHOLE, _REAL = range(3)


class _Column(NamedTuple):
    sort: int
    codes: Any
    """Which fragment of that sort each row takes, broadcast to the table's shape."""


class LineWriter:
    """Takes the columns of a table of this shape in order, and cuts its lines into fragments."""

    def __init__(self, shape: tuple[int, ...], style: LineStyle) -> None:
        self._shape = shape
        self._style = style
        self._names: list[str] = []
        self._columns: list[_Column] = []
        self._texts: list[str] = []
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
        texts = [*self._texts, *between, style.end]
        first_of_sort = {_TEXT: 0, _WHOLE: len(texts), _REAL: len(texts) + self._n_numbers[_WHOLE]}
        real = np.concatenate([np.empty(0), *self._numbers[_REAL]])
        if not style.has_infinity:
            real[np.isinf(real)] = np.nan
        return Fragments(
            style=style,
            shape=self._shape,
            texts=texts,
            whole=np.concatenate([np.empty(0), *self._numbers[_WHOLE]]),
            real=real,
            cells=[column.codes + first_of_sort[column.sort] for column in self._columns],
            between=range(len(self._texts), len(texts)),
        )
