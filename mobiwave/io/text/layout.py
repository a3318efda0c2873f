"""Find a delimited table's separator, decimal mark and header, and read its cells."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from mobiwave.errors import InputError, warn
from mobiwave.io.text.cells import (
    WHITE_SPACE,
    Row,
    decimal_mark_of,
    fit_row,
    is_comment,
    is_missing,
    is_numeric,
    iter_rows,
    used_width,
)

Cells = list[str]
HeaderTest = Callable[[Cells], bool]

_RARE_IN_PROSE = "\t;|"
_SEPARATORS = _RARE_IN_PROSE + "," + WHITE_SPACE  # of two that do equally well, the earlier wins
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_NUMBER_WITH_A_COMMA = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
_NOT_TWO_INTEGERS = re.compile(r"^[-−]0,|,0\d|^[^,]*$")
# The layout is inferred from this many rows, or from fewer if they are very long.
_SAMPLED_ROWS = 200
_SAMPLED_CELLS = 100_000
_MIN_SAMPLED_ROWS = 4

_NUMBER_WITH_A_WORD = re.compile(r"\w+ -?\d+[.,]\d+|-?\d+[.,]\d+ \w+")
_MIN_NUMBERED_COLUMNS = 4  # fewer, such as `0,1,2`, may well be a row of whole-number data


class TextLayout(NamedTuple):
    """How a table is written."""

    separator: str
    decimal: str
    header: Cells | None
    above: Cells
    """The row above the header: the names, if the header proves to hold units."""
    first_line: int
    """The number of the line on which the data start."""


def find_layout(
    text: str, is_header: HeaderTest | None = None, is_one_column: bool = False
) -> TextLayout:
    """Work out a table's layout from its first rows.

    The header is the first row that passes `is_header`, or else the names above the numbers.
    If the table is known to have one column, a comma can only be a decimal mark.
    """
    separators, top_line = _possible_separators(text)
    if is_one_column:
        separators = "\t"
    tops = {separator: _top_rows(text, separator, top_line) for separator in separators}
    if is_header is None:
        separator = _best_separator(tops)
        header_at, data_at = _guess_header(_cells(tops[separator]))
    elif named := _named_header(tops, is_header):
        separator, header_at = named
        data_at = header_at + 1
    else:
        separator, header_at, data_at = _best_separator(tops), None, 0

    rows = tops[separator]
    header, above = None, []
    if header_at is None:
        first_line = rows[data_at][0] if rows else top_line
    else:
        line, cells = rows[header_at]
        first_line = line + 1 + sum(cell.count("\n") for cell in cells)
        header = _names(cells, separator)
        if _has_unnamed_row_numbers(header, _cells(rows[data_at:])):
            header = ["", *header]
        if header_at > 0:
            above = _names(rows[header_at - 1][1], separator)
    decimal = _decimal_mark(text, separator, first_line)
    return TextLayout(separator, decimal, header=header, above=above, first_line=first_line)


def _possible_separators(text: str) -> tuple[str, int]:
    """Return the separators to try, and the line to start on. Excel's `sep=;` is obeyed."""
    declared = _DECLARED_SEPARATOR.match(text)
    if not declared:
        return _SEPARATORS, 1
    return _SEPARATORS if declared[1] == '"' else declared[1], 2


def _top_rows(text: str, separator: str, first_line: int) -> list[Row]:
    """Return the first rows that hold anything."""
    rows: list[Row] = []
    n_cells = 0
    with suppress(InputError):  # under the wrong separator, quotes need not pair up
        for line, cells in iter_rows(text, separator, first_line):
            if any(cells) and not cells[0].startswith("```"):
                rows.append((line, cells))
                n_cells += len(cells)
            if len(rows) == _SAMPLED_ROWS:
                break
            if n_cells > _SAMPLED_CELLS and len(rows) >= _MIN_SAMPLED_ROWS:
                break
    return rows


def _cells(rows: list[Row]) -> list[Cells]:
    return [cells for _, cells in rows]


