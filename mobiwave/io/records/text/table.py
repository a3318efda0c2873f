"""Read a table into named columns, whichever way round it is written."""

import re

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.leads import volt_exponent
from mobiwave.io.records import orientation
from mobiwave.io.records.text.cells import Numbers, read_numbers
from mobiwave.io.records.text.columns import (
    OTHER_UNIT,
    SECONDS_IN,
    Column,
    count_leading_others,
    is_named_as_time,
)
from mobiwave.io.records.text.preamble import Preamble

_NO_UNIT = re.compile(r"-*|(no[ _])?units?|\*", re.IGNORECASE)
_UNIT_WORD = re.compile(r"[(\[].*[)\]]|.*m:s.*|\w{1,3}/[(\w^)]{1,6}|deg.*|k?ohms?|ticks")
_SAMPLE_COUNT = re.compile(r"([1-9]\d*( samples)?)?")
_MAX_COLUMNS_OF_FEW_ROWS = 64


def read_columns(content: str, preamble: Preamble, may_transpose: bool) -> list[Column]:
    """Return the table's numeric columns. Their names are blank if nothing gives them."""
    layout = text.find_layout(content, is_one_column=preamble.is_one_column)
    if preamble.lists_channels:
        layout = _below_sample_counts(content, layout)
    names, units = names_and_units(layout)
    numbers = read_numbers(content, layout, names)
    width = numbers.values.shape[1]
    is_filled = np.asarray(~np.isnan(numbers.values).all(axis=0))
    if not is_filled.any():
        raise InputError("the table has no numbers")
    if may_transpose and _has_channels_in_rows(numbers, names, int(is_filled.sum())):
        return _with_stated_names(_transposed(numbers, names, np.flatnonzero(is_filled)), preamble)

    columns = []
    for i in range(width):
        name, unit = (names[i], units[i]) if names else ("", "")
        if i in numbers.words:
            warn(f"column {name or i + 1!r} holds text, not numbers, and is left out")
        elif name or is_filled[i]:
            values = numbers.values[:, i]
            columns.append(Column(name, values, is_clock=i in numbers.clocks, unit=unit))
    return _with_stated_names(columns, preamble)


def _below_sample_counts(content: str, layout: text.TextLayout) -> text.TextLayout:
    """Skip the row of sample counts that follows the header in a file that lists its channels."""
    if layout.header is None:
        return layout
    if all(map(_SAMPLE_COUNT.fullmatch, layout.header)):
        return layout._replace(header=layout.above or None, above=[])
    line, cells = next(text.iter_rows(content, layout.separator, layout.first_line), (0, ["?"]))
    if all(map(_SAMPLE_COUNT.fullmatch, cells)):
        return layout._replace(first_line=line + 1)
    return layout


def names_and_units(layout: text.TextLayout) -> tuple[list[str], list[str]]:
    """Return the columns' names, and their units if those stand in a row below the names."""
    header = [cell.strip("' ") for cell in layout.header or []]
    above = [cell.strip("' ") for cell in layout.above]
    is_unit = [_is_unit(text.narrowed(cell)) for cell in header if cell]
    has_names_above = bool(above) and 0 < text.used_width(header) <= text.used_width(above)
    if 2 * sum(is_unit) <= len(is_unit) or not has_names_above or len(above) != len(header):
        return header, [""] * len(header)
    units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", text.narrowed(cell)) for cell in header]
    return above, ["" if _NO_UNIT.fullmatch(unit) else unit for unit in units]


def _is_unit(cell: str) -> bool:
    word = cell.lower()
    if volt_exponent(cell) is not None or word in SECONDS_IN:
        return True
    return any(pattern.fullmatch(word) for pattern in (_NO_UNIT, _UNIT_WORD, OTHER_UNIT))


def _with_stated_names(columns: list[Column], preamble: Preamble) -> list[Column]:
    """Return the columns with the names and units that the preamble gives.

    It may leave out a time or a counter in front of them, and what a user has added behind.
    """
    names, units = preamble.names, preamble.units
    n_described = len(names) or len(units)
    if (len(units) == 1 and not names) or not 0 < n_described <= len(columns):
        return columns  # one unit for all is given to the signals, once they are known
    with np.errstate(all="ignore"):  # the steps of huge values overflow
        first = count_leading_others(columns[:-n_described])
    last = first + n_described
    described = columns[:first]
    for i, column in enumerate(columns[first:last]):
        if names and (preamble.lists_channels or not column.name):
            column = column._replace(name=names[i])
        if len(units) == n_described and not _NO_UNIT.fullmatch(units[i]):
            column = column._replace(unit=column.unit or units[i])
        if len(preamble.declared) == n_described:
            column = column._replace(is_declared=preamble.declared[i])
        described.append(column)
    return described + columns[last:]


def _has_channels_in_rows(numbers: Numbers, header: list[str], n_columns: int) -> bool:
    n_rows = len(numbers.values)
    if n_columns <= n_rows or n_columns < 3:
        return False
    has_names = bool(header) and 0 not in numbers.words and not text.is_numeric(header[-1])
    if has_names and is_named_as_time(Column(header[0], numbers.values[:, 0], 0 in numbers.clocks)):
        return False
    if orientation.are_times(orientation.label_times_s(numbers.words.get(0, []))):
        raise InputError(
            f"the rows are labelled with times, such as {numbers.words[0][0][:40]!r}; write those "
            "as numbers in a column such as time_h, or transpose the table and give --rows"
        )
    shape = f"the table has {n_rows} row(s) of {n_columns} numbers"
    if not has_names:
        warn(f"{shape}, so each row is read as a channel; if each is a record, give --rows")
        return True
    if n_columns > _MAX_COLUMNS_OF_FEW_ROWS:
        raise InputError(
            f"{shape}, so its signals seem to be in rows; "
            "give --rows if each row is a record, or --no-rows if each column is a channel"
        )
    return False


def _transposed(numbers: Numbers, header: list[str], filled: NDArray[np.intp]) -> list[Column]:
    """Make a channel of each row, named by its first cell if that is text or is not numbered."""
    first, last = int(filled[0]), int(filled[-1])
    if header and first == 0 and not text.is_numeric(header[0]):
        first = 1
    for i, words in numbers.words.items():
        if first < i < last:
            raise InputError(f"{words[0][:40]!r} is not a number")
    rows = numbers.values[:, first : last + 1]
    labels = numbers.words.get(0, [])
    if len(labels) != len(rows):
        labels = [""] * len(rows)
    return [Column(label, row) for label, row in zip(labels, rows, strict=True)]
