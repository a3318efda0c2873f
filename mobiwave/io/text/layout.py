"""Work out how a table is written: its separator, its decimal mark and its header."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from mobiwave.errors import InputError, warn
from mobiwave.io.text.header import Cells, guess_header, later_rows
from mobiwave.io.text.numbers import decimal_mark_of, is_numeric
from mobiwave.io.text.rows import WHITE_SPACE, Row, iter_rows

HeaderTest = Callable[[Cells], bool]

_RARE_IN_PROSE = "\t;|"
_SEPARATORS = _RARE_IN_PROSE + "," + WHITE_SPACE  # of two that do equally well, the earlier wins
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_NUMBER_WITH_A_COMMA = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
_NOT_TWO_INTEGERS = re.compile(r"^[-−]0,|,0\d|^[^,]*$")
# The layout is judged by this many rows, or by fewer if they are very long.
_ROWS_JUDGED = 200
_CELLS_JUDGED = 100_000
_FEWEST_ROWS_JUDGED = 4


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
        header_at, data_at = guess_header(_cells(tops[separator]))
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
    """The separators to try, and the line to start on. Excel's `sep=;` settles the matter."""
    declared = _DECLARED_SEPARATOR.match(text)
    if not declared:
        return _SEPARATORS, 1
    return _SEPARATORS if declared[1] == '"' else declared[1], 2


def _top_rows(text: str, separator: str, first_line: int) -> list[Row]:
    """The first rows that hold anything."""
    rows: list[Row] = []
    n_cells = 0
    with suppress(InputError):  # under the wrong separator, quotes need not pair up
        for line, cells in iter_rows(text, separator, first_line):
            if any(cells) and not cells[0].startswith("```"):
                rows.append((line, cells))
                n_cells += len(cells)
            if len(rows) == _ROWS_JUDGED:
                break
            if n_cells > _CELLS_JUDGED and len(rows) >= _FEWEST_ROWS_JUDGED:
                break
    return rows


def _cells(rows: list[Row]) -> list[Cells]:
    return [cells for _, cells in rows]


def _named_header(tops: dict[str, list[Row]], is_header: HeaderTest) -> tuple[str, int] | None:
    """The separator and the index of the widest row that passes the test."""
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
    best = max(tops, key=lambda separator: _merit(separator, _cells(tops[separator])))
    if best == "," and len(tops) > 1 and _is_one_column(_cells(tops[","])):
        return "\t"
    return best


def _merit(separator: str, rows: list[Cells]) -> tuple[int, bool, float, bool]:
    """How well a separator does: first of all, by how many numbers it sets free."""
    rows = later_rows(rows)
    n_numbers = sum(is_numeric(cell) for cells in rows for cell in cells)
    n_cells = sum(map(len, rows))
    splits_every_row = bool(rows) and min(map(len, rows)) > 1
    is_no_accident = splits_every_row and separator in _RARE_IN_PROSE
    return n_numbers, is_no_accident, n_numbers / max(n_cells, 1), splits_every_row


def _is_one_column(rows: list[Cells]) -> bool:
    """Whether lines such as `12,5` are numbers with a decimal comma, not pairs of integers."""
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
    """A header's names, without a comment sign, and with `II (mV)` as one name."""
    names = [re.sub(r"^[#%]\s*(?=\S)", "", cells[0]), *cells[1:]]
    if separator != WHITE_SPACE:
        return names
    if names[0] in ("#", "%"):
        del names[0]
    joined = re.sub(r"\n(?=[(\[])", " ", "\n".join(names))
    return joined.split("\n")


def _has_unnamed_row_numbers(header: Cells, rows: list[Cells]) -> bool:
    """R leaves the column of row numbers out of the header."""
    return len(rows) > 1 and all(
        len(cells) == len(header) + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, 1)
    )


def _decimal_mark(text: str, separator: str, first_line: int) -> str:
    """The mark of most of the first numbers that prove one."""
    if "," not in text or (separator == "," and '"' not in text):
        return "."
    cells = (cell for _, row in iter_rows(text, separator, first_line) for cell in row)
    marks = filter(None, map(decimal_mark_of, islice(cells, _CELLS_JUDGED)))
    votes = Counter(islice(marks, _ROWS_JUDGED))
    return "," if votes[","] > votes["."] else "."