def _named_header(tops: dict[str, list[Row]], is_header: HeaderTest) -> tuple[str, int] | None:
    """Return the separator and the index of the widest row that passes the test."""
    found: dict[str, int] = {}
    for separator, rows in tops.items():
        for at, cells in enumerate(_cells(rows)):
            if is_header(_names(cells, separator)):
                found[separator] = at
                break
    if not found:
        return None
    if len(found) > 1:
        found.pop(WHITE_SPACE, None)  # it is the last resort
    widths = {separator: len(tops[separator][at][1]) for separator, at in found.items()}
    best = max(widths, key=lambda separator: widths[separator])
    return best, found[best]


def _best_separator(tops: dict[str, list[Row]]) -> str:
    best = max(tops, key=lambda separator: _separator_score(separator, _cells(tops[separator])))
    if best == "," and len(tops) > 1 and _is_one_column(_cells(tops[","])):
        return "\t"
    return best


def _separator_score(separator: str, rows: list[Cells]) -> tuple[int, bool, float, bool]:
    """Score a separator, first of all by how many cells it turns into numbers."""
    rows = _later_rows(rows)
    n_numbers = sum(is_numeric(cell) for cells in rows for cell in cells)
    n_cells = sum(map(len, rows))
    splits_every_row = bool(rows) and min(map(len, rows)) > 1
    is_deliberate = splits_every_row and separator in _RARE_IN_PROSE
    return n_numbers, is_deliberate, n_numbers / max(n_cells, 1), splits_every_row


def _is_one_column(rows: list[Cells]) -> bool:
    """Return whether lines such as `12,5` have a decimal comma, and are not pairs of integers."""
    body = [cells for cells in rows if is_numeric(cells[0])]
    lines = [",".join(cells) for cells in body]
    if not body or not all(map(_NUMBER_WITH_A_COMMA.fullmatch, lines)):
        return False
    if all(len(cells) == 1 for cells in body):
        return True
    data_at = rows.index(body[0])
    if data_at > 0:
        return len(rows[data_at - 1]) == 1
    if any(map(_NOT_TWO_INTEGERS.search, lines)):
        return True
    warn(f"lines such as {lines[0]!r} are read as two columns; if they are one, add a header")
    return False


def _names(cells: Cells, separator: str) -> Cells:
    """Return a header's names, without a comment sign, and with `II (mV)` as one name."""
    names = [re.sub(r"^[#%]\s*(?=\S)", "", cells[0]), *cells[1:]]
    if separator != WHITE_SPACE:
        return names
    if names[0] in ("#", "%"):
        del names[0]
    joined = re.sub(r"\n(?=[(\[])", " ", "\n".join(names))
    return joined.split("\n")


def _has_unnamed_row_numbers(header: Cells, rows: list[Cells]) -> bool:
    """Return whether the header lacks a name for the row numbers, as R writes it."""
    return len(rows) > 1 and all(
        len(cells) == len(header) + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, 1)
    )


def _decimal_mark(text: str, separator: str, first_line: int) -> str:
    """Take a majority vote among the first numbers whose decimal mark is unambiguous."""
    if "," not in text or (separator == "," and '"' not in text):
        return "."
    cells = (cell for _, row in iter_rows(text, separator, first_line) for cell in row)
    marks = filter(None, map(decimal_mark_of, islice(cells, _SAMPLED_CELLS)))
    votes = Counter(islice(marks, _SAMPLED_ROWS))
    return "," if votes[","] > votes["."] else "."


class TextTable(NamedTuple):
    """A table's trimmed cells, in rows of equal length."""

    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    """Where each row stands in the text, counted from 1."""
    decimal: str


def read_table(text: str, is_header: HeaderTest | None = None) -> TextTable:
    """Read a delimited table, without its title, comments, empty rows and empty outer columns.

    The header is the first row that passes `is_header`, or else the names above the numbers.
    """
    layout = find_layout(text, is_header)
    header = layout.header
    body = [
        (line, cells)
        for line, cells in iter_rows(text, layout.separator, layout.first_line)
        if any(cells) and not is_comment(cells)
    ]
    if header:
        width = used_width(header)
    else:
        width = max((used_width(cells) for _, cells in body), default=0)
    # Where white space separates the cells, nothing shows which of them a short row lacks.
    rows = [fit_row(row, width, pad=layout.separator != WHITE_SPACE) for row in body]
    margin = _empty_columns_at_left([header, *rows] if header else rows, width)
    return TextTable(
        header=header and header[margin:width],
        rows=[cells[margin:] for cells in rows] if margin else rows,
        lines=[line for line, _ in body],
        decimal=layout.decimal,
    )


