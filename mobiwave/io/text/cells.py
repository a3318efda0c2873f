"""Split text into lines and cells, and read a cell as a number.

A number may have either decimal mark or a typographic minus sign.
"""

import csv
import math
import re
from collections.abc import Iterator
from itertools import chain, islice

from mobiwave.errors import InputError

# WFDB's rdsamp prints `-` for an invalid sample, and an AD8232's sketch `!` while a lead is off.
_MISSING = {"", "na", "n/a", "nan", "-nan", "null", "none", "-", "–", "—", "!"}
_SPREADSHEET_ERRORS = {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_ASCII_SIGNS = str.maketrans("−–－＋．，", "---+.,")
_NUMBER_LIKE = re.compile(r"[-+(]*(\.?\d[-+\d.,e]*(?<!,)[ij]?|inf|infinity)\)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
# 1,234.5 or 1.234.567,8: one mark groups the thousands, and the other is the decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")

Row = tuple[int, list[str]]
"""A line's number, counted from 1, and its trimmed cells."""

WHITE_SPACE = " "
"""As a separator, it stands for any run of spaces and tabs."""


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, NA, NaN, a dash, a spreadsheet's error or the like."""
    word = cell.lower()
    return word in _MISSING or word in _SPREADSHEET_ERRORS


def is_numeric(cell: str) -> bool:
    """Return whether a cell is meant as a number, even one that `parse_number` refuses."""
    return _NUMBER_LIKE.fullmatch(_with_ascii_signs(cell)) is not None


def decimal_mark_of(cell: str) -> str | None:
    """Return a cell's decimal mark, or None if it is ambiguous, as in `12` or `1,234`."""
    if "." not in cell and "," not in cell:
        return None
    if not is_numeric(cell.replace(" ", "")) or _MAYBE_THOUSANDS.fullmatch(cell):
        return None
    return "," if cell.rfind(",") > cell.rfind(".") else "."


def parse_number(cell: str, decimal: str = ".") -> float:
    """Return a cell's finite value, or NaN if it is missing, given the table's decimal mark."""
    text = _with_ascii_signs(cell.strip())
    other_mark = "," if decimal == "." else "."
    if other_mark in text:
        if _MAYBE_THOUSANDS.fullmatch(text):
            raise InputError(
                f"{cell!r} is ambiguous: write numbers with one kind of decimal mark "
                "and no thousands separator"
            )
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["mark"], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if math.isfinite(value) and "_" not in text:  # Python alone reads 1_0 as ten
        return value
    if is_missing(text):
        return math.nan
    expected = "a finite number" if math.isinf(value) else "a number"
    raise InputError(f"{cell[:40]!r} is not {expected}")


def _with_ascii_signs(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_ASCII_SIGNS)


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


def is_comment(cells: list[str]) -> bool:
    """Return whether a row is a `# comment` or a Markdown code fence."""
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
