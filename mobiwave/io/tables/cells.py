"""Escape text from a file, so that neither a spreadsheet nor a terminal executes it."""

import os
import re

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
"""The start of a formula. Apostrophes before it are matched too, so that `guard` can be undone."""
GUARDED_FORMULA = r"^'('*\s*[=+\-@\t\r])"

_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
"""Controls, line separators, overrides of direction, and what neither UTF-8 nor XML can hold."""


def guard(cell: str) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would take for a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def unguard(cell: str) -> str:
    """Undo `guard`."""
    return re.sub(GUARDED_FORMULA, r"\1", cell)


def printable(text: str) -> str:
    """Escape control characters, so that text can neither steer a terminal nor add a line."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def name_as_text(name: str) -> str:
    """Make a path valid Unicode, by escaping the bytes that are not UTF-8."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")