def _empty_columns_at_left(rows: list[list[str]], width: int) -> int:
    used = (column for column in range(width) if any(cells[column] for cells in rows))
    return next(used, 0)


def _later_rows(rows: list[Cells]) -> list[Cells]:
    """Return the later half of some rows, which lies below any title, without comments."""
    return [cells for cells in rows[len(rows) // 2 :] if not is_comment(cells)]


def _guess_header(rows: list[Cells]) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and that of the first row of data."""
    numeric_columns = sorted(
        {i for cells in _later_rows(rows) for i, cell in enumerate(cells) if is_numeric(cell)}
    )
    if not numeric_columns:
        has_names = bool(rows) and not all(map(is_missing, rows[0]))
        return (0, 1) if has_names else (None, 0)

    # Only those columns tell a header from a row of data.
    numeric_cells = [[cells[i] for i in numeric_columns if i < len(cells)] for cells in rows]
    width = len(numeric_columns)
    is_data = [len(cells) == width and any(cells) and _are_values(cells) for cells in numeric_cells]
    first_data = is_data.index(True) if any(is_data) else len(rows) - 1
    is_dashes = [set(cells) == {"-"} for cells in numeric_cells[first_data : first_data + 2]]
    if first_data and is_dashes == [True, False]:  # one such row below the names says "no unit"
        first_data += 1

    for at in reversed(range(first_data)):
        if _are_names(numeric_cells[at], width) and not _is_prose(rows[at], len(rows[first_data])):
            return at, at + 1
    for at in range(max(first_data - 1, 0), first_data + 1):
        if _numbers_the_columns(numeric_cells[at], numeric_cells[at + 1 :]):
            return at, at + 1
    # A faulty first row counts as data, so that it is refused and not passed over.
    for at in range(first_data):
        if rows[at][0] != "#" and _is_faulty_data(numeric_cells[at], width):
            return None, at
    return None, first_data


def _are_values(cells: Cells) -> bool:
    return bool(cells) and all(is_numeric(cell) or is_missing(cell) for cell in cells)


def _holds_a_value(cell: str) -> bool:
    """Return whether a cell is a number, or one with a single stray word, as in `about 0.5`."""
    return is_numeric(cell) or _NUMBER_WITH_A_WORD.fullmatch(cell) is not None


def _are_names(cells: Cells, width: int) -> bool:
    """Return whether cells name `width` columns. A title fills only the first."""
    names = cells if width == 1 else cells[1:]
    return any(names) and not any(map(_holds_a_value, cells))


def _is_prose(cells: Cells, width: int) -> bool:
    """Return whether a row is a comment, other than a header behind a comment sign."""
    words = cells[1:] if cells[0] == "#" else cells
    return is_comment(cells) and len(words) != width


def _is_faulty_data(cells: Cells, width: int) -> bool:
    return _are_values(cells) or (len(cells) == width and any(map(_holds_a_value, cells)))


def _numbers_the_columns(cells: Cells, below: list[Cells]) -> bool:
    """Return whether a row is a header such as `0,1,2`, `,0,1` or `time,1,2`."""
    if len(cells) < 2 or not below:
        return False
    has_corner = not is_numeric(cells[0])
    names = cells[1:] if has_corner else cells
    counts = ([str(first + i) for i in range(len(names))] for first in (0, 1))
    if names not in counts:
        return False
    if has_corner:
        return len(names) > 1 or not cells[0]
    has_fractions = any("." in cell or "," in cell for row in below for cell in row)
    if len(names) < _MIN_NUMBERED_COLUMNS and not has_fractions:
        return False
    warn(f"the first row ({', '.join(names[:3])}...) is taken as column numbers, not as data")
    return True
