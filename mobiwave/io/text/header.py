"""Find a table's header, where nothing is known of the names that it holds."""

import re

from mobiwave.errors import warn
from mobiwave.io.text.numbers import is_missing, is_numeric
from mobiwave.io.text.rows import is_remark

Cells = list[str]

_NUMBER_WITH_A_WORD = re.compile(r"\w+ -?\d+[.,]\d+|-?\d+[.,]\d+ \w+")
_FEWEST_COUNTED_COLUMNS = 4  # fewer, such as `0,1,2`, may well be a row of whole-number data


def later_rows(rows: list[Cells]) -> list[Cells]:
    """Return the later half of some rows, which lies below any title, without its remarks."""
    return [cells for cells in rows[len(rows) // 2 :] if not is_remark(cells)]


def guess_header(rows: list[Cells]) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and that of the first row of data."""
    numeric_columns = sorted(
        {i for cells in later_rows(rows) for i, cell in enumerate(cells) if is_numeric(cell)}
    )
    if not numeric_columns:
        has_names = bool(rows) and not all(map(is_missing, rows[0]))
        return (0, 1) if has_names else (None, 0)

    # Each row is judged by its cells in those columns alone.
    judged = [[cells[i] for i in numeric_columns if i < len(cells)] for cells in rows]
    width = len(numeric_columns)
    is_data = [len(cells) == width and _are_values(cells) for cells in judged]
    first_data = is_data.index(True) if any(is_data) else len(rows) - 1

    for at in reversed(range(first_data)):
        if _are_names(judged[at], width) and not _is_prose(rows[at], len(rows[first_data])):
            return at, at + 1
    for at in range(max(first_data - 1, 0), first_data + 1):
        if _numbers_the_columns(judged[at], judged[at + 1 :]):
            return at, at + 1
    # A faulty first row counts as data, so that it is refused and not passed over.
    for at in range(first_data):
        if rows[at][0] != "#" and _is_faulty_data(judged[at], width):
            return None, at
    return None, first_data


def _are_values(cells: Cells) -> bool:
    return bool(cells) and all(is_numeric(cell) or is_missing(cell) for cell in cells)


def _holds_a_value(cell: str) -> bool:
    """Whether a cell is a number, or one with a single stray word, as in `about 0.5`."""
    return is_numeric(cell) or _NUMBER_WITH_A_WORD.fullmatch(cell) is not None


def _are_names(cells: Cells, width: int) -> bool:
    """Whether cells name `width` columns. A title fills only the first."""
    names = cells if width == 1 else cells[1:]
    return any(names) and not any(map(_holds_a_value, cells))


def _is_prose(cells: Cells, width: int) -> bool:
    """Whether a row is a remark, other than a header behind a comment sign."""
    words = cells[1:] if cells[0] == "#" else cells
    return is_remark(cells) and len(words) != width


def _is_faulty_data(cells: Cells, width: int) -> bool:
    return _are_values(cells) or (len(cells) == width and any(map(_holds_a_value, cells)))


def _numbers_the_columns(cells: Cells, below: list[Cells]) -> bool:
    """Whether a row is a header such as `0,1,2`, `,0,1` or `time,1,2`."""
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
    if len(names) < _FEWEST_COUNTED_COLUMNS and not has_fractions:
        return False
    warn(f"the first row ({', '.join(names[:3])}...) is taken as column numbers, not as data")
    return True
