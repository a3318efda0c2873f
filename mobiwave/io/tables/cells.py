"""Text from a file stays text, in a spreadsheet and on the terminal."""

import os
import re

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
"""A CSV cell that starts so gets an apostrophe in front. That can be undone, whatever it held."""
GUARDED_FORMULA = r"^'('*\s*[=+\-@\t\r])"

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def guard(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) else cell


def unguard(cell: str) -> str:
    return re.sub(GUARDED_FORMULA, r"\1", cell)


def printable(text: str) -> str:
    """Spell out control characters, so that text can neither steer a terminal nor add a line."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def name_as_text(name: str) -> str:
    """A path as valid Unicode. Bytes that are not UTF-8 are spelled out."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")
