"""Read a whole table as cells of text."""

from typing import NamedTuple

from mobiwave.io.text.layout import HeaderTest, find_layout
from mobiwave.io.text.rows import WHITE_SPACE, fit_row, is_remark, iter_rows, used_width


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
        if any(cells) and not is_remark(cells)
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
