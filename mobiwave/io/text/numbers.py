"""Numbers as they are typed: with either decimal mark, typographic signs, or missing."""

import math
import re

from mobiwave.errors import InputError

_MISSING = {"", "na", "n/a", "nan", "-nan", "null", "none"}
_SPREADSHEET_ERRORS = {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_ASCII_SIGNS = str.maketrans("−–－＋．，", "---+.,")
_NUMBER_LIKE = re.compile(r"[-+(]*(\.?\d[-+\d.,e]*(?<!,)[ij]?|inf|infinity)\)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
# 1,234.5 or 1.234.567,8: one mark groups the thousands, and the other is the decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, NA, NaN, a spreadsheet's error value or the like."""
    word = cell.lower()
    return word in _MISSING or word in _SPREADSHEET_ERRORS


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that `parse_number` refuses."""
    return _NUMBER_LIKE.fullmatch(_with_ascii_signs(cell)) is not None


def decimal_mark_of(cell: str) -> str | None:
    """Return the decimal mark that a cell proves. `12` proves none, and nor does `1,234`."""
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
