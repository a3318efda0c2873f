"""Text to lines, and lines to rows of cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from mobiwave.errors import InputError
from mobiwave.io.text.numbers import is_numeric

Row = tuple[int, list[str]]
"""A line's number, counted from 1, and its trimmed cells."""

WHITE_SPACE = " "
"""As a separator, it stands for any run of spaces and tabs."""


def iter_lines(text: str, first: int = 1) -> Iterator[str]:
    """Yield the lines from line `first` on, with their ends, without copying the whole text."""
    matches = re.finditer(r".*\n|.+", text)
    return (match[0] for match in islice(matches, first - 1, None))


def iter_rows(text: str, separator: str, first: int = 1) -> Iterator[Row]:
    """Yield the rows from line `first` on. A blank line has no cells, and `,` has two."""
    lines = (line if line.strip(" \n\xa0") else "\n" for line in iter_lines(text, first))
    if separator == WHITE_SPACE:
        lines = (" ".join(line.split()) + "\n" for line in lines)
    # One line is added and never yielded. It is an empty row, unless an open quote swallowed it.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        cells = next(reader)
        next_line = first + reader.line_num
        for next_cells in reader:
            yield line, [cell.strip() for cell in cells]
            line, cells = next_line, next_cells
            next_line = first + reader.line_num
    except csv.Error:
        raise InputError(f"a cell from line {line} on is too long; is a quote left open?") from None
    if cells:
        raise InputError(f"a quote on line {line} is never closed")


def is_remark(cells: list[str]) -> bool:
    """Whether a row is a `# comment` or a Markdown code fence."""
    if not cells:
        return False
    is_marked = cells[0] == "#" or cells[0].startswith(("# ", "```"))
    return is_marked and not any(map(is_numeric, cells))


def fit_row(row: Row, width: int, *, pad: bool) -> list[str]:
    """Return exactly `width` cells. Only empty ones are dropped, or added if `pad` is set."""
    line, cells = row
    is_too_long = any(cells[width:])
    is_too_short = len(cells) < width and not pad
    if is_too_long or is_too_short:
        raise InputError(f"line {line} has {len(cells)} cells, but the table has {width} columns")
    return cells[:width] + [""] * (width - len(cells))


def used_width(cells: list[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
